"""Offsets and statistics, on straight flights whose errors are known in closed form."""

import json
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import get_args

import jsonschema
import numpy as np
import pytest

from cslc_s1.simulation.ancillary import write_ionex
from cslc_s1.surveying.result import Status
from cslc_s1.surveying.terms import TERM_NAMES
from tests import model_files
from tests.survey_runs import (
    EQUATOR_M,
    LIGHT_M_S,
    NO_TIDES,
    straight_pass,
    survey,
    survey_passes,
    write_table,
)

pytestmark = pytest.mark.usefixtures("no_plots")

BARE = (*NO_TIDES, "troposphere")
SCHEMA = Path(__file__).parents[3] / "schemas/survey_summary.schema.json"
COS_30 = np.sqrt(3) / 2
ONE_PASS = straight_pass("2020-01-01")


def stack(errors_m, sensor="TSX", first=date(2020, 1, 1), **columns):
    return [
        row
        for i, (range_m, azimuth_m) in enumerate(errors_m)
        for row in straight_pass(
            first + timedelta(11 * i),
            sensor=sensor,
            far_s=2 * range_m / LIGHT_M_S,
            late_s=azimuth_m / 7683,
            **columns,
        )
    ]


def shift_m(outcome, term):
    return [outcome.column(f"{term}_{axis}_m").item() for axis in ("range", "azimuth")]


def test_an_antenna_ahead_sees_sooner_and_a_nearer_one_shorter(tmp_path):
    outcome = survey_passes(tmp_path, ONE_PASS, *BARE, "--antenna-offset", 0.4, -0.7, 1.2)
    look = np.arcsin(0.5 * EQUATOR_M / np.hypot(ONE_PASS[1]["x_m"], ONE_PASS[1]["y_m"]))
    range_m = 0.7 * np.sin(look) - 1.2 * np.cos(look)
    assert shift_m(outcome, "antenna_offset") == pytest.approx([range_m, -0.4], abs=1e-4)
    assert outcome.column("range_m") == pytest.approx([-range_m], abs=1e-4)


def test_the_apex_offset_moves_the_reflector(tmp_path):
    apex = {"reflector": "CR", "east_m": 0.2, "north_m": 0.3, "up_m": 0.5}
    path = write_table(tmp_path / "apex.csv", [apex])
    outcome = survey_passes(tmp_path, ONE_PASS, *BARE, "--apex-offsets", path)
    assert shift_m(outcome, "apex_offset") == pytest.approx([0.1 - 0.5 * COS_30, 0.3], abs=1e-4)


def test_secular_motion_and_a_transponders_delay(tmp_path):
    survey = {"epoch": "2016-01-01", "velocity_east_m_s": 0, "velocity_up_m_s": 0, "delay_s": 1e-8}
    outcome = survey_passes(tmp_path, ONE_PASS, *BARE, velocity_north_m_s=1e-9, **survey)
    assert shift_m(outcome, "secular_motion") == pytest.approx([0, 1461.2 * 86400e-9], abs=1e-4)
    assert outcome.column("range_m") == pytest.approx([-1.49896], abs=1e-4)


def test_frames_differ_by_the_published_helmert_parameters(tmp_path):
    rows = straight_pass("2010-01-01")
    outcome = survey_passes(tmp_path, rows, *BARE, "--frames", "ITRF2014", "itrf2008")
    # IERS, ITRF2014 to ITRF2008 at 2010.0: 1.6, 1.9 and 2.4 mm, and -0.02 parts in a billion.
    up_m, east_m, north_m = 0.0016 - 0.02e-9 * EQUATOR_M, 0.0019, 0.0024
    expected_m = [0.5 * east_m - COS_30 * up_m, north_m]
    assert shift_m(outcome, "reference_frame") == pytest.approx(expected_m, abs=2e-5)


def test_a_correction_that_is_not_made_is_blank_and_has_a_reason(tmp_path):
    outcome = survey_passes(tmp_path, ONE_PASS, "--skip", "pole-tide")
    (row,), uses = outcome.rows, outcome.summary["corrections"]
    assert row["pole_tide_range_m"] == row["ocean_loading_range_m"] == row["doppler_range_m"] == ""
    assert uses["pole_tide"] == {"applied": 0, "not_applied": {"skipped": 1}}
    assert "--ocean-loading" in next(iter(uses["ocean_loading"]["not_applied"]))
    assert uses["solid_tide"] == uses["troposphere"] == {"applied": 1, "not_applied": {}}


