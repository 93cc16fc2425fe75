import io

import numpy as np
import pytest
from PIL import Image
from pyproj import Transformer

from cslc_s1.config.model import BrowseImage
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.product.browse import browse_png
from cslc_s1.product.overview import OverviewBuilder

SHAPE = 200, 400


def picture(amplitude, epsg=32611, lon_deg=-117.0, lat_deg=35.0, **settings):
    """The browse of an image centred on a place, and its grid."""
    x_m, y_m = Transformer.from_crs(4326, epsg, always_xy=True).transform(lon_deg, lat_deg)
    corner = {"west_m": x_m - 40_000, "north_m": y_m + 20_000}
    grid = MapGrid(epsg=epsg, **corner, x_spacing_m=200, y_spacing_m=200, shape=SHAPE)
    builder = OverviewBuilder(grid, 2)
    builder.add(Window.whole(SHAPE), np.broadcast_to(amplitude, SHAPE).astype(np.complex64, "C"))
    png = browse_png(builder.finish(), (300, 600), BrowseImage(**settings))
    return Image.open(io.BytesIO(png)), grid


@pytest.mark.parametrize(
    ("epsg", "lon_deg", "lat_deg"),
    [(32611, -117, 35), (32660, 179.95, -17), (3413, 30, 85), (3031, -179.9, -78)],
)
def test_a_bright_spot_is_at_its_longitude_and_latitude(epsg, lon_deg, lat_deg):
    amplitude = np.ones(SHAPE)
    amplitude[40:44, 300:304], amplitude[100:] = 100, np.nan
    image, grid = picture(amplitude, epsg, lon_deg, lat_deg, percent_high=100)
    west, south, east, north = map(float, image.text["bounds"].split())
    assert -180 <= west < 180 and 0 < east - west < 20
    rows, columns = np.nonzero(np.asarray(image) == 255)
    spot = (
        west + (columns.mean() + 0.5) / 600 * (east - west),
        north - (rows.mean() + 0.5) / 300 * (north - south),
    )
    found_m = Transformer.from_crs(4326, epsg, always_xy=True).transform(*spot)
    assert found_m == pytest.approx((grid.west_m + 302 * 200, grid.north_m - 42 * 200), abs=150)
    assert (image.mode, image.info["transparency"]) == ("L", 0)
    assert 0.1 < (np.asarray(image) > 0).mean() < 0.51


@pytest.mark.parametrize(
    ("settings", "median"),
    [
        ({}, (49.5 / 94.05) ** 0.5),
        ({"gamma": 1, "percent_high": 100}, 0.5),
        ({"gamma": 1, "percent_low": 40, "percent_high": 80}, 0.25),
        ({"gamma": 1, "percent_high": 100, "complex_to_real": "intensity"}, 0.255),
        ({"gamma": 1, "percent_high": 100, "complex_to_real": "logamplitude"}, 0.85),
        ({"equalize": True, "complex_to_real": "intensity"}, 0.5),
    ],
)
def test_grey_of_the_middle_of_a_ramp_from_1_to_100(settings, median):
    levels = np.asarray(picture(np.linspace(1, 100, SHAPE[1]), **settings)[0])
    assert np.median(levels[levels > 0]) == pytest.approx(1 + 254 * median, abs=3)


@pytest.mark.parametrize("scale", ["amplitude", "logamplitude"])
@pytest.mark.parametrize(("amplitude", "level"), [(np.nan, 0), (0, 1), (7, 255)])
@pytest.mark.filterwarnings("error")
def test_an_even_image_is_transparent_black_or_white(amplitude, level, scale):
    image, _ = picture(amplitude, complex_to_real=scale, equalize=True)
    assert set(np.unique(image)) == {0, level}
