"""Terrain heights between a DEM's pixels, as isce3's "biquintic" interpolator gives them.

That is a natural cubic spline through pixels -1 to +4 along each axis. The flattened phase turns by
1.7 rad for a centimetre of height, so any other interpolator would spoil interferograms with
OPERA's products.
"""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.ancillary.dem import Dem
from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geocoding.polynomials import clamped
from cslc_s1.geometry.window import Window
from cslc_s1.jit import inline, kernel
from cslc_s1.jit.vectors import Vector, element, fma, lane, load, total

_TAPS = 6
_LANES = 8  # a row of pixels, and two more with no weight
_MARGIN = 8  # pixels around a position that cover the stencil and the spare lanes


class DemSpline(NamedTuple):
    """A DEM as kernels take it. Rows and columns count from the corner of the DEM's file."""

    heights_m: Array
    top: int
    left: int
    weights: Array  # [power of the fraction, tap]

    @classmethod
    def of(cls, dem: Dem) -> Self:
        """Return the spline through a DEM's heights."""
        return cls(dem.heights_m, dem.window.top, dem.window.left, _spline_weights())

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
    weights = np.zeros((4, _LANES), np.float32)
    weights[:, :_TAPS] = unit[1], slope, here / 2, (beyond - here) / 6
    return weights


@inline
def weights_at(cubics: Array, first: int, fraction: float) -> Vector:
    """Return a weight for each of eight pixels, from the powers in rows `first` to +3."""
    weights = load(cubics, (first + 3) * _LANES, _LANES)
    for power in range(3):
        weights = fma(weights, fraction, load(cubics, (first + 2 - power) * _LANES, _LANES))
    return weights


@inline
def stencil_in(
    heights_m: Array, origin: tuple[int, int], rows_read: int, row: float, column: float
) -> tuple[int, float, float]:
    """Return the flat index of the first DEM pixel around a position, and its two fractions.

    `origin` is the position whose stencil starts at the array's corner.
    """
    rows, columns = heights_m.shape
    whole_row, whole_column = np.floor(row), np.floor(column)
    top = clamped(whole_row - origin[0], 0.0, float(rows - rows_read))
    left = clamped(whole_column - origin[1], 0.0, float(columns - _LANES))
    return int(top * columns + left), row - whole_row, column - whole_column


@inline
def stencil_of(spline: DemSpline, row: float, column: float) -> tuple[int, float, float]:
    """Return the corner and fractions of the stencil of DEM pixels -1 to +4 around a position."""
    return stencil_in(spline.heights_m, (spline.top + 1, spline.left + 1), _TAPS, row, column)


@inline
def height_in(spline: DemSpline, corner: int, down: float, across: float) -> float:
    """Return the height in metres at a position that `stencil_of` has described."""
    columns = spline.heights_m.shape[1]
    # Single precision resolves micrometres once a nearby height is taken off.
    base_m = element(spline.heights_m, corner + columns + 1)
    weights = weights_at(spline.weights, 0, down)
    rise_m = (load(spline.heights_m, corner, _LANES) - base_m) * lane(weights, 0)
    for tap in range(1, _TAPS):
        row_m = load(spline.heights_m, corner + tap * columns, _LANES)
        rise_m = fma(row_m - base_m, lane(weights, tap), rise_m)
    return np.float64(base_m) + total(rise_m * weights_at(spline.weights, 0, across))


@inline
def height_at(spline: DemSpline, row: float, column: float) -> float:
    """Return the height in metres at a fractional pixel; outside the window, one from its edge."""
    corner, down, across = stencil_of(spline, row, column)
    return height_in(spline, corner, down, across)


@kernel
def _interpolate(spline: DemSpline, row: FloatArray, column: FloatArray, out_m: FloatArray) -> None:
    """Fill `out_m` with the height at each position."""
    for i in range(len(out_m)):
        out_m[i] = height_at(spline, row[i], column[i])
