"""The nodes of the correction tables, and the ground that each one sees.

Nodes are anchored to the burst's first line and sample. A crop takes those around it, and they see
the same ground as they do for the whole product.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.burst import Burst
from cslc_s1.compiled import inline, kernel
from cslc_s1.constants import HIGHEST_HEIGHT_M, LOWEST_HEIGHT_M
from cslc_s1.dem import Dem, PostGrid
from cslc_s1.ellipsoid import local_axes, to_earth_fixed
from cslc_s1.geocoding.heights import Terrain, height_at, posts_needed
from cslc_s1.geocoding.polynomials import (
    HALF_HEIGHT_SPAN_M,
    MIDDLE_HEIGHT_M,
    chebyshev_nodes,
    horner,
    through,
)
from cslc_s1.geometry import Sighting, ground_point, zero_doppler
from cslc_s1.grid import MapGrid
from cslc_s1.window import Window

RAY_TERMS = 8  # along time, range and height: the ground's position then holds to a millimetre
_BISECTIONS = 16  # to 0.15 m of height, before a last linear step
_PIXEL_MARGIN = 64  # lines and samples for the sinc's taps and the corrections
_ROW, _COLUMN, RAY_NORMAL = 0, 1, 2  # a ray's quantities: DEM post, then the vertical's 3 parts
RAY_QUANTITIES = 5


def radar_window(burst: Burst, grid: MapGrid) -> Window:
    """The lines and samples that a grid may need, whatever its terrain."""
    lon_deg, lat_deg = grid.outline()
    heights_m = np.array([[LOWEST_HEIGHT_M], [HIGHEST_HEIGHT_M]])
    points_m = to_earth_fixed(lon_deg, lat_deg, heights_m)
    time_s, range_m = zero_doppler(burst.orbit, points_m, burst.mid_time_s)
    reached = Window.covering(burst.line(time_s), burst.sample(range_m))
    return reached.grown(_PIXEL_MARGIN, _PIXEL_MARGIN) & Window.whole(burst.shape)


@dataclass(frozen=True, slots=True, kw_only=True)
class TableNodes:
    """Node (i, j) is i time steps and j range steps from the burst's first pixel."""

    window: Window
    time_step_s: float
    range_step_m: float
    near_range_m: float

    @classmethod
    def covering(
        cls, burst: Burst, pixels: Window, time_step_s: float, range_step_m: float
    ) -> Self:
        """At least 2 x 2 nodes that enclose a window of the burst."""
        rows = burst.time_s(np.array([pixels.top, pixels.bottom - 1])) / time_step_s
        columns = np.array([pixels.left, pixels.right - 1]) * burst.range_spacing_m / range_step_m
        cells = Window.covering(rows, columns)
        return cls(
            window=Window(cells.top, cells.bottom + 1, cells.left, cells.right + 1),
            time_step_s=time_step_s,
            range_step_m=range_step_m,
            near_range_m=burst.near_range_m,
        )

    def times_s(self) -> FloatArray:
        return np.arange(self.window.top, self.window.bottom) * self.time_step_s

    def ranges_m(self) -> FloatArray:
        return (
            self.near_range_m + np.arange(self.window.left, self.window.right) * self.range_step_m
        )


class Rays:
    """For each node, the arc of points at its time and range, as a function of height."""

    def __init__(self, burst: Burst, nodes: TableNodes, posts: PostGrid) -> None:
        self._burst, self._nodes = burst, nodes
        # One polynomial spans the burst and the one step by which its last nodes lie beyond it.
        half_time_s = (burst.duration_s + nodes.time_step_s) / 2
        half_range_m = (burst.shape[1] * burst.range_spacing_m + nodes.range_step_m) / 2
        scaled = chebyshev_nodes(RAY_TERMS)
        lon_deg, lat_deg = ground_point(
            burst.orbit,
            half_time_s * (1 + scaled[:, None, None]),
            burst.near_range_m + half_range_m * (1 + scaled[:, None]),
            MIDDLE_HEIGHT_M + HALF_HEIGHT_SPAN_M * scaled,
        )
        vertical = np.moveaxis(local_axes(lon_deg, lat_deg)[2], -1, 0)
        terms = np.stack([*posts.post(lon_deg, lat_deg), *vertical], axis=1)
        for axis in (0, 2, 3):
            terms = through(terms, scaled, axis)
        times = (nodes.times_s() / half_time_s - 1)[:, None, None, None]
        # [node's row, quantity, power of range, power of height]
        self._terms = np.polynomial.polynomial.polyval(times, terms, tensor=False)
        self._ranges = (nodes.ranges_m() - burst.near_range_m) / half_range_m - 1

    def posts_needed(self) -> Window:
        """The DEM under the rays."""
        ranges = np.vander(
            np.linspace(self._ranges[0], self._ranges[-1], RAY_TERMS), RAY_TERMS, True
        )
        levels = np.vander([-1.0, 1.0], RAY_TERMS, True)
        posts = ranges @ self._terms @ levels.T
        spare = math.ceil(np.ptp(posts[:, :RAY_NORMAL], axis=(0, 2, 3)).max() / 1000)  # for bending
        return posts_needed(posts[:, _ROW], posts[:, _COLUMN]).grown(spare, spare)

    def meet(self, dem: Dem) -> Sighting:
        """Where each ray meets the terrain. In layover, that is one of several places."""
        found = np.empty((4, *self._nodes.window.shape))
        rays = np.empty((len(self._ranges), RAY_QUANTITIES, RAY_TERMS))
        lows = np.empty(len(self._ranges))
        _meet_terrain(self._terms, self._ranges, Terrain.of(dem), rays, lows, found)
        x, y, z, height_m = found
        lon_deg, lat_deg = np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
        times_s, ranges_m = self._nodes.times_s()[:, None], self._nodes.ranges_m()
        return Sighting.at(self._burst.orbit, times_s, ranges_m, (lon_deg, lat_deg, height_m))


@inline
def terrain_above_m(ray: FloatArray, terrain: Terrain, level: float) -> float:
    """How far the terrain is above a ray's point at a scaled height."""
    row, column = horner(ray[_ROW], RAY_TERMS, level), horner(ray[_COLUMN], RAY_TERMS, level)
    return height_at(terrain, row, column) - (MIDDLE_HEIGHT_M + HALF_HEIGHT_SPAN_M * level)


@inline
def rays_of_row(terms: FloatArray, ranges: FloatArray, rays: FloatArray) -> None:
    for j in range(len(ranges)):
        for quantity in range(RAY_QUANTITIES):
            for power in range(RAY_TERMS):
                rays[j, quantity, power] = horner(terms[quantity, :, power], RAY_TERMS, ranges[j])


@kernel
def _meet_terrain(
    terms: FloatArray,
    ranges: FloatArray,
    terrain: Terrain,
    rays: FloatArray,
    lows: FloatArray,
    found: FloatArray,
) -> None:
    """Bisects a whole row of rays in step, so that the CPU overlaps their work."""
    for i in range(len(terms)):
        rays_of_row(terms[i], ranges, rays)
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
                found[axis, i, j] = horner(rays[j, RAY_NORMAL + axis], RAY_TERMS, level)
            found[3, i, j] = MIDDLE_HEIGHT_M + HALF_HEIGHT_SPAN_M * level
