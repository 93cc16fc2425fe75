"""What operators ask of `run` and `check`: JSON, the log, `--set` and `--skip-existing`."""

import json
import re
import shutil
import sqlite3
from datetime import datetime
from pathlib import Path

import h5py
import jsonschema
import numpy as np
import pytest
from osgeo import gdal
from PIL import Image

from cslc_s1 import ConfigError, __version__
from cslc_s1.cli.compass import s1_cslc
from cslc_s1.cli.main import main
from cslc_s1.config.assignments import parse_assignments
from cslc_s1.config.loader import load_runconfig
from cslc_s1.simulation.scene import SceneSpec, simulate

SCHEMA = json.loads((Path(__file__).parents[2] / "schemas/result.schema.json").read_text())
DEM = "dynamic_ancillary_file_group.dem_file"
GEOREFERENCING = "quality_assurance.browse_image.georeferencing"


@pytest.fixture(scope="module")
def two(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("two"), SceneSpec(bursts=2, samples=512, target_rows=0))


@pytest.fixture
def options(two, tmp_path):
    """Options for a quick run into `tmp_path / "out"`, which come before the runconfig."""
    return [
        f"--set=product_path_group.product_path={tmp_path / 'out'}",
        "--set=processing.geocoding={x_posting: 50, y_posting: 100}",
    ]


@pytest.fixture
def run(two, options, capsys):
    """Runs a command on the first burst, and gives its checked JSON with the log added."""

    def run(*words, command=("run", "--burst-id", two.burst_ids[0])):
        code = main([*command, "--json", *options, *words, str(two.runconfig)])
        printed = capsys.readouterr()
        jsonschema.validate(result := json.loads(printed.out), SCHEMA)
        assert result["exit_code"] == code
        return result | {"log": printed.err}

    return run


def test_json_lists_products_failures_warnings_and_timings(run, two, tmp_path):
    database = shutil.copy(two.database, tmp_path)
    with sqlite3.connect(database) as connection:
        connection.execute("DELETE FROM burst_id_map WHERE burst_id_jpl = ?", two.burst_ids[:1])
        connection.execute("UPDATE burst_id_map SET ymin = ymin + 1500")
    connection.close()
    wanted = ",".join([*two.burst_ids, "t001_000001_iw2"])
    result = run(
        f"--set=static_ancillary_file_group.burst_database_file={database}",
        command=("--burst-id", wanted),
    )
    (product,), (absent, failure) = result["products"], result["failures"]
    assert (result["exit_code"], result["format_version"]) == (4, 1)
    assert [Path(product["path"])] == list(tmp_path.glob("out/*/*/*.h5"))
    assert (product["burst_id"], product["date"]) == (two.burst_ids[1], "2024-01-06")
    assert 0 < product["wall_s"] <= result["timings"]["wall_s"]
    assert failure["subject"] == f"{two.burst_ids[0]} 2024-01-06" and database in failure["cause"]
    assert (absent["subject"], absent["class"]) == ("t001_000001_iw2", "InputError")
    assert ["is cut there" in warning for warning in result["warnings"]] == [True]
    assert result["log"].splitlines()[0].endswith(f" cslc_s1 {__version__}")


@pytest.mark.parametrize("command", ["run", "check"])
@pytest.mark.parametrize(
    ("change", "code", "kind"),
    [("worker.thread=2", 2, "ConfigError"), (f"{DEM}=absent.tif", 3, "InputError")],
)
def test_json_is_printed_when_nothing_is_made(run, command, change, code, kind):
    result = run("--set", change, command=[command])
    assert (result["exit_code"], result["products"]) == (code, [])
    assert {failure["class"] for failure in result["failures"]} == {kind}


def test_json_tells_a_stop_and_a_bug(run, monkeypatch, capsys, tmp_path):
    def stopped(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("cslc_s1.processing.run.make_product", stopped)
    assert run()["failures"][0]["class"] == "Stopped"
    monkeypatch.setattr("cslc_s1.processing.run.make_product", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run("--log-file", str(tmp_path / "log"))
    result = json.loads(capsys.readouterr().out)
    assert (result["exit_code"], result["failures"][0]["class"]) == (1, "Bug")
    assert "Traceback" in (tmp_path / "log").read_text()


def test_quiet_verbose_and_the_log_file(run, two, tmp_path):
    log = tmp_path / "logs/run.log"
    assert run("-q", "--log-file", str(log))["log"] == ""
    assert "Wrote" in log.read_text() and "debug" not in log.read_text()
    assert two.orbit.name in run("-v", "--log-file", str(log))["log"]
    assert log.read_text().count(f"cslc_s1 {__version__}\n") == 2
    assert run("--log-file", str(tmp_path))["failures"][0]["class"] == "OutputError"


def test_the_pge_counts_each_line_and_quotes_the_cause(two, options, capsys):
    words = ["--log-format", "opera", *options, "--set", f'{DEM}=a,"b".tif', str(two.runconfig)]
    assert s1_cslc(words) == 3
    log, _, quoted = capsys.readouterr().err.partition("Traceback (most recent call last):\n")
    # The PGE splits at six commas, and knows four severities.
    lines = [[field.strip() for field in line.split(",", 6)] for line in log.splitlines()]
    assert [line[1] for line in lines] == ["Info", "Info", "Critical"]
    assert all(datetime.fromisoformat(line[0]).tzinfo is None for line in lines)
    assert all(re.fullmatch('"[^"]+"', line[6]) and int(line[4]) >= 200000 for line in lines)
    # It takes a traceback to end at a line, after the first, with `Error:` or `Exception:`.
    assert re.match(r'InputError: .*a,"b"\.tif', quoted.splitlines()[1])


def test_set_reaches_the_product_of_compass_command(two, options, tmp_path):
    offset = "processing.correction_luts.timing_offsets.S1A.range_s=1e-9"
    changes = ["--set", "output.institution=Lab #3: été = 1.10", "--set", f"groups.{offset}"]
    assert s1_cslc([*options, *changes, "--burst-id", two.burst_ids[0], str(two.runconfig)]) == 0
    with h5py.File(*tmp_path.glob("out/*/*/*.h5")) as file:
        assert file["identification/processing_center"][()].decode() == "Lab #3: été = 1.10"
        assert b"range_s: 1.0e-09" in file["metadata/processing_information/runconfig"][()]


def test_set_takes_lists_and_defaults_and_keeps_the_rest_of_a_group(two):
    changes = parse_assignments(
        [
            "output.chunk_size=[64, 32]",
            "product_path_group={product_version: 1.10}",
            "dynamic_ancillary_file_group.tec_file=",
            "output.contact='[none]'",
            "worker.threads=1",
            "worker.threads=3",
        ]
    )
    config = load_runconfig(two.runconfig, changes=changes)
    assert (config.output.chunk_size, config.output.contact) == ((64, 32), "[none]")
    assert config.product_path_group.product_version == "1.10"
    assert (config.dynamic_ancillary_file_group.tec_file, config.worker.threads) == (None, 3)


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("threads", "not KEY=VALUE"),
        ("threads=2", "belongs under worker"),
        ("worker.threads=0", "greater than"),
        ("worker.threads.x=1", "worker.threads"),
        ("worker=2", "group of keys"),
        ("output.chunk_size=[1,", "not valid YAML"),
    ],
)
def test_a_wrong_set_is_explained(two, assignment, words):
    with pytest.raises(ConfigError, match=words):
        load_runconfig(two.runconfig, changes=parse_assignments([assignment]))


