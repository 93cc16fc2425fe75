"""A spline's bicubic in one cell of a DEM, fitted once and kept for the points that follow.

About fifteen map pixels fall in each cell of the usual DEM. They share the work of weighing its 36
heights, and are then evaluated side by side.
"""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.jit import inline
from cslc_s1.jit.vectors import Vector, aligned, element, fma, lane, load, store

WIDEST = 8  # heights that are read from a row at once, whatever the number of taps
POWERS = 4
TERMS = POWERS * POWERS

Cubics = tuple[Vector, Vector, Vector, Vector]  # by power, with a lane for each column


class Bicubics(NamedTuple):
    """The bicubics of the cells that one thread has met lately, in one DEM."""

    held: Array  # the cell of each slot, as the flat index of its stencil's first height
    terms: Array  # [slot, bicubic, power of the fraction down, power of the fraction across]

    @classmethod
    def allocate(cls, slots: int, for_each_cell: int = 1) -> Self:
        """Return empty slots, whose number is a power of two.

        With several for each cell that a line of points crosses, few cells take each other's, and
        the next line finds most of its own.
        """
        terms = np.zeros((slots, for_each_cell, POWERS, POWERS), np.float32)
        return cls(np.full(slots, -1, np.int32), aligned(terms))


@inline
def claim_slot(held: Array, cell: int) -> tuple[int, bool]:
    """Return a cell's slot, and whether the caller must fill it."""
    slot = cell & (len(held) - 1)
    if element(held, slot) == cell:
        return slot, False
    held[slot] = cell
    return slot, True


@inline
def cubics_down(heights_m: Array, corner: int, taps: int, base_m: float, weights: Array) -> Cubics:
    """Return the spline down each column of a stencil, for the rise above a base height.

    `corner` is the flat index of the stencil's first height, and `weights` are as [tap, power].
    """
    row_m = load(heights_m, corner, WIDEST) - base_m
    a, b = row_m * element(weights, 0), row_m * element(weights, 1)
    c, d = row_m * element(weights, 2), row_m * element(weights, 3)
    for tap in range(1, taps):
        row_m, first = (
            load(heights_m, corner + tap * heights_m.shape[1], WIDEST) - base_m,
            POWERS * tap,
        )
        a, b = fma(row_m, element(weights, first), a), fma(row_m, element(weights, first + 1), b)
        c, d = (
            fma(row_m, element(weights, first + 2), c),
            fma(row_m, element(weights, first + 3), d),
        )
    return a, b, c, d


@inline
def store_bicubic(down: Cubics, taps: int, weights: Array, terms: Array, start: int) -> None:
    """Store, from a flat index on, the terms of the spline across some `cubics_down`."""
    for power in range(POWERS):
        cubic = load(weights, 0, POWERS) * lane(down[power], 0)
        for tap in range(1, taps):
            cubic = fma(load(weights, POWERS * tap, POWERS), lane(down[power], tap), cubic)
        store(terms, start + POWERS * power, cubic)


@inline
def bicubic_at(terms: Array, start: int, down: Vector, across: Vector) -> Vector:
    """Return, at some points, the bicubic whose terms begin at a flat index."""
    value = _cubic_at(terms, start + POWERS * (POWERS - 1), across)
    for power in range(POWERS - 2, -1, -1):
        value = fma(value, down, _cubic_at(terms, start + POWERS * power, across))
    return value


@inline
def _cubic_at(terms: Array, start: int, x: Vector) -> Vector:
    value = fma(element(terms, start + 3), x, element(terms, start + 2))
    return fma(fma(value, x, element(terms, start + 1)), x, element(terms, start))
