"""COMPASS's rdr2geo: the ground that it finds at the nodes of the correction LUT.

In layover a node sees several places, whose FM-rate shifts differ by up to a radian of phase. To
extend COMPASS's stack we must pick the place that it picks. So this searches as the rdr2geo of
isce3 0.25 does: from a first height, on to the terrain's height under that point of the range
circle, and so on until it settles or the steps run out. The first height is that of the node before
if that one settled, and else the region's mean; either is counted from the sphere through the
ground at nadir.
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
    CIRCLE_TERMS,
    RangeCircles,
    circles_of_row,
    store_point,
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
    """Return the DEM window whose mean isce3 takes: the LUT at any height, and a margin."""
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
    """Range circles on which the terrain is searched for as isce3 does.

    The nodes must start at the LUT's first column, since each follows from the one before.
    """

    def settle(self, dem: Dem, mean_height_m: float, first_column: int) -> LineOfSight:
        """Return the points at which the search ends, from a column on.

        On very steep slopes they can be off the ground.
        """
        sensor_m = self._burst.orbit.position_m(self._nodes.times_s())
        nadir_m = SEMI_MAJOR_AXIS_M * length(sensor_m) / length(sensor_m / (1, 1, _AXIS_RATIO))
        (circles, found), spline = self._allocate(), DemSpline.of(dem)
        _settle(self._terms, self._ranges, nadir_m, float(mean_height_m), spline, circles, found)
        return self._line_of_sight(found, first_column)


@inline
def _radius_m(circle: FloatArray, level: float) -> float:
    """Return the distance from the Earth's centre to a circle's point at a scaled height."""
    sine = horner(circle[CIRCLE_NORMAL + 2], CIRCLE_TERMS, level)
    height_m, squared = MIDDLE_HEIGHT_M + HALF_HEIGHT_SPAN_M * level, _AXIS_RATIO * _AXIS_RATIO
    normal_m = SEMI_MAJOR_AXIS_M / math.sqrt(1 - (1 - squared) * sine * sine)
    outer_m, polar_m = normal_m + height_m, (normal_m * squared + height_m) * sine
    return math.sqrt(outer_m * outer_m * (1 - sine * sine) + polar_m * polar_m)


@inline
def _search(circle: FloatArray, spline: DemSpline, first_radius_m: float) -> tuple[float, bool]:
    """Return the scaled height at which one circle's search ends, and whether it settled there."""
    low_m, high_m = _radius_m(circle, -0.5), _radius_m(circle, 0.5)
    levels_a_metre = 1 / (high_m - low_m)  # of radius
    level = (first_radius_m - low_m) * levels_a_metre - 0.5
    level += (first_radius_m - _radius_m(circle, level)) * levels_a_metre
    for step in range(_FULL_STEPS + _HALF_STEPS):
        level = min(max(level, -1.0), 1.0)
        depth_m = terrain_above_m(circle, spline, level)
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
    spline: DemSpline,
    circles: FloatArray,
    found: FloatArray,
) -> None:
    """Search each node's circle in turn, and store its point in `found`."""
    for i in range(len(terms)):
        circles_of_row(terms[i], ranges, circles)
        first_m = mean_m
        for j in range(len(ranges)):
            level, settled = _search(circles[j], spline, nadir_m[i] + first_m)
            store_point(circles[j], level, found, i, j)
            first_m = found[3, i, j] if settled else mean_m
