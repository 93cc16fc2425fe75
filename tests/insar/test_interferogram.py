"""`cslc_s1 interferogram`, on products whose pixels are painted with a known phase."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
from osgeo import gdal
from osgeo_utils.samples.validate_cloud_optimized_geotiff import validate
from PIL import Image
from pyproj import Transformer

from cslc_s1.cli.main import main
from cslc_s1.config.loader import load_runconfig
from cslc_s1.processing.run import Existing, run_config
from cslc_s1.simulation.scene import SceneSpec, simulate

SPEC = SceneSpec(bursts=2, samples=256, target_rows=0, dem_margin_deg=0.04)
COARSE = {"processing.geocoding.x_posting": 10, "quality_assurance.browse_image.enabled": False}


def true_phase_rad(epsg, x_m, y_m):
    """A fringe every 0.02 degrees, northwards and eastwards."""
    lon, lat = Transformer.from_crs(epsg, 4326, always_xy=True).transform(*np.meshgrid(x_m, y_m))
    return 2 * np.pi * (lon + lat) / 0.02


def paint(path, date, added_rad=0.0):
    """Give a product an amplitude of 2 + date, and so many times the true phase, negated."""
    with h5py.File(path, "r+") as file:
        data = file["data"]
        axes = data["x_coordinates"][()], data["y_coordinates"][()]
        phase_rad = date * true_phase_rad(int(data["projection"][()]), *axes) + added_rad
        data["VV"][()] = np.isfinite(data["VV"]) * (2 + date) * np.exp(-1j * phase_rad)


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenes")
    return [simulate(folder / str(cycle), replace(SPEC, cycle=cycle)) for cycle in range(3)]


def make(scene, folder, date, changes=None):
    changes = COARSE | {"product_path_group.product_path": folder} | (changes or {})
    config = load_runconfig(scene.runconfig).changed(changes)
    products = run_config(config, existing=Existing(overwrite=True, allow_mixed=True)).products
    for path in products:
        paint(path, date)
    return products


@pytest.fixture(scope="module")
def painted(scenes, tmp_path_factory):
    folder = tmp_path_factory.mktemp("painted")
    for date, scene in enumerate(scenes):
        make(scene, folder, date)
    return folder


@pytest.fixture
def stack(painted, tmp_path):
    """Its first two dates."""
    folder = shutil.copytree(painted, tmp_path / "stack")
    for burst in folder.iterdir():
        shutil.rmtree(max(burst.iterdir()))
    return folder


def form(stack, out, *more):
    return main(["interferogram", str(stack), "--out", str(out), *map(str, more)])


def read(folder, name):
    """Return a raster's values, its EPSG code and its cells' centres."""
    with gdal.Open(str(folder / f"{name}.tif")) as raster:
        values, (west, width, _, north, _, height) = raster.ReadAsArray(), raster.GetGeoTransform()
        epsg = int(raster.GetSpatialRef().GetAuthorityCode(None))
    rows, columns = (np.arange(size) + 0.5 for size in values.shape)
    return values, epsg, west + width * columns, north + height * rows


def misses_rad(folder, times=1):
    phase, *place = read(folder, "phase")
    misses = np.angle(np.exp(1j * (phase - times * true_phase_rad(*place))))
    return abs(misses[np.isfinite(misses)])


def record(folder):
    return json.loads((folder / "interferogram.json").read_text())


def test_each_pair_of_neighbours_gets_its_rasters_and_picture(painted, tmp_path, capsys):
    assert form(painted, tmp_path) == 0
    days = sorted(path.name for path in min(painted.iterdir()).iterdir())
    folders = sorted(tmp_path.glob("*_*"))
    assert [f.name[5:] for f in folders] == [f"{days[0]}_{days[1]}", f"{days[1]}_{days[2]}"]
    assert capsys.readouterr().out.split() == list(map(str, folders))
    for folder, amplitude in zip(folders, (6**0.5, 12**0.5), strict=True):
        assert len(list(folder.iterdir())) == 9
        # The phase turns by 0.2 rad across a cell, and a cell on the edge is half empty.
        assert np.median(misses_rad(folder)) < 1e-3
        assert misses_rad(folder).max() < 0.07
        assert np.nanmin(read(folder, "coherence")[0]) > 0.99
        assert np.nanmedian(read(folder, "amplitude")[0]) == pytest.approx(amplitude, 1e-5)
        assert set(np.diff(read(folder, "phase")[2])) == {40}
        assert min(Image.open(folder / "picture.png").size) > 500
        for path in folder.glob("*.tif"):
            assert validate(str(path), full_check=True)[:2] == ([], [])
    # Two bursts of 20 km by 0.8 km overlap by a tenth.
    assert misses_rad(folders[0]).size * 40**2 == pytest.approx(39e3 * 820, rel=0.1)


def test_dates_are_taken_in_the_order_given(painted, tmp_path):
    first, _, last = sorted(path.name for path in min(painted.iterdir()).iterdir())
    assert form(painted, tmp_path, "--dates", last, first, "--posting", 25) == 0
    (folder,) = tmp_path.glob("*_*")
    assert folder.name.endswith(f"{last}_{first}")
    assert np.median(misses_rad(folder, times=-2)) < 0.03


def test_a_burst_of_another_zone_falls_in_its_place(stack, tmp_path):
    shutil.rmtree(later := max(stack.iterdir()))
    for cycle in range(2):
        scene = simulate(tmp_path / "scene", replace(SPEC, cycle=cycle, epsg=32612))
        make(scene, stack, cycle, {"input_file_group.burst_id": later.name})
    assert form(stack, tmp_path / "out") == 0
    (folder,) = tmp_path.glob("out/*_*")
    assert read(folder, "phase")[1] == 32611
    assert misses_rad(folder).size * 40**2 == pytest.approx(39e3 * 820, rel=0.1)
    assert np.percentile(misses_rad(folder), 90) < 0.02  # 4 m
    assert abs(record(folder)["steps"][0]["step_rad"]) < 0.005


def test_a_step_is_measured_names_its_remedy_and_lowers_no_coherence(stack, tmp_path, capsys):
    paint(max(stack.glob("*/*/*.h5")), 1, added_rad=1.35)
    assert form(stack, tmp_path / "out") == 0
    (folder,) = tmp_path.glob("out/*_*")
    assert record(folder)["steps"][0]["step_rad"] == pytest.approx(1.35, abs=0.005)
    assert "stack --esd" in capsys.readouterr().err
    assert np.nanmin(read(folder, "coherence")[0]) > 0.99


def test_a_second_run_keeps_what_is_current_and_says_what_it_replaces(stack, tmp_path, capsys):
    def version_after(*more):
        assert form(stack, tmp_path / "out", *more) == 0
        return next(tmp_path.glob("out/*/phase.tif")).stat().st_ino

    assert version_after() == (first := version_after())
    assert "is up to date" in capsys.readouterr().err
    assert version_after("--posting", 80) != first
    assert "is replaced" in capsys.readouterr().err


def test_a_mix_is_refused_unless_it_is_allowed(stack, scenes, tmp_path, capsys):
    make(scenes[1], stack, 1, {"processing.correction_luts.convention": "compass"})
    assert form(stack, tmp_path / "out") == 3
    assert "convention changes from papers to compass" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
    assert form(stack, tmp_path / "out", "--allow-mixed") == 0
    assert "not made alike" in capsys.readouterr().err


def test_a_crop_pairs_with_a_whole_product_and_a_lone_burst_is_named(
    stack, scenes, tmp_path, capsys
):
    for path in stack.glob(f"*/{max(min(stack.iterdir()).iterdir()).name}"):
        shutil.rmtree(path)
    crop = {
        "processing.geocoding.bbox": (-118.2, 34.79, -117.9, 34.81),
        "input_file_group.burst_id": scenes[1].burst_ids[0],
    }
    make(scenes[1], stack, 1, crop)
    assert form(stack, tmp_path / "out") == 0
    assert np.median(misses_rad(*tmp_path.glob("out/*_*"))) < 1e-3
    assert f"Only one date has {scenes[1].burst_ids[1]}" in capsys.readouterr().err


def test_a_damaged_product_costs_only_its_own_pair(painted, tmp_path, capsys):
    stack = shutil.copytree(painted, tmp_path / "stack")
    with h5py.File(damaged := max(stack.glob("*/*/*.h5")), "r+") as file:
        image = file["data/VV"].id
        image.write_direct_chunk(image.get_chunk_info(3).chunk_offset, b"damage")
    assert form(stack, tmp_path / "out") == 4
    assert f"{damaged} has damaged pixels" in capsys.readouterr().err
    assert len(list(tmp_path.glob("out/*_*"))) == 1


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        (["--dates", "20200101", "20200113"], 3, "Choose --dates from 2024"),
        (["--dates", "20200101", "2020-01-01"], 2, "twice"),
        (["--posting", "5"], 2, "Give at least 10"),
        (["--posting", "9000"], 3, "no cell of 9000 m has data"),
    ],
)
def test_a_bad_request_writes_nothing(stack, tmp_path, capsys, words, code, message):
    assert form(stack, tmp_path / "out", *words) == code
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_one_date_is_refused(product, tmp_path, capsys):
    assert form(product, tmp_path) == 3
    assert "no track has products of two dates" in capsys.readouterr().err


def test_a_full_disk_leaves_nothing(stack, tmp_path):
    limited = (
        "import resource, sys; from cslc_s1.cli.main import main; "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000)); sys.exit(main())"
    )
    words = [sys.executable, "-c", limited, "interferogram", stack, "--out", tmp_path / "out"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert (done.returncode, "cannot be written" in done.stderr) == (3, True)
    assert not (tmp_path / "out").exists()


def test_operas_products_are_read(shared, tmp_path):
    (source,) = (shared / "data/opera_products").glob("*CSLC-S1_T087*")
    for date, day in enumerate(("2022-12-28", "2023-01-09")):
        with h5py.File(shutil.copyfile(source, tmp_path / f"{day}.h5"), "r+") as file:
            file["identification/zero_doppler_start_time"][()] = f"{day} 16:16:51.000000"
            layout = {"chunks": (128, 128), "compression": "gzip", "shuffle": True}
            shape = len(file["data/y_coordinates"]), len(file["data/x_coordinates"])
            file["data"].pop("VV", None)
            image = file["data"].create_dataset("VV", shape, "c8", **layout)
            image[2000:2200, 9000:9400] = np.exp(0.5j * date)
    assert form(tmp_path, tmp_path / "out", "--posting", 200) == 0
    assert np.nanmedian(read(*tmp_path.glob("out/*_*"), "phase")[0]) == pytest.approx(-0.5)


def test_the_real_pair_keeps_its_coherence(shared, tmp_path):
    real = shared / "data/real_pair"
    for safe in real.glob("*.zip"):
        groups = {
            "input_file_group": {"safe_file_path": str(safe), "orbit_file_path": str(real)},
            "dynamic_ancillary_file_group": {
                "dem_file": str(real / "dem.tif"),
                "dem_vertical_datum": "ellipsoid",
            },
            "processing": {"correction_luts": {"apply": {"ionosphere": False}}},
            "product_path_group": {"product_path": str(tmp_path / "stack")},
        }
        (tmp_path / "run.yaml").write_text(json.dumps({"runconfig": {"groups": groups}}))
        assert main([str(tmp_path / "run.yaml")]) == 0
    assert form(tmp_path / "stack", tmp_path / "out") == 0
    # The pair's 0.794 is that of all its pixels together, so the cells are summed again.
    (folder,) = tmp_path.glob("out/*_*")
    phase, coherence, amplitude = (read(folder, n)[0] for n in ("phase", "coherence", "amplitude"))
    cross = np.nansum(amplitude**2 * coherence * np.exp(1j * phase))
    assert 0.79 <= abs(cross) / np.nansum(amplitude**2) < 0.82
