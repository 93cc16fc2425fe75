"""A run of points in the cells of a table, such as a DEM or a LUT, taken eight at a time.

Neighbours mostly share their cell. So a kernel evaluates one cell at the next eight points, stores
all eight results, and steps on past those that do lie in it. The others are overwritten.
"""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.jit import inline
from cslc_s1.jit.vectors import Vector, alike_at_start, element, load

LANES = 8


class Cells(NamedTuple):
    """Each point's cell and its fractions there, and room for results. All have spare lanes."""

    indices: Array
    down: Array
    across: Array
    found: Array  # [quantity, point]

    @classmethod
    def allocate(cls, points: int, quantities: int) -> Self:
        """Return room for a run of points."""
        values = np.zeros((2 + quantities, points + LANES), np.float32)
        return cls(np.zeros(points + LANES, np.int32), values[0], values[1], values[2:])


@inline
def next_points(cells: Cells, i: int) -> tuple[int, Vector, Vector, int]:
    """Return point `i`'s cell, the fractions of eight points from it on, and how many share it."""
    sharing = alike_at_start(load(cells.indices, i, LANES))
    return (
        element(cells.indices, i),
        load(cells.down, i, LANES),
        load(cells.across, i, LANES),
        sharing,
    )
