"""The package's names, and the arguments of the functions that stand for commands."""

import argparse
import inspect
import shutil
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest

import cslc_s1
from cslc_s1.api.reports import SurveyOptions
from cslc_s1.config.settings import Settings
from cslc_s1.display import Display
from cslc_s1.stack import StackRequest


def test_importing_the_package_is_light_and_survey_stays_the_function():
    script = """
import sys, cslc_s1
assert not {"numpy", "pydantic", "yaml"} & sys.modules.keys()
assert set(cslc_s1.__all__) <= set(dir(cslc_s1))
from cslc_s1.surveying.request import SurveyRequest
from cslc_s1 import survey
assert survey.__module__ == "cslc_s1.api.reports"
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def options_of(command):
    parser = argparse.ArgumentParser(add_help=False)
    import_module(f"cslc_s1.cli.{command}").add_arguments(parser)
    return {action.dest for action in parser._actions}


def test_the_functions_have_their_commands_options():
    for name in "validate", "interferogram":
        assert set(inspect.signature(getattr(cslc_s1, name)).parameters) == options_of(name)
    assert {*SurveyOptions.__annotations__, "safes", "reflectors", "out"} == options_of("survey")
    assert StackRequest.model_fields.keys() - options_of("stack") == {"settings"}  # as --set


def test_an_option_that_is_false_drops_the_stacks_setting():
    def applied(**options):
        return StackRequest.of({"working_dir": "stack"} | options).applied_to(own)

    keys = {"processing.correction_luts.esd": True, "processing.geocoding.bbox": (0, 0, 1, 1)}
    own = Settings().changed(keys | {"tec_dir": "/maps"})
    assert applied(esd=None) == own
    assert applied(esd=False, crop=False, without="tec_dir") == Settings().changed(
        {"processing.correction_luts.apply.ionosphere": False}
    )


def test_a_stack_with_no_product_raises_the_cause(dates, tmp_path):
    (tmp_path / "orbits").mkdir()
    scene = dates[0]
    shutil.copytree(scene.safe, tmp_path / "slcs" / scene.safe.name)
    inputs = {"slc_dir": tmp_path / "slcs", "orbit_dir": tmp_path / "orbits", "dem_file": scene.dem}
    inputs["without"] = "tec_dir"
    with pytest.raises(cslc_s1.InputError, match=f"{scene.burst_ids[0]} 2024.*needs an orbit file"):
        cslc_s1.make_stack(tmp_path / "stack", **inputs)
    with pytest.raises(cslc_s1.InputError, match="fits the selection"):
        cslc_s1.make_stack(tmp_path / "other", **inputs, track=1)


SURVEY = {"products": "a.zip", "reflectors": "r.csv", "out": "out"}
PRODUCTS = {"products": "stack", "out": "out"}


@pytest.mark.parametrize(
    ("function", "arguments", "words"),
    [
        ("read_bursts", {}, "safe: missing required argument"),
        ("read_bursts", {"safe": "absent.zip"}, "does not exist"),
        ("read_bursts", {"safe": "s3://bucket/a.zip"}, "it is a URL"),
        ("open_product", {"path": None}, "no path"),
        ("interferogram", PRODUCTS | {"dates": np.array(["2024"] * 2, "M8[ns]")}, "two different"),
        ("make_stack", {"working_dir": "s", "workers": 0}, "1 or more"),
        ("make_stack", {"working_dir": "s", "discard_slcs": True}, "--download"),
        ("make_stack", {"working_dir": "s", "crop": True}, "needs an area"),
        ("make_stack", {"working_dir": "s", "phase_corrections": "wind"}, "phase_corrections"),
        ("make_stack", {"working_dir": "s", "settings": {"worker.thread": 1}}, "is threads"),
        ("make_stack", {"working_dir": "s"}, "slc-dir"),
        ("interferogram", PRODUCTS | {"dates": ["20240101"]}, "two different dates"),
        ("interferogram", PRODUCTS | {"posting": 0}, "1 to 10000 metres"),
        ("interferogram", PRODUCTS | {"posting": float("nan")}, "posting is nan"),
        ("validate", PRODUCTS | {"method": "guess"}, "'fit', 'fft'"),
        ("validate", PRODUCTS | {"plate": "moon"}, "Choose from"),
        ("validate", PRODUCTS | {"products": []}, "empty list"),
        ("survey", SURVEY | {"products": None}, "Name products"),
        ("survey", SURVEY | {"skip": "wind"}, "Choose from"),
        ("survey", SURVEY | {"frames": ["ITRF2014"]}, "then the orbit's"),
        ("survey", SURVEY | {"antenna_offset": (1, 2, 300)}, "in metres"),
        ("survey", SURVEY | {"troposphere": "vmf"}, "needs --vmf"),
        ("survey", SURVEY | {"orbits": "."}, "The nearest is orbit"),
    ],
)
def test_a_wrong_argument_raises_our_error(function, arguments, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(cslc_s1.CslcError, match=words):
        getattr(cslc_s1, function)(**arguments)
    assert list(tmp_path.iterdir()) == []


def test_every_part_of_a_display_is_text_and_a_long_one_is_cut():
    hostile = '<img src=x onerror="a()">'
    display = Display(
        headline=hostile, header=[hostile], rows=[[hostile]] * 40, lists={hostile: [hostile] * 40}
    )
    assert "<img" not in display.html() and display.html().count("&lt;img") == 63
    assert display.html().encode().count(b"and 10 more") == 2
    assert display.text().encode().count(b"and 10 more") == 2
