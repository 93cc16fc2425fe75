import re
import shutil
import zipfile

import h5py
import numpy as np
import pytest
from osgeo import gdal

from cslc_s1.config.loader import load_runconfig
from cslc_s1.config.settings import compass_defaults
from cslc_s1.errors import CoverageError, InputError
from cslc_s1.geometry.projection import to_lon_lat
from cslc_s1.processing.check import check_inputs
from cslc_s1.processing.grids import grid_of
from cslc_s1.processing.terrain import load_terrain
from cslc_s1.product.datasets import PROCESSING
from cslc_s1.product.read import describe_product
from cslc_s1.product.record import as_before
from cslc_s1.sentinel1.pixels import PixelReader
from tests.jobs import plan_jobs

DEM, BBOX = "dynamic_ancillary_file_group.dem_file", "processing.geocoding.bbox"
CROP = [-118.06, 34.79, -118.04, 34.81]


def cut(scene, path, west, south, east, north):
    """Whole pixels of the scene's DEM; void where it has none."""
    window = [west, north, east, south]
    with gdal.quiet_errors():
        gdal.Translate(str(path), str(scene.dem), projWin=window, noData=-32768).Close()
    return path


def with_voids(scene, path, lon_deg, lat_deg, side):
    with gdal.Open(str(shutil.copy(scene.dem, path)), gdal.GA_Update) as dem:
        to_cell = gdal.InvGeoTransform(dem.GetGeoTransform())
        column, row = map(int, gdal.ApplyGeoTransform(to_cell, lon_deg, lat_deg))
        dem.WriteArray(np.full((side, side), -32768.0), column - side // 2, row - side // 2)
    return path


def terrain_of(scene, changes):
    (job,) = plan_jobs(load_runconfig(scene.runconfig).changed(changes))
    return load_terrain(job, grid_of(job))


def image_of(path):
    with h5py.File(path) as file:
        return file["data/VV"][:]


@pytest.mark.parametrize(
    "bounds", [(-118.2, 34.8, -117.9, 35.0), (-118.05, 34.6, -117.9, 35.0), CROP]
)
def test_a_small_dem_is_refused_with_bounds_that_suffice(scene, tmp_path, bounds):
    with pytest.raises(CoverageError, match=r"small\.tif does not cover") as caught:
        terrain_of(scene, {DEM: cut(scene, tmp_path / "small.tif", *bounds)})
    west, east, south, north = map(float, re.findall(r"-?\d+\.\d\d", str(caught.value))[-4:])
    assert east - west < 0.4 and north - south < 0.4
    terrain = terrain_of(
        scene, {DEM: cut(scene, tmp_path / "enough.tif", west, south, east, north)}
    )
    assert terrain.dem.void_count == 0


@pytest.mark.parametrize("fault", ["elsewhere", "other zone", "not a raster"])
def test_no_pixel_is_read_for_a_plainly_bad_dem(scene, make_product, tmp_path, monkeypatch, fault):
    path = tmp_path / "bad.vrt"
    places = {
        "elsewhere": {"outputBounds": [10, 50, 11, 49]},
        "other zone": {"outputBounds": [4e5, 1e5, 5e5, 0], "outputSRS": "EPSG:32626"},
    }
    if fault in places:
        gdal.Translate(str(path), str(scene.dem), **places[fault]).Close()
    else:
        path.write_text("heights")
    reads = []
    monkeypatch.setattr(PixelReader, "read", lambda *arguments: reads.append(arguments))
    with pytest.raises(InputError, match=r"bad\.vrt"):
        make_product(scene, {DEM: path})
    assert not reads


def test_a_crop_needs_only_its_own_dem(scene, make_product, tmp_path):
    tight = cut(scene, tmp_path / "tight.tif", *np.add(CROP, [-0.002, -0.002, 0.002, 0.002]))
    expected = image_of(make_product(scene, {BBOX: CROP}))
    found = image_of(make_product(scene, {BBOX: CROP, DEM: tight}))
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(found, expected, atol=2e-3 * np.abs(expected).max())


def test_a_crop_works_on_a_one_metre_dem_that_is_too_fine_for_the_burst(scene, tmp_path):
    fine, part = tmp_path / "fine.vrt", tmp_path / "part.vrt"
    gdal.Translate(str(fine), str(scene.dem), xRes=1e-5, yRes=1e-5).Close()
    with pytest.raises(InputError, match=r"fine\.vrt is too fine"):
        terrain_of(scene, {DEM: fine})
    gdal.Translate(str(part), str(fine), projWin=[-118.056, 34.806, -118.044, 34.794]).Close()
    terrain = terrain_of(scene, {DEM: part, BBOX: [-118.055, 34.795, -118.045, 34.805]})
    assert max(terrain.dem.heights_m.shape) < 1300


def test_only_voids_under_the_product_are_counted(scene, tmp_path):
    path = with_voids(scene, tmp_path / "dem.tif", -118.05, 34.83, 4)
    assert terrain_of(scene, {DEM: path}).dem.void_count == 16
    path = with_voids(scene, tmp_path / "beside.tif", -118.035, 34.8, 4)
    beside = terrain_of(scene, {DEM: path, BBOX: CROP}).dem
    assert beside.voids.sum() == 16 and beside.void_count == 0


def test_one_void_on_land_spoils_nothing_and_is_not_warned_of(
    scene, make_product, tmp_path, caplog
):
    changes = {DEM: with_voids(scene, tmp_path / "dem.tif", -118.05, 34.8, 1), BBOX: CROP}
    sound, filled = (terrain_of(scene, each).dem for each in ({BBOX: CROP}, changes))
    # The shortest waves, 2 m high and 7 pixels long, bend by about a metre between neighbours.
    assert 0 < np.abs(filled.heights_m - sound.heights_m).max() < 3
    assert np.isfinite(image_of(make_product(scene, changes))).all()
    assert not caplog.text


@pytest.mark.parametrize(
    ("kind", "layer"), [("CSLC_S1", "VV"), ("CSLC_S1_STATIC", "local_incidence_angle")]
)
def test_a_product_is_empty_over_a_large_void_on_land(
    scene, make_product, tmp_path, caplog, kind, layer
):
    def made(dem):
        changes = {DEM: dem, BBOX: CROP, "primary_executable.product_type": kind}
        with h5py.File(path := make_product(scene, changes)) as file:
            return file["data"][layer][:], describe_product(path).grid

    sound, grid = made(scene.dem)
    found, _ = made(with_voids(scene, tmp_path / "dem.tif", -118.05, 34.8, 20))
    lon_deg, lat_deg = to_lon_lat(grid.epsg, grid.x_centres_m(), grid.y_centres_m()[:, None])
    off_pixels = 3600 * np.maximum(np.abs(lon_deg + 118.05), np.abs(lat_deg - 34.8))
    assert np.isnan(found[off_pixels < 10]).all()
    assert np.isfinite(found[off_pixels > 18]).all()
    kept = np.isfinite(found)
    assert np.abs(found - sound)[kept].max() <= 0.01 * np.abs(sound).max()
    assert "400 pixels of the DEM lie in large voids on land" in caplog.text


def test_compasss_commands_put_a_void_at_0_m(scene, tmp_path):
    config = load_runconfig(scene.runconfig)
    changes = {DEM: with_voids(scene, tmp_path / "dem.tif", -118.05, 34.8, 20)}
    for keys in compass_defaults(config), as_before(config):
        dem = terrain_of(scene, keys | changes).dem
        assert dem.gaps is None and not dem.heights_m[dem.voids].any()
        assert "400 pixels of the DEM have no height and were put at 0 m" in dem.warnings[0]


@pytest.mark.parametrize(("side", "lat_deg"), [(9, 34.8), (30, 34.8), (260, 34.84)])
def test_a_crop_over_voids_keeps_the_whole_products_pixels(
    scene, make_product, tmp_path, side, lat_deg
):
    changes = {DEM: with_voids(scene, tmp_path / "dem.tif", -118.04, lat_deg, side)}
    whole, crop = make_product(scene, changes), make_product(scene, changes | {BBOX: CROP})
    with h5py.File(whole) as outer, h5py.File(crop) as inner:
        axes = "data/y_coordinates", "data/x_coordinates"
        kept = np.ix_(*(np.isin(outer[axis], inner[axis]) for axis in axes))
    np.testing.assert_array_equal(image_of(crop), image_of(whole)[kept])


def test_nothing_but_voids_is_refused_and_nothing_but_zeros_is_warned_of(scene, tmp_path):
    path = with_voids(scene, tmp_path / "dem.tif", -118.05, 34.8, 120)
    with pytest.raises(CoverageError, match="only voids"):
        terrain_of(scene, {DEM: path, BBOX: CROP})
    with gdal.Open(str(path), gdal.GA_Update) as dem:
        dem.GetRasterBand(1).Fill(0)
    assert "m below the terrain heights" in terrain_of(scene, {DEM: path}).dem.warnings[0]


@pytest.fixture
def in_feet(scene, tmp_path):
    """The scene's DEM in feet, which it does not say."""
    with gdal.Open(str(shutil.copy(scene.dem, tmp_path / "feet.tif")), gdal.GA_Update) as dem:
        dem.WriteArray(dem.ReadAsArray() / 0.3048)
    return tmp_path / "feet.tif"


@pytest.mark.parametrize("crop", [{}, {BBOX: CROP}])
def test_a_dem_far_from_the_annotated_terrain_is_warned_of(scene, in_feet, crop):
    assert not terrain_of(scene, crop).dem.warnings
    (warning,) = terrain_of(scene, crop | {DEM: in_feet}).dem.warnings
    # The terrain is about 900 m high, and 900 / 0.3048 - 900 = 2,053.
    assert float(re.search(r"feet\.tif lies (\d+) m above", warning)[1]) == pytest.approx(
        2053, abs=500
    )


@pytest.mark.parametrize("kind", ["CSLC_S1", "CSLC_S1_STATIC"])
def test_a_zipped_dem_serves_and_its_warning_is_recorded(scene, make_product, tmp_path, kind):
    with zipfile.ZipFile(tmp_path / "dem.zip", "w") as archive:
        gdal.Translate(tmp_path / "high.tif", scene.dem, scaleParams=[[0, 1, 900, 901]])
        archive.write(tmp_path / "high.tif", "high.tif")
    changes = {DEM: f"/vsizip/{tmp_path}/dem.zip/high.tif", BBOX: CROP}
    changes["primary_executable.product_type"] = kind
    with h5py.File(make_product(scene, changes)) as file:
        assert "above the terrain heights" in str(file[f"{PROCESSING}/warnings"][()])
    checked = check_inputs(load_runconfig(scene.runconfig).changed(changes))
    assert not checked.problems and any("above the terrain" in line for line in checked.warnings)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"processing.correction_luts.convention": "compass"},
        {"primary_executable.product_type": "CSLC_S1_STATIC"},
    ],
    ids=["papers", "compass", "static"],
)
def test_a_south_up_dem_in_longitudes_to_360_gives_the_same_product(
    scene, make_product, tmp_path, settings
):
    path = shutil.copy(scene.dem, tmp_path / "l'été {1}.tif")
    with gdal.Open(str(path), gdal.GA_Update) as dem:
        west, step, _, north, _, _ = dem.GetGeoTransform()
        dem.WriteArray(np.full((dem.RasterYSize, dem.RasterXSize), 700.0))
    level = shutil.copy(path, tmp_path / "level.tif")
    with gdal.Open(str(path), gdal.GA_Update) as dem:
        dem.SetGeoTransform((west + 360, step, 0, north - dem.RasterYSize * step, 0, step))
    layers = []
    for each in level, path:
        with h5py.File(make_product(scene, settings | {BBOX: CROP, DEM: each})) as file:
            layers.append(file["data"].get("VV", file["data"].get("local_incidence_angle"))[:])
    assert np.isfinite(layers[0]).all()
    np.testing.assert_allclose(layers[1], layers[0], atol=2e-3 * np.abs(layers[0]).max())
