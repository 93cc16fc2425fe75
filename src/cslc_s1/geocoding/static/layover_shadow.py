"""Layover and shadow, found by walking each zero-Doppler profile (ATBD section 2.2.9).

A point is in shadow if nearer ground stands at a wider look angle. It is in layover if any other
ground shares its range: if nearer ground has a longer range, or farther ground a shorter one.
"""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.ancillary.dem import Dem
from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geocoding.bicubics import Bicubics
from cslc_s1.geocoding.cells import Cells
from cslc_s1.geocoding.dem_interpolation import (
    DemSpline,
    height_near,
    heights_along,
)
from cslc_s1.geocoding.geo2rdr import at_height
from cslc_s1.geocoding.lattice import Lattice, interpolate_row
from cslc_s1.geocoding.polynomials import clamped, scaled_height
from cslc_s1.geocoding.static.profiles import (
    COLUMN,
    DOWN,
    QUANTITIES,
    RANGE_STEP_M,
    ROW,
    RUN,
    SIDE,
    TERMS,
    TIME_STEP_S,
    TRACK_STEP_M,
    DemExtent,
    Profiles,
    is_covered,
)
from cslc_s1.geometry.window import Window
from cslc_s1.jit import inline, kernel
from cslc_s1.jit.threads import thread_pool

CLEAR, SHADOW, LAYOVER, NO_DATA = 0, 1, 2, 127  # shadow and layover add up

_PROFILES_A_TASK = 64
_KEPT_CELLS = 1 << 15  # a profile crosses some 5,000 of one arcsecond
_POINTS_A_GUESS = 16  # 100 m of error in a guessed height moves a point by 0.5 m at most


class Mask(NamedTuple):
    """The layover and shadow flag of each stretch between points, for a window of the profiles."""

    classes: Array
    top: int
    left: int

    @classmethod
    def of(cls, profiles: Profiles, dem: Dem, threads: int) -> Self:
        """Classify the profiles over a DEM."""
        window = profiles.window_over(dem)
        classes = np.empty(window.shape, np.int8)
        model = _ProfileModel(profiles.lattice, DemSpline.of(dem), DemExtent.of(dem))
        plumb_m = np.arange(window.left, window.right) * RANGE_STEP_M

        def classify(part: Window) -> None:
            track_m = np.arange(part.top, part.bottom) * TRACK_STEP_M
            scratch = _Scratch.allocate(len(plumb_m))
            _classify(model, plumb_m, track_m, scratch, classes[part.within(window).slices])

        with thread_pool(threads) as pool:
            list(pool.map(classify, window.split((_PROFILES_A_TASK, len(plumb_m)))))
        return cls(classes, window.top, window.left)

    @classmethod
    def clear(cls) -> Self:
        """Return a mask with no layover or shadow, for when none is wanted."""
        return cls(np.full((1, 1), CLEAR, np.int8), 0, 0)


@inline
def place_in(mask: Mask, time_s: float, plumb_m: float) -> np.int32:
    """Return the flat index of a point's flag, which is that of the nearest range profile."""
    rows, columns = mask.classes.shape
    row = clamped(np.rint(time_s * (1 / TIME_STEP_S)) - mask.top, 0.0, float(rows - 1))
    column = clamped(np.floor(plumb_m * (1 / RANGE_STEP_M)) - mask.left, 0.0, float(columns - 1))
    return np.int32(row * columns + column)


class _ProfileModel(NamedTuple):
    """All that decides where the points of a profile lie."""

    lattice: Lattice
    spline: DemSpline
    extent: DemExtent


class _Scratch(NamedTuple):
    """Working arrays for one profile."""

    quantities: FloatArray
    rows: FloatArray
    columns: FloatArray
    levels: FloatArray  # scaled heights
    ranges_m2: FloatArray  # squared slant ranges of a whole profile; NaN beyond the DEM
    looks: FloatArray  # tangents of the look angles, likewise
    cells: Cells
    bicubics: Bicubics

    @classmethod
    def allocate(cls, points: int) -> Self:
        runs = np.empty((QUANTITIES, RUN)), np.empty(RUN), np.empty(RUN), np.empty(RUN)
        kept = Cells.allocate(RUN, 2), Bicubics.allocate(_KEPT_CELLS)
        return cls(*runs, np.empty(points), np.empty(points), *kept)


@kernel
def _classify(
    model: _ProfileModel, plumb_m: FloatArray, track_m: FloatArray, scratch: _Scratch, out: Array
) -> None:
    """Fill `out` with the flags of each profile."""
    for profile in range(len(track_m)):
        for start in range(0, len(plumb_m), RUN):
            run_m = plumb_m[start : start + RUN]
            interpolate_row(model.lattice, run_m, track_m[profile], scratch.quantities)
            _find_terrain(model.spline, scratch)
            _range_and_look(model.extent, scratch, start)
        _walk(scratch.ranges_m2, scratch.looks, out[profile])


@inline
def _find_terrain(spline: DemSpline, scratch: _Scratch) -> None:
    """Fill `scratch` with the DEM pixels and heights of a run of points.

    A rough height is enough to place a point on the plane.
    """
    quantities, rows, columns, levels = scratch[:4]
    for first in range(0, RUN, _POINTS_A_GUESS):
        middle = first + _POINTS_A_GUESS // 2
        guess_m = height_near(spline, quantities[ROW, middle], quantities[COLUMN, middle])
        for i in range(_POINTS_A_GUESS):
            levels[first + i] = scaled_height(guess_m)
    for i in range(len(rows)):
        rows[i] = at_height(quantities, ROW, TERMS, i, levels[i])
        columns[i] = at_height(quantities, COLUMN, TERMS, i, levels[i])
    heights_along(spline, (rows, columns), scratch.cells, scratch.bicubics, levels)
    for i in range(len(rows)):
        levels[i] = scaled_height(levels[i])


@inline
def _range_and_look(extent: DemExtent, scratch: _Scratch, start: int) -> None:
    """Fill in the squared range and the look angle's tangent of a run; NaN beyond the DEM."""
    quantities, rows, columns, levels = scratch[:4]
    ranges_m2, looks = scratch.ranges_m2[start:], scratch.looks[start:]
    for i in range(len(rows)):
        down_m = at_height(quantities, DOWN, TERMS, i, levels[i])
        side_m = at_height(quantities, SIDE, TERMS, i, levels[i])
        side_m = side_m if is_covered(extent, rows[i], columns[i]) else np.nan
        ranges_m2[i] = down_m * down_m + side_m * side_m
        looks[i] = side_m / down_m


@inline
def _walk(ranges_m2: FloatArray, looks: FloatArray, out: Array) -> None:
    """Flag each stretch of a profile at its middle, walking out from the sensor and back.

    NaN fails every comparison, and so touches no other stretch.
    """
    longest_m2, horizon, shortest_m2 = 0.0, 0.0, np.inf
    last = len(out) - 1
    for i in range(last):
        horizon = looks[i] if looks[i] > horizon else horizon
        longest_m2 = ranges_m2[i] if ranges_m2[i] > longest_m2 else longest_m2
        hidden = looks[i] + looks[i + 1] < 2 * horizon
        out[i] = SHADOW * hidden + LAYOVER * (ranges_m2[i] + ranges_m2[i + 1] < 2 * longest_m2)
    out[last] = CLEAR
    for i in range(last, 0, -1):
        shortest_m2 = ranges_m2[i] if ranges_m2[i] < shortest_m2 else shortest_m2
        out[i - 1] |= LAYOVER * (ranges_m2[i - 1] + ranges_m2[i] > 2 * shortest_m2)
