import re
import zipfile
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from cslc_s1.errors import CoverageError, InputError
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.sentinel1.orbit_files import OrbitIndex, read_orbit, select_orbit
from cslc_s1.simulation.ancillary import write_orbit
from tests.damage import may_refuse

EPOCH = datetime(2024, 1, 1, 23, 55)
START, STOP = EPOCH + timedelta(seconds=299), EPOCH + timedelta(seconds=302)


def circle(time_s):
    angle = np.asarray(time_s)[:, None] * 1.06e-3 - [0, np.pi / 2, 0]
    return 7.07e6 * np.cos(angle) * [0.6, 1, 0.8], -7.07e6 * 1.06e-3 * np.sin(angle) * [0.6, 1, 0.8]


def write(folder, first_s=0, last_s=600, kind="POEORB", platform="S1A", without=()):
    times_s = np.setdiff1d(np.arange(first_s, last_s + 1, 10.0), without)
    positions_m, velocities_m_s = circle(times_s)
    orbit = Orbit(
        epoch=EPOCH,
        times_s=times_s,
        positions_m=positions_m,
        velocities_m_s=velocities_m_s,
        kind=kind,
    )
    return write_orbit(folder, orbit, platform)


def selected(*paths):
    orbit, times_s = select_orbit(paths, "S1A", START, STOP), np.linspace(-1, 4, 11)
    found_m = orbit.around(START, -60, 63).position_m(times_s)
    np.testing.assert_allclose(found_m, circle(299 + times_s)[0], rtol=0, atol=1e-3)
    return orbit


def test_precise_beats_restituted_and_other_satellites_are_passed_over(tmp_path):
    other, restituted = write(tmp_path, platform="S1B"), write(tmp_path, kind="RESORB")
    assert selected(other, restituted).kind == "RESORB"
    precise = write(tmp_path)
    assert selected(restituted, precise, other).files == selected(tmp_path).files == (precise,)


def test_the_vectors_decide_and_not_the_name(tmp_path):
    name = write(tmp_path).name
    trimmed = write(tmp_path, last_s=200).rename(tmp_path / name)
    renamed = write(tmp_path, kind="RESORB").rename(tmp_path / 'l\'été "1" {x}.eof')
    assert selected(trimmed, renamed).files == selected(tmp_path).files == (renamed,)


@pytest.mark.parametrize("span_s", [(299, 600), (2, 302)])
def test_a_file_that_starts_or_ends_at_the_scene(tmp_path, span_s):
    selected(write(tmp_path, *span_s))


def test_two_files_are_joined(tmp_path):
    paths = write(tmp_path, 0, 300), write(tmp_path, 310, 600)
    assert selected(*paths[::-1]).files == paths


def test_a_gap_beside_the_scene_does_no_harm(tmp_path):
    selected(write(tmp_path, -3000, without=np.arange(-2900, 290, 10)))


@pytest.mark.parametrize(
    "settings", [{"last_s": 300}, {"without": [290, 300, 310]}, {"platform": "S1B"}]
)
def test_the_missing_span_is_named(tmp_path, settings):
    path = write(tmp_path, **settings)
    span = "S1A from 2024-01-01 23:59:59 to 2024-01-02 00:00:02"
    with pytest.raises(CoverageError, match=f"{span}.*{path.name}"):
        selected(path)


def test_real_overlapping_files(shared):
    when = datetime(2023, 8, 23, 15, 0)
    orbit = select_orbit([shared / "data/orbits"], "S1A", when, when + timedelta(seconds=3))
    assert [path.name[25:40] for path in orbit.files] == ["20230823T174849"]  # the newer
    for path in (shared / "data/orbits").iterdir():
        first = re.search(r'<X unit="m">(.*?)<', path.read_text())[1]
        assert read_orbit(path).positions_m[0, 0] == float(first)
        assert read_orbit(path).misfits_m().max() < 0.2


def test_zipped_resaved_and_disordered_files(tmp_path):
    path = write(tmp_path)
    text = path.read_text()
    with zipfile.ZipFile(f"{path}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"var/{path.name}", text)
    path.unlink()
    selected(tmp_path)
    vectors = re.findall(r"(?s)<OSV>.*?</OSV>", text)
    text = text.replace(vectors[0], vectors[30] + vectors[0]).replace("\n", "\r\n")
    path.write_text(text, "utf-8-sig")
    assert len(selected(path).times_s) == 61


def test_degraded_vectors_at_the_scene_are_flagged(tmp_path):
    path = write(tmp_path)
    text = path.read_text()
    for index, expected in (2, False), (30, True):
        vector = re.findall(r"(?s)<OSV>.*?</VZ>", text)[index]
        path.write_text(
            text.replace(vector, vector + "<Quality>DEGRADED-GAP</Quality>" + " " * index)
        )
        assert ("DEGRADED-GAP" in selected(path).flags) == expected


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("</Data_Block>", "", "not whole XML"),
        ("Sentinel-1A", "Sentinel-3A", "Sentinel-3A"),
        ("AUX_POEORB", "AUX_RESATT", "RESATT"),
        ("OSV>", "Other>", "no state vectors"),
        (
            "</Fixed_Header>",
            "</Fixed_Header><Variable_Header><Ref_Frame>GM2000</Ref_Frame></Variable_Header>",
            "GM2000",
        ),
        ("UTC=2024-01-02T00:00:00.0", "UTC=2024-01-02T00:00:00.1", "smooth low orbit"),
    ],
)
def test_bad_files_are_refused_by_cause(tmp_path, old, new, cause):
    path = write(tmp_path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"{path.name}.*{cause}"):
        selected(path)


