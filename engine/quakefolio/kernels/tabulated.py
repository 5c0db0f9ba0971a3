"""λ = ∫ H dP on tabulated hazard, with x = ln s and y = ln H. s is in g, and H and λ are per year.

`points` is (site, point) of `POINT`, and the first `counts[site]` are in use. H is flat below the first. From each
point to the next, and beyond the last, y = y_j + slope_j·d + curvature_j·d², with d = x − x_j. The user gave the points
from `first[site]` to `last[site]`: what comes from elsewhere is outside the levels given.
"""

import numpy as np

from quakefolio.kernels.coefficients import LEAST_BETA
from quakefolio.kernels.compile import inline, kernel, kernel_when_large
from quakefolio.kernels.simd import fma, for_each, prefetch
from quakefolio.kernels.special import exp, exprel, log, mean_of_exponential, normal_mass

POINT = np.dtype([("x", np.float64), ("y", np.float64), ("slope", np.float64), ("curvature", np.float64)])
CLIFF = -1e200
"""The slope beyond the last point of a curve that ends."""
FAR = 1e6
"""An x beyond every curve."""
BLOCK = 32
"""Elements whose paths fit in the first-level cache."""
_AHEAD = 8
_ONE = np.uint64(1)  # unsigned indices skip numba's test for negative ones


def new_path(
    points: int, branches: int, curved: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None, np.ndarray, np.ndarray]:
    """Room for the nodes of a block: z, y, dy/dz, ½·d²y/dz² if `curved`, exp(y − z²/2), and the piece's λ."""
    size = BLOCK * (points + 2 * branches + 1) + 1  # the last node has a spare one after it
    # As rows of one array these would fail LLVM's test for overlap, and the loops would run their scalar code.
    z, y, slope, curvature, height, piece = (np.zeros(size) for _ in range(6))
    return z, y, slope, curvature if curved else None, height, piece


@inline
def _passed(points: np.ndarray, site: int, count: int, passed: int, x: float) -> int:
    """How many of a site's points lie at or below x, given that `passed` of them do."""
    while passed < count and points[site, passed]["x"] <= x:
        passed += 1
    return passed


@inline
def _shape_at(points: np.ndarray, site: int, passed: int, x: float) -> tuple[float, float, float]:
    """y, its slope and its curvature at an x that lies beyond `passed` points."""
    if passed == 0:
        return points[site, 0]["y"], 0.0, 0.0
    point = points[site, passed - 1]
    d = (FAR if x > FAR else x) - point["x"]
    bend = point["curvature"] * d
    return point["y"] + (point["slope"] + bend) * d, point["slope"] + 2.0 * bend, point["curvature"]


@kernel
def exceedance(points: np.ndarray, counts: np.ndarray, sites: np.ndarray, x: np.ndarray, rates: np.ndarray) -> None:
    """Set `rates` to H at each (element, level) of x."""
    for i in range(x.shape[0]):
        site = sites[i]
        for j in range(x.shape[1]):
            y = _shape_at(points, site, _passed(points, site, counts[site], 0, x[i, j]), x[i, j])[0]
            rates[i, j] = exp(y) if counts[site] else 0.0


