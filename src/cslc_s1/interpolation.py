"""Interpolation in small regular tables. SciPy has it too, but takes 0.3 s to import."""

import numpy as np

from cslc_s1.arrays import Array, FloatArray, Floats


def bilinear(table: FloatArray, row: Floats, column: Floats) -> FloatArray:
    """Values at fractional indices of a table of 2 x 2 or more; beyond it, those of its edge."""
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
