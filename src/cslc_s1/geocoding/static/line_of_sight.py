"""The lattice that takes a map position to its line of sight and to the DEM's orientation."""

import numpy as np

from cslc_s1.ancillary.dem import DemGrid
from cslc_s1.arrays import FloatArray
from cslc_s1.geocoding.lattice import Lattice
from cslc_s1.geocoding.polynomials import (
    HALF_HEIGHT_SPAN_M,
    MIDDLE_HEIGHT_M,
    chebyshev_nodes,
    through,
)
from cslc_s1.geometry.ellipsoid import local_axes, to_earth_fixed, to_geodetic, unwrap_longitude
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.sentinel1.burst import Burst

# The quantities. Metres from the ground to the sensor, each with two terms in the scaled height:
EAST, NORTH, UP = 0, 2, 4
TERMS = 2
# DEM pixels in a metre on the ellipsoid, and the place in degrees, unwrapped about the burst:
ROWS_EAST, COLUMNS_EAST, ROWS_NORTH, COLUMNS_NORTH, LON, LAT = range(6, 12)
QUANTITIES = 12

_STEP_M = 10.0


def line_of_sight_lattice(burst: Burst, grid: MapGrid, dem_grid: DemGrid) -> Lattice:
    """Return the lattice of line of sight, DEM orientation and place over a grid.

    East and north are the true ones at each point, not the map's.
    """
    levels = chebyshev_nodes(TERMS)
    heights_m = MIDDLE_HEIGHT_M + HALF_HEIGHT_SPAN_M * levels

    def quantities(lon_deg: FloatArray, lat_deg: FloatArray) -> FloatArray:
        place = lon_deg[..., None], lat_deg[..., None], heights_m
        los = LineOfSight.of(burst.orbit, *place, burst.mid_time_s)
        to_sensor_m = los.to_sensor_enu * los.range_m[..., None]
        terms = [through(to_sensor_m[..., axis], levels, axis=-1) for axis in range(3)]
        point_m = to_earth_fixed(lon_deg, lat_deg, 0.0)
        rates = [
            _pixels_a_metre(dem_grid, point_m, axis) for axis in local_axes(lon_deg, lat_deg)[:2]
        ]
        degrees = np.stack([unwrap_longitude(lon_deg, burst.centre()[0]), lat_deg], axis=-1)
        return np.concatenate([*terms, *rates, degrees], axis=-1)

    return Lattice.over(grid, quantities)


def _pixels_a_metre(dem_grid: DemGrid, point_m: FloatArray, direction: FloatArray) -> FloatArray:
    """Return the DEM's rows and columns passed in a metre of a direction, on a new last axis."""
    behind, ahead = (
        np.stack(dem_grid.pixel(*to_geodetic(point_m + step_m * direction)[:2]), axis=-1)
        for step_m in (-_STEP_M, _STEP_M)
    )
    return (ahead - behind) / (2 * _STEP_M)
