"""The ground that COMPASS finds at the correction tables' nodes.

In layover a node sees several places, whose FM-rate shifts differ by up to a radian of phase. To
extend COMPASS's stack we must pick the place that it picks. So this searches as the rdr2geo of
isce3 0.25 does: from a first height, on to the terrain's height under that point of the ray, and so
on until it settles or the steps run out. The first height is that of the node before if that one
settled, and else the region's mean; either is counted from the sphere through the ground at nadir.
"""

import math

import numpy as np

from cslc_s1.ancillary.dem import Dem, DemGrid
from cslc_s1.arrays import FloatArray
from cslc_s1.corrections.term import LutEnd
from cslc_s1.geocoding.dem_interpolation import DemSpline
from cslc_s1.geocoding.lut import LutGrid
from cslc_s1.geocoding.polynomials import HALF_HEIGHT_SPAN_M, MIDDLE_HEIGHT_M, horner
from cslc_s1.geocoding.rdr2geo import (
    CIRCLE_NORMAL,
    CIRCLE_QUANTITIES,
    CIRCLE_TERMS,
    RangeCircles,
    circles_of_row,
    terrain_above_m,
)
from cslc_s1.geometry.ellipsoid import INVERSE_FLATTENING, SEMI_MAJOR_AXIS_M, length
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight, ground_point
from cslc_s1.jit import inline, kernel
from cslc_s1.sentinel1.burst import Burst

_FULL_STEPS = 26
_HALF_STEPS = 9  # these damp the swings on slopes that face away from the radar
_SETTLED_M = 1e-4  # isce3's heights are single floats, and it stops when one repeats
_REGION_HEIGHTS_M = -500.0, 9000.0
_REGION_MARGIN_DEG = 0.15
_AXIS_RATIO = 1 - 1 / INVERSE_FLATTENING


def mean_height_region(burst: Burst, end: LutEnd, nodes: LutGrid, dem_grid: DemGrid) -> Window:
    """The DEM of which isce3 takes the mean: a box around the tables at any height, and more."""
    near_m, far_m = burst.near_range_m, end.range_m + nodes.range_step_m
    lon_deg, lat_deg = ground_point(
        burst.orbit,
        np.array([0, 0, end.time_s, end.time_s + nodes.time_step_s]),
        np.array([near_m, far_m, far_m, near_m]),
        np.array(_REGION_HEIGHTS_M)[:, None],
    )
    row, column = dem_grid.pixel(lon_deg, lat_deg)
    margin_m = math.radians(_REGION_MARGIN_DEG) * SEMI_MAJOR_AXIS_M
    margin = _REGION_MARGIN_DEG if dem_grid.columns_a_turn else margin_m
    _, column_x, _, _, _, row_y = dem_grid.to_cell
    region = Window.covering(row + 0.5, column + 0.5)
    return region.grown(round(margin * abs(row_y)), round(margin * abs(column_x)))


class CompassRangeCircles(RangeCircles):
    """The nodes must start at the tables' first column, since each follows from the one before."""

    def settle(self, dem: Dem, mean_height_m: float, first_column: int) -> LineOfSight:
        """Where the search ends, from a column on. On very steep slopes it is off the ground."""
        times_s, ranges_m = self._nodes.times_s(), self._nodes.ranges_m()
        sensor_m = self._burst.orbit.position_m(times_s)
        nadir_m = SEMI_MAJOR_AXIS_M * length(sensor_m) / length(sensor_m / (1, 1, _AXIS_RATIO))
        found = np.empty((4, *self._nodes.window.shape))
        rays = np.empty((len(self._ranges), CIRCLE_QUANTITIES, CIRCLE_TERMS))
        _settle(
            self._terms, self._ranges, nadir_m, float(mean_height_m), DemSpline.of(dem), rays, found
        )
        x, y, z, height_m = found[..., first_column:]
        lon_deg, lat_deg = np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
        place = lon_deg, lat_deg, height_m
        return LineOfSight.at(self._burst.orbit, times_s[:, None], ranges_m[first_column:], place)


@inline
def _radius_m(ray: FloatArray, level: float) -> float:
    """From the Earth's centre to a ray's point at a scaled height."""
    sine = horner(ray[CIRCLE_NORMAL + 2], CIRCLE_TERMS, level)
    height_m, squared = MIDDLE_HEIGHT_M + HALF_HEIGHT_SPAN_M * level, _AXIS_RATIO * _AXIS_RATIO
    normal_m = SEMI_MAJOR_AXIS_M / math.sqrt(1 - (1 - squared) * sine * sine)
    outer_m, polar_m = normal_m + height_m, (normal_m * squared + height_m) * sine
    return math.sqrt(outer_m * outer_m * (1 - sine * sine) + polar_m * polar_m)


@inline
def _search(ray: FloatArray, terrain: DemSpline, first_radius_m: float) -> tuple[float, bool]:
    """The scaled height at which it ends, and whether it settled there."""
    low_m, high_m = _radius_m(ray, -0.5), _radius_m(ray, 0.5)
    levels_a_metre = 1 / (high_m - low_m)  # of radius
    level = (first_radius_m - low_m) * levels_a_metre - 0.5
    level += (first_radius_m - _radius_m(ray, level)) * levels_a_metre
    for step in range(_FULL_STEPS + _HALF_STEPS):
        level = min(max(level, -1.0), 1.0)
        depth_m = terrain_above_m(ray, terrain, level)
        level += depth_m * levels_a_metre * (1.0 if step < _FULL_STEPS else 0.5)
        if abs(depth_m) < _SETTLED_M:
            return level, step < _FULL_STEPS
    return level, False


@kernel
def _settle(
    terms: FloatArray,
    ranges: FloatArray,
    nadir_m: FloatArray,
    mean_m: float,
    terrain: DemSpline,
    rays: FloatArray,
    found: FloatArray,
) -> None:
    """Fills `found` with the vertical's three parts and the height."""
    for i in range(len(terms)):
        circles_of_row(terms[i], ranges, rays)
        first_m = mean_m
        for j in range(len(ranges)):
            level, settled = _search(rays[j], terrain, nadir_m[i] + first_m)
            for axis in range(3):
                found[axis, i, j] = horner(rays[j, CIRCLE_NORMAL + axis], CIRCLE_TERMS, level)
            found[3, i, j] = MIDDLE_HEIGHT_M + HALF_HEIGHT_SPAN_M * level
            first_m = found[3, i, j] if settled else mean_m
