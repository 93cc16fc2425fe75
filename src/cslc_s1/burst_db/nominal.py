"""Where a burst ID lies on the ground, from Sentinel-1's reference orbit alone.

The figures are fitted to real annotation and to ESA's burst map, from 0 to 57 degrees north and on
ground up to 5,500 m high. They fix every derived grid: a change would split users' stacks.
"""

import math

import numpy as np
import shapely
from pyproj import Geod

from cslc_s1.burst_db.ascending_node import flown
from cslc_s1.burst_db.ids import BEAM_CYCLE_S, ORBIT_PERIOD_S, PREAMBLE_S, node_lon_deg
from cslc_s1.geometry.ellipsoid import local_axes, to_geodetic
from cslc_s1.geometry.footprint import footprint
from cslc_s1.sentinel1.burst_id import BurstId

# Earth-fixed position and velocity at an ascending node at longitude 0. Real orbits of 2014 to 2025
# lie within 160 m and 0.3 m/s of it. The sinking is that of their frozen eccentricity.
_AT_NODE = 7_076_820.0, 0.0, 0.0, -8.9, -1583.7, 7430.418
_STEPS = 100  # of the flight from the node, each under a minute
# By swath: the near and far edge from the nadir, and how far the middle lies ahead of the satellite
# at the middle of the beam cycle. High ground is seen farther out, so the far edge has more room.
_SWATHS_M = {
    1: (369_000.0, 461_000.0, -6_700.0),
    2: (453_000.0, 549_000.0, -200.0),
    3: (540_500.0, 626_000.0, 6_300.0),
}
_HALF_LENGTH_M = 10_200.0


def nominal_footprint(burst_id: BurstId) -> shapely.Geometry:
    """Return the ground that a burst ID shows on any date, to a few kilometres, in degrees."""
    orbits, since_node_s = divmod(
        PREAMBLE_S + (burst_id.number - 0.5) * BEAM_CYCLE_S, ORBIT_PERIOD_S
    )
    state = list(_AT_NODE)
    for _ in range(_STEPS):
        state = list(flown(state, since_node_s / _STEPS))
    lon_deg, lat_deg, altitude_m = map(float, to_geodetic(np.array(state[:3])))
    east_m_s, north_m_s, up_m_s = (float(axis @ state[3:]) for axis in local_axes(lon_deg, lat_deg))
    lon_deg += node_lon_deg(1 + int(orbits))
    heading_deg = math.degrees(math.atan2(east_m_s, north_m_s))

    near_m, far_m, ahead_m = _SWATHS_M[burst_id.swath]
    ahead_m += altitude_m * up_m_s / math.hypot(east_m_s, north_m_s)  # a climb tilts zero Doppler
    across_m = np.array([near_m, far_m, far_m, near_m])
    along_m = ahead_m + _HALF_LENGTH_M * np.array([-1, -1, 1, 1])
    lons_deg, lats_deg, _ = Geod(ellps="WGS84").fwd(
        np.full(4, lon_deg),
        np.full(4, lat_deg),
        heading_deg + np.degrees(np.arctan2(across_m, along_m)),
        np.hypot(across_m, along_m),
    )
    return footprint(lons_deg, lats_deg)
