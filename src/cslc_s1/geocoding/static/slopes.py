"""The terrain's height and slopes at one point, from one read of the DEM's pixels.

A slope is the difference of the height spline between one pixel ahead and one pixel behind, as
isce3 takes it for the local incidence angle.
"""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geocoding.bicubics import (
    TERMS,
    Bicubics,
    bicubic_at,
    claim_slot,
    cubics_down,
    store_bicubic,
)
from cslc_s1.geocoding.cells import LANES, Cells, next_points
from cslc_s1.geocoding.dem_interpolation import DemSpline, stencil_in
from cslc_s1.jit import inline
from cslc_s1.jit.vectors import element, repeated, store

# In metres: the rise in one row and in one column, the rise above the base, and the base.
ROW_RISE, COLUMN_RISE, _RISE, _BASE = range(4)
BICUBICS, QUANTITIES = 3, 4

_TAPS = 8  # -2 to +5: the spline's six, and one more on each side


class Surface(NamedTuple):
    """A DEM as `slopes_along` takes it. Rows and columns count from its file's corner."""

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
def slopes_along(
    surface: Surface,
    pixels: tuple[FloatArray, FloatArray],
    cells: Cells,
    bicubics: Bicubics,
    out_m: FloatArray,
) -> None:
    """Fill `out_m` with the heights at a run of fractional rows and columns close together.

    The rises there are left in `cells.found`, which needs room for `QUANTITIES`.
    """
    heights_m, top, left, for_height, for_slope = surface
    (rows, columns), (corners, downs, acrosses, found_m), terms = pixels, cells, bicubics.terms
    for i in range(len(out_m)):
        corners[i], downs[i], acrosses[i] = stencil_in(
            heights_m, (top + 2, left + 2), _TAPS, rows[i], columns[i]
        )
    done = 0
    while done < len(out_m):
        corner, down, across, sharing = next_points(cells, done)
        # With a nearby height taken off, level ground has no slope at all.
        base_m = element(heights_m, corner + 2 * heights_m.shape[1] + 2)
        slot, is_new = claim_slot(bicubics.held, corner)
        first = BICUBICS * TERMS * slot
        if is_new:
            cubics = cubics_down(heights_m, corner, _TAPS, base_m, for_height)
            store_bicubic(cubics, _TAPS, for_height, terms, first + _RISE * TERMS)
            store_bicubic(cubics, _TAPS, for_slope, terms, first + COLUMN_RISE * TERMS)
            cubics = cubics_down(heights_m, corner, _TAPS, base_m, for_slope)
            store_bicubic(cubics, _TAPS, for_height, terms, first + ROW_RISE * TERMS)
        for which in range(BICUBICS):
            store(found_m[which], done, bicubic_at(terms, first + which * TERMS, down, across))
        store(found_m[_BASE], done, repeated(base_m, LANES))
        done += sharing
    for i in range(len(out_m)):
        out_m[i] = np.float64(found_m[_BASE, i]) + found_m[_RISE, i]