@given(
    st.integers(0, 10**6),
    st.sampled_from(["", "0", "-1", "nan", "1e300", "x", "7000000", "NaT", "2024"]),
)
@example(0, None)
def test_a_damaged_value_gives_the_true_orbit_or_our_own_error(tmp_path_factory, place, junk):
    path = write(tmp_path_factory.mktemp("orbit"), 270, 330)
    text = path.read_text()
    spans = [match.span(1) for match in re.finditer(r">([^<\n]+)</", text)]
    start, stop = spans[place % len(spans)]
    path.write_text(text if junk is None else text[:start] + junk + text[stop:])
    with may_refuse(junk is not None):
        selected(path)


def test_orbit_files_that_meet_within_a_burst_are_both_offered():
    spans = "V20240101T210000_20240101T235959", "V20240102T000001_20240102T030000"
    paths = [Path(f"S1A_OPER_AUX_RESORB_OPOD_20240102T040000_{span}.EOF") for span in spans]
    index = OrbitIndex(paths)
    assert {file.path for file in index.at("S1A", datetime(2024, 1, 1, 23, 59, 58))} == set(paths)
    assert [file.path for file in index.at("S1A", datetime(2024, 1, 1, 23))] == paths[:1]


def test_orbit_files_are_ranked_by_kind_and_then_by_age():
    names = [
        "S1A_OPER_AUX_POEORB_OPOD_20240121T070000_V20231231T225942_20240102T005942.EOF",
        "S1A_OPER_AUX_RESORB_OPOD_20240101T200000_V20240101T160000_20240101T191730.EOF",
        "S1A_OPER_AUX_RESORB_OPOD_20240101T220000_V20240101T173000_20240101T204730.EOF",
        "S1A_OPER_AUX_RESORB_OPOD_20240101T230000_V20240101T190000_20240101T221730.EOF",
        "S1C_OPER_AUX_POEORB_OPOD_20240121T070000_V20231231T225942_20240102T005942.EOF",
    ]
    index = OrbitIndex(map(Path, names))
    found = [file.path.name for file in index.at("S1A", datetime(2024, 1, 1, 18))]
    assert found == [names[0], names[2], names[1]]


def test_the_index_offers_a_file_on_each_day_that_it_spans_without_opening_it():
    path = Path("S1A_OPER_AUX_POEORB_OPOD_20240121T070000_V20231231T225942_20240102T005942.EOF")
    index, start, stop = OrbitIndex([path]), datetime(2023, 12, 31, 23), datetime(2024, 1, 2, 0, 59)
    for time in (start, datetime(2024, 1, 1, 12), stop):
        assert [span.path for span in index.at("S1A", time)] == [path]
        assert index.at("S1B", time) == []
    minute = timedelta(minutes=1)
    assert index.at("S1A", start - minute) == index.at("S1A", stop + minute) == []


def test_the_index_reads_renamed_files_and_names_those_that_it_cannot(tmp_path, caplog):
    renamed = write(tmp_path, kind="RESORB").rename(tmp_path / "orbit.eof")
    (broken := tmp_path / "broken.EOF").write_text("<cut")
    (span,) = OrbitIndex([broken, renamed]).at("S1A", START)
    assert (span.path, span.kind) == (renamed, "RESORB")
    assert (span.start, span.stop) == (EPOCH, EPOCH + timedelta(seconds=600))
    assert "broken.EOF is left out" in caplog.text


@pytest.mark.parametrize(("start_s", "flown_s"), [(290, 290), (299, 299), (305, 306)])
def test_a_leap_second_is_counted_from_either_side(tmp_path, start_s, flown_s):
    def stamped(match):
        time = datetime.fromisoformat(match[1])
        if time == datetime(2024, 1, 2):
            return "UTC=2024-01-01T23:59:60"
        return f"UTC={time - timedelta(seconds=time.day - 1):%FT%T}"

    path, start = write(tmp_path), EPOCH + timedelta(seconds=start_s)
    path.write_text(re.sub(r"UTC=([-\dT:]+)", stamped, path.read_text()))
    orbit = select_orbit([path], "S1A", start, start + timedelta(seconds=3)).around(start, -60, 63)
    times_s = np.arange(4.0)
    np.testing.assert_allclose(orbit.position_m(times_s), circle(flown_s + times_s)[0], 0, 1e-3)


def test_files_that_do_not_meet_smoothly_are_not_joined(tmp_path):
    second = read_orbit(write(tmp_path, 310, 600))
    moved = write_orbit(tmp_path, replace(second, positions_m=second.positions_m + 300), "S1A")
    with pytest.raises(InputError, match="smooth low orbit"):
        selected(write(tmp_path, 0, 300), moved)
