"""Interpolation in small tables, over space and over time. SciPy takes 0.3 s to import."""

import bisect
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from cslc_s1.arrays import Array, FloatArray, Floats

MJD_ZERO = datetime(1858, 11, 17)
J2000 = datetime(2000, 1, 1, 12)
YEAR = timedelta(days=365.25)


def bilinear(table: FloatArray, row: Floats, column: Floats) -> FloatArray:
    """Interpolate a table of 2 x 2 or more at fractional indices; beyond it, hold its edge."""
    rows, columns = table.shape
    row, column = np.clip(row, 0, rows - 1), np.clip(column, 0, columns - 1)
    top = np.minimum(np.asarray(row, dtype=np.intp), rows - 2)
    left = np.minimum(np.asarray(column, dtype=np.intp), columns - 2)
    corner, across, flat = top * columns + left, column - left, table.ravel()

    def along_row(first: Array) -> FloatArray:
        start = flat.take(first)
        return start + across * (flat.take(first + 1) - start)

    upper = along_row(corner)
    return upper + (row - top) * (along_row(corner + columns) - upper)


def lagrange_weights(nodes: Array, at: float) -> FloatArray:
    """Return the share of each node's value in the polynomial through them all."""
    others = [np.delete(nodes, index) for index in range(len(nodes))]
    return np.array(
        [np.prod((at - rest) / (node - rest)) for node, rest in zip(nodes, others, strict=True)]
    )


def epoch_weights(
    epochs: Sequence[datetime],
    when: datetime,
    *,
    longest_gap: timedelta,
    hold: timedelta,
    cubic: bool = False,
) -> dict[datetime, float]:
    """Return the weights of some of the increasing `epochs`; empty if they do not cover `when`.

    Across a longer gap and beyond the ends, the nearest epoch serves for as long as `hold`.
    `cubic` adds a neighbour on each side that has one about a step away.
    """
    after = bisect.bisect_right(epochs, when)
    used = list(epochs[max(after - 1, 0) : after + 1])
    if when in used or len(used) < 2 or (step := used[1] - used[0]) > longest_gap:
        nearest = min(used, key=lambda epoch: abs(epoch - when), default=None)
        return {nearest: 1.0} if nearest and abs(nearest - when) <= hold else {}
    for inner, outer in ((after - 1, after - 2), (after, after + 1)) if cubic else ():
        if 0 <= outer < len(epochs) and 0.5 <= abs(epochs[outer] - epochs[inner]) / step <= 2:
            used.append(epochs[outer])
    weights = lagrange_weights(np.array([(epoch - when) / step for epoch in used]), 0.0)
    return dict(sorted(zip(used, weights.tolist(), strict=True)))
