"""The look-up table (LUT) of timing corrections: its nodes, and its summed shifts for kernels.

Nodes are anchored to the burst's first line and sample, so a crop has the whole product's nodes.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.constants import HIGHEST_HEIGHT_M, LOWEST_HEIGHT_M
from cslc_s1.corrections.term import LutEnd
from cslc_s1.geocoding.polynomials import clamped
from cslc_s1.geometry.ellipsoid import to_earth_fixed
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import zero_doppler
from cslc_s1.jit import inline
from cslc_s1.jit.vectors import fma, lane, load
from cslc_s1.sentinel1.burst import Burst

_PIXEL_MARGIN = 64  # lines and samples for the sinc's taps and the corrections


def radar_window(burst: Burst, grid: MapGrid) -> Window:
    """Return the lines and samples that a grid may need, whatever its terrain."""
    lon_deg, lat_deg = grid.outline()
    heights_m = np.array([[LOWEST_HEIGHT_M], [HIGHEST_HEIGHT_M]])
    points_m = to_earth_fixed(lon_deg, lat_deg, heights_m)
    time_s, range_m = zero_doppler(burst.orbit, points_m, burst.mid_time_s)
    reached = Window.covering(burst.line(time_s), burst.sample(range_m))
    return reached.grown(_PIXEL_MARGIN, _PIXEL_MARGIN) & Window.whole(burst.shape)


@dataclass(frozen=True, slots=True, kw_only=True)
class LutGrid:
    """The nodes of a correction LUT.

    Node (i, j) is i time steps and j range steps from the burst's first pixel.
    """

    window: Window
    time_step_s: float
    range_step_m: float
    near_range_m: float

    @classmethod
    def covering(
        cls, burst: Burst, pixels: Window, time_step_s: float, range_step_m: float
    ) -> Self:
        """Return at least 2 x 2 nodes that enclose a window of the burst."""
        rows = burst.time_s(np.array([pixels.top, pixels.bottom - 1])) / time_step_s
        columns = np.array([pixels.left, pixels.right - 1]) * burst.range_spacing_m / range_step_m
        cells = Window.covering(rows, columns)
        return cls(
            window=Window(cells.top, cells.bottom + 1, cells.left, cells.right + 1),
            time_step_s=time_step_s,
            range_step_m=range_step_m,
            near_range_m=burst.near_range_m,
        )

    def times_s(self) -> FloatArray:
        """Return the time of each row of nodes, from the burst's first line."""
        return np.arange(self.window.top, self.window.bottom) * self.time_step_s

    def ranges_m(self) -> FloatArray:
        """Return the slant range of each column of nodes."""
        return (
            self.near_range_m + np.arange(self.window.left, self.window.right) * self.range_step_m
        )


class CorrectionLut(NamedTuple):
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
        nodes: LutGrid,
        azimuth_s: FloatArray,
        range_m: FloatArray,
        end: LutEnd | None = None,
    ) -> Self:
        """Return the LUT of shifts that are given in seconds and metres at the nodes."""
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
def cell_of(lut: CorrectionLut, line: float, sample: float) -> tuple[int, float, float]:
    """Return the cell that holds a geometric position, and the fractions down and across it."""
    rows, columns, _ = lut.shifts.shape
    row = clamped(line * lut.rows_a_line, float(lut.top), float(lut.top + rows - 2))
    column = sample * lut.columns_a_sample
    column = clamped(column, float(lut.left), float(lut.left + columns - 2))
    whole_row, whole_column = np.floor(row), np.floor(column)
    cell = (whole_row - lut.top) * columns + (whole_column - lut.left)
    return int(cell), row - whole_row, column - whole_column


@inline
def shift_in(lut: CorrectionLut, cell: int, down: float, across: float) -> tuple[float, float]:
    """Return the lines and samples to add at a position that `cell_of` has described."""
    upper = load(lut.shifts, 2 * cell, 4)
    sides = fma(load(lut.shifts, 2 * (cell + lut.shifts.shape[1]), 4) - upper, down, upper)
    return (
        fma(lane(sides, 2) - lane(sides, 0), across, lane(sides, 0)),
        fma(lane(sides, 3) - lane(sides, 1), across, lane(sides, 1)),
    )
