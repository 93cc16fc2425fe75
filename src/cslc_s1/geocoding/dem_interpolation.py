"""Terrain heights between a DEM's pixels, as isce3's "biquintic" interpolator gives them.

That is a natural cubic spline through pixels -1 to +4 along each axis. The flattened phase turns by
1.7 rad for a centimetre of height, so any other interpolator would spoil interferograms with
OPERA's products.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from cslc_s1.ancillary.dem import Dem
from cslc_s1.arrays import Array, FloatArray
from cslc_s1.errors import InputError
from cslc_s1.geocoding.bicubics import (
    TERMS,
    WIDEST,
    Bicubics,
    bicubic_at,
    claim_slot,
    cubics_down,
    store_bicubic,
)
from cslc_s1.geocoding.cells import LANES, Cells, next_points
from cslc_s1.geocoding.polynomials import clamped
from cslc_s1.geometry.window import Window
from cslc_s1.jit import inline, kernel
from cslc_s1.jit.vectors import Vector, element, fma, lane, load, repeated, store, total

_TAPS = 6
_MARGIN = 8  # pixels around a position that cover the stencil and the spare lanes


class DemSpline(NamedTuple):
    """A DEM as kernels take it. Rows and columns count from the corner of the DEM's file."""

    heights_m: Array
    top: int
    left: int
    weights: Array  # [power of the fraction, tap]; the last two taps have no weight
    by_tap: Array  # the same, transposed

    @classmethod
    def of(cls, dem: Dem) -> Self:
        """Return the spline through a DEM's heights."""
        if dem.heights_m.size > np.iinfo(np.int32).max:
            raise InputError(
                f"The DEM has {dem.heights_m.size:,} pixels under the burst, which is too many. "
                "Resample it to 5 m or coarser."
            )
        weights = _spline_weights()
        return cls(dem.heights_m, dem.window.top, dem.window.left, weights, weights.T.copy())

    def at(self, row: FloatArray, column: FloatArray) -> FloatArray:
        """Return the heights in metres at fractional rows and columns of the DEM."""
        row, column = np.broadcast_arrays(row, column)
        heights_m = np.empty(row.shape)
        _interpolate(self, row.ravel(), column.ravel(), heights_m.reshape(-1))
        return heights_m


def dem_window(row: FloatArray, column: FloatArray) -> Window:
    """Return the window of a DEM to read for heights anywhere among these fractional pixels."""
    return Window.covering(row, column).grown(_MARGIN, _MARGIN)


def _spline_weights() -> Array:
    """Return the spline's cubic between pixels 0 and 1, for a unit height at each pixel in turn."""
    unit = np.eye(_TAPS)
    inner = _TAPS - 2
    system = 4 * np.eye(inner) + np.eye(inner, k=1) + np.eye(inner, k=-1)
    here, beyond = np.linalg.solve(system, 6 * np.diff(unit, 2, axis=0))[:2]  # second derivatives
    slope = unit[2] - unit[1] - (2 * here + beyond) / 6
    weights = np.zeros((4, WIDEST), np.float32)
    weights[:, :_TAPS] = unit[1], slope, here / 2, (beyond - here) / 6
    return weights


@inline
def _weights_at(cubics: Array, fraction: float) -> Vector:
    """Return the spline's weight for each of eight pixels."""
    weights = load(cubics, 3 * WIDEST, WIDEST)
    for power in range(3):
        weights = fma(weights, fraction, load(cubics, (2 - power) * WIDEST, WIDEST))
    return weights


@inline
def stencil_in(
    heights_m: Array, origin: tuple[int, int], rows_read: int, row: float, column: float
) -> tuple[Any, float, float]:
    """Return the flat index of the first DEM pixel around a position, and its two fractions.

    `origin` is the position whose stencil starts at the array's corner.
    """
    rows, columns = heights_m.shape
    whole_row, whole_column = np.floor(row), np.floor(column)
    top = clamped(whole_row - origin[0], 0.0, float(rows - rows_read))
    left = clamped(whole_column - origin[1], 0.0, float(columns - WIDEST))
    return np.int32(top * columns + left), row - whole_row, column - whole_column


@inline
def stencil_of(spline: DemSpline, row: float, column: float) -> tuple[int, float, float]:
    """Return the corner and fractions of the stencil of DEM pixels -1 to +4 around a position."""
    return stencil_in(spline.heights_m, (spline.top + 1, spline.left + 1), _TAPS, row, column)


@inline
def heights_along(
    spline: DemSpline,
    pixels: tuple[FloatArray, FloatArray],
    cells: Cells,
    bicubics: Bicubics,
    out_m: FloatArray,
) -> None:
    """Fill `out_m` with the heights at a run of fractional rows and columns close together.

    `cells` needs room for two quantities.
    """
    (rows, columns), (corners, downs, acrosses, found_m) = pixels, cells
    for i in range(len(out_m)):
        corners[i], downs[i], acrosses[i] = stencil_of(spline, rows[i], columns[i])
    done = 0
    while done < len(out_m):
        corner, down, across, sharing = next_points(cells, done)
        base_m, (slot, is_new) = (
            _base_m(spline.heights_m, corner),
            claim_slot(bicubics.held, corner),
        )
        if is_new:
            cubics = cubics_down(spline.heights_m, corner, _TAPS, base_m, spline.by_tap)
            store_bicubic(cubics, _TAPS, spline.by_tap, bicubics.terms, TERMS * slot)
        store(found_m[0], done, repeated(base_m, LANES))
        store(found_m[1], done, bicubic_at(bicubics.terms, TERMS * slot, down, across))
        done += sharing
    for i in range(len(out_m)):
        out_m[i] = np.float64(found_m[0, i]) + found_m[1, i]


@inline
def height_near(spline: DemSpline, row: float, column: float) -> float:
    """Return the height in metres of a DEM pixel beside a fractional one."""
    return _base_m(spline.heights_m, stencil_of(spline, row, column)[0])


@inline
def height_at(spline: DemSpline, row: float, column: float) -> float:
    """Return the height in metres at a lone position; outside the window, one from its edge."""
    corner, down, across = stencil_of(spline, row, column)
    base_m, weights = _base_m(spline.heights_m, corner), _weights_at(spline.weights, down)
    rise_m = (load(spline.heights_m, corner, WIDEST) - base_m) * lane(weights, 0)
    for tap in range(1, _TAPS):
        row_m = load(spline.heights_m, corner + tap * spline.heights_m.shape[1], WIDEST)
        rise_m = fma(row_m - base_m, lane(weights, tap), rise_m)
    return np.float64(base_m) + total(rise_m * _weights_at(spline.weights, across))


@inline
def _base_m(heights_m: Array, corner: int) -> float:
    """Return the height of a stencil's pixel 0. Above it, single precision resolves micrometres."""
    return element(heights_m, corner + heights_m.shape[1] + 1)


@kernel
def _interpolate(spline: DemSpline, row: FloatArray, column: FloatArray, out_m: FloatArray) -> None:
    """Fill `out_m` with the height at each position."""
    for i in range(len(out_m)):
        out_m[i] = height_at(spline, row[i], column[i])
