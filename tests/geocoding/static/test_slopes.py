import numpy as np
import pytest

from cslc_s1.ancillary.dem import read_dem, read_dem_grid
from cslc_s1.geocoding.bicubics import Bicubics
from cslc_s1.geocoding.cells import Cells
from cslc_s1.geocoding.dem_interpolation import DemSpline
from cslc_s1.geocoding.static.slopes import (
    BICUBICS,
    COLUMN_RISE,
    QUANTITIES,
    ROW_RISE,
    Surface,
    slopes_along,
)
from cslc_s1.geometry.window import Window


@pytest.fixture
def spline(scene):
    dem_grid = read_dem_grid(scene.dem, scene.spec.lon_deg)
    return DemSpline.of(read_dem(scene.dem, dem_grid, Window(100, 140, 200, 240)))


def test_slopes_are_central_differences_of_the_height_spline(spline):
    rng, surface = np.random.default_rng(0), Surface.of(spline)
    cells, bicubics = Cells.allocate(1, QUANTITIES), Bicubics.allocate(16, BICUBICS)
    height_m = np.empty(1)
    for row, column in rng.uniform((110, 210), (130, 230), (20, 2)):
        here, south, north, east, west = spline.at(
            row + np.array([0, 1, -1, 0, 0]), column + np.array([0, 0, 0, 1, -1])
        )
        expected_m = here, (south - north) / 2, (east - west) / 2
        slopes_along(surface, (np.array([row]), np.array([column])), cells, bicubics, height_m)
        found_m = height_m[0], *cells.found[[ROW_RISE, COLUMN_RISE], 0]
        assert found_m == pytest.approx(expected_m, abs=1e-4)
