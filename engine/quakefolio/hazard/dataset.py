"""How a grid is held: an xarray dataset of one intensity measure, in its standard unit, with rates per year.

| form | variables |
|---|---|
| coefficients | k0, k1, k2 (site) |
| curves | rate (site, level); or rate and level (site, point) where sites have levels of their own |
| maps | intensity (site, return_period) |
| code | ag, F0, Tc (site, return_period): Italy's code grid, which gives any spectral measure |

Sites have the coordinates lon and lat. A raster has (y, x) in place of site, the attributes crs and transform, and
a boolean `valid`; its sites are its cells, numbered row by row. Large grids are dask arrays, read by `take`.

The attributes are `im`, `source`, `statistic`, and where they apply `unit`, `file_unit`, `investigation_time`,
`interpolation`, `derived` for a measure that came from spectra, and `unit_hint`, the way to declare its unit.
"""

import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

Form = Literal["coefficients", "curves", "maps", "code"]
Values = Mapping[str, np.ndarray]
"""A grid's variables at some sites, with its levels or return periods."""

COEFFICIENTS = ("k0", "k1", "k2")
CODE_PARAMETERS = ("ag", "F0", "Tc")
EXTRAPOLATED = "extrapolated"
"""An optional variable beside `rate`, which is 1 at the points that were not given but continue the curve."""
FORMAT_VERSION = 1
IN_MEMORY = 2**20
"""A variable or file of more values than this stays on disk."""
BLOCK = 2**17
"""Sites read at a time, unless the file's own chunks are larger."""

_FORMS: dict[str, Form] = {"rate": "curves", "intensity": "maps", "ag": "code"}
_UNITS = {"k0": "1/year", "rate": "1/year", "return_period": "year", "lon": "degrees_east", "lat": "degrees_north"}


def as_variable(dims: tuple[Hashable, ...], array: Any) -> xr.Variable:
    """xarray's own checks would import dask.array to look at a NumPy array, which is a quarter of a small run.

    For the same reason grids in memory are read with `.values`: `.to_numpy()` imports dask.
    """
    return xr.Variable(dims, array, fastpath=type(array) is np.ndarray)


def _grid(sites: tuple[str, ...], coords: dict[str, Any], values: Values, attrs: dict[str, Any]) -> xr.Dataset:
    shared = [name for name in ("level", "return_period") if name in values and values[name].ndim == 1]
    dims = (*sites, shared[0] if shared else "point")
    grid = xr.Dataset(
        {name: as_variable(dims[: array.ndim], array) for name, array in values.items() if name not in shared},
        coords | {name: pd.Index(values[name]) for name in shared},
        {key: value for key, value in attrs.items() if value is not None},
    )
    grid = grid.unify_chunks() if is_lazy(grid) else grid
    for name in _UNITS.keys() & grid.variables.keys():
        grid[name].attrs["units"] = _UNITS[name]
    return grid.sortby(shared[0]) if shared and np.any(np.diff(values[shared[0]]) < 0) else grid


def site_grid(lon: np.ndarray, lat: np.ndarray, values: Values, **attrs: Any) -> xr.Dataset:
    """A grid of scattered sites."""
    return _grid(("site",), {"lon": as_variable(("site",), lon), "lat": as_variable(("site",), lat)}, values, attrs)


def raster_grid(crs: str, transform: tuple[float, ...], values: Values, **attrs: Any) -> xr.Dataset:
    """A grid of cells. Unless it is rotated, x and y are the coordinates of their centres."""
    rows, columns = max((array.shape for array in values.values()), key=len)[:2]
    a, b, c, d, e, f = transform
    coords = {} if b or d else {"x": c + a * (np.arange(columns) + 0.5), "y": f + e * (np.arange(rows) + 0.5)}
    return _grid(("y", "x"), coords, values, attrs | {"crs": crs, "transform": transform})


def site_numbers(lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each distinct place, to 0.1 m and in order of appearance, and each number's first position."""
    keys = (np.round(lon * 1e6).astype(np.int64) % 360_000_000 << 32) + np.round(lat * 1e6).astype(np.int64)
    ordered = np.sort(keys, kind="stable")  # the quickest kind on a grid, whose keys come in runs
    if np.diff(ordered).all():  # no place is repeated, which takes a twentieth of the time to tell
        return np.arange(len(keys)), np.arange(len(keys))
    _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes], np.sort(first)


def form_of(grid: xr.Dataset | Values) -> Form:
    return next((form for name, form in _FORMS.items() if name in grid), "coefficients")