def test_a_day_without_maps_is_left_out_and_the_rest_is_written(tmp_path, capsys):
    (tmp_path / "tec").mkdir()
    write_ionex(tmp_path / "tec", date(2020, 1, 1), 20.0)
    rows = stack([(0, 0)] * 2, frequency_hz=9.7e9)
    outcome = survey_passes(tmp_path, rows, *BARE, "--tec", tmp_path / "tec")
    assert (outcome.code, [row["status"] for row in outcome.rows]) == (4, ["ok", "no_model"])
    assert "maps of 2020-01-12" in capsys.readouterr().err
    shell = np.sqrt(1 - (0.5 * 6371 / 6821) ** 2)
    expected_m = 0.75 * 40.3e16 * 20 / 9.7e9**2 / shell
    assert outcome.column("ionosphere_range_m") == pytest.approx([expected_m], abs=1e-4)


def test_tropospheres_are_compared_and_the_models_files_are_used(tmp_path):
    day = datetime(2020, 1, 1)
    for hours in (0, 6):
        model_files.write_vmf(tmp_path, day + timedelta(hours=hours))
    (tro := tmp_path / "NULL0010.20zpd").write_text(
        model_files.sinex_text({"NULL": np.array([EQUATOR_M, 0, 0])}, day, lambda hours: 2500.0)
    )
    (blq := tmp_path / "site.blq").write_text(model_files.blq_text("CR"))
    outcome = survey_passes(
        tmp_path,
        ONE_PASS,
        *(*NO_TIDES, "--troposphere", "vmf", "--compare", "gnss", "static", "--vmf", tmp_path),
        *("--orography", model_files.write_orography(tmp_path, lambda lon, lat: 0)),
        *("--zenith-delays", tro, "--gpt2", model_files.write_gpt2(tmp_path)),
        *("--ocean-loading", blq),
    )
    loading_m = outcome.column("ocean_loading_range_m").item()
    assert 0.001 < abs(loading_m) < 0.01
    zeniths_m = {
        source: -(errors["range_m"]["mean"] + loading_m) * COS_30
        for source, errors in outcome.summary["troposphere_sources"].items()
    }
    # At 30 degrees the mapping functions and the gradients leave a cosine by under 4 mm.
    assert zeniths_m == pytest.approx({"vmf": 2.4, "gnss": 2.5, "static": 2.3}, abs=0.004)
    assert "VMFG_20200101.H06" in outcome.rows[0]["troposphere_source"]


def test_outliers_are_found_in_one_pass_for_each_sensor(tmp_path):
    # The second range, 0.05, would go too if the test were repeated without the first.
    tsx = [(1.0, 0), (0.05, 0), (0, 0.5), *[(0.01, 0.01), (-0.01, -0.01)] * 5]
    tdx = [(1.01, 0.01), (0.99, -0.01)] * 2
    rows = stack(tsx, processor="4.5") + stack(tdx, "TDX", date(2021, 1, 1), swath="HS22")
    outcome = survey_passes(tmp_path, rows, *BARE, "ionosphere")
    assert [i for i, row in enumerate(outcome.rows) if row["outlier"] == "true"] == [0, 2]

    summary = outcome.summary
    jsonschema.validate(summary, json.loads(SCHEMA.read_text()))
    (processor,), (swath,) = summary["groups"]["processor"], summary["groups"]["swath"]
    assert (processor["raw"]["count"], processor["without_outliers"]["count"]) == (13, 11)
    std_m = 0.01 * np.sqrt(4 / 3)
    expected = {"mean": 1, "mean_error": std_m / 2, "std": std_m, "std_error": std_m / np.sqrt(6)}
    assert swath["raw"]["range_m"] == pytest.approx(expected | {"rms": 1.00005}, abs=1e-6)
    constants_m = [each["range_m"] for each in summary["calibration"]]
    assert constants_m == pytest.approx([1, 0.05 / 11], abs=1e-6)
    assert [text[:3] for text in summary["warnings"] if "passes" in text] == ["TDX"]