@kernel
def lognormal(
    points: np.ndarray,
    counts: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    sites: np.ndarray,
    median: np.ndarray,
    beta: np.ndarray,
    edges: np.ndarray,
    z: np.ndarray,
    y: np.ndarray,
    slope: np.ndarray,
    curvature: np.ndarray | None,
    height: np.ndarray,
    piece: np.ndarray,
    marks: np.ndarray,
    rate: np.ndarray,
    outside: np.ndarray,
) -> None:
    """Set λ, and its part from outside the levels given, of P = Φ(z) with z = (x − ln median)/β.

    `median` and `beta` hold each branch's elements in turn, and `median` is overwritten. Branch k holds from
    x = edges[k] to edges[k + 1], which lie within ±FAR, and P is zero below the first.

    λ = ∫ e^y dΦ(z) along a path of pieces in (z, y), of which a jump in P is one with constant y. The paths of a block
    of elements are laid end to end in the arrays of `new_path`, so that long vectorised loops integrate all their
    pieces. `marks` (BLOCK, 3) is room for the nodes at which each enters the levels given, leaves them, and ends.
    """
    for i in range(len(median)):
        median[i] = log(median[i])
    for start in range(0, len(sites), BLOCK):
        length = BLOCK if start + BLOCK < len(sites) else len(sites) - start
        n = 0
        for i in range(length):
            _fetch_ahead(points, sites, start + i + _AHEAD)
            site = sites[start + i]
            count = counts[site]
            passed = 0
            low, high = points[site, first[site]]["x"], points[site, last[site]]["x"]
            enters, leaves = n, n
            for branch in range(len(edges) - 1 if count else 0):
                a, b = edges[branch], edges[branch + 1]
                at = branch * len(sites) + start + i
                m = median[at]
                sigma = LEAST_BETA if beta[at] < LEAST_BETA else beta[at]
                scale = 1.0 / sigma
                passed = _passed(points, site, count, passed, a)
                y_a, slope_a, curvature_a = _shape_at(points, site, passed, a)
                if branch == 0:  # the flat part below the first point, or the jump from P = 0
                    n = _node(z, y, slope, curvature, n, -1e100, y_a, 0.0, 0.0, sigma)
                    enters += a < low
                    leaves += a <= high
                if a > -FAR:
                    n = _node(z, y, slope, curvature, n, (a - m) * scale, y_a, slope_a, curvature_a, sigma)
                    enters += a < low
                    leaves += a < high
                while passed < count:
                    point = points[np.uint64(site), np.uint64(passed)]
                    x = point["x"]
                    if x >= b:
                        break
                    n = _node(
                        z,
                        y,
                        slope,
                        curvature,
                        n,
                        (x - m) * scale,
                        point["y"],
                        point["slope"],
                        point["curvature"],
                        sigma,
                    )
                    enters += x < low
                    leaves += x < high
                    passed += 1
                y_b = _shape_at(points, site, passed, b)[0]
                n = _node(z, y, slope, curvature, n, (b - m) * scale, y_b, 0.0, 0.0, sigma)
                enters += b < low
                leaves += b <= high
            marks[i, 0], marks[i, 1], marks[i, 2] = enters, leaves, n
        for_each(_height, n, (z, y, height))
        for_each(_piece, n, (z, y, slope, curvature, height, piece))
        n = 0
        for i in range(length):
            enters, end = marks[i, 0], marks[i, 2]
            leaves = enters if marks[i, 1] < enters else marks[i, 1]
            outside[start + i] = _sum(piece, n, enters) + _sum(piece, leaves, end - 1)
            rate[start + i] = _sum(piece, enters, leaves) + outside[start + i]
            n = end


@inline
def _fetch_ahead(points: np.ndarray, sites: np.ndarray, element: int) -> None:
    """Waiting for a site's points to come from memory would take longer than integrating on them."""
    if element < len(sites):
        for point in range(0, points.shape[1], 2):  # two fill a line of the cache
            prefetch(points, sites[element], point)


@inline
def _sum(values: np.ndarray, start: int, stop: int) -> float:
    total = 0.0
    for j in range(start, stop):
        total += values[np.uint64(j)]
    return total


@inline
def _node(
    zs: np.ndarray,
    ys: np.ndarray,
    slopes: np.ndarray,
    curvatures: np.ndarray | None,
    n: int,
    z: float,
    y: float,
    slope: float,
    curvature: float,
    beta: float,
) -> int:
    """Write node n, given the slope and the curvature in x of the piece that it starts. Returns n + 1."""
    at = np.uint64(n)
    zs[at], ys[at], slopes[at] = z, y, slope * beta
    if curvatures is not None:
        curvatures[at] = curvature * beta * beta
    return n + 1


@inline
def _height(j: int, z: np.ndarray, y: np.ndarray, height: np.ndarray) -> int:
    """The integrand exp(y − z²/2) at node j, which the pieces on both sides share."""
    height[j] = exp(fma(-0.5 * z[j], z[j], y[j]))
    return 0


