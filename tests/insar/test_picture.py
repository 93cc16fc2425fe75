"""A pair's picture, on grids of every shape and place."""

from dataclasses import asdict

import numpy as np
import pytest
from PIL import Image
from pyproj import Transformer
from scipy import ndimage

from cslc_s1.geometry.grid import MapGrid
from cslc_s1.insar import picture
from cslc_s1.insar.pair_folder import PairFolder
from cslc_s1.insar.rasters import COHERENCE, DISPLACEMENT, PHASE, create_raster

PLACES = {
    "california": (32611, -118.05, 34.8),
    "antimeridian": (32760, 180.0, -16.8),
    "greenland": (3413, 20.0, 80.0),
}
DARKEST_RED, INK = (0x67, 0x00, 0x1F), (0x1C, 0x24, 0x30)


def drawn(folder, place, shape, heading_deg=-12.0):
    """The picture of a pair that sinks only at its reference, a third of the way into its grid."""
    epsg, lon_deg, lat_deg = PLACES[place]
    x_m, y_m = Transformer.from_crs(4326, epsg, always_xy=True).transform(lon_deg, lat_deg)
    row, column = (size // 3 for size in shape)
    corner = {"west_m": x_m - 40 * (column + 0.5), "north_m": y_m + 40 * (row + 0.5)}
    grid = MapGrid(epsg=epsg, x_spacing_m=40, y_spacing_m=40, shape=shape, **corner)
    away = np.hypot(*(np.indices(shape) - np.reshape([row, column], (2, 1, 1))))
    sinking_m = np.where(away <= max(shape) / 25, -0.1, 0)
    for name, values in (PHASE, 0 * away), (COHERENCE, 0.8 + 0 * away), (DISPLACEMENT, sinking_m):
        with create_raster(name, folder / name, grid, {}) as raster:
            raster.write(values)
    pair = PairFolder(folder)
    pair.description = {
        "dates": ["2024-01-06", "2024-01-18"],
        "grid": asdict(grid),
        "unwrapping": {"shown_share": 1, "reference": {"lon_deg": lon_deg, "lat_deg": lat_deg}},
        **{"track": 64, "polarization": "VV", "wavelength_m": 0.0555, "heading_deg": heading_deg},
        **{"perpendicular_baseline_m": -40, "incidence_deg": 39},
    }
    picture.update_picture(pair)
    return np.asarray(Image.open(folder / "picture.png"))


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("shape", [(300, 240), (500, 2000)])
def test_the_references_mark_lies_in_the_middle_of_the_ground_that_sank(tmp_path, place, shape):
    pixels = drawn(tmp_path, place, shape)
    sunk = ndimage.binary_closing((pixels == DARKEST_RED).all(axis=-1), iterations=2)
    patches, _ = ndimage.label(ndimage.binary_fill_holes(sunk))
    sunk = patches == np.bincount(patches.ravel())[1:].argmax() + 1
    mark = sunk & (pixels == INK).all(axis=-1)
    assert ndimage.center_of_mass(mark) == pytest.approx(ndimage.center_of_mass(sunk), abs=3)


def test_a_label_stands_where_its_degrees_cross_the_edge():
    grid = MapGrid(
        epsg=32760, west_m=790e3, north_m=8160e3, x_spacing_m=100, y_spacing_m=100, shape=(400, 500)
    )
    lines = list(picture._graticule(grid, np.array([500, 400])))
    labels = [line.label for line in lines if line.label_places]
    assert labels[:4] == ["179.8°E", "179.9°E", "180.0°W", "179.9°W"]
    to_degrees = Transformer.from_crs(32760, 4326, always_xy=True).transform
    for line in lines:
        for place in line.label_places:
            x, y = np.clip(place, 0, (500, 400))
            found_deg = to_degrees(790e3 + 100 * x, 8160e3 - 100 * y)[line.label.endswith("S")]
            assert abs(found_deg) == pytest.approx(float(line.label[:-2]), abs=1e-4)


@pytest.mark.parametrize("shape", [(1, 1), (1, 900), (3000, 2)])
def test_the_smallest_and_thinnest_mosaics_get_a_picture(tmp_path, shape):
    assert (drawn(tmp_path, "greenland", shape, -168.0) == DARKEST_RED).all(axis=-1).any()
