"""Where the zero-Doppler planes of a burst cut the terrain.

A profile is the cut at one time. A point on it is named by its plumb range: the slant range that it
would have at `MIDDLE_HEIGHT_M`. Unlike the true range, that grows steadily over any terrain.
Profiles and their points stand at multiples of fixed steps, so a crop finds the same ones as the
whole product.
"""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.ancillary.dem import Dem, DemGrid
from cslc_s1.arrays import FloatArray
from cslc_s1.constants import HIGHEST_HEIGHT_M, LOWEST_HEIGHT_M
from cslc_s1.geocoding.dem_interpolation import dem_window
from cslc_s1.geocoding.lattice import Lattice
from cslc_s1.geocoding.polynomials import (
    HALF_HEIGHT_SPAN_M,
    MIDDLE_HEIGHT_M,
    chebyshev_nodes,
    through,
)
from cslc_s1.geometry.ellipsoid import dot, length, to_earth_fixed
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.projection import LON_LAT
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import ground_point, zero_doppler
from cslc_s1.jit import inline
from cslc_s1.sentinel1.burst import Burst

TIME_STEP_S = 0.001
TRACK_STEP_M = 7.0  # about the ground that a time step covers: the lattice's measure of time
RANGE_STEP_M = 2.5  # 3.5 to 5 m of ground
RUN = 256  # points that are worked on together; a profile is whole runs

# The lattice's quantities, each with two terms in the scaled height: the DEM pixel, and the way
# from the sensor, as metres down and metres to the side.
ROW, COLUMN, DOWN, SIDE = 0, 2, 4, 6
TERMS = 2
QUANTITIES = 4 * TERMS

_LEAST_COS_INCIDENCE = 0.6
_OVERSHOOT = 0.25  # of the height spline beside a cliff, as a share of the cliff
_SPARE_STEPS = 8  # for rounding, and for the bending of a grid's edge between points of its outline


class DemExtent(NamedTuple):
    """The fractional pixels between which a DEM's heights are its file's own."""

    top: float
    bottom: float
    left: float
    right: float

    @classmethod
    def of(cls, dem: Dem) -> Self:
        """Return the extent of the part of a DEM's window that its file holds."""
        rows, columns = (np.arange(span.start, span.stop) for span in dem.window.slices)
        rows = rows[dem.grid.holds(rows, np.zeros(1))]
        columns = columns[dem.grid.holds(np.zeros(1), columns)]
        if not (rows.size and columns.size):
            return cls(np.inf, -np.inf, np.inf, -np.inf)
        return cls(rows[0] - 0.5, rows[-1] + 0.5, columns[0] - 0.5, columns[-1] + 0.5)


@inline
def is_covered(extent: DemExtent, row: float, column: float) -> bool:
    """Return whether a fractional pixel lies within a DEM's extent."""
    in_rows = (row >= extent.top) & (row <= extent.bottom)
    return in_rows & (column >= extent.left) & (column <= extent.right)


