"""Pictures of a map's rasters: classes with their bounds, or numbers on a colour scale, a panel per state."""

import hashlib
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from quakefolio.base import notes
from quakefolio.pipeline.grid.layers import Picture
from quakefolio.plotting.map_frame import RAMP, Extent, class_legend, colour_scale, frame_map, shrink
from quakefolio.plotting.rasters import highest, read_picture
from quakefolio.plotting.style import CLASS_COLOURS, DPI, NO_RESULT_COLOUR, new_figure

if TYPE_CHECKING:
    import geopandas as gpd
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.colors import Normalize
    from matplotlib.transforms import Bbox

_PANEL_INCHES = {1: 6.0, 2: 3.9, 3: 3.0}
"""The longer side of a map, by the number of panels abreast."""
_LEFT, _RIGHT, _BELOW, _ABOVE, _GAP = 0.7, 4.8, 1.0, 0.9, 0.3
"""The margins around the panels, and the gap between them, in inches. What is left blank is cut off."""


class Painter:
    """Draws rasters of the same cells. With boundaries, only what lies inside them is painted."""

    def __init__(self, title: str, boundaries: "gpd.GeoDataFrame | None") -> None:
        self._title = title
        self._boundaries = boundaries
        self._painted = np.zeros(0, bool)
        self._view = _View((0, 0, 0, 0))
        self._sheet: _Sheet | None = None

    def draw(self, picture: Picture, caption: str, raster: Path) -> np.ndarray | None:
        """The (row, column, RGBA) pixels of `picture`, unless its bands of `raster` hold no result."""
        bands, edges = read_picture(raster, [band + 1 for band in picture.panels])
        painted = ~np.isnan(bands)
        has_results = painted.any(axis=(1, 2))
        if not has_results.any():
            return None
        headings = list(compress(picture.panels.values(), has_results))
        sheet = self._sheet_for(painted.any(axis=0), edges, len(headings))
        lines = [line for text in (self._title, picture.title) for line in textwrap.wrap(text, 70, max_lines=2)]
        if self._view.outline is not None:
            caption += " Painted inside the boundaries only."
        return sheet.draw(picture, headings, list(compress(bands, has_results)), edges, "\n".join(lines), caption)

    def _sheet_for(self, painted: np.ndarray, edges: Extent, panels: int) -> "_Sheet":
        """Pictures in a row with the same cells and panels share their frames, which take longest to draw."""
        if not np.array_equal(painted, self._painted):
            self._painted = painted
            self._view = _view_of(painted, edges, self._boundaries)
        if self._sheet is None or self._sheet.view is not self._view or self._sheet.panels != panels:
            self.close()
            self._sheet = _Sheet(self._view, panels, self._boundaries)
        return self._sheet

    def close(self) -> None:
        if self._sheet is not None:
            self._sheet.close()
            self._sheet = None


@dataclass(frozen=True)
class _View:
    """What a picture shows."""

    extent: Extent
    outline: Any = None
    """The matplotlib path to paint inside, if any."""
    has_gaps: bool = False
    """Whether some of what lies inside the outline has no result."""


def _view_of(painted: np.ndarray, edges: Extent, boundaries: "gpd.GeoDataFrame | None") -> _View:
    columns, rows = (np.flatnonzero(painted.any(axis=axis)) for axis in (0, 1))
    lon = np.linspace(edges[0], edges[2], painted.shape[1] + 1)
    lat = np.linspace(edges[3], edges[1], painted.shape[0] + 1)
    extent = lon[columns[0]], lat[rows[-1] + 1], lon[columns[-1] + 1], lat[rows[0]]
    if boundaries is None:
        return _View(extent)
    import shapely
    from matplotlib.path import Path as Outline
    from rasterio.features import geometry_mask
    from rasterio.transform import from_bounds

    turns = (0, 360) if edges[2] > 180 else (0,)
    shapes = np.concatenate([boundaries.geometry.translate(turn).to_numpy() for turn in turns])
    inside = geometry_mask(shapes, painted.shape, from_bounds(*edges, *painted.shape[::-1]), True, invert=True)
    if not (inside & painted).any():
        notes.warn("The boundaries hold none of a map's results. Check that they are of the same region.")
        return _View(extent)
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shapes)))
    outline = Outline.make_compound_path(*(Outline(shapely.get_coordinates(ring), closed=True) for ring in rings))
    land = shapely.box(*shapely.total_bounds(shapes))
    if land.area > 2 * shapely.box(*extent).area:  # a continent's outlines around a small grid
        return _View(extent, outline, has_gaps=True)
    return _View(land.bounds, outline, bool((inside & ~painted).any()) or not shapely.box(*edges).contains(land))