@inline
def _piece(
    j: int,
    z: np.ndarray,
    y: np.ndarray,
    slope: np.ndarray,
    curvature: np.ndarray | None,
    height: np.ndarray,
    piece: np.ndarray,
) -> int:
    """∫ e^y dΦ(z) from node j to the next, where y = y0 + b·z + c·z².

    It is √p·exp(y0 + p·b²/2)·ΔΦ(u), with p = 1/(1 − 2c) and u = z/√p − b·√p.
    """
    k = j + _ONE
    c = 0.0 if curvature is None else curvature[j]
    b, y0 = fma(-2.0 * c, z[j], slope[j]), fma(fma(c, z[j], -slope[j]), z[j], y[j])
    stretch = np.sqrt(fma(-2.0, c, 1.0))
    root = 1.0 / stretch
    shift = b * root
    whole = exp(fma(0.5 * shift, shift, y0))
    piece[j] = root * normal_mass(whole, fma(z[j], stretch, -shift), height[j], fma(z[k], stretch, -shift), height[k])
    return 0


@inline
def _is_outside(points: np.ndarray, site: int, first: int, last: int, x: float) -> bool:
    return x < points[site, first]["x"] or x > points[site, last]["x"]


@kernel
def interval_means(
    points: np.ndarray,
    counts: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    sites: np.ndarray,
    levels: np.ndarray,
    shares: np.ndarray,
    means: np.ndarray,
) -> None:
    """means[i, 0, j] = ∫ H ds/Δs between levels j − 1 and j, and H at the first level. `levels` holds ln s.

    shares[j] is that interval's Δs over its upper s. means[i, 1] gets the part of each mean from outside the levels
    given. All must be zero on entry.
    """
    for i in range(len(sites)):
        site = sites[i]
        count, low, high = counts[site], first[site], last[site]
        a, passed = levels[0], 0
        for j in range(len(levels) if count else 0):
            end = levels[j]
            if a == end:  # the first level, or two that differ by less than their logarithms show
                passed = _passed(points, site, count, passed, a)
                means[i, 0, j] = exp(_shape_at(points, site, passed, a)[0])
                means[i, 1, j] = means[i, 0, j] if _is_outside(points, site, low, high, a) else 0.0
            while a < end:
                passed = _passed(points, site, count, passed, a)
                b = points[site, passed]["x"] if passed < count and points[site, passed]["x"] < end else end
                y_a, slope, curvature = _shape_at(points, site, passed, a)
                part = _area(y_a, slope, curvature, a - end, b - end) / shares[j]
                means[i, 0, j] += part
                means[i, 1, j] += part if passed <= low or passed > high else 0.0
                a = b


@inline
def _area(y: float, slope: float, curvature: float, a: float, b: float) -> float:
    """∫ H·e^x dx from a to b, given the shape of y at a. Only a flat piece starts at −∞."""
    if slope == CLIFF:
        return 0.0
    if a == -np.inf:
        return exp(y + b)
    width = b - a
    if curvature != 0.0:
        return width * mean_of_exponential(y + a, slope + 1.0, curvature, width)
    rise = (slope + 1.0) * width
    return width * exp(y + a + (rise if rise > 0.0 else 0.0)) * exprel(-abs(rise))


@kernel_when_large(lambda table, rows, *_: len(rows) * table.shape[2])
def weighted_means(
    table: np.ndarray, rows: np.ndarray, weights: np.ndarray, rate: np.ndarray, outside: np.ndarray
) -> None:
    """Set Σ_j table[row, k, j]·weights[j], per year, for k = 0 and k = 1. A weight of 0 ignores its entry.

    BLAS would round differently with the number of rows or threads.
    """
    for i in range(len(rows)):
        row, whole, part = rows[i], 0.0, 0.0
        for j in range(len(weights)):
            if weights[j] != 0.0:
                whole += table[row, 0, j] * weights[j]
                part += table[row, 1, j] * weights[j]
        rate[i], outside[i] = whole, part
