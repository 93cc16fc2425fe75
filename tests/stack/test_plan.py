from datetime import date, datetime, timedelta
from pathlib import Path

import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from cslc_s1.ancillary.ionex import ionex_by_day
from cslc_s1.burst_db.passes import Tracks, next_burst
from cslc_s1.config.settings import Settings
from cslc_s1.errors import ConfigError
from cslc_s1.geometry.area import bounds_of, box_area
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.sentinel1.orbit_files import OrbitIndex
from cslc_s1.stack import StackRequest
from cslc_s1.stack.definition import Definition
from cslc_s1.stack.selection import Selection, select
from cslc_s1.stack.sources import IndexedBurst, IndexedSafe, Listing, index_safe

A, B, C = map(BurstId.parse, ("t001_000001_iw1", "t001_000002_iw1", "t090_191000_iw3"))
# The last burst before an ascending node and the first after it, as ESA's map numbers them.
SOUTH, NORTH = map(BurstId.parse, ("t018_038662_iw1", "t019_038663_iw1"))


def safe_of(start, *burst_ids):
    def burst(name):
        place = name.number % 10
        outline = shapely.box(0, place, 1, place + 1).wkt
        return IndexedBurst(name, start + timedelta(seconds=2.758273 * place), outline)

    path, bursts = Path(f"/{start}.zip"), tuple(map(burst, burst_ids))
    return IndexedSafe(
        path=path, stamp="", platform="S1A", ascending=start.hour == 18, bursts=bursts
    )


def selected(safes, **options):
    request = StackRequest.of(
        {"working_dir": "/out", "slc_dir": "/", "without": "tec_dir"} | options
    )
    empty = Definition(folder=request.working_dir)
    return select(Selection.of(request, empty, from_archive=False), empty.updated(request), safes)


def bursts_and_days(safes, **options):
    """Each selected burst with the day of its pass."""
    found = selected(safes, **options).each()
    return [(b, day) for day, b in sorted((each.day.day, burst.burst_id) for each, burst in found)]


SAFES = [
    safe_of(datetime(2024, 1, 1, 18), A, B),
    safe_of(datetime(2024, 1, 7, 6), C),
    safe_of(datetime(2024, 1, 13, 18), A),
]


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        ({}, [(A, 1), (B, 1), (C, 7), (A, 13)]),
        ({"start_date": date(2024, 1, 7), "end_date": date(2024, 1, 13)}, [(C, 7), (A, 13)]),
        ({"exclude_dates": date(2024, 1, 1)}, [(C, 7), (A, 13)]),
        ({"burst_id": [B, C]}, [(B, 1), (C, 7)]),
        ({"area": shapely.Point(0.5, 1.5)}, [(A, 1), (A, 13)]),
        ({"track": [90, 91]}, [(C, 7)]),
        ({"swath": 1}, [(A, 1), (B, 1), (A, 13)]),
        ({"direction": "descending"}, [(C, 7)]),
        ({"direction": "ascending", "track": 90}, []),
        ({"common_bursts_only": True}, [(A, 1), (C, 7), (A, 13)]),
    ],
)
def test_selection(selection, expected):
    assert bursts_and_days(SAFES, **selection) == expected


def test_gaps_are_found_track_by_track():
    assert [(name, each.day) for name, each in selected(SAFES).gaps()] == [(B, date(2024, 1, 13))]


def test_a_missing_cycle_is_a_pause():
    ((earlier, later),) = selected([*SAFES, safe_of(datetime(2024, 2, 6, 18), A)]).pauses()
    assert (later.track, earlier.day, later.day) == (1, date(2024, 1, 13), date(2024, 2, 6))


@pytest.mark.parametrize(
    ("selection", "days"),
    [
        ({"common_bursts_only": True}, [1, 13]),
        ({"common_bursts_only": True, "end_date": "20240113"}, [1, 13]),
        ({"end_date": "20240101"}, [1]),
        ({"start_date": "20240102"}, [13]),
        ({"exclude_dates": "20240101"}, [13]),
        ({"exclude_dates": "20240102"}, [13]),
    ],
)
def test_a_pass_over_midnight_has_one_date_and_is_taken_or_left_whole(selection, days):
    safes = [safe_of(datetime(2024, 1, day, 23, 59, 55), A, B) for day in (1, 13)]
    assert [burst.start.day for burst in safes[0].bursts] == [1, 2]
    assert bursts_and_days(safes, **selection) == [(b, day) for day in days for b in (A, B)]


def test_a_pass_that_lacks_its_first_burst_keeps_its_date():
    safes = [
        safe_of(datetime(2024, 1, 1, 23, 59, 55), A, B),
        safe_of(datetime(2024, 1, 13, 23, 59, 55), B),
    ]
    assert bursts_and_days(safes) == [(A, 1), (B, 1), (B, 13)]


@pytest.mark.parametrize("track", [None, 18, 19])
def test_a_pass_over_the_equator_is_of_one_track(track):
    found = selected([safe_of(datetime(2024, 1, 1, 18), SOUTH, NORTH)], track=track)
    assert (list(found.bursts), [each.track for each in found.passes()]) == ([SOUTH, NORTH], [18])


def test_the_cycle_ends_and_begins_within_one_pass():
    last = BurstId.parse("t175_375887_iw1")
    tracks = Tracks([A, last, C])
    assert [tracks.track_of(each) for each in (last, A, C)] == [175, 175, 90]
    assert (next_burst(last), next_burst(A, -1), next_burst(SOUTH)) == (A, last, NORTH)


def test_a_burst_in_two_slices_is_one_job():
    start = datetime(2024, 1, 1)
    ((_, burst),) = selected(
        [safe_of(start, A), safe_of(start + timedelta(seconds=0.001), A)]
    ).each()
    assert len(burst.safes) == 2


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
    stack = Definition(folder=fresh.out, slc_dir=fresh.root / "slc")
    first, second, third = (fresh.file("slc", date) for date in range(3))
    for other in (".S1A.zip", "S1A.zip.part", "S1A_IW_GRDH_1SDV_20240101T000000.zip"):
        (stack.slc_dir / other).touch()
    (stack.slc_dir / "loop").symlink_to(stack.slc_dir)
    earlier = Listing(stack).safes()
    assert list(earlier) == [first, second, third]
    with next(first.glob("measurement/*")).open("ab") as growing:
        growing.write(b"more")
    assert list(Listing(stack, settled=earlier).safes()) == [second, third]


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
    own = {"processing.geocoding": {"x_posting": 7, "y_posting": 9, "bbox": [0, 0, 1, 1]}}
    request = StackRequest.of({"working_dir": "out", "runconfig": runconfig, "tec_dir": "/tec"})
    stated = {"processing.geocoding.x_posting": 5, "tec_dir": "/tec"}
    assert request.applied_to(Settings().changed(own)) == Settings().changed(own).changed(stated)


def test_one_dates_weather_is_refused_for_a_stack(tmp_path):
    (runconfig := tmp_path / "settings.yaml").write_text(
        "runconfig: {groups: {dynamic_ancillary_file_group: {weather_model_file: w.nc}}}"
    )
    with pytest.raises(ConfigError, match=r"for one date.*--weather-dir"):
        StackRequest.of({"working_dir": "out", "runconfig": runconfig}).applied_to(Settings())


@pytest.mark.parametrize("box", [(-10, 0, 20, 5), (179, -18, -179, -16), (-180, 0, 180, 1)])
def test_bounds_keep_to_the_short_way_round(box):
    assert bounds_of(box_area(*box)) == box
