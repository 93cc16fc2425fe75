"""The verdict's rules, and the writers that every report shares."""

import csv
import json
import math
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from cslc_s1.cli.main import main
from cslc_s1.reporting.statistics import ErrorStatistics
from cslc_s1.reporting.tables import write_csv, write_json
from cslc_s1.validation.absolute import Measurement
from cslc_s1.validation.relative import DateShift
from cslc_s1.validation.summary import (
    ValidationSummary,
    check_absolute,
    check_relative,
    overall_verdict,
    verdict_lines,
)

PRODUCT = {"product": Path("a.h5"), "date": date(2024, 1, 1), "satellite": "S1A", "burst_id": "b"}


def absolute(*azimuths_m, status="ok"):
    shared = PRODUCT | {"reflector": "r", "polarization": "VV", "epsg": 32611, "status": status}
    return check_absolute(
        [Measurement(**shared, above_dem_m=0, ground_range_m=0, azimuth_m=m) for m in azimuths_m]
    )


def relative(*azimuths_m, status="ok"):
    rows = [DateShift(**PRODUCT, ground_range_m=0, azimuth_m=m, status=status) for m in azimuths_m]
    return check_relative(rows)


def test_exactly_80_percent_meets_the_absolute_requirement_but_not_the_relative():
    assert absolute(0, 0, 0, -1.5, 1.51).verdict == "pass"
    assert absolute(0, 0, 0, -1.51).verdict == "fail"
    assert relative(0, 0, 0, 0.75, 0.76).verdict == "fail"
    assert relative(0, 0, 0, 0, 0.75, 0.76).verdict == "pass"


def test_nothing_measured_is_never_a_pass():
    assert overall_verdict(absolute(0, status="weak"), relative(0)) == "undecided"
    assert overall_verdict(None, relative(0, status="reference")) == "undecided"
    assert overall_verdict(absolute(0), relative(0, status="uncorrelated")) == "pass"
    assert overall_verdict(absolute(0), relative(1)) == "fail"


def test_the_dates_of_several_bursts_are_not_called_dates():
    rows = [
        DateShift(**PRODUCT | {"burst_id": burst}, ground_range_m=0, azimuth_m=0, status="ok")
        for burst in "ab"
    ]
    for some, words in (rows, "from 2 burst-dates."), (rows[:1], "from 1 date."):
        summary = ValidationSummary.model_construct(
            verdict="pass", absolute=None, relative=check_relative(some)
        )
        assert verdict_lines(summary)[1].endswith(words)


def test_a_summary_leaves_out_what_is_not_a_number():
    summary = ErrorStatistics.of([1, 7, math.nan])
    assert (summary.count, summary.mean, summary.rms) == (2, 4, 5)
    assert summary.std == pytest.approx(18**0.5)
    assert math.isnan(ErrorStatistics.of([3]).std)


def test_formulas_stay_text_in_a_csv_and_numbers_stay_numbers(tmp_path):
    cells = ["=1+1", " @SUM(A1)", "-x", "+1", 'a,"é"\nb', -1.5, np.float64(2), math.nan, None]
    write_csv(tmp_path / "a.csv", ["n", "cell"], [{"n": 1, "cell": cell} for cell in cells])
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        saved = [row["cell"] for row in csv.DictReader(file)]
    assert saved == ["'=1+1", "' @SUM(A1)", "'-x", "'+1", 'a,"é"\nb', "-1.5", "2.0", "", ""]


def test_json_has_no_nan(tmp_path):
    write_json(tmp_path / "a.json", {"day": date(2024, 1, 2), "values": np.array([1, np.nan])})
    saved = json.loads((tmp_path / "a.json").read_text())
    assert saved == {"day": "2024-01-02", "values": [1, None]}


@pytest.mark.parametrize("out", ["notes.txt", "notes.txt/results"])
@pytest.mark.parametrize(
    "words", [["validate", "absent.h5"], ["survey", "--observations", "absent"]]
)
def test_an_out_that_is_no_folder_is_refused_before_any_input_is_read(tmp_path, capsys, words, out):
    (tmp_path / "notes.txt").write_text("kept")
    assert main([*words, "--reflectors", "absent.csv", "--out", str(tmp_path / out)]) == 3
    assert "notes.txt is not a folder" in capsys.readouterr().err
