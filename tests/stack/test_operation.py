"""A stack as operators run it: `--json`, `--set`, and URLs."""

import json
from pathlib import Path

import h5py
import jsonschema
import pytest
import yaml

from cslc_s1.cli import compass_stack
from cslc_s1.cli.main import main
from tests.stack.small import BURST

SCHEMA = json.loads((Path(__file__).parents[2] / "schemas/result.schema.json").read_text())


def result_of(site, capsys, *words):
    capsys.readouterr()
    code = site.alone("--json", *words)
    jsonschema.validate(result := json.loads(capsys.readouterr().out), SCHEMA)
    assert result["exit_code"] == code
    return result


def test_json_tells_what_was_planned_made_kept_and_failed(small, capsys):
    inputs = "--slc-dir", small.root / "slc", "--end-date", "20300101"
    orbit = small.file("orbits", 2)
    content, label = orbit.read_bytes(), f"{BURST} 2024-01-30"
    assert label in result_of(small, capsys, *inputs, "--dry-run")["planned"]
    orbit.write_text("damaged")
    result = result_of(small, capsys, *inputs)
    assert result["exit_code"] == 4
    assert any(f["subject"] == label and orbit.name in f["cause"] for f in result["failures"])
    orbit.write_bytes(content)
    states = {p["path"]: p["state"] for p in result_of(small, capsys, *inputs)["products"]}
    assert [states[str(small.product(date))] for date in range(3)] == ["kept", "kept", "made"]


def test_set_becomes_the_stacks_own_until_it_is_emptied(small):
    def institution(*words):
        assert small.alone("--force", *words) == 0
        with h5py.File(small.product(0)) as file:
            return file["identification/processing_center"][()].decode()

    assert institution("--set", "output.institution=Lab #3") == "Lab #3"
    assert institution() == "Lab #3"
    assert institution("--set", "output.institution=") == "Not specified"


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("dynamic_ancillary_file_group.tec_file=a", "for one job"),
        ("dynamic_ancillary_file_group.dem_file=s3://data/dem.tif", "needs a file system"),
        ("output=", "needs a value"),
        ("output.instution=a", "institution"),
    ],
)
def test_a_set_that_a_stack_cannot_use_is_refused(small, capsys, assignment, words):
    (failure,) = result_of(small, capsys, "--set", assignment)["failures"]
    assert failure["class"] == "ConfigError" and words in failure["cause"]


def test_the_working_folder_must_be_a_file_system(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["stack", "--working-dir", "s3://data/stack"])
    assert "must be on a file system" in capsys.readouterr().err


def test_set_reaches_compass_runconfigs(unbegun):
    root = unbegun.root
    files = "-s", root / "slc", "-o", root / "orbits", "-d", root / "dem.tif", "-w", root / "out"
    changes = "--set", "worker.threads=3", "--set", "processing.geocoding.x_posting=20"
    assert compass_stack.main([*map(str, files), *changes]) == 0
    groups = yaml.safe_load(next(root.glob("out/runconfigs/*")).read_text())["runconfig"]["groups"]
    assert (groups["worker"]["threads"], groups["processing"]["geocoding"]["x_posting"]) == (3, 20)
