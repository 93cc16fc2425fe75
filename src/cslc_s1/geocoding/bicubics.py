"""A spline's bicubic in one cell of a DEM, fitted once and kept for the points that follow.

About fifteen map pixels fall in each cell of the usual DEM, and a bicubic is evaluated in a quarter
of the time that weighing its 36 heights takes.
"""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.jit import inline
from cslc_s1.jit.vectors import aligned, element, fma, lane, load, store

LANES = 8  # heights that are read from a row at once, whatever the number of taps
POWERS = 4
TERMS = POWERS * POWERS

_SLOTS = 256


class Bicubics(NamedTuple):
    """The bicubics of the cells that one thread has met lately, in one DEM."""

    cells: Array  # the cell that each slot holds
    terms: Array  # [slot, bicubic, power of the fraction down, power of the fraction across]

    @classmethod
    def allocate(cls, for_each_cell: int = 1) -> Self:
        """Return empty slots for so many bicubics of each cell."""
        terms = np.zeros((_SLOTS, for_each_cell, POWERS, POWERS), np.float32)
        return cls(np.full(_SLOTS, -1, np.int32), aligned(terms))


@inline
def claim_slot(cells: Array, cell: int) -> tuple[int, bool]:
    """Return a cell's slot, and whether the caller must fill it."""
    slot = cell & (_SLOTS - 1)
    if element(cells, slot) == cell:
        return slot, False
    cells[slot] = cell
    return slot, True


@inline
def fit_bicubic(
    stencil: tuple[Array, int, int, float], down: Array, across: Array, out: Array, start: int
) -> None:
    """Store the terms of the bicubic that gives the rise above a base height.

    `stencil` is the DEM, the flat index of the first height, the taps along each side, and the
    base. `down` and `across` are the spline's weights as [tap, power of the fraction].
    """
    heights_m, corner, taps, base_m = stencil
    for power in range(POWERS):
        columns_m = (load(heights_m, corner, LANES) - base_m) * element(down, power)
        for tap in range(1, taps):
            row_m = load(heights_m, corner + tap * heights_m.shape[1], LANES) - base_m
            columns_m = fma(row_m, element(down, POWERS * tap + power), columns_m)
        terms = load(across, 0, POWERS) * lane(columns_m, 0)
        for tap in range(1, taps):
            terms = fma(load(across, POWERS * tap, POWERS), lane(columns_m, tap), terms)
        store(out, start + POWERS * power, terms)


@inline
def bicubic_at(terms: Array, start: int, down: float, across: float) -> float:
    """Return the value of the bicubic whose terms begin at a flat index."""
    cubic = fma(load(terms, start + 12, POWERS), down, load(terms, start + 8, POWERS))
    cubic = fma(fma(cubic, down, load(terms, start + 4, POWERS)), down, load(terms, start, POWERS))
    slope = fma(fma(lane(cubic, 3), across, lane(cubic, 2)), across, lane(cubic, 1))
    return fma(slope, across, lane(cubic, 0))