class Profiles:
    """The profiles that decide layover and shadow for a burst's valid pixels on a grid.

    In their windows, rows count time steps from the burst's start and columns count range steps.
    """

    def __init__(self, burst: Burst, grid: MapGrid, dem_grid: DemGrid) -> None:
        pixels = burst.valid
        self._ranges_m = burst.range_m(np.array([pixels.left, pixels.right]))
        heights_m = np.array([[LOWEST_HEIGHT_M], [MIDDLE_HEIGHT_M], [HIGHEST_HEIGHT_M]])
        outline_m = to_earth_fixed(*grid.outline(), heights_m)
        time_s, range_m = zero_doppler(burst.orbit, outline_m, burst.mid_time_s)
        self._under_grid = _steps_over(time_s, range_m[1])
        self._times_s = burst.time_s(np.array([pixels.top, pixels.bottom]))
        self._widest = self._window_for(LOWEST_HEIGHT_M, HIGHEST_HEIGHT_M)
        self.lattice = _profile_lattice(burst, self._widest, dem_grid)

    def dem_window(self) -> Window:
        """Return the DEM's window under the profiles, as far as the highest mountain matters."""
        window = self._widest
        track_m = np.linspace(window.top, window.bottom - 1, 16)[:, None] * TRACK_STEP_M
        plumb_m = np.linspace(window.left, window.right - 1, 64) * RANGE_STEP_M
        terms = self.lattice.at(*np.broadcast_arrays(plumb_m, track_m))
        levels = np.array([[1.0, 1.0], [-1.0, 1.0]])
        rows, columns = (terms[..., first : first + TERMS] @ levels for first in (ROW, COLUMN))
        return dem_window(rows, columns).grown(_SPARE_STEPS, _SPARE_STEPS)

    def window_over(self, dem: Dem) -> Window:
        """Return the window of points that matter on this terrain; others are too low to reach."""
        lowest_m, highest_m = float(dem.heights_m.min()), float(dem.heights_m.max())
        overshoot_m = _OVERSHOOT * (highest_m - lowest_m)
        return self._window_for(lowest_m - overshoot_m, highest_m + overshoot_m) & self._widest

    def _window_for(self, lowest_m: float, highest_m: float) -> Window:
        """Return the window of points that matter for terrain between two heights."""
        # Plumb range is slant range + height above the middle one x cos(incidence).
        rises_m = np.array([lowest_m, highest_m]) - MIDDLE_HEIGHT_M
        plumb_m = np.add.outer(self._ranges_m, np.outer(rises_m, [_LEAST_COS_INCIDENCE, 1]))
        shown = _steps_over(self._times_s, plumb_m) & self._under_grid
        # Up to 51 degrees of incidence, neither layover nor shadow reaches further than the relief.
        reached = shown.grown(0, int((highest_m - lowest_m) / RANGE_STEP_M))
        left = reached.left // RUN * RUN
        right = max(-(-reached.right // RUN) * RUN, left + RUN)
        return Window(reached.top, max(reached.bottom, reached.top + 1), left, right)


def _steps_over(time_s: FloatArray, plumb_m: FloatArray) -> Window:
    """Return the window of steps that covers some times and plumb ranges, with a margin."""
    steps = Window.covering(time_s / TIME_STEP_S, plumb_m / RANGE_STEP_M)
    return steps.grown(_SPARE_STEPS, _SPARE_STEPS)


def _profile_lattice(burst: Burst, window: Window, dem_grid: DemGrid) -> Lattice:
    """Return the profiles' lattice, with plumb range as x and metres of track as y."""
    orbit, levels = burst.orbit, chebyshev_nodes(TERMS)
    heights_m = MIDDLE_HEIGHT_M + HALF_HEIGHT_SPAN_M * levels

    def quantities(plumb_m: FloatArray, track_m: FloatArray) -> FloatArray:
        time_s = track_m[..., None] * (TIME_STEP_S / TRACK_STEP_M)
        # The plane leans from the vertical by up to 0.3 degrees, so each height has its own place.
        plumb_time_s = time_s
        for _ in range(3):
            lon_deg, lat_deg = ground_point(
                orbit, plumb_time_s, plumb_m[..., None], MIDDLE_HEIGHT_M
            )
            point_m = to_earth_fixed(lon_deg, lat_deg, heights_m)
            seen_s, range_m = zero_doppler(orbit, point_m, burst.mid_time_s)
            plumb_time_s = plumb_time_s + time_s - seen_s
        sensor_m = orbit.position_m(time_s)
        down_m = dot(sensor_m - point_m, sensor_m) / length(sensor_m)
        samples = *dem_grid.pixel(lon_deg, lat_deg), down_m, np.sqrt(range_m**2 - down_m**2)
        return np.concatenate([through(sample, levels, axis=-1) for sample in samples], axis=-1)

    # A lattice hands the coordinates of a grid in LON_LAT to its function as they are.
    points = MapGrid(
        epsg=LON_LAT,
        west_m=(window.left - 0.5) * RANGE_STEP_M,
        north_m=(window.bottom - 0.5) * TRACK_STEP_M,
        x_spacing_m=RANGE_STEP_M,
        y_spacing_m=TRACK_STEP_M,
        shape=(window.shape[0], window.shape[1] + 1),  # with the point at which the last run ends
    )
    return Lattice.over(points, quantities)
