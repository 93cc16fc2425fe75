import re
from dataclasses import replace
from datetime import timedelta
from functools import cache

import numpy as np
import pytest
import shapely

from cslc_s1.burst_db.ascending_node import node_flown_back
from cslc_s1.burst_db.ids import identify, number_from_timing, track_warning
from cslc_s1.geometry.footprint import footprint
from cslc_s1.io.xml import XmlNode
from cslc_s1.sentinel1.annotation import read_swath
from cslc_s1.sentinel1.burst import Acquisition
from cslc_s1.sentinel1.orbit_files import select_orbit
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.simulation.flight import Flight
from cslc_s1.simulation.spec import SceneSpec
from cslc_s1.simulation.timeline import plan_bursts
from tests.burst_db.samples import REAL_SAFES, edited_safe, read_rows, real_safe

WITH_ORBIT = ("07B5", "F396", "6E2D", "D6E2")
TRACK_STEP_DEG = -360 * 12 / 175


@cache
def real_bursts(shared, tag):
    return Safe(real_safe(shared, tag)).bursts("VV")


def real_orbit(shared, burst):
    return select_orbit([shared / "data/orbits"], "S1A", burst.start, burst.stop)


def turned(burst, degrees, **manifest):
    """The burst moved east about the Earth's axis, with no annotated number."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn, orbit = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]), burst.orbit
    orbit = replace(
        orbit, positions_m=orbit.positions_m @ turn, velocities_m_s=orbit.velocities_m_s @ turn
    )
    acquisition = replace(burst.acquisition, **manifest)
    return replace(burst, orbit=orbit, annotated_number=None, acquisition=acquisition)


@pytest.mark.parametrize("tag", ["F396", "6E2D", "6681", "D6E2", "BA76", "93A7", "C7D4"])
def test_timing_alone_gives_the_number_that_esa_annotated(shared, tag):
    for burst in real_bursts(shared, tag):
        assert identify(burst).number == number_from_timing(burst) == burst.annotated_number
        if tag in WITH_ORBIT:
            assert number_from_timing(burst, real_orbit(shared, burst)) == burst.annotated_number


@pytest.mark.parametrize("tag", ["7768", "D6E2", "6E2D", "F396"])
def test_each_burst_of_esas_map_lies_under_the_burst_with_its_id(shared, tag):
    esa = read_rows(shared / "data/burst_map/esa_burst_map_sample.csv")
    mapped = {name: shapely.from_wkt(row["geometry"]) for name, row in esa.items()}
    matched = 0
    for burst in real_bursts(shared, tag):
        outline, name = footprint(*burst.outline()), str(identify(burst))
        # Neighbours overlap by a tenth or so.
        under = [n for n, shape in mapped.items() if (shape & outline).area > 0.7 * outline.area]
        assert under == ([name] if name in mapped else [])
        matched += len(under)
    assert matched >= len(real_bursts(shared, tag)) - 3  # the sample has gaps at its ends


@pytest.mark.parametrize("tag", REAL_SAFES)
def test_only_the_wrong_manifest_is_warned_of(shared, tag):
    warnings = {track_warning(burst) for burst in real_bursts(shared, tag)}
    if tag == "07B5":
        assert re.search("says track 154.*track 152", warnings.pop())
    assert warnings <= {None}


def test_the_orbit_overrules_a_wrong_manifest_with_or_without_its_file(shared):
    for burst in real_bursts(shared, "07B5"):
        assert identify(burst) == identify(burst, real_orbit(shared, burst))
        assert identify(burst).track == 152


@pytest.mark.parametrize("tag", ["F396", "6E2D", "6681", "D6E2", "BA76", "7768", "07B5", "33AD"])
def test_the_node_flown_back_is_where_esa_timed_it(shared, tag):
    burst = real_bursts(shared, tag)[0]
    annotated_s = (burst.acquisition.ascending_node - burst.start).total_seconds()
    annotated_s += 5924.53 * (tag == "6E2D")  # an orbit old
    assert node_flown_back(burst.orbit).time_s == pytest.approx(annotated_s, abs=0.03)


@pytest.mark.parametrize(("tag", "track"), [("3304", 99), ("97A3", 88)])
def test_annotation_whose_node_is_an_orbit_old(shared, tag, track):
    path = next((shared / "data/annotation").glob(f"*{tag}*"))
    root = XmlNode.parse(path.read_bytes(), tag)
    acquisition = Acquisition(
        path=path,
        name=tag,
        platform="S1A",
        ipf_version="3.40",
        polarizations=("VV",),
        absolute_orbit=root.integer("adsHeader/absoluteOrbitNumber"),
        track=track,
        ascending_node=root.time(".//ascendingNodeTime"),
    )
    bursts = read_swath(root, path.name, acquisition, None)
    assert [number_from_timing(b) for b in bursts] == [b.annotated_number for b in bursts]
    assert {identify(burst).track for burst in bursts} == {track}


@pytest.mark.parametrize(
    ("track", "shift_s", "expected"),
    [
        # Track 175 starts 174 x 5924.5714 s into the cycle, 1.69 s after burst 373739 does;
        # the cycle ends 1.50 s after burst 375887 starts. In the real slice that lead is 0.23 s.
        (174, -1.46, ["t174_373738_iw2", "t174_373739_iw2", "t175_373740_iw2", "t175_373741_iw2"]),
        (175, -1.27, ["t175_375886_iw2", "t175_375887_iw2", "t001_000001_iw2", "t001_000002_iw2"]),
    ],
)
@pytest.mark.parametrize("off_track_deg", [0, 1], ids=["on its track", "between tracks"])
def test_a_slice_moved_across_the_last_nodes(shared, track, shift_s, expected, off_track_deg):
    bursts = [b for b in real_bursts(shared, "D6E2") if b.swath == 2][2:6]  # the node is midway
    moved = [
        turned(
            replace(burst, first_echo_s=burst.first_echo_s + shift_s),
            (track - 15) * TRACK_STEP_DEG + off_track_deg,
            track=track,
        )
        for burst in bursts
    ]
    assert [str(identify(burst)) for burst in moved] == expected
    assert not any(map(track_warning, moved))


@pytest.mark.parametrize(("letter", "orbit"), [("C", 4321), ("C", 9000), ("D", 777)])
def test_other_satellites_need_no_table_of_orbit_offsets(shared, tmp_path, letter, orbit):
    def relabel(name, text):
        text = re.sub(r"<burstId[^/]*/burstId>", "", text).replace(">45587<", f">{orbit}<")
        return text.replace("number>A<", f"number>{letter}<").replace(">S1A<", f">S1{letter}<")

    path = edited_safe(real_safe(shared, "D6E2"), tmp_path / "relabelled.zip", relabel)
    bursts = Safe(path).bursts("VV", [2])
    first = bursts[0]
    assert (first.acquisition.platform, first.acquisition.absolute_orbit) == (f"S1{letter}", orbit)
    assert first.annotated_number is None
    esa = [f"t{15 + (number > 32219):03d}_{number:06d}_iw2" for number in range(32216, 32226)]
    assert [str(identify(burst)) for burst in bursts] == esa


@pytest.fixture(scope="module")
def across_a_node(tmp_path_factory):
    """Simulated bursts by their true IDs, and their orbit."""
    spec = SceneSpec(lon_deg=29.0, lat_deg=0.4, swaths=(1, 2, 3), bursts=6)
    flight = Flight.over(spec)
    bursts = plan_bursts(spec, flight, tmp_path_factory.mktemp("unused"))
    assert {burst_id.track for burst_id in bursts} == {174, 175}
    return bursts, flight.orbit()


@pytest.mark.parametrize("node_error_s", [0, 1.9, -1.9, -5924.6])
def test_a_wrong_annotated_node_changes_no_id(across_a_node, node_error_s):
    bursts, orbit = across_a_node
    for burst_id, burst in bursts.items():
        node = burst.acquisition.ascending_node + timedelta(seconds=node_error_s)
        burst = turned(burst, 0, ascending_node=node)
        assert identify(burst) == identify(burst, orbit) == burst_id


def test_the_manifest_is_kept_only_where_the_orbit_is_on_no_track(across_a_node):
    burst_id, burst = next(iter(across_a_node[0].items()))
    assert identify(turned(burst, 0.09, track=20)) == burst_id
    assert "says track 20" in track_warning(turned(burst, 0.09, track=20))
    assert identify(turned(burst, 0.11, track=20)).track == 20
    assert track_warning(turned(burst, 0.11, track=20)) is None


def test_an_annotated_number_beyond_the_cycle_is_not_used(across_a_node):
    burst_id, burst = next(iter(across_a_node[0].items()))
    assert identify(replace(burst, annotated_number=375_890)) == burst_id
