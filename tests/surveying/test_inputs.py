"""The tables and constants that users type for a survey."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from cslc_s1.errors import ConfigError, CslcError, InputError
from cslc_s1.surveying.calibration import read_timing_offsets
from cslc_s1.surveying.predictor import read_apex_offsets
from cslc_s1.surveying.sensors.observations import read_observations
from tests.damage import may_refuse
from tests.survey_runs import straight_pass, write_table

PASS = straight_pass("2020-01-31", late_s=0.123456789, swath="HS22", rank=8)
APEXES = "reflector,east_m,north_m,up_m\nCR,0.1,-0.2,0.35\n"
CONSTANTS = "timing_offsets:\n  S1C: {range_s: 2e-9, azimuth_s: -8.7e-6}\n"


def written(folder, text):
    (path := folder / "input").write_text(text, encoding="utf-8")
    return path


def test_measurements_and_vectors_may_be_in_tables_of_their_own(tmp_path):
    paths = [write_table(tmp_path / "a", PASS[:1] * 2), write_table(tmp_path / "b", PASS[:0:-1])]
    (observation,), states = read_observations(paths)
    assert (observation.time_s, observation.range_time_s) == (17862.123456789, 0.0038)
    assert (observation.labels, observation.extras) == ({"swath": "HS22"}, {"rank": 8})
    assert np.array_equal(states["TSX"].times_from_s(observation.day), np.arange(17820, 17901, 10))


def test_a_german_spreadsheet_reads_the_same(tmp_path):
    text = write_table(tmp_path / "a", PASS).read_text().replace(",", ";").replace(".", ",")
    (observation,), states = read_observations([written(tmp_path, text)])
    assert observation.time_s == 17862.123456789
    assert states["TSX"].positions_m[0, 0] == PASS[1]["x_m"]


@pytest.mark.parametrize(
    ("row", "change", "message"),
    [
        (0, {"range_time_s": 570000}, "line 2: range_time_s is 570000"),
        (0, {"range_time_s": ""}, "range_time_s is empty"),
        (0, {"date": "2020-01-31T04:57"}, "time goes in time_s"),
        (0, {"troposphere_m": 1.8e-8}, "Check its unit"),
        (0, {"troposphere_s": 1.8e-8}, "unknown column 'troposphere_s'"),
        (0, {"chirp_rate_hz_s": 0}, "too small"),
        (0, {"rank": 8.5}, "whole number"),
        (0, {"format_version": 2}, "newer cslc_s1"),
        (1, {"x_m": 6871.4, "y_m": -284.8, "z_m": 0}, "line 3: this is no state of a low orbit"),
        (1, {"vz_m_s": ""}, "vz_m_s is empty"),
        (2, {"time_s": PASS[1]["time_s"]}, "another state vector"),
    ],
)
def test_bad_observations(tmp_path, row, change, message):
    rows = [each | change if index == row else each for index, each in enumerate(PASS)]
    with pytest.raises(InputError, match=message):
        read_observations([write_table(tmp_path / "a", rows)])


def test_times_that_a_spreadsheet_has_rounded_are_pointed_out(tmp_path, caplog):
    rounded = PASS[0] | {"time_s": 17862.29158, "range_time_s": 0.003833137266}
    read_observations([write_table(tmp_path / "a", [rounded, *PASS[1:]])])
    assert "no time_s has over 5" in caplog.text and "range_time_s" not in caplog.text


def test_state_vectors_alone_are_refused(tmp_path):
    with pytest.raises(InputError, match="only state vectors"):
        read_observations([write_table(tmp_path / "a", PASS[1:])])


@pytest.mark.parametrize(
    ("text", "message"),
    [("X,0,0,0", "no reflector 'X'"), ("CR,0,0,0", "twice"), ("CR,0,0,350", "Check its unit")],
)
def test_bad_apex_offsets(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_apex_offsets(written(tmp_path, APEXES + text), {"CR"})


def test_constants_alone_or_in_a_runconfig(tmp_path):
    inner = "{timing_offsets: {S1C: {range_s: 2e-9, azimuth_s: -8.7e-6}}}"
    runconfig = f"runconfig: {{groups: {{processing: {{correction_luts: {inner}}}}}}}"
    for text in (CONSTANTS, runconfig):
        assert read_timing_offsets(written(tmp_path, text)) == {"S1C": (2e-9, -8.7e-6)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no keys"),
        ("processing: {polarization: co-pol}", "timing_offsets has no keys"),
        (CONSTANTS.replace("2e-9", "0.3"), "too large to be seconds"),
        (CONSTANTS.replace("2e-9", ".nan"), "not a number"),
        (CONSTANTS.replace("range_s", "range_m"), "unknown key 'range_m'"),
    ],
)
def test_bad_constants(tmp_path, text, message):
    with pytest.raises(ConfigError, match=message):
        read_timing_offsets(written(tmp_path, text))


@pytest.mark.parametrize("kind", ["observations", "apexes", "constants"])
@given(at=st.floats(0, 1), cut=st.integers(0, 30), junk=st.binary(max_size=6))
@example(at=0, cut=0, junk=b"")
def test_damage_ends_in_our_own_error(tmp_path, kind, at, cut, junk):
    path = write_table(tmp_path / "input", PASS)
    content, read = {
        "observations": (path.read_bytes(), lambda: read_observations([path])),
        "apexes": (APEXES.encode(), lambda: read_apex_offsets(path, {"CR"})),
        "constants": (CONSTANTS.encode(), lambda: read_timing_offsets(path)),
    }[kind]
    start = int(at * len(content))
    path.write_bytes(content[:start] + junk + content[start + cut :])
    with may_refuse(cut or junk, CslcError):
        assert read()
