"""Pictures are checked by their pixels."""

import numpy as np
import pandas as pd
import pytest
import rasterio
from matplotlib import colormaps
from matplotlib.image import imread
from PIL import Image
from pytest import approx
from rasterio.transform import from_origin

from quakefolio.base.formatting import tick
from quakefolio.io.safe_write import is_marked
from quakefolio.plotting.map_frame import RAMP
from quakefolio.plotting.png import save_pixels
from quakefolio.plotting.rasters import read_picture
from quakefolio.plotting.style import new_figure
from support.map_samples import PARTITION, fragility, grid, lattice

pytestmark = pytest.mark.filterwarnings("ignore::quakefolio.InputWarning")


def pixels_of(path, colour, left_share):
    """The rows and columns that have a colour, to the left of the legend."""
    picture = (imread(path)[..., :3] * 255).round()
    return np.nonzero((picture[:, : int(left_share * picture.shape[1])] == colour).all(axis=-1))


def test_one_dangerous_site_among_more_than_there_are_pixels_shows_in_classes_rates_and_losses(mapped):
    hazard = lattice(0.002, 2500, 4).assign(k0=1e-6)
    hazard.loc[2500 + 601, "k0"] = 0.05
    results = mapped(hazard=hazard, models=fragility(), max_maps=1)
    assert results.summary["layers"][0]["pictures"] == ["house_class.png", "house_mafe.png", "house_eal_ratio.png"]
    darkest = colormaps[RAMP](1.0, bytes=True)[:3]
    for name, colour in (("class", (0x7F, 0x00, 0x22)), ("mafe", darkest), ("eal_ratio", darkest)):
        rows, columns = pixels_of(results.folder / f"house_{name}.png", colour, 0.6)
        assert 0 < len(rows) < 20
        assert columns.max() < 450  # a quarter of the way along the first map


@pytest.mark.parametrize(
    ("crs", "transform"), [(4326, from_origin(13, 43, 0.01, 0.01)), (32633, from_origin(3e5, 47e5, 1e3, 1e3))]
)
def test_a_thinned_raster_keeps_its_highest_values_in_their_places(tmp_path, crs, transform):
    cells = np.ones((101, 103), np.float32)
    cells[:50, :50], cells[13, 17], cells[100, 102] = np.nan, 7, 9
    with rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 103, 101, 1, f"EPSG:{crs}", transform, "float32", np.nan
    ) as file:
        file.write(cells, 1)
    values, (west, south, east, north) = read_picture(tmp_path / "a.tif", across=10)
    assert max(values.shape) <= 10
    assert set(values[~np.isnan(values)]) == {1, 7, 9}
    assert np.isnan(values[2, 3])
    if crs == 4326:
        assert (values[1, 1], values[-1, -1], west, north, east, south) == approx((7, 9, 13, 43, 14.1, 41.9))


def test_a_site_without_a_cell_of_its_own_shows_if_it_is_the_highest(mapped, no_pictures, sample):
    hazard = grid([13.406, 13.401], [42.355, 42.351], [1, 5])
    results = mapped(hazard=hazard, component="partition", max_maps=1, cell_km=1.1119)
    assert sample(results.folder / "frame_partition_mafe.tif", 13.401, 42.351) == approx(5 * PARTITION, rel=1e-6)


def test_every_axis_shows_numbers_in_one_format():
    assert [tick(value) for value in (0, 0.25, -1500, 2.5e6, 2e-5, 1.25e-4)] == [
        "0",
        "0.25",
        "−1,500",
        "2.5\xa0M",
        "2×10⁻⁵",
        "1.25×10⁻⁴",
    ]
    with new_figure() as figure:
        axes = figure.add_subplot(xlim=(0, 4e6), ylim=(1e-5, 1e-2), yscale="log")
    assert "1\xa0M" in [label.get_text() for label in axes.get_xticklabels()]
    assert {"1×10⁻⁴", "0.01"} <= {label.get_text() for label in axes.get_yticklabels()}


def test_a_picture_is_the_same_after_its_twin_or_another_layer_as_it_is_alone(mapped):
    models = pd.concat([fragility("a"), fragility("twin"), fragility("weaker", median=[0.1, 0.8])])
    together = mapped(hazard=lattice(), models=models, max_maps=3).folder
    for name in ("twin", "weaker"):
        alone = mapped(hazard=lattice(), models=models, typology=name, max_maps=1)
        for picture in alone.summary["layers"][0]["pictures"]:
            assert (together / picture).read_bytes() == (alone.folder / picture).read_bytes()
    assert (together / "a_mafe.png").read_bytes() != (together / "twin_mafe.png").read_bytes()


def test_pillow_reads_back_every_pixel_that_is_saved(tmp_path):
    pixels = np.random.default_rng(0).integers(0, 255, (37, 53, 4), np.uint8)
    save_pixels(pixels, tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as image:
        image.verify()  # the checksums
    with Image.open(tmp_path / "a.png") as image:
        assert np.array_equal(image, pixels)
        assert image.info["dpi"] == approx((160, 160), abs=0.02)
    assert is_marked(tmp_path / "a.png")
