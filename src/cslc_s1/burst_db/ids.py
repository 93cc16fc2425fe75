"""Which place in the 12-day cycle a burst belongs to (ATBD eq. 1-2)."""

import math

from cslc_s1.burst import Burst
from cslc_s1.burst_id import BurstId
from cslc_s1.orbit import Orbit

TRACKS = 175
ORBIT_PERIOD_S = 12 * 86400 / TRACKS
PREAMBLE_S = 2.299849
BEAM_CYCLE_S = 2.758273
# From the first echo of each swath's burst to the middle of IW2's in the same cycle.
TO_MID_IW2_S = {1: 1.371, 2: 0.539, 3: -0.539}


def identify(burst: Burst, orbit: Orbit | None = None) -> BurstId:
    """A burst's ID. An orbit that reaches back to the ascending node times it best."""
    number = burst.annotated_number or _number_from_timing(burst, orbit)
    return BurstId(track_of(number), number, burst.swath)


def track_of(number: int) -> int:
    """The track in which a beam cycle starts."""
    return 1 + int((PREAMBLE_S + (number - 1) * BEAM_CYCLE_S) // ORBIT_PERIOD_S) % TRACKS


def _number_from_timing(burst: Burst, orbit: Orbit | None) -> int:
    node_s = (burst.acquisition.ascending_node - burst.start).total_seconds()
    if orbit is not None:
        crossing_s = orbit.around(burst.start, node_s - 60, node_s + 60).last_ascending_node_s(0)
        node_s = node_s if crossing_s is None else crossing_s
    since_node_s = burst.first_echo_s + TO_MID_IW2_S[burst.swath] - node_s
    in_cycle_s = since_node_s + (burst.acquisition.track - 1) * ORBIT_PERIOD_S
    return 1 + math.floor((in_cycle_s - PREAMBLE_S) % (TRACKS * ORBIT_PERIOD_S) / BEAM_CYCLE_S)