def test_corrections_are_added_one_at_a_time(tmp_path):
    rows = stack([(3.0, 0), (3.2, 0)], troposphere_m=2.9, ionosphere_m=0.15)
    steps = survey_passes(tmp_path, rows, *NO_TIDES).summary["steps"]
    means_m = {step["name"]: step["errors"]["range_m"]["mean"] for step in steps}
    expected_m = {"raw": 3.1, "troposphere": 0.2, "ionosphere": 0.05, "outliers": 0.05}
    assert means_m == pytest.approx(expected_m, abs=1e-6)


def test_mixed_processors_and_early_s1a_passes_are_pointed_out(tmp_path):
    rows = straight_pass("2015-01-01", sensor="S1A", processor="2.36")
    rows += straight_pass("2016-01-01", sensor="S1A", processor="2.60")
    warnings = " ".join(survey_passes(tmp_path, rows, *BARE).summary["warnings"])
    assert "versions 2.36, 2.60" in warnings and "before 2015-05-05" in warnings
    assert "ionosphere is left" in warnings


def test_tables_of_one_name_are_each_listed_with_their_own_rows(tmp_path):
    days, tables = ["2020-01-01", "2021-01-01"], []
    for day in days:
        (tmp_path / day).mkdir()
        tables.append(write_table(tmp_path / day / "times.csv", straight_pass(day)))
    place = {"reflector": "CR", "lat": "0.000000000", "lon": 0, "height_m": 0}
    reflectors = write_table(tmp_path / "reflectors.csv", [place])
    outcome = survey(tmp_path / "out", "--observations", *tables, "--reflectors", reflectors, *BARE)
    listed = [(each["dates"], each["statuses"]) for each in outcome.summary["inputs"]]
    assert listed == [([day], {"ok": 1}) for day in days]


def test_a_pass_may_straddle_midnight(tmp_path):
    rows = straight_pass("2020-01-01", time_s=86395.5, late_s=1e-5)
    for row in rows:
        if row["time_s"] >= 86400:
            row.update(date="2020-01-02", time_s=row["time_s"] - 86400)
    assert survey_passes(tmp_path, rows, *BARE).column("azimuth_s") == pytest.approx([1e-5])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            straight_pass("2020-01-01", reflector="X"),
            "line 2: the reflector table has no reflector 'X'",
        ),
        (straight_pass("2020-01-01", far_s=-0.0019), "range_time_s is two-way"),
        (straight_pass("2020-01-01", late_s=18), "time_s is UTC"),
        (ONE_PASS[:6], "8 state vectors"),
        (ONE_PASS[:1], "no row gives a state vector"),
    ],
)
def test_a_slip_in_the_table_stops_the_survey(tmp_path, capsys, rows, message):
    assert survey_passes(tmp_path, rows, *BARE).code == 3
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_an_ionex_of_another_day_is_refused_with_both_dates(tmp_path, capsys):
    (tmp_path / "tec").mkdir()
    write_ionex(tmp_path / "tec", date(2020, 3, 4), 20.0)
    rows = straight_pass("2020-01-01", frequency_hz=9.65e9)
    assert survey_passes(tmp_path, rows, *BARE, "--tec", *(tmp_path / "tec").iterdir()).code == 3
    message = capsys.readouterr().err
    assert "2020-03-04" in message
    assert "2020-01-01" in message


def test_the_schema_names_every_status_and_correction():
    properties = json.loads(SCHEMA.read_text())["properties"]
    assert properties["statuses"]["propertyNames"]["enum"] == list(get_args(Status))
    assert properties["corrections"]["required"] == list(TERM_NAMES)


@pytest.mark.parametrize(("day", "warned"), [("2025-05-18", True), ("2025-05-19", False)])
def test_early_s1c_passes_are_warned_of(tmp_path, day, warned):
    warnings = survey_passes(tmp_path, straight_pass(day, sensor="S1C"), *BARE).summary["warnings"]
    assert any("before 2025-05-19" in warning for warning in warnings) == warned
