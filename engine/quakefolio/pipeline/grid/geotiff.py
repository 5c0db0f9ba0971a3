"""Cloud-Optimised GeoTIFFs of a cube's layers."""

import tempfile
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from quakefolio.hazard.dataset import BLOCK
from quakefolio.io.safe_write import MARK, safe_name
from quakefolio.pipeline.grid.layers import GeoTiff, Layer, Variable
from quakefolio.pipeline.grid.resample import Pixels
from quakefolio.pipeline.grid.sites import Window, windows
from quakefolio.pipeline.grid.store import CubeStore
from quakefolio.plotting.style import CLASS_COLOURS

GDAL = {"GDAL_CACHEMAX": 48 * 2**20, "GDAL_PAM_ENABLED": "NO", "COG_TMP_COMPRESSION": "NONE"}
"""GDAL's own cache would take a twentieth of the machine's memory, and it would compress overviews twice."""
_COG: dict[str, Any] = {
    "compress": "deflate",
    "level": 1,
    "blocksize": 256,
    "resampling": "nearest",
    "bigtiff": "if_safer",
}


def file_stems(layers: Sequence[Layer]) -> list[str]:
    """What each layer's files start with. No two are the same, even where letter case is ignored."""
    stems: dict[str, str] = {}
    for layer in layers:
        names = [name for name in (layer.key.typology, layer.key.component) if name]
        wanted = "_".join(map(safe_name, names)).lstrip(".-") or "layer"
        stem, number = wanted, 1
        while _folded(stem) in stems:
            number += 1
            stem = f"{wanted}_{number}"
        stems[_folded(stem)] = stem
    return list(stems.values())


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def write_geotiff(path: Path, store: CubeStore, pixels: Pixels, layer: Layer, geotiff: GeoTiff) -> None:
    """Write one variable of a layer, with a band per state."""
    import rasterio.shutil
    from rasterio.transform import Affine

    variable, raster = geotiff.variable, pixels.raster
    profile = {
        "crs": raster.crs,
        "transform": Affine(*raster.transform),
        "height": raster.shape[0],
        "width": raster.shape[1],
        "count": len(layer.states) if variable.by_state else 1,
        "dtype": "uint8" if variable.codes else "float32",
        "nodata": variable.fill,
    }
    # The COG driver only copies a finished raster.
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch) / "draft.tif"
        with rasterio.open(draft, "w", "GTiff", tiled=True, interleave="band", **profile) as file:
            _describe(file, layer, geotiff)
            for window, values in _tiles(store, pixels, layer, variable):
                file.write(values, window=tuple((part.start, part.stop) for part in window))
        rasterio.shutil.copy(draft, path, driver="COG", **_COG)


def _describe(file: Any, layer: Layer, geotiff: GeoTiff) -> None:
    """Give an open raster the names and units of its bands, its tags and its colours."""
    variable = geotiff.variable
    file.descriptions = layer.states if variable.by_state else [variable.name]
    file.units = geotiff.units or [variable.attrs.get("units", "")] * file.count
    file.update_tags(
        TIFFTAG_SOFTWARE=MARK,
        typology=layer.key.typology,
        component=layer.key.component,
        variable=variable.name,
        long_name=geotiff.long_name or variable.long_name,
        **{fact.name: ", ".join(map(str, value)) if fact.by_state else value for fact, value in layer.facts.items()},
        **geotiff.tags,
    )
    if variable.codes:
        classes = dict(enumerate(variable.codes, 1))
        colours = {code: (*bytes.fromhex(CLASS_COLOURS[name][1:]), 255) for code, name in classes.items()}
        file.write_colormap(1, {0: (0, 0, 0, 0)} | colours)
        file.update_tags(classes=", ".join(f"{code}={name}" for code, name in classes.items()))


def _tiles(store: CubeStore, pixels: Pixels, layer: Layer, variable: Variable) -> Iterator[tuple[Window, np.ndarray]]:
    """Each window of the raster, with its (band, row, column) values."""
    with store.opened() as arrays:
        tiles = (
            (window, _single_precision(store.read(arrays, layer, variable, window)))
            for window in windows(store.sites.shape, store.sites.tile)
        )
        if pixels.site is None:
            yield from tiles
            return
        at_sites = np.concatenate([tile for _, tile in tiles], axis=1)
    at_sites = np.pad(at_sites, ((0, 0), (0, 1)), constant_values=variable.fill)  # for the cells whose site is −1
    rows, columns = pixels.raster.shape
    for window in windows((rows, columns), (max(BLOCK // columns, 1), columns)):
        cells = at_sites.take(pixels.site[window], axis=1)
        if pixels.crowded:
            row, column, site = pixels.crowded
            here = (window[0].start <= row) & (row < window[0].stop)
            for band, values in zip(cells, at_sites, strict=True):
                np.fmax.at(band, (row[here] - window[0].start, column[here]), values[site[here]])
        yield window, cells


def _single_precision(values: np.ndarray) -> np.ndarray:
    """Round up to float32, so that a capacity read from a raster still meets its target."""
    if values.dtype != np.float64:
        return values
    single = values.astype(np.float32)
    return np.where(single < values, np.nextafter(single, np.float32(np.inf)), single)
