"""Which place in the 12-day cycle a burst belongs to (ATBD eq. 1-2)."""

import math

from cslc_s1.burst_db.ascending_node import Node, node_flown_back, node_in
from cslc_s1.errors import InputError
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.sentinel1.tops import lost_spectrum_share

TRACKS = 175
BURST_NUMBERS = 375_887
ORBIT_PERIOD_S = 12 * 86400 / TRACKS
PREAMBLE_S = 2.299849
BEAM_CYCLE_S = 2.758273
# From the first echo of each swath's burst to the middle of IW2's in the same cycle.
TO_MID_IW2_S = {1: 1.371, 2: 0.539, 3: -0.539}

_FIRST_NODE_LON_DEG = 0.146
_NODE_TOLERANCE_DEG = 0.1
_USUAL_OFFSET_S = 0.2  # ten real products lie within 0.08 s of the nominal beam cycles


def identify(burst: Burst, orbit: Orbit | None = None) -> BurstId:
    """Return a burst's ID: ESA's annotated number, or else the one that its timing gives.

    An orbit that reaches back to the ascending node times it best, but none is needed.
    """
    number = _annotated_number(burst) or number_from_timing(burst, orbit)
    return BurstId(track_of(number), number, burst.swath)


def track_of(number: int) -> int:
    """Return the track in which a beam cycle starts."""
    return 1 + int((PREAMBLE_S + (number - 1) * BEAM_CYCLE_S) // ORBIT_PERIOD_S) % TRACKS


def number_from_timing(burst: Burst, orbit: Orbit | None = None) -> int:
    """Return ESA's burst number as the burst's timing gives it, ignoring the annotated one."""
    # Twelve days are a second longer than the numbered beam cycles; that second goes to the first.
    return 1 + math.floor(_in_cycle_s(burst, orbit) / BEAM_CYCLE_S) % BURST_NUMBERS


def synchronisation_warning(burst: Burst) -> str | None:
    """Return a warning if a burst is far out of step with ESA's beam cycles, or else None."""
    if abs(offset_s := synchronisation_offset_s(burst)) < _USUAL_OFFSET_S:
        return None
    return (
        f"Poor burst synchronisation: the burst is {abs(offset_s):.2f} s out of step along the "
        f"track, so {100 * lost_spectrum_share(burst, offset_s):.0f} % of its azimuth spectrum is "
        "lost against dates that are in step. Leave this date out of interferograms."
    )


def synchronisation_offset_s(burst: Burst) -> float:
    """Return how much later along the track a burst lies than ESA's nearest beam cycle."""
    return _in_cycle_s(burst, None) % BEAM_CYCLE_S - BEAM_CYCLE_S / 2


def node_lon_deg(track: int) -> float:
    """Return the longitude at which a track crosses the equator northward."""
    return math.remainder(_FIRST_NODE_LON_DEG - (track - 1) * 360 * 12 / TRACKS, 360)


def track_at(lon_deg: float) -> int | None:
    """Return the track that crosses the equator northward at a longitude, if one does."""
    for track in range(1, TRACKS + 1):
        if abs(math.remainder(lon_deg - node_lon_deg(track), 360)) < _NODE_TOLERANCE_DEG:
            return track
    return None


def track_warning(burst: Burst) -> str | None:
    """Return a warning if the burst's ID does not follow the manifest's track, or else None."""
    if _annotated_number(burst):
        return None
    node = last_node(burst)
    flown, stated = track_at(node.lon_deg), _manifest_track(burst, node)
    if flown is None or flown == stated:
        return None
    start_from_node_s = math.remainder(node.time_s + burst.index * BEAM_CYCLE_S, ORBIT_PERIOD_S)
    if abs(start_from_node_s) < 2 * BEAM_CYCLE_S and (flown - stated) % TRACKS in (1, TRACKS - 1):
        return None  # a slice that starts on the node may bear either track
    return (
        f"{burst.acquisition.path}: the manifest says track {stated}, but the orbit is that of "
        f"track {flown}. Burst IDs follow the orbit."
    )


def last_node(burst: Burst, orbit: Orbit | None = None) -> Node:
    """Return the last ascending node before the burst's first line, which its time counts from."""
    if orbit and (node := node_in(orbit.around(burst.start, -ORBIT_PERIOD_S - 60, 60))):
        return node
    if not (node := node_flown_back(burst.orbit)):
        raise InputError(
            f"{burst.acquisition.path}: the state vectors at {burst.start:%F %T} UTC are not those "
            "of a Sentinel-1 orbit. Download the SAFE again."
        )
    return node


def _in_cycle_s(burst: Burst, orbit: Orbit | None) -> float:
    """Return the time from the first of the 12 days' beam cycles to the middle of the burst's."""
    node = last_node(burst, orbit)
    track = track_at(node.lon_deg) or _manifest_track(burst, node)
    since_node_s = burst.first_echo_s + TO_MID_IW2_S[burst.swath] - node.time_s
    return (since_node_s + (track - 1) * ORBIT_PERIOD_S - PREAMBLE_S) % (12 * 86400)


def _annotated_number(burst: Burst) -> int | None:
    number = burst.annotated_number
    return number if number and 1 <= number <= BURST_NUMBERS else None


def _manifest_track(burst: Burst, node: Node) -> int:
    """Return the manifest's track, or the next one if a node follows the slice's start."""
    nodes_crossed = 1 if node.time_s > -burst.index * BEAM_CYCLE_S else 0
    return 1 + (burst.acquisition.track - 1 + nodes_crossed) % TRACKS
