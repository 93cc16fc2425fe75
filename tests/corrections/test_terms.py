"""The list of terms, and the manual's example of adding one."""

import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import h5py
import numpy as np
import pytest

import cslc_s1
from cslc_s1.compass.convention import CONVENTIONS
from cslc_s1.corrections.term import TermInputs

MANUAL = Path(__file__).parents[2] / "CONTRIBUTING.md"
PROGRAM = """
import json, sys
from cslc_s1.cli.main import main
from cslc_s1.config.loader import load_runconfig
from cslc_s1.processing.run import run_config

runconfig, safe, orbit, reflectors = sys.argv[1:]
for folder, on in ("on", True), ("off", False):
    changes = {"processing.correction_luts.apply.shapiro": on}
    changes["product_path_group.product_path"] = folder
    run_config(load_runconfig(runconfig).changed(changes))
sys.exit(main(["survey", safe, "--orbit", orbit, "--reflectors", reflectors, "--out", "survey"]))
"""


@pytest.mark.parametrize("convention", CONVENTIONS.values(), ids=CONVENTIONS)
def test_terms_name_inputs_that_exist_and_share_no_dataset(convention):
    terms = [term for group in convention.terms.values() for term in group]
    assert {name for term in terms for name in term.inputs} <= {f.name for f in fields(TermInputs)}
    for key in (lambda t: t.table, lambda t: t.flag, lambda t: (t.name, t.axis)):
        names = list(filter(None, map(key, terms)))
        assert len(set(names)) == len(names)


def test_the_manuals_new_term_reaches_the_runconfig_the_product_and_the_survey(scene, tmp_path):
    shutil.copytree(Path(cslc_s1.__file__).parent, tmp_path / "src/cslc_s1")
    blocks = re.findall(r"```python\n# (src/\S+)\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    assert len(blocks) == 2
    for path, code in blocks:
        with (tmp_path / path).open("a") as file:
            file.write(code)
    files = scene.runconfig, scene.safe, scene.orbit, scene.reflectors
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "src")}
    command = [sys.executable, "-c", PROGRAM, *files]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)

    totals_m = {}
    for name in ("on", "off"):
        with h5py.File(next((tmp_path / name).rglob("*.h5"))) as file:
            group = file["metadata/processing_information"]
            assert group["parameters/shapiro_applied"][()] == (name == "on")
            assert group["timing_corrections/los_shapiro_delay"][()].any() == (name == "on")
            totals_m[name] = group["timing_corrections/total_range_shift"][()]
            range_m = group["timing_corrections/slant_range"][()].mean()
    # The closed form, for radii of 6371 km and 7071 km. The manual's is its first-order term.
    expected_m = 8.87e-3 * np.log((13442e3 + range_m) / (13442e3 - range_m))
    assert np.mean(totals_m["on"] - totals_m["off"]) == pytest.approx(expected_m, rel=0.01)
    assert "shapiro" in json.loads((tmp_path / "survey/summary.json").read_text())["corrections"]
    assert "shapiro_range_m" in (tmp_path / "survey/survey.csv").read_text()
