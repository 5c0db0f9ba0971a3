"""Exact nearest sites on the sphere, from a tree of longitude-latitude cells that list their candidates.

A KD-tree would be several times slower, and a large part of a country's run: see benchmarks/kernels.py.

The root is the globe, and a split cell has 4 × 4 children. A row of the tree is (start, stop) into the candidates
for a leaf, or (first child, −1). Distances are chords between unit vectors, and a tie goes to the lower index.
"""

import math

import numpy as np

from quakefolio.kernels.compile import inline, kernel, kernel_when_large

EARTH_KM = 6371.0088
DEPTH = 11
"""The deepest cells are 10 m wide."""
NEIGHBOURS = 4

_SIDE = 4**DEPTH
_RADIANS = math.pi / 180
_SINE = np.sin(np.radians(np.arange(-180.0, 271.0)))
_SINE[::180] = 0.0  # so that every longitude of a pole is the same point


@inline
def _sin_cos(degrees: float) -> tuple[float, float]:
    """From a table of whole degrees, −180 to 180, and the series for the rest: several times faster than libm."""
    whole = int(degrees + 180.5)
    d = (degrees - (whole - 180)) * _RADIANS
    dd = d * d
    sin = d * (1 - dd * (1 / 6 - dd * (1 / 120)))
    cos = 1 - dd * (1 / 2 - dd * (1 / 24 - dd * (1 / 720)))
    return _SINE[whole] * cos + _SINE[whole + 90] * sin, _SINE[whole + 90] * cos - _SINE[whole] * sin


@inline
def _wrapped(lon: float) -> float:
    return lon if -180 <= lon < 180 else (lon + 180) % 360 - 180


@inline
def _unit(lon: float, lat: float) -> tuple[float, float, float]:
    sin_lon, cos_lon = _sin_cos(lon)
    sin_lat, cos_lat = _sin_cos(lat)
    return cos_lat * cos_lon, cos_lat * sin_lon, sin_lat


@inline
def _squared(xyz: np.ndarray, site: int, x: float, y: float, z: float) -> float:
    at = np.uint64(site)  # spares the test for a negative index
    dx, dy, dz = xyz[at, 0] - x, xyz[at, 1] - y, xyz[at, 2] - z
    return dx * dx + dy * dy + dz * dz


@inline
def _km(squared: float) -> float:
    """The arc 2·R·asin(chord/2)."""
    q = squared * 0.25
    if q < 1e-3:
        return 2 * EARTH_KM * math.sqrt(q) * (1 + q * (1 / 6 + q * (3 / 40 + q * (15 / 336 + q * (105 / 3456)))))
    return 2 * EARTH_KM * math.asin(min(math.sqrt(q), 1.0))


@inline
def _rank(xyz: np.ndarray, among: np.ndarray, x: float, y: float, z: float, best: np.ndarray, d2: np.ndarray) -> None:
    """Fill `best` with the nearest of `among`, nearest first, and `d2` with their squared chords."""
    for at in range(len(best)):
        best[at], d2[at] = among[0], np.inf
    for site in among:
        squared = _squared(xyz, site, x, y, z)
        at = len(best) - 1
        if squared < d2[at]:
            while at and squared < d2[at - 1]:
                best[at], d2[at] = best[at - 1], d2[at - 1]
                at -= 1
            best[at], d2[at] = site, squared


@inline
def _leaf(tree: np.ndarray, lon: float, lat: float) -> int:
    column = min(int((lon + 180) * (_SIDE / 360)), _SIDE - 1)
    row = min(int((lat + 90) * (_SIDE / 180)), _SIDE - 1)
    node, shift = 0, 2 * DEPTH
    while tree[np.uint64(node), 1] < 0:
        shift -= 2
        node = tree[np.uint64(node), 0] + 4 * (row >> shift & 3) + (column >> shift & 3)
    return node


