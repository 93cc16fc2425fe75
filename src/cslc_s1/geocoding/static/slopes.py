"""The terrain's height and slopes at one point, from one read of the DEM's pixels.

A slope is the difference of the height spline between one pixel ahead and one pixel behind, as
isce3 takes it for the local incidence angle.
"""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.geocoding.dem_interpolation import DemSpline, stencil_in, weights_at
from cslc_s1.jit import inline
from cslc_s1.jit.vectors import element, fma, lane, load, total

_TAPS = 8  # -2 to +5: the spline's six, and one more on each side
_HEIGHT, _SLOPE = 0, 4  # where each one's four powers start among the weights


class Surface(NamedTuple):
    """A DEM as `slopes_in` takes it. Rows and columns count from the corner of the DEM's file."""

    heights_m: Array
    top: int
    left: int
    weights: Array  # [power of the fraction, for height and then for slope, tap]

    @classmethod
    def of(cls, spline: DemSpline) -> Self:
        """Return a DEM's spline with the weights of its slopes added."""
        behind, here, ahead = (np.roll(spline.weights, shift, axis=1) for shift in range(3))
        weights = np.concatenate([here, (ahead - behind) / 2])
        return cls(spline.heights_m, spline.top, spline.left, weights)


@inline
def wide_stencil_of(surface: Surface, row: float, column: float) -> tuple[int, float, float]:
    """Return the corner and fractions of the stencil of DEM pixels -2 to +5 around a position."""
    return stencil_in(surface.heights_m, (surface.top + 2, surface.left + 2), _TAPS, row, column)


@inline
def slopes_in(
    surface: Surface, corner: int, down: float, across: float
) -> tuple[float, float, float]:
    """Return the height in a wide stencil, and its rise a row and a column, in metres."""
    columns = surface.heights_m.shape[1]
    # With a nearby height taken off, level ground has no slope at all.
    base_m = element(surface.heights_m, corner + 2 * columns + 2)
    for_height = weights_at(surface.weights, _HEIGHT, down)
    for_slope = weights_at(surface.weights, _SLOPE, down)
    row_m = load(surface.heights_m, corner, _TAPS) - base_m
    rise_m, row_rise_m = row_m * lane(for_height, 0), row_m * lane(for_slope, 0)
    for tap in range(1, _TAPS):
        row_m = load(surface.heights_m, corner + tap * columns, _TAPS) - base_m
        rise_m = fma(row_m, lane(for_height, tap), rise_m)
        row_rise_m = fma(row_m, lane(for_slope, tap), row_rise_m)
    for_height = weights_at(surface.weights, _HEIGHT, across)
    for_slope = weights_at(surface.weights, _SLOPE, across)
    height_m = np.float64(base_m) + total(rise_m * for_height)
    return height_m, total(row_rise_m * for_height), total(rise_m * for_slope)
