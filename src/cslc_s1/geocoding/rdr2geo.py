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
_ROW, _COLUMN, CIRCLE_NORMAL = 0, 1, 2  # a ray's quantities: DEM post, then the vertical's 3 parts
CIRCLE_QUANTITIES = 5


class RangeCircles:
    """For each node, the arc of points at its time and range, as a function of height."""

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
        """The DEM under the rays."""
        ranges = np.vander(
            np.linspace(self._ranges[0], self._ranges[-1], CIRCLE_TERMS), CIRCLE_TERMS, True
        )
        levels = np.vander([-1.0, 1.0], CIRCLE_TERMS, True)
        pixels = ranges @ self._terms @ levels.T
        spare = math.ceil(
            np.ptp(pixels[:, :CIRCLE_NORMAL], axis=(0, 2, 3)).max() / 1000
        )  # for bending
        return dem_window(pixels[:, _ROW], pixels[:, _COLUMN]).grown(spare, spare)

    def meet(self, dem: Dem) -> LineOfSight:
        """Where each ray meets the terrain. In layover, that is one of several places."""
        found = np.empty((4, *self._nodes.window.shape))
        rays = np.empty((len(self._ranges), CIRCLE_QUANTITIES, CIRCLE_TERMS))
        lows = np.empty(len(self._ranges))
        _meet_terrain(self._terms, self._ranges, DemSpline.of(dem), rays, lows, found)
        x, y, z, height_m = found
        lon_deg, lat_deg = np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
        times_s, ranges_m = self._nodes.times_s()[:, None], self._nodes.ranges_m()
        return LineOfSight.at(self._burst.orbit, times_s, ranges_m, (lon_deg, lat_deg, height_m))


@inline
def terrain_above_m(ray: FloatArray, terrain: DemSpline, level: float) -> float:
    """How far the terrain is above a ray's point at a scaled height."""
    row, column = horner(ray[_ROW], CIRCLE_TERMS, level), horner(ray[_COLUMN], CIRCLE_TERMS, level)
    return height_at(terrain, row, column) - (MIDDLE_HEIGHT_M + HALF_HEIGHT_SPAN_M * level)


@inline
def circles_of_row(terms: FloatArray, ranges: FloatArray, rays: FloatArray) -> None:
    for j in range(len(ranges)):
        for quantity in range(CIRCLE_QUANTITIES):
            for power in range(CIRCLE_TERMS):
                rays[j, quantity, power] = horner(
                    terms[quantity, :, power], CIRCLE_TERMS, ranges[j]
                )


@kernel
def _meet_terrain(
    terms: FloatArray,
    ranges: FloatArray,
    terrain: DemSpline,
    rays: FloatArray,
    lows: FloatArray,
    found: FloatArray,
) -> None:
    """Bisects a whole row of rays in step, so that the CPU overlaps their work."""
    for i in range(len(terms)):
        circles_of_row(terms[i], ranges, rays)
        width = 2.0
        for j in range(len(ranges)):
            lows[j] = -1.0
        for _ in range(_BISECTIONS):
            width /= 2
            for j in range(len(ranges)):
                lows[j] += width * (terrain_above_m(rays[j], terrain, lows[j] + width) > 0)
        for j in range(len(ranges)):
            low = lows[j]
            below = terrain_above_m(rays[j], terrain, low)
            above = terrain_above_m(rays[j], terrain, low + width)
            level = low + width * below / (below - above) if below > 0 >= above else low
            for axis in range(3):
                found[axis, i, j] = horner(rays[j, CIRCLE_NORMAL + axis], CIRCLE_TERMS, level)
            found[3, i, j] = MIDDLE_HEIGHT_M + HALF_HEIGHT_SPAN_M * level
