"""The projection and box of a burst, from its footprint (ATBD section 2.2.2).

The functions take arrays of footprints, in degrees, since ESA's map has over a million.
"""

import numpy as np
import shapely
from numpy.typing import NDArray

from cslc_s1.arrays import FloatArray
from cslc_s1.burst_db.nominal import nominal_footprint
from cslc_s1.geometry.ellipsoid import unwrap_longitude
from cslc_s1.geometry.footprint import GeometryArray, unwrapped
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


def boxes_of(footprints: GeometryArray) -> FloatArray:
    """Return a row for each footprint: EPSG code, and west, south, east and north in metres."""
    codes = epsg_codes(footprints)
    points, owners = shapely.get_coordinates(footprints, return_index=True)
    point_codes = codes[owners]
    for code in np.unique(codes).tolist():
        chosen = point_codes == code
        points[chosen] = np.column_stack(from_lon_lat(code, *points[chosen].T))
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
