"""The GeoTIFFs and pictures of a cube's first layers."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from quakefolio.base import notes
from quakefolio.base.errors import listing
from quakefolio.pipeline.grid.figures import Painter
from quakefolio.pipeline.grid.geotiff import GDAL, file_stems, write_geotiff
from quakefolio.pipeline.grid.layers import GeoTiff, Layer, Picture
from quakefolio.pipeline.grid.options import GridJob
from quakefolio.pipeline.grid.resample import Pixels
from quakefolio.pipeline.grid.select import MapInputs
from quakefolio.pipeline.grid.store import CubeStore
from quakefolio.pipeline.grid.tally import Tally
from quakefolio.pipeline.workers import Workers, progress
from quakefolio.plotting.png import save_pixels

if TYPE_CHECKING:
    import geopandas as gpd


class MapFiles:
    """Names the files that go beside a cube, and writes them once it is filled."""

    def __init__(
        self,
        job: GridJob,
        inputs: MapInputs,
        store: CubeStore,
        pixels: Pixels | None,
        boundaries: "gpd.GeoDataFrame | None",
    ) -> None:
        self._job = job
        self._inputs = inputs
        self._store = store
        self._pixels = pixels
        self._boundaries = boundaries
        self._folder = store.path.parent
        self._layers = inputs.layers[: job.max_maps]
        self._stems = file_stems(self._layers)
        if 0 < len(self._layers) < len(inputs.layers):
            notes.warn(
                f"All {len(inputs.layers):,} layers are in the cube, but only the first {job.max_maps:,} have GeoTIFFs "
                "and pictures. Choose which with --typology and --component, or raise --max-maps."
            )

    @property
    def names(self) -> list[str]:
        """Every file that may be written."""
        names = []
        for index, layer in enumerate(self._layers):
            names += [self._geotiff_name(index, geotiff) for geotiff in layer.geotiffs]
            names += [self._picture_name(index, picture) for picture in layer.pictures]
        return names

    @property
    def size(self) -> int:
        """Roughly the bytes of the GeoTIFFs: a number per site and band, since repeated cells compress away."""
        per_site = 0
        for layer in self._layers:
            for geotiff in layer.geotiffs:
                bands = len(layer.states) if geotiff.variable.by_state else 1
                per_site += bands * (4 if geotiff.variable.is_number else 1)
        return per_site * self._store.sites.count

    @property
    def raster_summary(self) -> dict[str, Any] | None:
        """The cells of the GeoTIFFs, for summary.json."""
        return vars(self._pixels.raster) | {"resampled": self._pixels.resampled} if self._pixels else None

    def write(self, tallies: Sequence[Tally]) -> list[dict[str, Any]]:
        """Write the files of the layers that have results. Returns each layer's `rasters` and `pictures`."""
        written: list[dict[str, Any]] = [{"rasters": {}, "pictures": []} for _ in tallies]
        chosen = [index for index in range(len(self._layers)) if tallies[index].sites]
        if not chosen:
            return written
        import rasterio

        with rasterio.Env(**GDAL):
            geotiffs = [(index, geotiff) for index in chosen for geotiff in self._layers[index].geotiffs]
            names = Workers(self._job.threads).map("Writing rasters", MapFiles._write_geotiff, self, geotiffs)
            for (index, geotiff), name in zip(geotiffs, names, strict=True):
                written[index]["rasters"][geotiff.variable.name] = name
            drawn = self._draw(chosen, written)
        for index in chosen:
            names = [self._picture_name(index, picture) for picture in self._layers[index].pictures]
            written[index]["pictures"] = [name for name in names if name in drawn]
        return written

    def _write_geotiff(self, item: tuple[int, GeoTiff]) -> str:
        index, geotiff = item
        name = self._geotiff_name(index, geotiff)
        assert self._pixels
        write_geotiff(self._folder / name, self._store, self._pixels, self._layers[index], geotiff)
        return name

    def _geotiff_name(self, index: int, geotiff: GeoTiff) -> str:
        return f"{self._stems[index]}_{geotiff.suffix}.tif"

    def _picture_name(self, index: int, picture: Picture) -> str:
        return f"{self._stems[index]}_{picture.suffix}.png"

    def _draw(self, chosen: Sequence[int], written: Sequence[dict[str, Any]]) -> set[str]:
        """Draw one picture at a time, as matplotlib needs, while the last is compressed. Returns the files' names."""
        pictures = [(index, picture) for index in chosen for picture in self._layers[index].pictures]
        pictures.sort(key=lambda item: (len(item[1].panels), item[1].suffix))  # like pictures share most of the work
        drawn = set()
        with closing(Painter(self._job.title, self._boundaries)) as painter, ThreadPoolExecutor(1) as saver:
            saved = saver.submit(lambda: None)
            for done, (index, picture) in enumerate(pictures):
                progress.get()("Drawing", done, len(pictures))
                raster = self._folder / written[index]["rasters"][picture.variable.name]
                pixels = painter.draw(picture, self._caption(self._layers[index]), raster)
                if pixels is not None:
                    name = self._picture_name(index, picture)
                    saved.result()
                    saved = saver.submit(save_pixels, pixels, self._folder / name)
                    drawn.add(name)
            saved.result()
        return drawn

    def _caption(self, layer: Layer) -> str:
        files = listing(list(dict.fromkeys(Path(source.name).name for source in self._job.hazard)), 2)
        caption = f"Hazard: {listing([measure.im for measure in layer.models.measures], 3)} from {files}"
        ground = self._inputs.ground
        if ground.by_class:
            soil = f"soil by Vs30 from {ground.vs30.name}" if ground.vs30 else f"soil {ground.soil}"
            caption += f", on {soil} and topography {ground.topography}"
        if ground.amplification:
            caption += f", amplified by {ground.amplification.name}"
        if self._pixels and self._pixels.resampled:
            caption += f". Nearest site within {self._job.max_km:g} km"
        return f"{caption}."
