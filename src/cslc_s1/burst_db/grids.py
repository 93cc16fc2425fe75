"""The projection and box of a burst, from its footprint (ATBD section 2.2.2) or its ID alone.

Footprints are in degrees, and come in arrays since ESA's map has over a million.
"""

import math
from collections.abc import Callable

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import Geod

from cslc_s1.arrays import FloatArray
from cslc_s1.burst_db.ascending_node import flown
from cslc_s1.burst_db.ids import BEAM_CYCLE_S, ORBIT_PERIOD_S, PREAMBLE_S, node_lon_deg
from cslc_s1.geometry.ellipsoid import local_axes, to_geodetic, unwrap_longitude
from cslc_s1.geometry.footprint import GeometryArray, footprint, unwrapped
from cslc_s1.geometry.grid import MapBox
from cslc_s1.geometry.projection import from_lon_lat
from cslc_s1.sentinel1.burst_id import BurstId

MARGIN_M = 5000
LATTICE_M = 30
_COARSE_M = 6000.0
ARCTIC_EPSG, ARCTIC_FROM_DEG = 3413, 75
ANTARCTIC_EPSG, ANTARCTIC_BELOW_DEG = 3031, -60
# A box leaves 5 km to spare, and the footprint of the next burst lies 8 km or more beyond it.
TOLERATED_OVERHANG_M = 3000.0

# South of 76 degrees, with its islands: GSHHG's shoreline, widened by about 20 km and simplified.
_GREENLAND = shapely.from_wkt(
    "POLYGON ((-66.7 75.7, -67.6 75.9, -67.5 76.2, -63.2 76, -60.7 76.2, -18.5 76.2, -16.8 75.1, "
    "-21.2 72.7, -21.4 72.1, -20.8 70.6, -21.7 69.9, -26.1 68.5, -31.5 67.7, -35.8 65.6, "
    "-38.3 65.1, -39.2 64.7, -41.5 62.4, -42.7 59.9, -43.9 59.6, -45.4 59.7, -46.6 60.2, "
    "-48.6 60.6, -50.2 61.7, -52.6 64.1, -54.2 66.1, -54.3 68.8, -55.5 69.6, -55.7 71.1, "
    "-58.8 74.8, -59.9 75.3, -62.4 75.9, -66.7 75.7))"
)
# UTM's irregular zones, over Norway and Svalbard: zone, west, south, east, north.
_WIDENED_ZONES = (
    (32, 3, 56, 12, 64),
    (31, 0, 72, 9, 84),
    (33, 9, 72, 21, 84),
    (35, 21, 72, 33, 84),
    (37, 33, 72, 42, 84),
)

# The reference orbit and its swaths, fitted to real annotation and to ESA's burst map, from 0 to 57
# degrees north and on ground up to 5,500 m high. These figures fix every derived grid: a change
# would split users' stacks.
#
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


def epsg_codes(footprints: GeometryArray) -> NDArray[np.int64]:
    """Return each footprint's EPSG code: UTM by its centroid, or else polar stereographic.

    The polar projections serve near the poles and on Greenland.
    """
    lon_deg, lat_deg = shapely.get_coordinates(shapely.centroid(unwrapped(footprints))).T
    lon_deg = unwrap_longitude(lon_deg)
    zones = np.clip((lon_deg + 180) // 6, 0, 59).astype(np.int64) + 1
    for zone, west, south, east, north in _WIDENED_ZONES:
        zones[(west <= lon_deg) & (lon_deg < east) & (south <= lat_deg) & (lat_deg < north)] = zone
    codes = zones + np.where(lat_deg >= 0, 32600, 32700)
    shapely.prepare(_GREENLAND)
    codes[(lat_deg >= ARCTIC_FROM_DEG) | shapely.intersects(_GREENLAND, footprints)] = ARCTIC_EPSG
    codes[lat_deg < ANTARCTIC_BELOW_DEG] = ANTARCTIC_EPSG
    return codes


def convert_each(
    convert: Callable[[int, FloatArray, FloatArray], tuple[FloatArray, FloatArray]],
    codes: np.ndarray,
    points: FloatArray,
) -> FloatArray:
    """Apply `to_lon_lat` or `from_lon_lat` to points as [row, ..., x or y], by each row's EPSG."""
    converted = np.empty_like(points)
    for code in np.unique(codes):
        chosen = codes == code
        x, y = points[chosen, ..., 0], points[chosen, ..., 1]
        converted[chosen] = np.stack(convert(int(code), x, y), axis=-1)
    return converted


def boxes_of(footprints: GeometryArray) -> FloatArray:
    """Return a row for each footprint: EPSG code, and west, south, east and north in metres."""
    codes = epsg_codes(footprints)
    points, owners = shapely.get_coordinates(footprints, return_index=True)
    points = convert_each(from_lon_lat, codes[owners], points)
    starts = np.searchsorted(owners, np.arange(len(footprints)))
    low = np.floor((np.minimum.reduceat(points, starts) - MARGIN_M) / LATTICE_M)
    high = np.ceil((np.maximum.reduceat(points, starts) + MARGIN_M) / LATTICE_M)
    return np.column_stack([codes, low * LATTICE_M, high * LATTICE_M])


def derived_box(outline: shapely.Geometry) -> MapBox:
    """Return the box that one footprint gives."""
    epsg, west, south, east, north = boxes_of(np.array([outline]))[0]
    return MapBox(epsg=int(epsg), west_m=west, south_m=south, east_m=east, north_m=north)


def burst_box(burst_id: BurstId, outline: shapely.Geometry) -> MapBox:
    """Return the box of a burst that no database holds: that of its ID, the same on any date.

    A burst that was not flown on the reference orbit is not where its ID is. It gets a box around
    its own outline, in steps so coarse that its other dates nearly always get the same.
    """
    if is_at_nominal_place(burst_id, outline):
        return nominal_box(burst_id)
    return derived_box(outline).snapped(_COARSE_M, _COARSE_M)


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


def nominal_box(burst_id: BurstId) -> MapBox:
    """Return the box that follows from a burst ID alone."""
    return derived_box(nominal_footprint(burst_id))


def is_at_nominal_place(burst_id: BurstId, outline: shapely.Geometry) -> bool:
    """Return whether the box of a burst's ID holds its outline, or nearly."""
    points_deg = shapely.get_coordinates(outline).T
    return overhang_m(nominal_box(burst_id), *points_deg) <= TOLERATED_OVERHANG_M


def overhang_m(box: MapBox, lon_deg: FloatArray, lat_deg: FloatArray) -> float:
    """Return how far the farthest point lies beyond an edge of a box; negative if none does."""
    x_m, y_m = from_lon_lat(box.epsg, lon_deg, lat_deg)
    beyond_m = [box.west_m - x_m, x_m - box.east_m, box.south_m - y_m, y_m - box.north_m]
    return float(np.max(beyond_m))
