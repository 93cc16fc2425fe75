from dataclasses import replace

import pytest

from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window

GRID = MapGrid(
    epsg=32611, west_m=400_000, north_m=3_800_000, x_spacing_m=5, y_spacing_m=10, shape=(100, 200)
)


def test_an_aligned_grid_is_a_window_even_beyond_the_edges():
    other = replace(GRID, west_m=399_985, north_m=3_799_930, shape=(500, 20))
    assert GRID.window_of(other) == Window(7, 507, -3, 17)
    assert other.window_of(GRID) == Window(-7, 93, 3, 203)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("edge", ["west_m", "north_m"])
def test_rounding_is_tolerated_and_a_tenth_of_a_millimetre_is_not(edge, sign):
    def moved(shift_m):
        return replace(GRID, **{edge: getattr(GRID, edge) + sign * shift_m})

    assert GRID.window_of(moved(1e-6)) == Window(0, 100, 0, 200)
    assert GRID.window_of(moved(1e-4)) is None


@pytest.mark.parametrize("change", [{"epsg": 32612}, {"x_spacing_m": 10}, {"y_spacing_m": 5}])
def test_another_projection_or_spacing_is_no_window(change):
    assert GRID.window_of(replace(GRID, **change)) is None
