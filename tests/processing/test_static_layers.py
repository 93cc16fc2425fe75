import json
import os
import sys
from pathlib import Path

import h5py
import numpy as np
import pyproj
import pytest
from osgeo import gdal

from cslc_s1.config.loader import load_runconfig
from cslc_s1.errors import ConfigError, CoverageError
from cslc_s1.processing.run import run_config
from cslc_s1.simulation.scene import SceneSpec, simulate
from cslc_s1.simulation.spec import rough_hills

STATIC = {"primary_executable.product_type": "CSLC_S1_STATIC"}
MASK = "layover_shadow_mask"
SWITCHES = {
    "los_east": "compute_ground_to_sat_east",
    "los_north": "compute_ground_to_sat_north",
    "local_incidence_angle": "compute_local_incidence_angle",
    MASK: "compute_layover_shadow_mask",
    "x": "compute_longitude",
    "y": "compute_latitude",
    "z": "compute_height",
}
EVERY_LAYER = STATIC | {f"processing.rdr2geo.{switch}": True for switch in SWITCHES.values()}


def crags(lon_deg, lat_deg):
    return 3000 + 6 * (rough_hills(lon_deg, lat_deg) - 900)


@pytest.fixture(scope="module")
def mountains(tmp_path_factory):
    """Two bursts over terrain that has every class of the mask."""
    spec = SceneSpec(terrain=crags, target_rows=0, bursts=2, grid_margin_m=2500)
    return simulate(tmp_path_factory.mktemp("mountains"), spec)


@pytest.fixture(scope="module")
def products(mountains):
    return run_config(load_runconfig(mountains.runconfig).changed(EVERY_LAYER)).products


@pytest.fixture(scope="module")
def whole(products):
    return read_data(products[0])


@pytest.fixture
def remake(mountains, make_product):
    """The first burst again, with changes."""
    first = {"input_file_group.burst_id": mountains.burst_ids[0]}
    return lambda changes: make_product(mountains, EVERY_LAYER | first | changes)


def read_data(path):
    with h5py.File(path) as file:
        return {name: item[()] for name, item in file["data"].items()}


def tree(path):
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        return {name: file[name].dtype for name in names if isinstance(file[name], h5py.Dataset)}


def test_the_judges_targets_have_their_true_line_of_sight(judge_scene, tmp_path):
    config = load_runconfig(judge_scene / "runconfig_static.yaml")
    (path,) = run_config(config.changed({"product_path_group.product_path": tmp_path})).products
    (truth,) = json.loads((judge_scene / "truth.json").read_text())["bursts"].values()
    to_map = pyproj.Transformer.from_crs(4326, truth["grid"][0], always_xy=True)
    with h5py.File(path) as file:
        data = file["data"]
        x_m, y_m = data["x_coordinates"][()], data["y_coordinates"][()]
        for target in truth["targets"]:
            x, y = to_map.transform(target["lon"], target["lat"])
            pixel = np.argmin(abs(y_m - y)), np.argmin(abs(x_m - x))
            east, north, up = target["line_of_sight_enu"]
            assert data["los_east"][pixel] == pytest.approx(east, abs=1e-5)
            assert data["los_north"][pixel] == pytest.approx(north, abs=1e-5)
            level_deg = np.degrees(np.arccos(up))
            assert data["local_incidence_angle"][pixel] == pytest.approx(level_deg, abs=0.01)
    assert truth["targets"]


def test_it_lies_on_the_cslcs_grid_and_covers_its_pixels(remake, whole):
    cslc = read_data(remake({"primary_executable.product_type": "CSLC_S1"}))
    for name in ("x_coordinates", "y_coordinates", "projection"):
        np.testing.assert_array_equal(whole[name], cslc[name])
    has_data, has_image = whole[MASK] != 127, np.isfinite(cslc["VV"])
    assert has_image.any() and has_data[has_image].all()
    for name in SWITCHES.keys() - {MASK}:
        np.testing.assert_array_equal(np.isfinite(whole[name]), has_data)