@pytest.mark.parametrize(
    "change", ["output.naming=archive", "primary_executable.product_type=CSLC_S1_STATIC"]
)
def test_skip_existing_keeps_what_it_would_make(run, change):
    (first,) = run("--skip-existing", "--set", change)["products"]
    stamp = Path(first["path"]).stat().st_mtime_ns
    second = run("--skip-existing", "--set", change, "--set", "worker.threads=1")
    assert second["products"] == [first | {"state": "kept", "wall_s": None}]
    assert not second["warnings"] and Path(first["path"]).stat().st_mtime_ns == stamp


def test_skip_existing_makes_again_what_is_damaged_or_unlike_and_says_why(run, two, tmp_path):
    def remade(*changes):
        result = run("--skip-existing", "--overwrite", *(f"--set={change}" for change in changes))
        assert result["products"][0]["state"] == "made"
        return result["warnings"][0]

    path = Path(run()["products"][0]["path"])
    with h5py.File(path) as file:
        chunk = file["data/VV"].id.get_chunk_info(0)
    with path.open("r+b") as file:
        file.seek(chunk.byte_offset + chunk.size // 2)
        file.write(b"damage")
    assert "damaged" in remade()
    path.write_bytes(path.read_bytes()[:5000])
    assert "not a whole HDF5 file" in remade()
    path.with_suffix(".png").unlink()
    assert ".png is missing" in remade()
    safe = shutil.copytree(two.safe, tmp_path / two.safe.name)
    with next(safe.glob("measurement/*")).open("r+b") as file:
        file.seek(700 * 512 * 4)  # in the first burst, where no fingerprint samples
        file.write(b"\1" * 4096)
    assert "its SAFE is new or has changed" in remade(f"input_file_group.safe_file_path={safe}")
    with gdal.Translate(dem := tmp_path / "dem.tif", two.dem) as raised:
        raised.WriteArray(raised.ReadAsArray() + 1)
    (orbit := tmp_path / two.orbit.name).write_text(two.orbit.read_text() + "\n")
    warning = remade(
        f"{DEM}={dem}",
        f"input_file_group.orbit_file_path={orbit}",
        "processing.geocoding.flatten=false",
        "output.institution=Another",
    )
    assert all(name in warning for name in ("DEM heights", "orbit file", "flatten", "institution"))
    with h5py.File(path, "r+") as file:
        file.attrs["cslc_s1_format_version"] = 99
    assert "Upgrade" in run("--skip-existing")["failures"][0]["cause"]


def test_gdal_finds_the_browse_image_on_the_map_unless_the_pge_may_be_running(run):
    def beside(*changes):
        path = Path(run(*(f"--set={change}" for change in changes))["products"][0]["path"])
        return path, {file.name.removeprefix(path.stem) for file in path.parent.iterdir()}

    def check_place(name):
        png = Image.open(path.with_suffix(".png"))
        with gdal.Open(name) as image:
            west, width, _, north, _, height = image.GetGeoTransform()
            edges = west, north + height * png.height, west + width * png.width, north
            assert edges == pytest.approx(list(map(float, png.text["bounds"].split())), abs=1e-6)
            assert image.GetSpatialRef().GetAuthorityCode(None) == "4326"
            assert image.GetSpatialRef().GetDataAxisToSRSAxisMapping() == [2, 1]
            assert image.GetRasterBand(1).GetNoDataValue() == 0
            np.testing.assert_array_equal(image.ReadAsArray(), png)

    path, endings = beside("product_path_group.sas_output_file=")
    assert endings == {".h5", ".png", ".png.aux.xml"}
    check_place(path.with_suffix(".png"))
    assert beside()[1] == {".h5", ".png"}
    assert beside(f"{GEOREFERENCING}=geotiff")[1] == {".h5", ".png", ".tif"}
    check_place(path.with_suffix(".tif"))
