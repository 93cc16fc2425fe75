"""geo2rdr: finds each map pixel in the radar image (ATBD sections 2.2.3 and 2.2.4)."""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geocoding.dem_interpolation import DemSpline, height_in, stencil_of
from cslc_s1.geocoding.lattice import Lattice, interpolate_row
from cslc_s1.geocoding.lut import CorrectionLut, cell_of, shift_in
from cslc_s1.geocoding.polynomials import scaled_height
from cslc_s1.geocoding.radar_lattice import (
    DEM_COLUMN,
    DEM_ROW,
    QUANTITIES,
    RANGE,
    RANGE_TERMS,
    TIME,
    TIME_TERMS,
    at_height,
)
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.jit import inline, kernel
from cslc_s1.sentinel1.burst import Burst


class RadarFrame(NamedTuple):
    """From time and range to line and sample, and the bounds of the valid ones."""

    lines_a_second: float
    near_range_m: float
    samples_a_metre: float
    first_line: float
    last_line: float
    first_sample: float
    last_sample: float

    @classmethod
    def of(cls, burst: Burst) -> Self:
        valid = burst.valid
        bounds = map(float, (valid.top, valid.bottom - 1, valid.left, valid.right - 1))
        return cls(
            1 / burst.line_interval_s, burst.near_range_m, 1 / burst.range_spacing_m, *bounds
        )


class Geo2RdrModel(NamedTuple):
    """All that decides where a map pixel lies in the image."""

    lattice: Lattice
    terrain: DemSpline
    shifts: CorrectionLut
    frame: RadarFrame


class RowScratch(NamedTuple):
    """Working arrays for one row."""

    quantities: FloatArray
    heights_m: FloatArray
    cells: Array
    down: Array
    across: Array

    @classmethod
    def allocate(cls, columns: int) -> Self:
        return cls(
            np.empty((QUANTITIES, columns)),
            np.empty(columns),
            np.empty(columns, np.int64),
            np.empty(columns, np.float32),
            np.empty(columns, np.float32),
        )


@inline
def geo2rdr_row(
    geometry: Geo2RdrModel,
    x_m: FloatArray,
    y_m: float,
    scratch: RowScratch,
    out: tuple[FloatArray, FloatArray, FloatArray],
) -> None:
    """Fill `out` with the corrected line and sample, and the geometric range in metres.

    Loops that gather from tables stand apart from those that only compute, which then vectorise.
    """
    lattice, terrain, shifts, frame = geometry
    quantities, heights_m, cells, down, across = scratch
    lines, samples, ranges_m = out
    count = len(x_m)
    interpolate_row(lattice, x_m, y_m, quantities)
    for i in range(count):
        row, column = quantities[DEM_ROW, i], quantities[DEM_COLUMN, i]
        cells[i], down[i], across[i] = stencil_of(terrain, row, column)
    for i in range(count):
        heights_m[i] = height_in(terrain, cells[i], down[i], across[i])
    for i in range(count):
        level = scaled_height(heights_m[i])
        lines[i] = at_height(quantities, TIME, TIME_TERMS, i, level) * frame.lines_a_second
    for i in range(count):
        ranges_m[i] = at_height(quantities, RANGE, RANGE_TERMS, i, scaled_height(heights_m[i]))
    for i in range(count):
        samples[i] = (ranges_m[i] - frame.near_range_m) * frame.samples_a_metre
    for i in range(count):
        cells[i], down[i], across[i] = cell_of(shifts, lines[i], samples[i])
    for i in range(count):
        line_shift, sample_shift = shift_in(shifts, cells[i], down[i], across[i])
        reached = (lines[i] <= shifts.last_line) & (samples[i] <= shifts.last_sample)
        lines[i] += line_shift * reached
        samples[i] += sample_shift * reached


@inline
def is_valid(frame: RadarFrame, line: float, sample: float) -> bool:
    """Whether a position lies among the burst's valid pixels."""
    in_azimuth = (line >= frame.first_line) & (line <= frame.last_line)
    return in_azimuth & (sample >= frame.first_sample) & (sample <= frame.last_sample)


def radar_positions(geometry: Geo2RdrModel, grid: MapGrid) -> tuple[FloatArray, FloatArray]:
    """Line and sample of each pixel; NaN outside the burst. The geometry must span the grid."""
    lines, samples, columns = np.empty(grid.shape), np.empty(grid.shape), grid.shape[1]
    x_m, y_m = grid.x_centres_m(), grid.y_centres_m()
    _locate(geometry, x_m, y_m, RowScratch.allocate(columns), np.empty(columns), (lines, samples))
    return lines, samples


@kernel
def _locate(
    geometry: Geo2RdrModel,
    x_m: FloatArray,
    y_m: FloatArray,
    scratch: RowScratch,
    ranges_m: FloatArray,
    out: tuple[FloatArray, FloatArray],
) -> None:
    for i in range(len(y_m)):
        lines, samples = out[0][i], out[1][i]
        geo2rdr_row(geometry, x_m, y_m[i], scratch, (lines, samples, ranges_m))
        for j in range(len(x_m)):
            if not is_valid(geometry.frame, lines[j], samples[j]):
                lines[j], samples[j] = np.nan, np.nan
