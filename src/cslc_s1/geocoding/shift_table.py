"""The summed timing corrections, as kernels look them up."""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.burst import Burst
from cslc_s1.compiled import inline
from cslc_s1.compiled.vectors import fma, lane, load
from cslc_s1.corrections.compass import TableEnd
from cslc_s1.geocoding.polynomials import clamped
from cslc_s1.geocoding.table_nodes import TableNodes


class ShiftTable(NamedTuple):
    """Shifts in lines and samples; bilinear between nodes, and level just beyond the outermost."""

    shifts: Array  # [node's row, node's column, line or sample], with a spare row and column
    top: int
    left: int
    rows_a_line: float
    columns_a_sample: float
    last_line: float  # positions beyond either of these are not shifted
    last_sample: float

    @classmethod
    def of(
        cls,
        burst: Burst,
        nodes: TableNodes,
        azimuth_s: FloatArray,
        range_m: FloatArray,
        end: TableEnd | None = None,
    ) -> Self:
        shifts = np.stack([azimuth_s / burst.line_interval_s, range_m / burst.range_spacing_m], -1)
        return cls(
            np.pad(shifts.astype(np.float32), ((0, 1), (0, 1), (0, 0)), "edge"),
            nodes.window.top,
            nodes.window.left,
            burst.line_interval_s / nodes.time_step_s,
            burst.range_spacing_m / nodes.range_step_m,
            float(burst.line(end.time_s)) if end else np.inf,
            float(burst.sample(end.range_m)) if end else np.inf,
        )


@inline
def cell_of(table: ShiftTable, line: float, sample: float) -> tuple[int, float, float]:
    """The cell that holds a geometric position, and the fractions down and across it."""
    rows, columns, _ = table.shifts.shape
    row = clamped(line * table.rows_a_line, float(table.top), float(table.top + rows - 2))
    column = sample * table.columns_a_sample
    column = clamped(column, float(table.left), float(table.left + columns - 2))
    whole_row, whole_column = np.floor(row), np.floor(column)
    cell = (whole_row - table.top) * columns + (whole_column - table.left)
    return int(cell), row - whole_row, column - whole_column


@inline
def shift_in(table: ShiftTable, cell: int, down: float, across: float) -> tuple[float, float]:
    """Lines and samples to add."""
    upper = load(table.shifts, 2 * cell, 4)
    sides = fma(load(table.shifts, 2 * (cell + table.shifts.shape[1]), 4) - upper, down, upper)
    return (
        fma(lane(sides, 2) - lane(sides, 0), across, lane(sides, 0)),
        fma(lane(sides, 3) - lane(sides, 1), across, lane(sides, 1)),
    )
