"""A DEM's identity is the heights that a product used, whatever file they came from."""

import numpy as np
import pytest
from osgeo import gdal

from cslc_s1.ancillary.datum_statement import DatumStatement
from cslc_s1.ancillary.dem_identity import DemIdentity
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.projection import from_lon_lat
from cslc_s1.processing.terrain import dem_identity_under
from cslc_s1.product.read import describe_product
from cslc_s1.product.traits import read_traits
from cslc_s1.records import DEM_HEIGHTS, differences


@pytest.fixture(scope="module")
def is_the_products(product):
    grid, recorded = describe_product(product).grid, read_traits(product)[DEM_HEIGHTS]
    return lambda path: DemIdentity.parse(recorded).matches(
        dem_identity_under(path, DatumStatement("ellipsoid"), grid)
    )


def edited(scene, path, lon_deg, lat_deg):
    """A copy of the scene's DEM, with one pixel a centimetre higher."""
    with gdal.Translate(path, scene.dem) as dem:
        column, row = gdal.ApplyGeoTransform(
            gdal.InvGeoTransform(dem.GetGeoTransform()), lon_deg, lat_deg
        )
        heights_m = dem.ReadAsArray()
        heights_m[int(row), int(column)] += 0.01
        dem.WriteArray(heights_m)
    return path


def test_another_file_of_the_same_heights_is_the_same_dem(scene, is_the_products, tmp_path):
    with gdal.Open(scene.dem) as dem:
        width, height = dem.RasterXSize, dem.RasterYSize
    gdal.Translate(tmp_path / "packed.tif", scene.dem, creationOptions=["COMPRESS=DEFLATE"])
    gdal.Translate(tmp_path / "cut.tif", scene.dem, srcWin=(7, 13, width - 30, height - 30))
    gdal.BuildVRT(tmp_path / "mosaic.vrt", [str(scene.dem)])
    assert all(map(is_the_products, [scene.dem, *tmp_path.iterdir()]))


def test_one_pixel_under_the_burst_makes_another_dem(scene, is_the_products, tmp_path):
    place = scene.spec.lon_deg, scene.spec.lat_deg
    assert not is_the_products(edited(scene, tmp_path / "dem.tif", *place))


def test_a_change_outside_a_crop_does_not_count(scene, make_product, product, tmp_path):
    lon, lat = scene.spec.lon_deg, scene.spec.lat_deg
    crop = {"processing.geocoding.bbox": [lon, lat, lon + 0.004, lat + 0.004]}
    crop["dynamic_ancillary_file_group.dem_file"] = edited(
        scene, tmp_path / "a.tif", lon, lat - 0.08
    )
    found = differences(read_traits(product), read_traits(make_product(scene, crop)))
    assert [difference.setting for difference in found] == ["processing.geocoding.bbox"]


def test_longitudes_may_be_counted_from_either_side_of_the_antimeridian(tmp_path):
    heights_m = np.random.default_rng(1).uniform(0, 900, (600, 600)).astype(np.float32)
    x_m, y_m = from_lon_lat(32760, 179.99, -17.0)
    grid = MapGrid(
        epsg=32760, west_m=x_m, north_m=y_m, x_spacing_m=50, y_spacing_m=50, shape=(99, 99)
    )
    identities = []
    for west_deg in (179.75, -180.25):
        path = tmp_path / f"{west_deg}.tif"
        with gdal.GetDriverByName("GTiff").Create(path, 600, 600, 1, gdal.GDT_Float32) as dem:
            dem.SetGeoTransform((west_deg, 1 / 1200, 0, -16.75, 0, -1 / 1200))
            dem.SetProjection("EPSG:4326")
            dem.WriteArray(heights_m)
        identities.append(dem_identity_under(path, DatumStatement("ellipsoid"), grid))
    assert identities[0].matches(identities[1])


@pytest.mark.parametrize("text", ["", "sha256:ab", "tiles1:a:b", "tiles9:a:eJwDAAAAAAE="])
def test_other_text_is_no_identity(text):
    assert DemIdentity.parse(text) is None
