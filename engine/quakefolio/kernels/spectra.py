"""Hazard curves from tables and from spectra. x = ln s and y = ln H, with s in g and H per year.

Curves are written as `kernels.tabulated` takes them: `points`, `count`, `first` and `last`.
"""

import math

import numpy as np

from quakefolio.kernels.compile import inline, kernel_when_large
from quakefolio.kernels.tabulated import CLIFF

_STEP = 1e-6
"""The least rise in x between points, which turns a tie into a near-vertical piece."""
_JUST_BELOW = 1e-12
"""A curve ends this far in x below its stated zero, so that H is zero at that level itself."""
_MOST_X = 30.0


@inline
def _append(curve: np.ndarray, count: int, x: float, y: float) -> int:
    """Add a point to a curve, keeping x rising and y from rising."""
    if count:
        x = max(x, curve[count - 1]["x"] + _STEP)
        y = min(y, curve[count - 1]["y"])
    _set(curve, count, x, y, CLIFF, 0.0)
    return count + 1


@inline
def _set(curve: np.ndarray, at: int, x: float, y: float, slope: float, curvature: float) -> None:
    point = curve[at]
    point["x"], point["y"], point["slope"], point["curvature"] = x, y, slope, curvature


@inline
def _chord(curve: np.ndarray, j: int) -> float:
    return (curve[j + 1]["y"] - curve[j]["y"]) / (curve[j + 1]["x"] - curve[j]["x"])


@inline
def _join(curve: np.ndarray, count: int, curved: bool) -> None:
    """Join the points by pieces, and continue the slope at the last. A lone point keeps its cliff.

    A piece is its chord plus q·(x − x_j)·(x − x_(j+1)). A straight one has q = 0. For a curved one, q is the mean of
    the second divided differences at its ends, held between chord/width and 0 so that H never rises.
    """
    before = 0.0
    for j in range(count - 1):
        chord = _chord(curve, j)
        width = curve[j + 1]["x"] - curve[j]["x"]
        q = 0.0
        if curved and count > 2:
            after = (_chord(curve, j + 1) - chord) / (curve[j + 2]["x"] - curve[j]["x"]) if j + 2 < count else before
            q = 0.5 * (before + after) if j else after
            q = max(min(q, 0.0), chord / width)
            before = after
        curve[j]["slope"] = min(chord - q * width, 0.0)
        curve[j]["curvature"] = q
        curve[j + 1]["slope"] = chord + q * width


@inline
def _extend_down(curve: np.ndarray, count: int, width: float) -> int:
    """Continue the slope at the first point down over `width` in x, as a new first point."""
    for at in range(count, 0, -1):
        curve[at] = curve[at - 1]
    slope = curve[1]["slope"]
    _set(curve, 0, curve[1]["x"] - width, curve[1]["y"] - slope * width, slope, 0.0)
    return count + 1


@inline
def _pad(curve: np.ndarray, count: int) -> None:
    for at in range(count, len(curve)):
        _set(curve, at, np.nan, np.nan, np.nan, np.nan)


@kernel_when_large(lambda level, rate, *_: 4 * rate.size)
def from_levels(
    level: np.ndarray,
    rate: np.ndarray,
    curved: bool,
    points: np.ndarray,
    count: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
) -> None:
    """Curves through the positive, finite rates. `level` has one row, or one per site.

    The slope at the first such point continues down over saturated levels, whose rate is infinite. The slope at the
    last continues up to the first level with a rate of zero, where the curve ends.
    """
    for site in range(len(rate)):
        curve = points[site]
        row = site if len(level) > 1 else 0
        n = 0
        saturated, zero = np.inf, np.inf
        for at in range(level.shape[1]):
            if level[row, at] > 0 and zero == np.inf:
                x = math.log(level[row, at])
                if rate[site, at] == 0:
                    zero = x - _JUST_BELOW
                elif rate[site, at] < np.inf:
                    n = _append(curve, n, x, math.log(rate[site, at]))
                elif rate[site, at] == np.inf and n == 0 and saturated == np.inf:
                    saturated = x
        _join(curve, n, curved)
        first[site] = 0
        if n > 1 and saturated < curve[0]["x"]:
            n = _extend_down(curve, n, curve[0]["x"] - saturated)
            first[site] = 1
        last[site] = max(n - 1, 0)
        if n > 1 and zero < np.inf:
            end = curve[n - 1]
            if zero > end["x"]:
                _set(curve, n, zero, end["y"] + end["slope"] * (zero - end["x"]), CLIFF, 0.0)
                n += 1
            else:
                end["slope"] = CLIFF
        count[site] = n
        _pad(curve, n)


@kernel_when_large(lambda intensity, *_: 4 * intensity.size)
def from_return_periods(
    intensity: np.ndarray,
    log_rate: np.ndarray,
    log_floor: float,
    curved: bool,
    points: np.ndarray,
    count: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
) -> None:
    """Curves through the positive intensities, with the first slope extended up to the rate exp(`log_floor`).

    An intensity of zero says that nothing is that frequent, so the extension stops at its rate.
    """
    for site in range(len(intensity)):
        curve = points[site]
        n = 0
        top = log_floor
        for at in range(len(log_rate)):
            if intensity[site, at] > 0:
                n = _append(curve, n, math.log(intensity[site, at]), log_rate[at])
            elif intensity[site, at] == 0 and n == 0 and log_rate[at] < top:
                top = log_rate[at]
        _join(curve, n, curved)
        first[site] = 0
        if n > 1 and top > curve[0]["y"] + 1e-9 and curve[0]["slope"] < 0:
            n = _extend_down(curve, n, (curve[0]["y"] - top) / curve[0]["slope"])
            first[site] = 1
        count[site], last[site] = n, max(n - 1, 0)
        _pad(curve, n)


