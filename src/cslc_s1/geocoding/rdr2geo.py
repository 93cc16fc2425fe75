"""rdr2geo: finds the ground that each node of the correction LUT sees."""

import math

import numpy as np

from cslc_s1.ancillary.dem import Dem, DemGrid
from cslc_s1.arrays import FloatArray
from cslc_s1.geocoding.dem_interpolation import DemSpline, dem_window, height_at
from cslc_s1.geocoding.lut import LutGrid
from cslc_s1.geocoding.polynomials import (
    HALF_HEIGHT_SPAN_M,
    MIDDLE_HEIGHT_M,
    chebyshev_nodes,
    horner,
    through,
)
from cslc_s1.geometry.ellipsoid import local_axes
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight, ground_point
from cslc_s1.jit import inline, kernel
from cslc_s1.sentinel1.burst import Burst

CIRCLE_TERMS = 8  # along time, range and height: the ground's position then holds to a millimetre
_BISECTIONS = 16  # to 0.15 m of height, before a last linear step
# A circle's quantities: the DEM's row and column, and then the three parts of the vertical.
_ROW, _COLUMN, CIRCLE_NORMAL = 0, 1, 2
_CIRCLE_QUANTITIES = 5


class RangeCircles:
    """The range circle of each LUT node: the points at its time and range, by their height."""

    def __init__(self, burst: Burst, nodes: LutGrid, dem_grid: DemGrid) -> None:
        self._burst, self._nodes = burst, nodes
        # One polynomial spans the burst and the one step by which its last nodes lie beyond it.
        half_time_s = (burst.duration_s + nodes.time_step_s) / 2
        half_range_m = (burst.shape[1] * burst.range_spacing_m + nodes.range_step_m) / 2
        scaled = chebyshev_nodes(CIRCLE_TERMS)
        lon_deg, lat_deg = ground_point(
            burst.orbit,
            half_time_s * (1 + scaled[:, None, None]),
            burst.near_range_m + half_range_m * (1 + scaled[:, None]),
            MIDDLE_HEIGHT_M + HALF_HEIGHT_SPAN_M * scaled,
        )
        vertical = np.moveaxis(local_axes(lon_deg, lat_deg)[2], -1, 0)
        terms = np.stack([*dem_grid.pixel(lon_deg, lat_deg), *vertical], axis=1)
        for axis in (0, 2, 3):
            terms = through(terms, scaled, axis)
        times = (nodes.times_s() / half_time_s - 1)[:, None, None, None]
        # [node's row, quantity, power of range, power of height]
        self._terms = np.polynomial.polynomial.polyval(times, terms, tensor=False)
        self._ranges = (nodes.ranges_m() - burst.near_range_m) / half_range_m - 1

    def dem_window(self) -> Window:
        """Return the window of the DEM under the circles, at any height."""
        ranges = np.vander(
            np.linspace(self._ranges[0], self._ranges[-1], CIRCLE_TERMS), CIRCLE_TERMS, True
        )
        levels = np.vander([-1.0, 1.0], CIRCLE_TERMS, True)
        pixels = ranges @ self._terms @ levels.T
        extent = np.ptp(pixels[:, :CIRCLE_NORMAL], axis=(0, 2, 3)).max()
        spare = math.ceil(extent / 1000)  # for bending
        return dem_window(pixels[:, _ROW], pixels[:, _COLUMN]).grown(spare, spare)

    def meet(self, dem: Dem) -> LineOfSight:
        """Return the point where each circle meets the terrain; in layover, one of several."""
        (circles, found), lows = self._allocate(), np.empty(len(self._ranges))
        _meet_terrain(self._terms, self._ranges, DemSpline.of(dem), circles, lows, found)
        return self._line_of_sight(found)

    def _allocate(self) -> tuple[FloatArray, FloatArray]:
        """Return room for one row of circles, and for what `store_point` stores of every node."""
        circles = np.empty((len(self._ranges), _CIRCLE_QUANTITIES, CIRCLE_TERMS))
        return circles, np.empty((4, *self._nodes.window.shape))

    def _line_of_sight(self, found: FloatArray, first_column: int = 0) -> LineOfSight:
        """Return the geometry of the points that `store_point` stored, from a column on."""
        x, y, z, height_m = found[..., first_column:]
        lon_deg, lat_deg = np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
        times_s, ranges_m = self._nodes.times_s()[:, None], self._nodes.ranges_m()[first_column:]
        return LineOfSight.at(self._burst.orbit, times_s, ranges_m, (lon_deg, lat_deg, height_m))


@inline
def terrain_above_m(circle: FloatArray, spline: DemSpline, level: float) -> float:
    """Return how far the terrain is above a circle's point at a scaled height."""
    row, column = (
        horner(circle[_ROW], CIRCLE_TERMS, level),
        horner(circle[_COLUMN], CIRCLE_TERMS, level),
    )
    return height_at(spline, row, column) - (MIDDLE_HEIGHT_M + HALF_HEIGHT_SPAN_M * level)


@inline
def circles_of_row(terms: FloatArray, ranges: FloatArray, circles: FloatArray) -> None:
    """Fill `circles` with the polynomials in height of one row of nodes."""
    for j in range(len(ranges)):
        for quantity in range(_CIRCLE_QUANTITIES):
            for power in range(CIRCLE_TERMS):
                circles[j, quantity, power] = horner(
                    terms[quantity, :, power], CIRCLE_TERMS, ranges[j]
                )


@inline
def store_point(circle: FloatArray, level: float, found: FloatArray, i: int, j: int) -> None:
    """Store the vertical's three parts and the height of a circle's point as `found[:, i, j]`."""
    for axis in range(3):
        found[axis, i, j] = horner(circle[CIRCLE_NORMAL + axis], CIRCLE_TERMS, level)
    found[3, i, j] = MIDDLE_HEIGHT_M + HALF_HEIGHT_SPAN_M * level


@kernel
def _meet_terrain(
    terms: FloatArray,
    ranges: FloatArray,
    spline: DemSpline,
    circles: FloatArray,
    lows: FloatArray,
    found: FloatArray,
) -> None:
    """Find the terrain on each circle by bisection, and store the point in `found`.

    A whole row is bisected in step, so that the CPU overlaps the work.
    """
    for i in range(len(terms)):
        circles_of_row(terms[i], ranges, circles)
        width = 2.0
        for j in range(len(ranges)):
            lows[j] = -1.0
        for _ in range(_BISECTIONS):
            width /= 2
            for j in range(len(ranges)):
                lows[j] += width * (terrain_above_m(circles[j], spline, lows[j] + width) > 0)
        for j in range(len(ranges)):
            low = lows[j]
            below = terrain_above_m(circles[j], spline, low)
            above = terrain_above_m(circles[j], spline, low + width)
            level = low + width * below / (below - above) if below > 0 >= above else low
            store_point(circles[j], level, found, i, j)
