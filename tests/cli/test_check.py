import os
import shutil

import pytest
import shapely
import yaml

from cslc_s1.burst_db.build import add_bursts
from cslc_s1.burst_db.records import Records
from cslc_s1.cli.main import main
from cslc_s1.config.loader import load_runconfig
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.simulation.scene import SceneSpec, simulate
from tests.model_files import write_weather

SAFES, ORBITS = "input_file_group.safe_file_path", "input_file_group.orbit_file_path"
DEM, TEC = "dynamic_ancillary_file_group.dem_file", "dynamic_ancillary_file_group.tec_file"
WEATHER = "dynamic_ancillary_file_group.weather_model_file"
DATABASE = "static_ancillary_file_group.burst_database_file"
PRODUCTS, SCRATCH = "product_path_group.product_path", "product_path_group.scratch_path"


@pytest.fixture
def check(scene, tmp_path, capsys):
    def check(changes):
        folders = {PRODUCTS: tmp_path / "out", SCRATCH: tmp_path / "scratch"}
        groups = load_runconfig(scene.runconfig).changed(folders | changes).model_dump(mode="json")
        (tmp_path / "check.yaml").write_text(yaml.safe_dump({"runconfig": {"groups": groups}}))
        code, shown = main(["check", str(tmp_path / "check.yaml")]), capsys.readouterr()
        return code, shown.out, [line for line in shown.err.splitlines() if "error: " in line]

    return check


def assert_one_each(errors, *names):
    assert [sum(name in error for error in errors) for name in names] == [1] * len(names), errors
    assert len(errors) == len(names), errors


@pytest.mark.parametrize("changes", [{}, {DATABASE: None}])
def test_sound_inputs_pass_and_nothing_is_written(scene, check, tmp_path, monkeypatch, changes):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
    code, out, errors = check(changes)
    assert (code, errors) == (0, []) and scene.burst_ids[0] in out
    assert [path.name for path in tmp_path.iterdir()] == ["check.yaml"]


def test_missing_files_are_all_listed(check, tmp_path):
    names = {SAFES: "a.zip", ORBITS: "b.EOF", DEM: "c.tif", TEC: "d.20i", WEATHER: "e.nc"}
    names |= {DATABASE: "f.sqlite3", PRODUCTS: "check.yaml/out"}
    code, _, errors = check({key: tmp_path / name for key, name in names.items()})
    assert code == 3
    assert_one_each(errors, *names.values())


def test_files_of_another_time_and_place_are_all_listed(scene, check, tmp_path):
    spec = SceneSpec(lon_deg=20, lat_deg=-20, cycle=3, samples=256, target_rows=0)
    other = simulate(tmp_path / "other", spec)
    safe = shutil.copytree(scene.safe, tmp_path / scene.safe.name)
    (tiff,) = safe.glob("measurement/*")
    os.truncate(tiff, tiff.stat().st_size // 2)
    files = {ORBITS: other.orbit, DEM: other.dem, TEC: other.ionex, DATABASE: other.database}
    files[WEATHER] = write_weather(tmp_path / "weather.nc")
    code, _, errors = check(files | {SAFES: safe})
    assert code == 3
    assert_one_each(errors, tiff.name, *(path.name for path in files.values()))


def test_what_a_run_would_not_read_is_not_held_against_it(scene, check, tmp_path):
    safe = shutil.copytree(scene.safe, tmp_path / "a.SAFE", ignore=shutil.ignore_patterns("*.tiff"))
    changes = {SAFES: safe, TEC: tmp_path / "absent.20i"}
    assert_one_each(check(changes)[2], "has no pixels", "absent.20i")
    assert check(changes | {"primary_executable.product_type": "CSLC_S1_STATIC"})[0] == 0


def test_a_grid_that_a_run_would_refuse_is_a_problem_without_a_database_too(check):
    code, _, errors = check({DATABASE: None, "processing.geocoding.x_posting": 4.5e-5})
    assert code == 2
    assert_one_each(errors, "Give the posting in metres")


def test_without_a_database_the_grid_is_the_one_that_a_run_has_kept(
    scene, check, tmp_path, monkeypatch
):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
    elsewhere = shapely.box(15.0, 50.0, 16.0, 50.2)
    kept = tmp_path / "data/cslc-s1/bursts.sqlite3"
    add_bursts(kept, [Records.of("safe", [BurstId.parse(scene.burst_ids[0])], [elsewhere])])
    code, _, errors = check({DATABASE: None})
    assert code == 3
    assert_one_each(errors, str(kept))
