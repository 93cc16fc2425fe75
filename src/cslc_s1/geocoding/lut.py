"""The look-up table (LUT) of corrections: its nodes, and its sums for kernels.

Nodes are anchored to the burst's first line and sample, so a crop has the whole product's nodes.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.constants import HIGHEST_HEIGHT_M, LOWEST_HEIGHT_M
from cslc_s1.corrections.heights import Parabola
from cslc_s1.corrections.phases import Phases
from cslc_s1.corrections.term import LutEnd
from cslc_s1.geocoding.cells import LANES, Cells, next_points
from cslc_s1.geocoding.polynomials import HALF_HEIGHT_SPAN_M, MIDDLE_HEIGHT_M, clamped
from cslc_s1.geometry.ellipsoid import to_earth_fixed
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import zero_doppler
from cslc_s1.jit import inline
from cslc_s1.jit.vectors import Vector, element, fma, load, store
from cslc_s1.sentinel1.burst import Burst

# A node's quantities: the shifts, the phase to add to the carrier, the phase corrections, and the
# part of those that the shifts bring.
LINES, SAMPLES, CARRIER_CYCLES, CYCLES, CYCLES_OF_SHIFTS = range(5)
LUT_QUANTITIES = 5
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
    """Shifts and phase; bilinear between nodes, and level just beyond the outermost.

    At a node each quantity is a parabola in the scaled height.
    """

    terms: Array  # [node's row, node's column, quantity, power of height]; a spare row and column
    has_phase: int
    top: int
    left: int
    rows_a_line: float
    columns_a_sample: float
    last_line: float  # positions beyond either of these are not shifted
    last_sample: float
    most_lines: float  # no shift is longer, at any node or height
    most_samples: float

    @classmethod
    def of(
        cls,
        burst: Burst,
        nodes: LutGrid,
        azimuth_s: Parabola,
        range_m: Parabola,
        end: LutEnd | None = None,
        phases: Phases | None = None,
    ) -> Self:
        """Return the LUT of shifts that are given in seconds and metres at the nodes."""
        terms = np.zeros((3, *nodes.window.shape, LUT_QUANTITIES), np.float32)
        terms[..., LINES] = _in_scaled_height(azimuth_s) / burst.line_interval_s
        terms[..., SAMPLES] = _in_scaled_height(range_m) / burst.range_spacing_m
        if phases:
            terms[..., CARRIER_CYCLES] = _in_scaled_height(phases.to_carrier) / (2 * np.pi)
            terms[..., CYCLES] = _in_scaled_height(phases.total) / (2 * np.pi)
            terms[0, ..., CYCLES_OF_SHIFTS] = phases.of_shifts_rad / (2 * np.pi)
        return cls(
            np.pad(np.moveaxis(terms, 0, -1).copy(), ((0, 1), (0, 1), (0, 0), (0, 0)), "edge"),
            int(bool(phases and phases.by_correction)),
            nodes.window.top,
            nodes.window.left,
            burst.line_interval_s / nodes.time_step_s,
            burst.range_spacing_m / nodes.range_step_m,
            float(burst.line(end.time_s)) if end else np.inf,
            float(burst.sample(end.range_m)) if end else np.inf,
            _longest(terms[..., LINES]),
            _longest(terms[..., SAMPLES]),
        )


def _longest(terms: Array) -> float:
    """Return a bound on some parabolas at any height. Their powers lie along the first axis."""
    return float(np.fmax.reduce(abs(terms).sum(axis=0), axis=None, initial=0))


def _in_scaled_height(parabola: Parabola) -> FloatArray:
    """Return a parabola's terms in the scaled height, lowest power first along a new first axis."""
    height_m, value, linear, quadratic = parabola
    rise_m = MIDDLE_HEIGHT_M - height_m
    return np.array(
        [
            value + (linear + quadratic * rise_m) * rise_m,
            (linear + 2 * quadratic * rise_m) * HALF_HEIGHT_SPAN_M,
            quadratic * HALF_HEIGHT_SPAN_M**2,
        ]
    )


@inline
def look_up(
    lut: CorrectionLut, positions: tuple[FloatArray, FloatArray], levels: Array, cells: Cells
) -> None:
    """Leave in `cells.found` the LUT's quantities at a run of geometric lines and samples.

    `levels` are their scaled heights, in single precision and with the spare lanes of `cells`.
    """
    (lines, samples), (indices, downs, acrosses, found) = positions, cells
    for i in range(len(lines)):
        indices[i], downs[i], acrosses[i] = _cell_of(lut, lines[i], samples[i])
    done = 0
    while done < len(lines):
        cell, down, across, sharing = next_points(cells, done)
        place = down, across, load(levels, done, LANES)
        for quantity in range(LUT_QUANTITIES):
            if quantity < CYCLES or lut.has_phase:
                store(found[quantity], done, _within(lut.terms, cell, quantity, place))
        done += sharing


@inline
def _cell_of(lut: CorrectionLut, line: float, sample: float) -> tuple[Any, float, float]:
    """Return the cell that holds a geometric position, and the fractions down and across it."""
    rows, columns, _, _ = lut.terms.shape
    row = clamped(line * lut.rows_a_line, float(lut.top), float(lut.top + rows - 2))
    column = sample * lut.columns_a_sample
    column = clamped(column, float(lut.left), float(lut.left + columns - 2))
    whole_row, whole_column = np.floor(row), np.floor(column)
    cell = (whole_row - lut.top) * columns + (whole_column - lut.left)
    return np.int32(cell), row - whole_row, column - whole_column


@inline
def _within(terms: Array, cell: int, quantity: int, place: tuple[Vector, Vector, Vector]) -> Vector:
    """Return a quantity at some fractions down and across a cell, and at some scaled heights."""
    (down, across, level), below = place, cell + terms.shape[1]
    left, right = _at_node(terms, cell, quantity, level), _at_node(terms, cell + 1, quantity, level)
    left = fma(_at_node(terms, below, quantity, level) - left, down, left)
    right = fma(_at_node(terms, below + 1, quantity, level) - right, down, right)
    return fma(right - left, across, left)


@inline
def _at_node(terms: Array, node: int, quantity: int, level: Vector) -> Vector:
    """Return a node's parabola of one quantity at some scaled heights."""
    first = 3 * (LUT_QUANTITIES * node + quantity)
    slope = fma(element(terms, first + 2), level, element(terms, first + 1))
    return fma(slope, level, element(terms, first))