def test_ground_that_faces_away_is_in_shadow(whole):
    # Not quite all: the incidence angle takes its slopes over two DEM pixels.
    away = whole[MASK][whole["local_incidence_angle"] > 92]
    assert away.size > 1000 and np.mean(away & 1) > 0.999
    assert set(np.unique(whole[MASK])) == {0, 1, 2, 3, 127}


@pytest.mark.parametrize(
    "changes",
    [
        {"worker.threads": 1, "output.chunk_size": [100, 333]},
        {"worker.threads": 3, "processing.geocoding.bbox": [-118.06, 34.79, -118.045, 34.81]},
        {"processing.geocoding.bbox": [-118.2, 34.72, -118.04, 34.73]},
    ],
    ids=["chunks", "crop in the middle", "crop over an edge"],
)
def test_pixels_do_not_depend_on_crop_chunks_or_threads(remake, whole, changes):
    part = read_data(remake(changes))
    same = np.ix_(*(np.isin(whole[f"{a}_coordinates"], part[f"{a}_coordinates"]) for a in "yx"))
    assert {1, 2} <= set(np.unique(part[MASK]))
    for name in SWITCHES:
        np.testing.assert_array_equal(part[name], whole[name][same], name)


def test_statistics_describe_the_stored_pixels(products, whole):
    with h5py.File(products[0]) as file:
        quality = file["quality_assurance"]
        for name in SWITCHES.keys() - {MASK}:
            known = whole[name][np.isfinite(whole[name])].astype(float)
            for figure in ("min", "max", "mean", "std"):
                stored = quality[f"statistics/static_layers/{name}/{figure}"][()]
                assert stored == pytest.approx(getattr(known, figure)(), rel=1e-9)
        classes = whole[MASK][whole[MASK] != 127]
        for name, kind in (("shadow", 1), ("layover", 2), ("combined", 3)):
            stored = quality[f"pixel_classification/percent_{name}_pixels"][()]
            assert stored == pytest.approx(100 * np.mean(classes == kind))


def test_the_statistics_can_go_beside_it_as_json(remake):
    path = remake({"quality_assurance.output_to_json": True})
    assert "percent_layover_pixels" in path.with_suffix(".json").read_text()
    assert {file.suffix for file in path.parent.iterdir()} == {".h5", ".json"}


def test_it_has_every_dataset_of_operas_product(shared, products):
    real = tree(next((shared / "data/opera_products").glob("*STATIC*.h5")))
    ours = tree(products[0])
    assert not real.keys() - ours.keys()
    for name, dtype in real.items():
        assert ours[name].kind == dtype.kind, name
        assert not name.startswith("data/") or ours[name] == dtype, name


def test_gdal_knows_the_masks_no_data_and_flags(products):
    with gdal.Open(f'NETCDF:"{products[0]}":"//data/{MASK}"') as raster:
        band = raster.GetRasterBand(1)
        assert band.GetNoDataValue() == 127
        assert band.GetMetadataItem("flag_values") == "{0,1,2,3}"
        assert len(band.GetMetadataItem("flag_meanings").split()) == 4


def test_gdal_reads_zero_outside_the_burst_as_in_operas_products(products, whole):
    with gdal.Open(f'NETCDF:"{products[0]}":"//data/los_east"') as raster:
        assert raster.GetRasterBand(1).GetNoDataValue() == 0
        np.testing.assert_array_equal(raster.ReadAsArray(), np.nan_to_num(whole["los_east"]))


