"""A cube on disk, as NetCDF or Zarr, written and read a tile at a time."""

import logging
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from quakefolio.base import formatting
from quakefolio.base.errors import InputError
from quakefolio.pipeline.grid.layers import FLAGS, Layer, Variable
from quakefolio.pipeline.grid.layout import DEGREES, CubeLayout
from quakefolio.pipeline.grid.sites import MapSites, Window, numbers_in, windows
from quakefolio.results.cube import NAMES

Arrays = Callable[[str], Any]
"""A variable's name → its array on disk."""
_LARGE = 1e9
"""Results of more bytes than this are announced."""


class CubeStore:
    """It pickles, and tasks may write different tiles or layers at once. A chunk is one tile of one layer's state."""

    def __init__(self, path: Path, layout: CubeLayout, sites: MapSites) -> None:
        self.path = path
        self.layout = layout
        self.sites = sites
        self._is_zarr = path.name == NAMES["zarr"]

    @property
    def size(self) -> int:
        """The bytes that the results will take, before Zarr compresses them. Chunks without results take none."""
        per_site = sum(
            np.dtype(variable.dtype).itemsize * (len(layer.states) if variable.by_state else 1)
            for layer in self.layout.layers
            for variable in layer.variables
        )
        return per_site * len(self.sites.windows) * int(np.prod(self.sites.tile))

    def announce_size(self, beside: int) -> None:
        """Say at once that large results are coming, and refuse a cube that cannot fit. More bytes go `beside` it."""
        size, free = self.size, shutil.disk_usage(self.path.parent).free
        what = f"{len(self.layout.layers):,} layer(s) at {self.sites.count:,} sites"
        fewer = "Choose fewer layers with --typology or --component"
        if size > free and not self._is_zarr:
            raise InputError(
                f"The cube of {what} needs {_gigabytes(size)}, but its disk has {_gigabytes(free)} free. "
                f"{fewer}, or give -o a folder on another disk."
            )
        if size + beside > _LARGE:  # logged, since a warning is shown only when the job ends
            sizes = f"{'up to' if self._is_zarr else 'about'} {_gigabytes(size)} for the cube"
            if beside > _LARGE / 100:
                sizes += f", and roughly {_gigabytes(beside)} for GeoTIFFs"
            text = f"Writing {what}: {sizes}. The disk has {_gigabytes(free)} free. {fewer} to write less."
            logging.getLogger("quakefolio").warning("%s", text)

    def create(self, labelled: xr.Dataset) -> None:
        """Write the `labelled` dataset's coordinates, and variables that hold no result yet."""
        import dask.array

        def empty(variable: Variable, outer_dims: list[str], attrs: Mapping[str, Any]) -> xr.Variable:
            outer_shape = [labelled.sizes[dim] for dim in outer_dims]
            values = dask.array.empty((*outer_shape, *self.sites.shape), dtype=variable.dtype, chunks=-1)
            encoding = {
                "_FillValue": None if variable == FLAGS else variable.fill,  # xarray would turn its bits into floats
                "chunks" if self._is_zarr else "chunksizes": (1,) * len(outer_dims) + self.sites.tile,
            }
            return xr.Variable((*outer_dims, *self.layout.site_dims), values, attrs, encoding)

        cube = labelled.assign(
            {
                name: empty(variable, self.layout.outer_dims(variable), self.layout.attributes(variable))
                for name, variable in self.layout.variables.items()
            }
        )
        is_projected = "lon" not in cube.coords
        if is_projected:
            cube = cube.assign_coords({name: empty(Variable(name, ""), [], attrs) for name, attrs in DEGREES.items()})
        if self._is_zarr:
            cube.to_zarr(self.path, compute=False, zarr_format=2, safe_chunks=False)
        else:
            cube.to_netcdf(self.path, compute=False, engine="h5netcdf")
        if is_projected:
            with self.opened("r+") as arrays:
                for window in windows(self.sites.shape, self.sites.tile):
                    arrays("lon")[window], arrays("lat")[window] = self.sites.lookup.locate(
                        numbers_in(window, self.sites.shape)
                    )

    @contextmanager
    def opened(self, mode: Any = "r") -> Iterator[Arrays]:
        """The arrays. xarray cannot write part of a NetCDF file, so this is the library beneath it."""
        if self._is_zarr:
            import zarr

            yield cache(zarr.open_group(self.path, mode=mode, zarr_format=2, use_consolidated=False).__getitem__)
            return
        import h5py

        with h5py.File(self.path, mode, rdcc_nbytes=0, locking=False) as file:
            yield cache(file.__getitem__)

    def write(self, arrays: Arrays, layer: Layer, variable: Variable, window: Window, values: np.ndarray) -> None:
        """`values` are the layer's at every site of `window`, by state if the variable is."""
        shape = tuple(part.stop - part.start for part in window)
        array = arrays(variable.name)
        for slot, band in zip(self.layout.slots(layer, variable), values.reshape(-1, *shape), strict=True):
            if self._is_zarr:
                array[(*slot, *window)] = band
                continue
            # HDF5 takes whole chunks several times faster than selections.
            chunk = np.ascontiguousarray(band, variable.dtype)
            if shape != self.sites.tile:
                chunk = np.full(self.sites.tile, variable.fill, variable.dtype)
                chunk[tuple(map(slice, shape))] = band
            array.id.write_direct_chunk((*slot, *(part.start for part in window)), chunk)

    def read(self, arrays: Arrays, layer: Layer, variable: Variable, window: Window) -> np.ndarray:
        """The (band, *window) values of a layer."""
        return np.array([arrays(variable.name)[(*slot, *window)] for slot in self.layout.slots(layer, variable)])


def _gigabytes(size: int) -> str:
    return f"{formatting.number(size / 1e9, 2)} GB"
