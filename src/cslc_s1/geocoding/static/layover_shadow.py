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
from cslc_s1.geocoding.polynomials import (
    HALF_HEIGHT_SPAN_M,
    MIDDLE_HEIGHT_M,
    clamped,
    scaled_height,
)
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
from cslc_s1.jit.vectors import Vector, element, fma, load, store
from cslc_s1.threads import thread_pool

CLEAR, SHADOW, LAYOVER, NO_DATA = 0, 1, 2, 127  # shadow and layover add up

_PROFILES_A_TASK = 64
_KEPT_CELLS = 1 << 15  # a profile crosses some 5,000 of one arcsecond
# Points between two nodes, at which the lattice is evaluated. A straight line from one to the next
# errs by a millimetre, and one guess of the height serves: 100 m moves a point by 0.5 m at most.
_SPAN = 16
_SHARES = np.arange(_SPAN) / _SPAN
_WORD = 8  # stretches that are walked, or passed over, together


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
        nodes_m = np.arange(window.left, window.right + 1, _SPAN) * RANGE_STEP_M

        def classify(part: Window) -> None:
            track_m = np.arange(part.top, part.bottom) * TRACK_STEP_M
            scratch = _Scratch.allocate(window.shape[1])
            _classify(model, nodes_m, track_m, scratch, classes[part.within(window).slices])

        with thread_pool(threads) as pool:
            list(pool.map(classify, window.split((_PROFILES_A_TASK, window.shape[1]))))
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

    nodes: FloatArray  # [quantity, node of a run]
    rows: FloatArray
    columns: FloatArray
    heights_m: FloatArray
    ranges_m2: FloatArray  # squared slant ranges of a whole profile; NaN beyond the DEM
    looks: FloatArray  # tangents of the look angles, likewise
    falls: Array  # whether either fails to rise from a point to the next
    any_falls: Array  # the same memory, a `_WORD` at a time
    cells: Cells
    bicubics: Bicubics

    @classmethod
    def allocate(cls, points: int) -> Self:
        runs = np.empty((QUANTITIES, RUN // _SPAN + 1)), *np.empty((3, RUN))
        falls = np.ones(points, np.int8)
        whole = np.empty(points), np.empty(points), falls, falls.view(np.int64)
        return cls._make([*runs, *whole, Cells.allocate(RUN, 2), Bicubics.allocate(_KEPT_CELLS)])


@kernel
def _classify(
    model: _ProfileModel, nodes_m: FloatArray, track_m: FloatArray, scratch: _Scratch, out: Array
) -> None:
    """Fill `out` with the flags of each profile. `nodes_m` are the plumb ranges of its nodes."""
    for profile in range(len(track_m)):
        for start in range(0, out.shape[1], RUN):
            run_m = nodes_m[start // _SPAN : (start + RUN) // _SPAN + 1]
            interpolate_row(model.lattice, run_m, track_m[profile], scratch.nodes)
            _find_terrain(model.spline, scratch)
            _range_and_look(model.extent, scratch, start)
        _find_falls(scratch.ranges_m2, scratch.looks, scratch.falls)
        _walk_out(scratch, out[profile])
        _walk_back(scratch, out[profile])


@inline
def _find_terrain(spline: DemSpline, scratch: _Scratch) -> None:
    """Fill `scratch` with the DEM pixels and heights of a run of points.

    A rough height is enough to place a point on the plane.
    """
    nodes, rows, columns, heights_m = scratch[:4]
    for node in range(len(rows) // _SPAN):
        middle_row = (nodes[ROW, node] + nodes[ROW, node + 1]) / 2
        middle_column = (nodes[COLUMN, node] + nodes[COLUMN, node + 1]) / 2
        level = scaled_height(height_near(spline, middle_row, middle_column))
        for first, out in (ROW, rows), (COLUMN, columns):
            start = at_height(nodes, first, TERMS, node, level)
            rise = at_height(nodes, first, TERMS, node + 1, level) - start
            store(out, _SPAN * node, fma(load(_SHARES, 0, _SPAN), rise, start))
    heights_along(spline, (rows, columns), scratch.cells, scratch.bicubics, heights_m)


@inline
def _range_and_look(extent: DemExtent, scratch: _Scratch, start: int) -> None:
    """Fill in the squared range and the look angle's tangent of a run; NaN beyond the DEM."""
    nodes, rows, columns, heights_m = scratch[:4]
    ranges_m2, looks = scratch.ranges_m2[start:], scratch.looks[start:]
    for node in range(len(rows) // _SPAN):
        levels = (load(heights_m, _SPAN * node, _SPAN) - MIDDLE_HEIGHT_M) * (1 / HALF_HEIGHT_SPAN_M)
        down_m = fma(_after(nodes[DOWN + 1], node), levels, _after(nodes[DOWN], node))
        side_m = fma(_after(nodes[SIDE + 1], node), levels, _after(nodes[SIDE], node))
        store(ranges_m2, _SPAN * node, down_m * down_m + side_m * side_m)
        store(looks, _SPAN * node, side_m / down_m)
    last = len(rows) - 1
    if not (
        is_covered(extent, rows[0], columns[0]) & is_covered(extent, rows[last], columns[last])
    ):
        for i in range(len(rows)):
            if not is_covered(extent, rows[i], columns[i]):
                ranges_m2[i], looks[i] = np.nan, np.nan


@inline
def _after(values: FloatArray, node: int) -> Vector:
    """Return a quantity at the points from one node up to the next."""
    return fma(load(_SHARES, 0, _SPAN), values[node + 1] - values[node], values[node])


@inline
def _find_falls(ranges_m2: FloatArray, looks: FloatArray, falls: Array) -> None:
    """Mark the stretches over which the range or the look angle does not rise."""
    for i in range(len(falls) - 1):
        rises = element(ranges_m2, i + 1) > element(ranges_m2, i)
        falls[i] = not rises & (element(looks, i + 1) > element(looks, i))


@inline
def _walk_out(scratch: _Scratch, out: Array) -> None:
    """Flag each stretch whose middle nearer ground hides, or lies over.

    NaN fails every comparison, and so touches no other stretch.
    """
    ranges_m2, looks, longest_m2, horizon = scratch.ranges_m2, scratch.looks, 0.0, 0.0
    for i in range(len(out)):
        out[i] = CLEAR
    for word in range(len(scratch.any_falls)):
        first = _WORD * word
        is_clear = (element(looks, first) >= horizon) & (element(ranges_m2, first) >= longest_m2)
        if is_clear & (element(scratch.any_falls, word) == 0):
            continue  # the next word starts from a point that outdoes all of these
        for i in range(first, min(first + _WORD, len(out) - 1)):
            look, range_m2 = element(looks, i), element(ranges_m2, i)
            horizon = look if look > horizon else horizon
            longest_m2 = range_m2 if range_m2 > longest_m2 else longest_m2
            hidden = look + element(looks, i + 1) < 2 * horizon
            folded = range_m2 + element(ranges_m2, i + 1) < 2 * longest_m2
            out[i] = SHADOW * hidden + LAYOVER * folded


@inline
def _walk_back(scratch: _Scratch, out: Array) -> None:
    """Flag also each stretch over whose middle farther ground lies."""
    ranges_m2, shortest_m2 = scratch.ranges_m2, np.inf
    for word in range(len(scratch.any_falls) - 1, -1, -1):
        last = min(_WORD * (word + 1), len(out) - 1)
        if (element(ranges_m2, last) <= shortest_m2) & (element(scratch.any_falls, word) == 0):
            continue
        for i in range(last, _WORD * word, -1):
            range_m2 = element(ranges_m2, i)
            shortest_m2 = range_m2 if range_m2 < shortest_m2 else shortest_m2
            out[i - 1] |= LAYOVER * (element(ranges_m2, i - 1) + range_m2 > 2 * shortest_m2)
