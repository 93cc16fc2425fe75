import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from osgeo import gdal

from cslc_s1.ancillary.dem import read_dem, read_dem_grid
from cslc_s1.geometry.window import Window

SHAPE = 900, 1000
ROWS, COLUMNS = np.mgrid[: SHAPE[0], : SHAPE[1]]
PLANE_M = (40 + 0.25 * ROWS + 0.5 * COLUMNS).astype(np.float32)
NEVADA, BIG_SUR = (-117.0, 39.0), (-122.05, 36.4)  # the coast lies about 500 pixels east of this


def reader(path, corner, voids):
    with gdal.GetDriverByName("GTiff").Create(path, *SHAPE[::-1], 1, gdal.GDT_Float32) as dem:
        dem.SetGeoTransform([corner[0], 1 / 3600, 0, corner[1], 0, -1 / 3600])
        dem.SetProjection("EPSG:4979")
        dem.GetRasterBand(1).SetNoDataValue(-32768)
        dem.WriteArray(np.where(voids, -32768, PLANE_M))
    grid = read_dem_grid(path, corner[0])
    return lambda window=None: read_dem(path, grid, window or Window.whole(SHAPE))


def square(top, left, side):
    voids = np.zeros(SHAPE, bool)
    voids[top : top + side, left : left + side] = True
    return voids


def test_small_voids_in_a_plane_are_filled_with_the_plane(tmp_path):
    voids = square(5, 5, 1) | square(100, 300, 10) | square(500, 20, 3) | square(502, 22, 4)
    dem = reader(tmp_path / "dem.tif", NEVADA, voids)()
    assert dem.gaps is None
    np.testing.assert_allclose(dem.heights_m, PLANE_M, atol=1e-4)


@pytest.mark.parametrize("voids", [square(100, 300, 11), square(9, 9, 400), COLUMNS < 500])
def test_a_large_void_inland_is_a_gap(tmp_path, voids):
    np.testing.assert_array_equal(reader(tmp_path / "dem.tif", NEVADA, voids)().gaps, voids)


def test_the_sea_is_no_gap_but_a_void_on_the_land_beside_it_is(tmp_path):
    sea, ashore = COLUMNS < 550, square(100, 570, 30)
    dem = reader(tmp_path / "dem.tif", BIG_SUR, sea | ashore)()
    np.testing.assert_array_equal(dem.gaps, ashore)
    assert not dem.heights_m[:, :545].any()
    assert np.abs(dem.heights_m[:, 545:550] - PLANE_M[:, 550:551]).max() < 2


@pytest.fixture(scope="module")
def riddled(tmp_path_factory):
    random = np.random.default_rng(1)
    voids = (300 + 50 * np.sin(ROWS / 20) > COLUMNS) | (random.random(SHAPE) < 0.02)
    for side in 9, 10, 11, 60, 255, 258:
        voids |= square(*random.integers((0, 400), (700, 900)), side)
    read = reader(tmp_path_factory.mktemp("voids") / "dem.tif", BIG_SUR, voids)
    return read, read()


@settings(max_examples=15)
@given(st.integers(0, 850), st.integers(0, 950), st.integers(1, 50))
def test_any_window_has_the_heights_and_gaps_of_the_whole(riddled, top, left, side):
    (read, whole), window = riddled, Window(top, top + side, left, left + side)
    part = read(window)
    np.testing.assert_array_equal(part.heights_m, whole.heights_m[window.slices])
    np.testing.assert_array_equal(
        part.with_blank_gaps().heights_m, whole.with_blank_gaps().heights_m[window.slices]
    )
