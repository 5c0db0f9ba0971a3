"""λ = ∫ H dP, for every kind of curve on every kind of hazard."""

from dataclasses import dataclass, replace

import numpy as np

from quakefolio.base import notes
from quakefolio.hazard.curves import Coefficients, HazardCurves, Tabulated
from quakefolio.kernels import coefficients, tabulated
from quakefolio.kernels.compile import frozen
from quakefolio.models.curves import Curve, Lognormal, Parameter, Piecewise

_LOW_SHARE, _LOW_Z = 0.01, -2.3263478740408408
"""The share of a curve that may lie below the parabola's peak, and its normal quantile."""
_RAMP_FOOT = 1e-4
"""A ramp whose rate still grows towards zero intensity at this share of its first level is taken to diverge."""
_KEPT_BYTES = 2**27
"""An integrator forgets the levels it used longest ago when their means take more than this."""


@dataclass(frozen=True)
class Integral:
    """Each array has one entry per element."""

    rate: np.ndarray
    """λ, per year. NaN where the integral diverges."""
    outside: np.ndarray
    """The part of λ that comes from outside the levels given; 0 on coefficients."""
    below_peak: np.ndarray
    """Whether k2 > 0 and over 1% of the curve's mass lies below the parabola's peak."""


class Integrator:
    """Integrates curves on the hazard at chosen sites. An element's result never depends on the other elements.

    Use each from one thread at a time.
    """

    def __init__(self, curves: HazardCurves) -> None:
        self.curves = curves
        self._hazard = _OnCoefficients(curves) if isinstance(curves, Coefficients) else _OnTable(curves)
        self._means: dict[bytes, _Means] = {}

    def rate(self, curve: Curve, sites: np.ndarray) -> Integral:
        """λ of `curve` at each of `sites`. A parameter that is an array has one entry for each."""
        sites = self._checked(sites)
        if isinstance(curve, Lognormal):
            rate, outside = self._hazard.lognormal(_branches(curve), sites)
        else:
            means = self._means_at(curve.levels, sites)
            rows, steps = frozen(means.row[sites], np.int64), frozen(np.diff(curve.values, prepend=0.0))
            rate, outside = np.empty(len(sites)), np.empty(len(sites))
            tabulated.weighted_means(frozen(means.table), rows, steps, rate, outside)
            self._cut_diverging_ramp(curve, sites, rate)
        # A falling jump subtracts, and can leave a rounding error below zero.
        np.maximum(rate, 0, out=rate)
        np.minimum(np.maximum(outside, 0, out=outside), rate, out=outside)
        rate[rate == np.inf] = np.nan
        return Integral(rate, outside, self._hazard.below_peak(curve, sites))

    def _cut_diverging_ramp(self, curve: Piecewise, sites: np.ndarray, rate: np.ndarray) -> None:
        """Where ∫ H ds from zero has no finite value, give `rate` that of the curve started at its first level."""
        if not (curve.ramps_to_zero and curve.values[1] and isinstance(self.curves, Coefficients)):
            return
        k0, k1, k2 = self.curves.k0[sites], self.curves.k1[sites], self.curves.k2[sites]
        slope = 1 - k1 - 2 * k2 * np.log(_RAMP_FOOT * curve.levels[1])  # of ln(s·H) against ln s
        diverges = (k0 > 0) & ((k2 < 0) | (slope <= 0))
        if diverges.any():
            notes.warn(
                "Tabulated fragility falls linearly to zero intensity, where some sites' hazard coefficients grow "
                "without bound. At those sites it starts at its first level instead. Give it a noDamageLimit to choose."
            )
            cut = replace(curve, levels=curve.levels[1:], values=curve.values[1:], ramps_to_zero=False)
            rate[diverges] = self.rate(cut, sites[diverges]).rate

    def exceedance(self, s: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """(element, level) H at the intensities `s`, which are (element, level) or (level,)."""
        sites, x = self._checked(sites), np.atleast_1d(_ln(s))
        x = frozen(np.broadcast_to(x, (len(sites), x.shape[-1])))
        rates = np.empty(x.shape)
        self._hazard.exceedance(sites, x, rates)
        return np.where(np.isnan(x), np.nan, rates)

    def weights(self, levels: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """(element, level) w such that λ = Σ w·values for any Piecewise on `levels`.

        On coefficients, a first level of 0 can make the first two weights infinite or NaN. They count only where
        their value is not 0.
        """
        sites = self._checked(sites)
        means = self._means_at(levels, sites)
        weights = means.table[means.row[sites], 0]
        with np.errstate(invalid="ignore"):
            weights[:, :-1] -= weights[:, 1:]
        return weights

    def _checked(self, sites: np.ndarray) -> np.ndarray:
        sites = frozen(sites, np.int64)
        if len(sites) and sites.view(np.uint64).max() >= len(self.curves):  # the kernels do not check
            raise IndexError(f"sites must lie from 0 to {len(self.curves) - 1}")
        return sites

    def _means_at(self, levels: np.ndarray, sites: np.ndarray) -> "_Means":
        key = frozen(levels).tobytes()
        means = self._means.pop(key) if key in self._means else _Means(len(self.curves), len(levels))
        self._means[key] = means  # the last used comes last
        new = sites[means.row[sites] == 0]
        if len(new):
            new = frozen(np.unique(new), np.int64)
            means.add(new, self._hazard.interval_means(frozen(_ln(levels)), new))
            while len(self._means) > 1 and sum(kept.table.nbytes for kept in self._means.values()) > _KEPT_BYTES:
                del self._means[next(iter(self._means))]
        return means


class _Means:
    """H at the first of some levels, then its mean over each interval, at the sites asked for so far."""

    def __init__(self, sites: int, levels: int) -> None:
        self.row = np.zeros(sites, np.int32)
        """Each site's row of the table; 0 until it has one."""
        self.table = np.empty((1, 2, levels))
        """(row, whole or outside, level)."""
        self._used = 1

    def add(self, sites: np.ndarray, means: np.ndarray) -> None:
        start, self._used = self._used, self._used + len(sites)
        if self._used > len(self.table):
            old, self.table = self.table, np.empty((max(self._used, 2 * start), *means.shape[1:]))
            self.table[:start] = old[:start]
        self.table[start : self._used] = means
        self.row[sites] = np.arange(start, self._used)


@dataclass(frozen=True)
class _Branch:
    """A lognormal that holds for start ≤ ln s < end."""

    median: Parameter
    beta: Parameter
    start: float
    end: float


def _branches(curve: Lognormal) -> list[_Branch]:
    floor = float(np.log(curve.floor)) if curve.floor > 0 else -np.inf
    limit = float(np.log(curve.s_lim)) if curve.s_lim > 0 else -np.inf
    branches = [
        _Branch(curve.median, curve.beta, floor, limit),
        _Branch(curve.median_upper, curve.beta_upper, max(floor, limit), np.inf),
    ]
    return [branch for branch in branches if branch.start < branch.end]


def _per_element(parameter: Parameter, size: int) -> np.ndarray:
    return frozen(parameter if np.shape(parameter) == (size,) else np.full(size, parameter, np.float64))


def _ln(s: Parameter) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(s, dtype=np.float64)


def onset(curve: Curve) -> Parameter:
    """The ln s below which 1% of the curve's mass lies."""
    if isinstance(curve, Piecewise):
        low = _LOW_SHARE * np.max(curve.values)
        if not low > 0:
            return np.inf
        above = np.argmax(curve.values > low)
        around = slice(max(above - 1, 0), above + 1)
        return _ln(np.interp(low, curve.values[around], curve.levels[around]))
    lowest: Parameter = np.inf
    for branch in reversed(_branches(curve)):
        x = np.maximum(_ln(branch.median) + _LOW_Z * branch.beta, branch.start)
        lowest = np.where(x < branch.end, x, lowest)
    return lowest


class _OnCoefficients:
    def __init__(self, curves: Coefficients) -> None:
        self._curves = curves
        self._k = [frozen(k) for k in (curves.k0, curves.k1, curves.k2)]

    def _at(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        k0, k1, k2 = (frozen(k.take(sites)) for k in self._k)
        return k0, k1, k2

    def lognormal(self, branches: list[_Branch], sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        k, rate = self._at(sites), np.zeros(len(sites))
        for branch in branches:
            parameters = _per_element(branch.median, len(sites)), _per_element(branch.beta, len(sites))
            if branch.start == -np.inf and branch.end == np.inf:
                coefficients.second_order(*k, *parameters, rate)
            else:
                coefficients.add_branch(*k, *parameters, branch.start, branch.end, rate)
        rate[k[0] == 0] = 0  # no shaking, whatever k1 and k2 are
        return rate, np.zeros(len(sites))

    def below_peak(self, curve: Curve, sites: np.ndarray) -> np.ndarray:
        return self._curves.peak.take(sites) > onset(curve)

    def exceedance(self, sites: np.ndarray, x: np.ndarray, rates: np.ndarray) -> None:
        coefficients.exceedance(*self._at(sites), x, rates)

    def interval_means(self, levels: np.ndarray, sites: np.ndarray) -> np.ndarray:
        means = np.zeros((len(sites), 2, len(levels)))
        coefficients.interval_means(*self._at(sites), levels, means)
        return means


class _OnTable:
    def __init__(self, curves: Tabulated) -> None:
        points, count, first, last = (frozen(array, array.dtype) for array in curves.arrays)
        self._arrays = points, count, first, last
        is_curved = bool(np.any(curves.points["curvature"] < 0))
        self._path = tabulated.new_path(curves.points.shape[1], 2, is_curved)

    def lognormal(self, branches: list[_Branch], sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        median, beta = np.empty((2, len(branches), len(sites)))
        for index, branch in enumerate(branches):
            median[index], beta[index] = branch.median, branch.beta
        edges = np.array([*(max(part.start, -tabulated.FAR) for part in branches), tabulated.FAR])
        marks = np.empty((tabulated.BLOCK, 3), np.int64)
        rate, outside = np.empty(len(sites)), np.empty(len(sites))
        arguments = (*self._arrays, sites, median.ravel(), beta.ravel(), edges, *self._path, marks, rate, outside)
        tabulated.lognormal(*arguments)
        return rate, outside

    def below_peak(self, curve: Curve, sites: np.ndarray) -> np.ndarray:
        return np.zeros(len(sites), bool)

    def exceedance(self, sites: np.ndarray, x: np.ndarray, rates: np.ndarray) -> None:
        points, counts = self._arrays[:2]
        tabulated.exceedance(points, counts, sites, x, rates)

    def interval_means(self, levels: np.ndarray, sites: np.ndarray) -> np.ndarray:
        means = np.zeros((len(sites), 2, len(levels)))
        shares = np.append(1.0, -np.expm1(-np.diff(levels)))
        tabulated.interval_means(*self._arrays, sites, levels, shares, means)
        return means