def has_only_zeros(values: Values, site_axes: int = 1) -> np.ndarray:
    """The sites that state no shaking at any level, return period or, in a shock's field, at all."""
    if "rate" in values:  # a level of zero is exceeded by every earthquake, however far
        cells = np.where(values["level"] > 0, values["rate"], np.nan)
    else:
        cells = next(values[name] for name in ("k0", "intensity", "ag") if name in values)
    return cells == 0 if cells.ndim == site_axes else (cells == 0).any(axis=-1) & ~(cells > 0).any(axis=-1)


def is_curved(grid: xr.Dataset) -> bool:
    """Whether the grid's points are joined by curved pieces, as they are by default only where given by level."""
    return grid.attrs.get("interpolation", "curved" if form_of(grid) == "curves" else "straight") == "curved"


def is_raster(grid: xr.Dataset) -> bool:
    return "site" not in grid.dims


def site_dims(grid: xr.Dataset) -> tuple[str, ...]:
    return ("y", "x") if is_raster(grid) else ("site",)


def site_shape(grid: xr.Dataset) -> tuple[int, ...]:
    return tuple(grid.sizes[dim] for dim in site_dims(grid))


def is_lazy(grid: xr.Dataset) -> bool:
    return any(variable.chunks for variable in grid.variables.values())


def same_sites(one: xr.Dataset, other: xr.Dataset) -> bool:
    if site_shape(one) != site_shape(other):
        return False
    if is_raster(one):
        aligned = np.allclose(one.attrs["transform"], other.attrs["transform"], rtol=1e-9, atol=1e-9)
        masks = "valid" not in one or np.array_equal(one["valid"], other["valid"])
        return aligned and masks and one.attrs["crs"] == other.attrs["crs"]
    return np.array_equal(one["lon"], other["lon"]) and np.array_equal(one["lat"], other["lat"])


def _edges(grid: xr.Dataset) -> list[np.ndarray]:
    """Where the blocks start and end, along each site dimension."""
    if is_lazy(grid):
        return [np.cumsum([0, *grid.chunksizes[dim]]) for dim in site_dims(grid)]
    first, *rest = site_shape(grid)
    step = max(BLOCK // (rest[0] if rest else 1), 1)
    return [np.append(np.arange(0, first, step), first), *(np.array([0, size]) for size in rest)]


def blocks(grid: xr.Dataset) -> Iterator[np.ndarray]:
    """The sites that have data, in groups that are each cheap to read together. A raster's are rectangles."""
    edges, shape = _edges(grid), site_shape(grid)
    for block in np.ndindex(*(len(edge) - 1 for edge in edges)):
        ranges = [np.arange(edge[at], edge[at + 1]) for edge, at in zip(edges, block, strict=True)]
        sites = np.ravel_multi_index(np.ix_(*ranges), shape).ravel()
        if "valid" in grid:
            sites = sites[grid["valid"].values.ravel()[sites]]
        if len(sites):
            yield sites


def take(grid: xr.Dataset, sites: np.ndarray) -> Values:
    """The values at `sites`, as float64. Of a grid on disk, only the blocks that hold them are read."""
    dims = site_dims(grid)
    values = {name: grid.variables[name].values for name in ("level", "return_period") if name in grid.dims}
    variables = {str(name): grid.variables[name] for name in grid.data_vars if name != "valid"}
    if not is_lazy(grid):
        return values | {name: _at_sites(item.values, len(dims), sites) for name, item in variables.items()}
    index = np.unravel_index(sites, site_shape(grid))
    values |= {name: np.empty((len(sites), *item.shape[len(dims) :])) for name, item in variables.items()}
    block = np.zeros(len(sites), np.int64)
    for edge, along in zip(_edges(grid), index, strict=True):
        block = block * len(edge) + np.searchsorted(edge, along, "right")
    for group in groups(block):
        window = tuple(slice(along[group].min(), along[group].max() + 1) for along in index)
        inside = tuple(along[group] - part.start for along, part in zip(index, window, strict=True))
        for name, item in variables.items():
            values[name][group] = item[window].compute(scheduler="synchronous").to_numpy()[inside]
    return values


def _at_sites(array: np.ndarray, site_axes: int, sites: np.ndarray) -> np.ndarray:
    if array.flags.c_contiguous:  # one index is several times faster than two
        taken = array.reshape(math.prod(array.shape[:site_axes]), *array.shape[site_axes:]).take(sites, axis=0)
    else:
        taken = array[np.unravel_index(sites, array.shape[:site_axes])]
    return taken.astype(float, copy=False)


def groups(keys: np.ndarray) -> list[np.ndarray]:
    """The positions of each distinct key."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []


def block_shape(shape: tuple[int, ...], stored: tuple[int, ...]) -> tuple[int, ...]:
    """About `BLOCK` sites, as a whole number of the file's `stored` chunks."""
    block = list(stored)
    for axis in reversed(range(len(shape))):
        block[axis] = min(block[axis] * max(BLOCK // int(np.prod(block)), 1), shape[axis])
    return tuple(block)