class _Sheet:
    """A figure of empty maps, drawn once. Each picture is painted on a copy of it."""

    def __init__(self, view: _View, panels: int, boundaries: "gpd.GeoDataFrame | None") -> None:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.transforms import Bbox

        self.view = view
        self.panels = panels
        across = 2 if panels == 4 else min(panels, 3)
        down = -(-panels // across)
        west, south, east, north = view.extent
        shape = float(np.clip((north - south) / ((east - west) * shrink(view.extent)), 0.3, 1.6))
        wide = _PANEL_INCHES[across] / max(shape, 1)
        high = wide * shape
        right = _LEFT + across * (wide + _GAP) - _GAP
        top = _BELOW + max(down * (high + _GAP) - _GAP, 3.2)  # room for the legend
        width, height = right + _RIGHT, top + _ABOVE + _GAP

        with new_figure(width, height) as figure:
            figure.set(layout_engine="none", dpi=DPI)

            def add_axes(left: float, upper: float, wide: float, high: float) -> "Axes":
                return figure.add_axes((left / width, (upper - high) / height, wide / width, high / height))

            self._maps = []
            for panel in range(panels):
                row, column = divmod(panel, across)
                axes = add_axes(_LEFT + column * (wide + _GAP), top - row * (high + _GAP), wide, high)
                self._maps.append(_MapPanel(axes, view, boundaries))
                axes.locator_params(nbins=max(int(min(wide, high)), 3))
                axes.tick_params(labelleft=column == 0, labelbottom=panel + across >= panels)
            self._legend = add_axes(right, top, 0.1, top - _BELOW)
            self._legend.set_axis_off()
            self._bar = add_axes(right + 0.25, top - 0.65, 0.2, min(top - _BELOW - 0.65, 3.5))
            self._bar.imshow(np.linspace(1, 0, 256)[:, None], cmap=RAMP, extent=(0, 1, 0, 1), aspect="auto")
            self._bar.set(xticks=[], animated=True)
            self._bar.spines[:].set_visible(False)
            self._bar.yaxis.tick_right()
            self._bar_title = figure.text((right + 0.25) / width, top / height, "", va="top")
            above = top + (_GAP if panels > 1 else 0.1)
            self._title = figure.text(_LEFT / width, above / height, "", va="bottom", size=12, weight="bold")
            self._caption = figure.text(_LEFT / width, (_BELOW - 0.3) / height, "", va="top", size=7.5, color="#666666")
            self._canvas = FigureCanvasAgg(figure)
            self._canvas.draw()
        self._blank = self._canvas.copy_from_bbox(figure.bbox)
        self._beside = Bbox(DPI * np.array([[right + 0.1, _BELOW - 0.25], [width, top + 0.05]]))
        self._below = Bbox(DPI * np.array([[0, 0], [width, _BELOW - 0.25]]))
        self._stamps: dict[str, Any] = {}
        self._subject: tuple = ()
        """All that the last picture showed, but for its title."""
        self._untitled = self._blank

    def draw(
        self,
        picture: Picture,
        headings: Sequence[str],
        bands: Sequence[np.ndarray],
        edges: Extent,
        title: str,
        caption: str,
    ) -> np.ndarray:
        """The picture's (row, column, RGBA) pixels."""
        digests = [hashlib.sha256(band.tobytes()).digest() for band in bands]
        subject = replace(picture, title=""), list(headings), edges, caption, digests
        if subject == self._subject:  # twin layers differ only in their titles
            self._canvas.restore_region(self._untitled)
        else:
            self._draw_untitled(picture, headings, bands, edges, caption)
            self._subject, self._untitled = subject, self._canvas.copy_from_bbox(self._canvas.figure.bbox)
        self._title.set_text(title)
        self._canvas.figure.draw_artist(self._title)
        return np.array(self._canvas.buffer_rgba())

    def _draw_untitled(
        self, picture: Picture, headings: Sequence[str], bands: Sequence[np.ndarray], edges: Extent, caption: str
    ) -> None:
        self._canvas.restore_region(self._blank)
        shown = [panel.at_pixels(values, edges) for panel, values in zip(self._maps, bands, strict=True)]
        if picture.class_labels:
            colours_of = self._draw_legend(picture)
        else:
            colours_of = self._draw_bar(picture, np.concatenate([values.ravel() for values in shown]))
        for panel, heading, values in zip(self._maps, headings, shown, strict=True):
            panel.draw(self._canvas.get_renderer(), colours_of(values), heading if len(self._maps) > 1 else "")
        self._caption.set_text(textwrap.fill(caption, 110, max_lines=4))
        self._stamp(caption, self._below, lambda: self._caption)

    def close(self) -> None:
        """Free the pixels now. A figure refers to itself, and so is freed late."""
        vars(self._canvas).pop("renderer", None)

    def _stamp(self, text: str, area: "Bbox", artist: Callable[[], "Artist"]) -> None:
        """Draw what shows `text` in an `area` of its own, or copy it from last time: letters are slow to draw."""
        if text in self._stamps:
            self._canvas.restore_region(self._stamps[text])
        else:
            self._canvas.figure.draw_artist(artist())
            self._stamps[text] = self._canvas.copy_from_bbox(area)

    def _draw_legend(self, picture: Picture) -> Callable[[np.ndarray], np.ndarray]:
        """Returns what turns classes into colours."""
        from matplotlib.colors import to_rgba_array

        labels = dict(picture.class_labels)
        legend = partial(class_legend, self._legend, picture.legend, labels, no_result=self.view.has_gaps)
        self._stamp(f"{picture.legend} {labels}", self._beside, legend)
        palette = np.rint(255 * to_rgba_array(["none", *CLASS_COLOURS.values()])).astype(np.uint8)
        return lambda codes: palette.take(np.fmax(codes, 0).astype(np.uint8), axis=0)

    def _draw_bar(self, picture: Picture, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Returns what turns numbers into colours."""
        from matplotlib import colormaps

        numbers = values[~np.isnan(values)]
        scale = colour_scale(numbers, linear=picture.linear, decades=4 if len(self._maps) == 1 else 6)
        marks = _marks(scale, picture.linear)
        labels = [picture.number_format(mark) for mark in marks]
        if (numbers < marks[0]).any():
            labels[0] = f"≤ {labels[0]}"
        self._bar.set_yticks(np.asarray(scale(marks)), labels)
        heading = textwrap.fill(picture.legend, 32, max_lines=3)
        self._bar_title.set_text(f"{heading}\n(grey has no result)" if self.view.has_gaps else heading)
        for artist in (self._bar, self._bar_title):
            self._canvas.figure.draw_artist(artist)

        palette = np.vstack([np.zeros(4, np.uint8), colormaps[RAMP](np.linspace(0, 1, 255), bytes=True)])
        ends = marks[[0, -1]]
        stretch: Any = np.asarray if picture.linear else np.log
        low, high = stretch(ends).tolist()

        def colours_of(values: np.ndarray) -> np.ndarray:
            shade = 1.5 + (stretch(np.clip(values, *ends.tolist())) - low) * (254 / (high - low))
            return palette.take(np.fmax(shade, 0).astype(np.uint8), axis=0)

        return colours_of


def _marks(scale: "Normalize", linear: bool) -> np.ndarray:
    """The ends of a colour scale, and the round numbers between them."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    low, high = float(scale.vmin or 0), float(scale.vmax or 1)
    locator = MaxNLocator(5) if linear else LogLocator(subs=(1, 2, 5) if high / low < 200 else (1,))
    marks = np.clip(locator.tick_values(low, high), low, high)
    clear_of_ends = abs(np.asarray(scale(marks)) - 0.5) < 0.44
    return np.array([low, *marks[clear_of_ends], high])


class _MapPanel:
    """One framed map of a sheet."""

    def __init__(self, axes: "Axes", view: _View, boundaries: "gpd.GeoDataFrame | None") -> None:
        from matplotlib.patches import PathPatch
        from matplotlib.transforms import TransformedPath

        self._axes = axes
        self._land = None
        if view.outline is not None:
            self._land = TransformedPath(view.outline, axes.transData)
            axes.add_artist(PathPatch(view.outline, facecolor=NO_RESULT_COLOUR, linewidth=0))
        frame_map(axes, view.extent, "", boundaries)
        axes.set_anchor("NW")
        self._heading = axes.text(0, 1.015, "", transform=axes.transAxes, va="bottom")
        self._on_top = [*axes.collections, *axes.spines.values(), self._heading]

    def at_pixels(self, values: np.ndarray, edges: Extent) -> np.ndarray:
        """The highest value under each of the map's pixels, from the top left. `imshow` would skip cells."""
        west, south, east, north = edges
        left, bottom, right, top = np.rint(self._axes.bbox.extents)
        to_degrees = self._axes.transData.inverted().transform
        (lon_left, lat_top), (lon_right, lat_bottom) = to_degrees([(left, top), (right, bottom)])
        lon = np.linspace(lon_left, lon_right, int(right - left) + 1)
        lat = np.linspace(lat_top, lat_bottom, int(top - bottom) + 1)
        rows = np.floor((north - lat) / (north - south) * values.shape[0]).astype(int)
        columns = np.floor((lon - west) / (east - west) * values.shape[1]).astype(int)
        return highest(np.pad(values, 1, constant_values=np.nan), rows + 1, columns + 1)

    def draw(self, renderer: Any, colours: np.ndarray, heading: str) -> None:
        """Paint the map's pixels, and then draw its boundaries and frame again."""
        context = renderer.new_gc()
        context.set_clip_path(self._land)
        renderer.draw_image(context, *np.rint(self._axes.bbox.p0), colours[::-1])
        self._heading.set_text(heading if len(heading) <= 32 else f"{heading[:31]}…")
        for artist in self._on_top:
            artist.draw(renderer)
