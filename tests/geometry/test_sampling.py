import numpy as np
import pytest
import shapely
from pyproj import Geod

from cslc_s1.geometry.footprint import footprint, on_map, sample_blocks
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window

GRID = MapGrid(epsg=32660, west_m=0, north_m=1000, x_spacing_m=5, y_spacing_m=10, shape=(100, 95))
EVERYWHERE = shapely.box(0, 0, 475, 1000)


def test_a_footprint_cut_at_the_antimeridian_is_whole_on_the_map():
    lon_deg, lat_deg = np.array([179.8, -179.8, -179.8, 179.8]), np.array([52, 52, 52.2, 52.2])
    cut = footprint(lon_deg, lat_deg)
    whole = on_map(cut, GRID)
    assert (cut.geom_type, whole.geom_type) == ("MultiPolygon", "Polygon")
    area_m2, _ = Geod(ellps="WGS84").polygon_area_perimeter(lon_deg, lat_deg)
    # UTM's scale, and the bend of the parallels between corners, each change it by under 0.1%.
    assert whole.area == pytest.approx(area_m2, rel=2e-3)


def test_blocks_start_on_chunks_and_have_their_middles_in_the_area():
    blocks = sample_blocks(GRID, shapely.box(60, 720, 160, 880), side=10, most=99)
    assert blocks == [Window(top, top + 10, x, x + 10) for top in (10, 20) for x in (10, 20)]


def test_a_block_at_the_edge_counts_by_its_part_inside_the_grid():
    blocks = sample_blocks(GRID, EVERYWHERE, side=10, most=999)
    assert len(blocks) == 100 and blocks[-1] == Window(90, 100, 90, 100)


def test_a_sample_is_spread_over_the_area():
    blocks = sample_blocks(GRID, EVERYWHERE, side=10, most=8)
    assert len({block.top for block in blocks}) == len(blocks) == 8
    assert {(block.top < 50, block.left < 50) for block in blocks} == {
        (north, west) for north in (True, False) for west in (True, False)
    }


def test_an_area_off_the_grid_has_no_blocks():
    for area in (shapely.box(-99, 0, -1, 1000), shapely.Polygon()):
        assert sample_blocks(GRID, area, side=10, most=8) == []
