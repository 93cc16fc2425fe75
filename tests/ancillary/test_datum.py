"""No vertical datum is assumed: a DEM's is known, or the DEM is refused."""

import numpy as np
import pytest
from osgeo import gdal

from cslc_s1.ancillary.datum_statement import DatumStatement
from cslc_s1.ancillary.dem import read_dem, read_dem_grid
from cslc_s1.errors import InputError
from cslc_s1.geometry.window import Window
from tests.ancillary.test_dem import plane, proj_folder, write  # noqa: F401
from tests.ancillary.test_dem_sources import GEOID_M, geoid, halves, mosaic  # noqa: F401

OPERAS = "Based on the Copernicus DEM 30-m and Copernicus 90-m referenced to the WGS84 ellipsoid"
SRTM_TILES = "n34_w119_1arc_v3.tif", "n34_w118_1arc_v3.tif"

pytestmark = pytest.mark.usefixtures("geoid")


def rise_m(path, datum=None, description=""):
    """How much higher a DEM of the plane reads than its numbers."""
    grid = read_dem_grid(path, -118.0, DatumStatement(datum, description))
    dem = read_dem(path, grid, Window.whole(grid.shape))
    assert not dem.warnings
    return np.mean(dem.heights_m - plane()[0])


@pytest.mark.parametrize(
    "description", ["", "Copernicus GLO-30", "Not on the ellipsoid", "EGM2008, ellipsoid WGS 84"]
)
def test_merged_tiles_are_refused_until_their_datum_is_given(tmp_path, description):
    path = write(tmp_path / "merged.tif", *plane())
    with pytest.raises(InputError, match=r"merged\.tif does not say.*--dem-datum"):
        rise_m(path, None, description)
    assert rise_m(path, "egm96", description) == pytest.approx(GEOID_M)


def test_a_statement_or_a_description_outweighs_a_loose_name(tmp_path):
    path = write(tmp_path / "glo_30.tif", *plane())
    assert rise_m(path, "ellipsoid") == rise_m(path, None, OPERAS) == 0
    assert rise_m(path, "assumed", OPERAS) == 0


def test_publishers_tiles_are_known_by_their_exact_names(tmp_path):
    path = mosaic(tmp_path / "dem.vrt", *halves(tmp_path, names=SRTM_TILES))
    assert rise_m(path) == rise_m(path, None, OPERAS) == pytest.approx(GEOID_M)
    assert rise_m(path, "ellipsoid") == 0  # they were converted, and kept their names
    with pytest.raises(InputError, match="does not say"):
        rise_m(mosaic(path, *halves(tmp_path, names=(SRTM_TILES[0], "mine.tif"))))
    tile = write(tmp_path / "Copernicus_DSM_COG_10_N34_00_W119_00_DEM.tif", *plane())
    with pytest.raises(InputError, match="above EGM2008 geoid, and PROJ has no grid"):
        rise_m(tile)


@pytest.mark.parametrize(
    ("crs", "own", "other"),
    [("EPSG:4979", "ellipsoid", "egm96"), ("EPSG:4326+5773", "egm96", "egm2008")],
)
def test_a_statement_that_contradicts_the_file_is_refused(tmp_path, crs, own, other):
    path = write(tmp_path / "dem.tif", *plane(), crs=crs)
    assert rise_m(path, own) == rise_m(path) == rise_m(path, "assumed")
    with pytest.raises(InputError, match=f"declares heights above.*given as {other}"):
        rise_m(path, other)


@pytest.mark.parametrize("name", [SRTM_TILES[0], "srtm_13.tif", "glo_30.tif"])
def test_compasss_contract_refuses_the_name_of_a_dem_on_a_geoid(tmp_path, name):
    path = mosaic(tmp_path / "dem.vrt", *halves(tmp_path, names=(name, "e.tif")))
    with pytest.raises(InputError, match=f"holds {name}, which is named like"):
        rise_m(path, "assumed")
    gdal.Translate(str(tmp_path / "told.vrt"), str(path), outputSRS="EPSG:4979").Close()
    assert rise_m(tmp_path / "told.vrt", "assumed") == 0
    assert rise_m(write(tmp_path / "srtm_ellipsoid.tif", *plane()), "assumed") == 0


def test_compasss_contract_refuses_a_sea_of_exactly_zero_but_not_land_that_passes_zero(tmp_path):
    values, transform = plane()
    with pytest.raises(InputError, match="sea of exactly 0 m"):
        rise_m(write(tmp_path / "coast.tif", (values - 900).clip(0), transform), "assumed")
    assert rise_m(write(tmp_path / "plain.tif", (values / 100 - 10).round(), transform), "assumed")
