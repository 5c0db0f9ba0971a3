"""Results on the axes of the user's own hazard dataset, so that the two line up in arithmetic.

The engine turns a raster north up, works out its centres afresh, and lays an uneven grid along one dimension.
"""

import math
from collections.abc import Hashable
from itertools import permutations

import numpy as np
import xarray as xr

Labelled = xr.Dataset | xr.DataArray


def on_axes_of(hazard: Labelled, results: xr.Dataset, site_dims: tuple[str, ...]) -> xr.Dataset:
    """`results` with the hazard's names, order and labels of its sites, where those can be told."""
    if site_dims == ("site",):
        own_dims = _dims_of_sites(hazard, results)
        restored = _unflattened(results, {dim: hazard.sizes[dim] for dim in own_dims}) if own_dims else results
    else:
        own_dims, restored = _on_raster_axes(hazard, results, site_dims)
    return with_labels_of(hazard, restored, own_dims)


def with_labels_of(hazard: Labelled, results: xr.Dataset, dims: tuple[Hashable, ...]) -> xr.Dataset:
    """`results` with the hazard's coordinates along `dims`."""
    labels = {}
    for name, label in hazard.coords.variables.items():
        if label.dims and set(label.dims) <= set(dims) and name not in results.data_vars:
            labels[name] = label.copy(deep=False)
            if name in results.coords:
                labels[name].attrs = results[name].attrs | label.attrs
    return results.assign_coords(labels)


def _dims_of_sites(hazard: Labelled, results: xr.Dataset) -> tuple[Hashable, ...]:
    """The one or two dimensions of the hazard whose coordinates, flattened, are the results' lon and lat."""
    for dims in (*permutations(hazard.dims, 2), *permutations(hazard.dims, 1)):
        sizes = {dim: hazard.sizes[dim] for dim in dims}
        if math.prod(sizes.values()) != results.sizes["site"]:
            continue
        labels = [label for label in hazard.coords.variables.values() if label.dims and set(label.dims) <= set(dims)]
        lon, lat = (
            next((label for label in labels if _flattens_to(label, sizes, results[name])), None)
            for name in ("lon", "lat")
        )
        if lon is not None and lat is not None and {*lon.dims, *lat.dims} == set(dims):
            return dims
    return ()


def _flattens_to(label: xr.Variable, sizes: dict[Hashable, int], values: xr.DataArray) -> bool:
    if label.chunks or label.dtype.kind not in "fiu":
        return False
    return np.array_equal(label.set_dims(sizes).to_numpy().ravel(), values.to_numpy())


def _unflattened(results: xr.Dataset, sizes: dict[Hashable, int]) -> xr.Dataset:
    variables = {
        name: ((*item.dims[:-1], *sizes), item.data.reshape(*item.shape[:-1], *sizes.values()), item.attrs)
        for name, item in results.data_vars.items()
    }
    return results.drop_dims("site").assign(variables)


def _on_raster_axes(
    hazard: Labelled, results: xr.Dataset, site_dims: tuple[str, ...]
) -> tuple[tuple[Hashable, ...], xr.Dataset]:
    north, east = site_dims
    rows = _matching_axis(hazard, results[north], is_north=True)
    columns = _matching_axis(hazard, results[east], is_north=False)
    if rows is None or columns is None or rows[0] == columns[0]:
        return (), results
    turned = results.isel({north: slice(None, None, rows[1]), east: slice(None, None, columns[1])})
    names = {ours: own for ours, own in ((north, rows[0]), (east, columns[0])) if ours != own}
    return (rows[0], columns[0]), turned.rename(names)


def _matching_axis(hazard: Labelled, axis: xr.DataArray, is_north: bool) -> tuple[Hashable, int] | None:
    """The hazard's dimension that has the values of `axis`, and 1 or −1 for their order there."""
    centres = axis.to_numpy()
    tolerance = 0.03 * abs(centres[-1] - centres[0]) / max(len(centres) - 1, 1)

    def points_north(dim: Hashable) -> bool:
        return str(dim).lower().startswith(("y", "lat", "north"))

    for dim in sorted(hazard.indexes, key=lambda dim: points_north(dim) != is_north):
        values = hazard[dim].to_numpy()
        if values.shape == centres.shape and values.dtype.kind in "fiu":
            for step in (1, -1):
                if np.allclose(values[::step], centres, rtol=1e-9, atol=tolerance):
                    return dim, step
    return None