@kernel_when_large(lambda ag, f0, tc_star, sites, *_: 10 * len(sites) * ag.shape[1])
def code_spectrum(
    ag: np.ndarray,
    f0: np.ndarray,
    tc_star: np.ndarray,
    sites: np.ndarray,
    soil: np.ndarray,
    soil_factors: np.ndarray,
    st: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    periods: int,
    out: np.ndarray,
) -> None:
    """The geometric mean of the NTC elastic spectrum, in g, at `periods` periods from `first` to `last` seconds.

    With A = ag·Ss·St·F0, TC = Cc·Tc*, TB = TC/3 and TD = 4·ag + 1.6, the spectrum is A·(T/TB + (1 − T/TB)/F0)
    below TB, A up to TC, A·TC/T up to TD, then A·TC·TD/T².
    """
    for entry in range(len(sites)):
        site, factors = sites[entry], soil_factors[soil[entry]]
        n = periods if last[entry] > first[entry] else 1
        step = (last[entry] - first[entry]) / max(n - 1, 1)
        for at in range(ag.shape[1]):
            a, f, tc = ag[site, at], f0[site, at], tc_star[site, at]
            ss = min(max(factors[0] - factors[1] * f * a, factors[2]), factors[3])
            if factors[5]:
                tc = factors[4] * math.pow(tc, 1 - factors[5])
            td = 4 * a + 1.6
            rise = 3 / tc * (1 - 1 / f)
            over, under = 1.0, 1.0
            for index in range(n):
                t = first[entry] + index * step
                over *= min(1 / f + t * rise, 1.0) * tc * td
                under *= max(t, tc) * max(t, td)
            out[entry, at] = a * ss * st[entry] * f * (over / under if n == 1 else math.pow(over / under, 1 / n))


@kernel_when_large(lambda points, count, log_rates, out: points.size + 2 * out.size)
def at_equal_rates(points: np.ndarray, count: np.ndarray, log_rates: np.ndarray, out: np.ndarray) -> None:
    """Set `out` (site, level) to the x at which each curve has the falling log rates `log_rates`, which NaN may pad.

    A curve is continued on its end slopes, and one with no points gives −inf.
    """
    for site in range(len(points)):
        at = 0
        for level in range(log_rates.shape[1]):
            target = log_rates[site, level]
            while at < count[site] - 1 and points[site, at + 1]["y"] >= target:
                at += 1
            point = points[site, at]
            drop, steepness = point["y"] - target, -point["slope"]
            if drop > 0.0 and point["curvature"] < 0.0:  # the root of the parabola, in the form that does not cancel
                steepness = 0.5 * (steepness + math.sqrt(steepness * steepness - 4.0 * point["curvature"] * drop))
            x = min(max(point["x"] + drop / max(steepness, 1e-12), -_MOST_X), _MOST_X)
            out[site, level] = x if count[site] else -np.inf


@kernel_when_large(lambda spectra, log_rates, given, tails, sites, *_: len(sites) * spectra.shape[0] * spectra.shape[2])
def blend(
    spectra: np.ndarray,
    log_rates: np.ndarray,
    given: np.ndarray,
    tails: np.ndarray,
    sites: np.ndarray,
    weights: np.ndarray,
    points: np.ndarray,
    count: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
) -> None:
    """Straight curves with x = Σ weight·ln SA at each of their site's `log_rates`.

    `spectra` is (period, site, level), and `weights` has one row, or one per curve. `given` (period, site, 2) holds the
    highest and lowest y that the user gave: a curve's given points are those within all the periods that it weighs.
    Beyond the last level each period follows its slope in `tails` (period, site), so a blend ends only if they all do.
    """
    for entry in range(len(sites)):
        curve, site = points[entry], sites[entry]
        row = entry if len(weights) > 1 else 0
        high, low = np.inf, -np.inf
        run = 0.0  # −dx/dy beyond the last level
        for period in range(weights.shape[1]):
            if weights[row, period] > 0:
                high, low = min(high, given[period, site, 0]), max(low, given[period, site, 1])
                run += weights[row, period] / max(-tails[period, site], 1e-12)
        n, above, within = 0, 0, 0
        for level in range(log_rates.shape[1]):
            y, x = log_rates[site, level], 0.0
            for period in range(weights.shape[1]):
                x += weights[row, period] * spectra[period, site, level] if weights[row, period] > 0 else 0.0
            if x > -np.inf:
                n = _append(curve, n, x, y)
                above += 1 if y > high else 0
                within += 1 if y >= low else 0
        _join(curve, n, False)
        if n:
            curve[n - 1]["slope"] = CLIFF if run < 1e-100 else -1.0 / run
        count[entry] = n
        first[entry], last[entry] = min(above, max(n - 1, 0)), max(within - 1, 0)
        _pad(curve, n)
