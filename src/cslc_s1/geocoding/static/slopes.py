"""The terrain's height and slopes at one point, from one read of the DEM's pixels.

A slope is the difference of the height spline between one pixel ahead and one pixel behind, as
isce3 takes it for the local incidence angle.
"""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.geocoding.bicubics import TERMS, Bicubics, bicubic_at, claim_slot, fit_bicubic
from cslc_s1.geocoding.dem_interpolation import DemSpline, stencil_in
from cslc_s1.jit import inline
from cslc_s1.jit.vectors import element

BICUBICS = 3  # of each cell: its height, and its rise a row and a column

_TAPS = 8  # -2 to +5: the spline's six, and one more on each side


class Surface(NamedTuple):
    """A DEM as `slopes_in` takes it. Rows and columns count from the corner of the DEM's file."""

    heights_m: Array
    top: int
    left: int
    for_height: Array  # weights as [tap, power of the fraction]
    for_slope: Array

    @classmethod
    def of(cls, spline: DemSpline) -> Self:
        """Return a DEM's spline with the weights of its slopes added."""
        behind, here, ahead = (np.roll(spline.by_tap, shift, axis=0) for shift in range(3))
        return cls(spline.heights_m, spline.top, spline.left, here, (ahead - behind) / 2)


@inline
def wide_stencil_of(surface: Surface, row: float, column: float) -> tuple[int, float, float]:
    """Return the corner and fractions of the stencil of DEM pixels -2 to +5 around a position."""
    return stencil_in(surface.heights_m, (surface.top + 2, surface.left + 2), _TAPS, row, column)


@inline
def slopes_in(
    surface: Surface, bicubics: Bicubics, corner: int, down: float, across: float
) -> tuple[float, float, float]:
    """Return the height in a wide stencil, and its rise a row and a column, in metres."""
    heights_m, _, _, for_height, for_slope = surface
    # With a nearby height taken off, level ground has no slope at all.
    base_m = element(heights_m, corner + 2 * heights_m.shape[1] + 2)
    (slot, is_new), terms = claim_slot(bicubics.cells, corner), bicubics.terms
    first = BICUBICS * TERMS * slot
    if is_new:
        stencil = heights_m, corner, _TAPS, base_m
        fit_bicubic(stencil, for_height, for_height, terms, first)
        fit_bicubic(stencil, for_slope, for_height, terms, first + TERMS)
        fit_bicubic(stencil, for_height, for_slope, terms, first + 2 * TERMS)
    return (
        np.float64(base_m) + bicubic_at(terms, first, down, across),
        bicubic_at(terms, first + TERMS, down, across),
        bicubic_at(terms, first + 2 * TERMS, down, across),
    )