def test_opera_utils_stitches_neighbouring_bursts(products, tmp_path, monkeypatch):
    from opera_utils.geometry import stitch_geometry_layers

    # It runs gdal_merge.py, which needs what activating the environment would set.
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), os.pathsep)
    monkeypatch.setenv("PROJ_DATA", pyproj.datadir.get_data_dir())
    names = ["los_east", "los_north", "local_incidence_angle", MASK]
    mosaics = stitch_geometry_layers(list(products), names, {"x": 1, "y": 1}, tmp_path)
    bursts = list(map(read_data, products))
    for name, path in zip(names, mosaics, strict=True):
        with gdal.Open(str(path)) as mosaic:
            values, (west_m, dx_m, _, north_m, _, dy_m) = (
                mosaic.ReadAsArray(),
                mosaic.GetGeoTransform(),
            )
        for burst in bursts:
            rows = ((burst["y_coordinates"] - north_m) // dy_m).astype(int)
            columns = ((burst["x_coordinates"] - west_m) // dx_m).astype(int)
            has_data = burst[MASK] != 127
            stitched, own = values[np.ix_(rows, columns)][has_data], burst[name][has_data]
            # The mosaic has half precision. Where the bursts overlap, only the mask's edges differ.
            same = np.isclose(stitched.astype(float), own, rtol=1e-3, atol=2e-3 * (own > 1))
            assert same.mean() > 0.995 if name == MASK else same.all(), name


@pytest.mark.parametrize("name", ["los_north", MASK, "z"])
def test_a_layer_alone_is_the_same(remake, whole, name):
    off = {f"processing.rdr2geo.{switch}": layer == name for layer, switch in SWITCHES.items()}
    alone = read_data(remake(off))
    assert alone.keys() & SWITCHES.keys() == {name}
    np.testing.assert_array_equal(alone[name], whole[name])


def test_it_needs_no_pixels_and_can_leave_out_the_statistics(tmp_path, make_product):
    scene = simulate(tmp_path, SceneSpec(target_rows=0, samples=512))
    for tiff in scene.safe.glob("measurement/*"):
        tiff.unlink()
    path = make_product(scene, STATIC | {"quality_assurance.perform_qa": False})
    assert path.name == f"static_layers_{scene.burst_ids[0]}.h5"
    assert not [name for name in tree(path) if name.startswith("quality_assurance")]
    assert np.isfinite(read_data(path)["los_east"]).any()


def test_ground_beyond_the_dem_has_no_data(tmp_path, make_product):
    scene = simulate(tmp_path, SceneSpec(terrain=lambda lon, lat: 900.0, target_rows=0))
    north_deg = np.nanmax(read_data(make_product(scene, EVERY_LAYER))["y"]) - 0.001
    with gdal.Open(str(scene.dem)) as dem:
        _, step_deg, _, top_deg, _, _ = dem.GetGeoTransform()
        cut = int((top_deg - north_deg) / step_deg)
        window = [0, cut, dem.RasterXSize, dem.RasterYSize - cut]
        gdal.Translate(str(tmp_path / "cut.tif"), dem, srcWin=window)
    changes = {"dynamic_ancillary_file_group.dem_file": tmp_path / "cut.tif"}
    data = read_data(make_product(scene, EVERY_LAYER | changes))
    assert np.nanmax(data["y"]) == pytest.approx(top_deg - cut * step_deg, abs=2e-5)


def test_no_layer_at_all_is_refused(remake):
    with pytest.raises(ConfigError, match="Every static layer is off"):
        remake({f"processing.rdr2geo.{switch}": False for switch in SWITCHES.values()})


def test_a_dem_that_misses_part_of_the_burst_is_refused(mountains, remake, tmp_path):
    gdal.Translate(str(tmp_path / "small.tif"), str(mountains.dem), srcWin=[0, 0, 400, 400])
    with pytest.raises(CoverageError, match=r"small\.tif does not cover"):
        remake({"dynamic_ancillary_file_group.dem_file": tmp_path / "small.tif"})


def test_a_crop_beside_the_burst_is_refused_and_leaves_nothing(remake, whole, tmp_path):
    row, column = np.argwhere(whole[MASK] != 127)[0]
    lon_deg, lat_deg = float(whole["x"][row, column]), float(whole["y"][row, column])
    bbox = [lon_deg + 0.006, lat_deg - 0.004, lon_deg + 0.007, lat_deg - 0.003]
    changes = {"processing.geocoding.bbox": bbox, "product_path_group.product_path": tmp_path}
    with pytest.raises(CoverageError, match="misses the burst"):
        remake(changes)
    assert not list(tmp_path.iterdir())
