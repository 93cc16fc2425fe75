from datetime import date, datetime, timedelta
from pathlib import Path

import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from cslc_s1.ancillary.ionex import ionex_by_day
from cslc_s1.errors import ConfigError
from cslc_s1.geometry.area import bounds_of, box_area
from cslc_s1.sentinel1.orbit_files import OrbitIndex
from cslc_s1.stack.definition import Definition
from cslc_s1.stack.inputs import IndexedBurst, IndexedSafe, Listing, index_safe
from cslc_s1.stack.plan import plan_stack
from cslc_s1.stack.request import Selection, StackRequest
from cslc_s1.stack.settings import given_settings
from cslc_s1.stack.spec import StackSpec

A, B, C = "t001_000001_iw1", "t001_000002_iw1", "t090_191000_iw3"


def safe_of(start, *burst_ids):
    def burst(name):
        number = int(name[5:11]) % 10
        outline = shapely.box(0, number, 1, number + 1).wkt
        return IndexedBurst(name, start + timedelta(seconds=3 * number), outline)

    path, bursts = Path(f"/{start}.zip"), tuple(map(burst, burst_ids))
    return IndexedSafe(
        path=path, stamp="", platform="S1A", ascending=start.hour == 18, bursts=bursts
    )


def spec_of(slc_dir=Path("/"), orbit_dir=Path("/"), **selection):
    request = StackRequest(
        folder=Path("/out"),
        slc_dir=slc_dir,
        orbit_dir=orbit_dir,
        selection=Selection(**selection),
        static_layers=False,
    )
    return StackSpec(request, Definition(folder=request.folder))


def plan_of(safes, **selection):
    return plan_stack(spec_of(**selection), Listing(safes={}, orbits={}, ionex={}), safes)


SAFES = [
    safe_of(datetime(2024, 1, 1, 18), A, B),
    safe_of(datetime(2024, 1, 7, 6), C),
    safe_of(datetime(2024, 1, 13, 18), A),
]


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        ({}, [(A, 1), (B, 1), (C, 7), (A, 13)]),
        ({"first_day": date(2024, 1, 7), "last_day": date(2024, 1, 13)}, [(C, 7), (A, 13)]),
        ({"excluded_days": {date(2024, 1, 1)}}, [(C, 7), (A, 13)]),
        ({"burst_ids": frozenset([B, C])}, [(B, 1), (C, 7)]),
        ({"area": shapely.Point(0.5, 1.5)}, [(A, 1), (A, 13)]),
        ({"tracks": {90, 91}}, [(C, 7)]),
        ({"swaths": {1}}, [(A, 1), (B, 1), (A, 13)]),
        ({"ascending": False}, [(C, 7)]),
        ({"ascending": True, "tracks": {90}}, []),
        ({"common_only": True}, [(A, 1), (C, 7), (A, 13)]),
    ],
)
def test_selection(selection, expected):
    assert [(t.burst_id, t.start.day) for t in plan_of(SAFES, **selection).tasks] == expected


def test_gaps_are_found_track_by_track():
    assert plan_of(SAFES).gaps == ((B, "20240113"),)


def test_a_missing_cycle_is_a_pause():
    plan = plan_of([*SAFES, safe_of(datetime(2024, 2, 6, 18), A)])
    assert list(plan.pauses()) == [(1, date(2024, 1, 13), date(2024, 2, 6))]


def test_a_pass_over_midnight_leaves_no_gap():
    plan = plan_of([safe_of(datetime(2024, 1, 1, 23, 59, 55), A, B)], common_only=True)
    assert [task.key for task in plan.tasks] == [(A, "20240101"), (B, "20240102")]


def test_a_burst_in_two_slices_is_one_task():
    start = datetime(2024, 1, 1)
    (task,) = plan_of([safe_of(start, A), safe_of(start + timedelta(seconds=0.001), A)]).tasks
    assert len(task.safes) == 2


def test_a_renamed_orbit_file_is_read_for_its_time(fresh):
    path = fresh.file("orbits", 0).rename(fresh.root / "orbit.eof")
    safe = index_safe(fresh.file("slc", 0), "", fresh.root)
    assert [file.path for file in OrbitIndex({path: ""}).at("S1A", safe.bursts[0].start)] == [path]


def test_ionex_files_are_ranked_final_first():
    best_first = [
        "JPL0OPSFIN_20240600000_01D_02H_GIM.INX.gz",
        "igsg0600.24i.Z",
        "CODG0600.24I",
        "jprg0600.24i",
        "IGS0OPSRAP_20240600000_01D_02H_GIM.INX",
        "c1pg0600.24i.gz",
    ]
    for first in range(len(best_first)):
        chosen = ionex_by_day(dict.fromkeys(map(Path, best_first[first:]), ""))
        assert chosen == {date(2024, 2, 29): list(map(Path, best_first[first:]))}


@given(
    st.integers(0, 999).map("jplg{:03d}0.23i".format),
    st.integers(0, 10**8 - 1).map(
        "S1A_OPER_AUX_POEORB_OPOD_0_V{0:08d}T000000_{0:08d}T235959.EOF".format
    ),
)
def test_names_with_impossible_dates_are_passed_over(ionex, orbit):
    assert len(ionex_by_day({Path(ionex): ""})) <= 1
    assert len(OrbitIndex({Path(orbit): ""}).at("S1A", datetime(2024, 1, 1))) <= 1


def test_an_input_counts_once_two_looks_find_it_the_same(fresh):
    request = spec_of(fresh.root / "slc", fresh.root)
    first, second, third = (fresh.file("slc", date) for date in range(3))
    for other in (".S1A.zip", "S1A.zip.part", "S1A_IW_GRDH_1SDV_20240101T000000.zip"):
        (request.slc_dir / other).touch()
    (request.slc_dir / "loop").symlink_to(request.slc_dir)
    earlier = Listing.of(request)
    assert list(earlier.safes) == [first, second, third]
    with next(first.glob("measurement/*")).open("ab") as growing:
        growing.write(b"more")
    assert list(Listing.of(request).unchanged_since(earlier).safes) == [second, third]


def test_an_old_safe_is_indexed_again_once_its_orbit_is_there(shared, tmp_path):
    (path,), orbits = shared.glob("data/safe/*07B5.zip"), shared / "data/orbits"
    rough = index_safe(path, "", tmp_path)
    assert rough.is_current("", OrbitIndex({}))
    assert not rough.is_current("", OrbitIndex(dict.fromkeys(orbits.iterdir(), "")))
    assert not index_safe(path, "", orbits).provisional


def test_only_stated_settings_are_given(tmp_path):
    (runconfig := tmp_path / "settings.yaml").write_text(
        "runconfig: {groups: {processing: {geocoding: {x_posting: 5, bbox: }}}}"
    )
    given = given_settings(runconfig, {"tec_dir": Path("/tec")})
    assert given == {"processing.geocoding.x_posting": 5, "tec_dir": "/tec"}


def test_one_dates_weather_is_refused_for_a_stack(tmp_path):
    (runconfig := tmp_path / "settings.yaml").write_text(
        "runconfig: {groups: {dynamic_ancillary_file_group: {weather_model_file: w.nc}}}"
    )
    with pytest.raises(ConfigError, match=r"for one date.*--weather-dir"):
        given_settings(runconfig, {})


@pytest.mark.parametrize("box", [(-10, 0, 20, 5), (179, -18, -179, -16), (-180, 0, 180, 1)])
def test_bounds_keep_to_the_short_way_round(box):
    assert bounds_of(box_area(*box)) == box