@kernel_when_large(lambda lon, lat: 10 * len(lon))
def unit_vectors(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """(site, 3) points on the unit sphere, from finite degrees."""
    xyz = np.empty((len(lon), 3))
    for at in range(len(lon)):
        xyz[at, 0], xyz[at, 1], xyz[at, 2] = _unit(_wrapped(lon[at]), lat[at])
    return xyz


@kernel
def narrow(
    xyz: np.ndarray, pool: np.ndarray, spans: np.ndarray, cells: np.ndarray, k: int, out: np.ndarray, ends: np.ndarray
) -> int:
    """List in `out` the sites of each cell's span of `pool` that may be among the k nearest of a point in the cell.

    A row of `cells` is the centre's lon and lat and a radius r, to which the distance to the nearest site is added.
    Moving by r changes d²(p, a) − d²(p, b) by at most 2·r·|a − b|, so a site is ruled out if it trails each of the
    centre's k nearest by more than that. Returns how many cells were done before `out` was full.
    """
    best, d2 = np.empty(k, np.int64), np.empty(k)
    used = 0
    for cell in range(len(cells)):
        among = pool[spans[cell, 0] : spans[cell, 1]]
        if used + len(among) > len(out):
            return cell
        x, y, z = _unit(cells[cell, 0], cells[cell, 1])
        _rank(xyz, among, x, y, z, best, d2)
        cells[cell, 3] = math.sqrt(d2[0])
        for site in among:
            squared = _squared(xyz, site, x, y, z)
            beaten = 0
            for at in range(k):
                rival = best[at]
                apart = _squared(xyz, site, xyz[rival, 0], xyz[rival, 1], xyz[rival, 2])
                lead = squared - d2[at] - 1e-14
                beaten += (lead > 0 and lead * lead > 4 * cells[cell, 2] ** 2 * apart) or (apart == 0 and rival < site)
            out[used] = site
            used += beaten < k
        ends[cell] = used
    return len(cells)


@kernel_when_large(lambda xyz, tree, pool, lon, *_: len(lon) * len(pool))
def nearest(
    xyz: np.ndarray,
    tree: np.ndarray,
    pool: np.ndarray,
    lon: np.ndarray,
    lat: np.ndarray,
    max_km: float,
    sites: np.ndarray,
    km: np.ndarray,
) -> None:
    """Each point's nearest site, or −1 beyond `max_km`, and the distance in km, or NaN without a location."""
    for at in range(len(lon)):
        east = _wrapped(lon[at])
        if not (abs(east) <= 180 and abs(lat[at]) <= 90):
            sites[at], km[at] = -1, np.nan
            continue
        leaf = _leaf(tree, east, lat[at])
        x, y, z = _unit(east, lat[at])
        best, least = 0, np.inf
        for place in range(tree[leaf, 0], tree[leaf, 1]):
            site = pool[np.uint64(place)]
            squared = _squared(xyz, site, x, y, z)
            best = site if squared < least else best
            least = squared if squared < least else least
        km[at] = _km(least)
        sites[at] = best if km[at] <= max_km else -1


@kernel
def several_nearest(
    xyz: np.ndarray,
    tree: np.ndarray,
    pool: np.ndarray,
    lon: np.ndarray,
    lat: np.ndarray,
    sites: np.ndarray,
    km: np.ndarray,
) -> None:
    """Each point's nearest sites in order, and their distances in km: infinite for want of sites, NaN of a location."""
    best, d2 = np.empty(NEIGHBOURS, np.int64), np.empty(NEIGHBOURS)
    for at in range(len(lon)):
        east = _wrapped(lon[at])
        located = abs(east) <= 180 and abs(lat[at]) <= 90
        if located:
            leaf = _leaf(tree, east, lat[at])
            x, y, z = _unit(east, lat[at])
            _rank(xyz, pool[tree[leaf, 0] : tree[leaf, 1]], x, y, z, best, d2)
        for rank in range(NEIGHBOURS):
            sites[at, rank] = best[rank] if located else 0
            km[at, rank] = np.nan if not located else _km(d2[rank]) if d2[rank] < np.inf else np.inf
