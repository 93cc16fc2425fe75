"""geo2rdr: finds each map pixel in the radar image (ATBD sections 2.2.3 and 2.2.4).

The zero-Doppler geometry is solved on a sparse lattice. That takes a map position to its DEM pixel
and, given the height there, to time and range. The correction LUT then shifts those.
"""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.ancillary.dem import Dem, DemGrid
from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geocoding.bicubics import Bicubics
from cslc_s1.geocoding.cells import LANES, Cells
from cslc_s1.geocoding.dem_interpolation import DemSpline, heights_along
from cslc_s1.geocoding.lattice import Lattice, interpolate_row
from cslc_s1.geocoding.lut import (
    CYCLES,
    CYCLES_OF_SHIFTS,
    LINES,
    LUT_QUANTITIES,
    SAMPLES,
    CorrectionLut,
    look_up,
)
from cslc_s1.geocoding.polynomials import (
    HALF_HEIGHT_SPAN_M,
    MIDDLE_HEIGHT_M,
    chebyshev_nodes,
    scaled_height,
    through,
)
from cslc_s1.geometry.ellipsoid import to_earth_fixed
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import zero_doppler
from cslc_s1.jit import inline, kernel
from cslc_s1.jit.vectors import fma
from cslc_s1.sentinel1.burst import Burst

# The lattice's quantities. Time and range are polynomials in the scaled height, lowest power first.
DEM_ROW, DEM_COLUMN, TIME, RANGE = 0, 1, 2, 5
TIME_TERMS, RANGE_TERMS = 3, 5
QUANTITIES = RANGE + RANGE_TERMS

_SLACK_LINES, _SLACK_SAMPLES = 2.0, 20.0  # exceed the bending of a tile's edge
_STRAIGHT_M = 10_000  # a longer edge may bend by more than the slack
_KEPT_CELLS = 512
_OVERSHOOT_M = 300.0  # of the height spline beside a cliff


def radar_lattice(burst: Burst, grid: MapGrid, dem_grid: DemGrid) -> Lattice:
    """Return the lattice of DEM pixel, zero-Doppler time and slant range over a grid."""
    levels = chebyshev_nodes(RANGE_TERMS)
    heights_m = MIDDLE_HEIGHT_M + HALF_HEIGHT_SPAN_M * levels

    def quantities(lon_deg: FloatArray, lat_deg: FloatArray) -> FloatArray:
        points_m = to_earth_fixed(lon_deg[..., None], lat_deg[..., None], heights_m)
        time_s, range_m = zero_doppler(burst.orbit, points_m, burst.mid_time_s)
        dem_pixel = np.stack(dem_grid.pixel(lon_deg, lat_deg), axis=-1)
        times = through(time_s[..., ::2], levels[::2], axis=-1)
        return np.concatenate([dem_pixel, times, through(range_m, levels, axis=-1)], axis=-1)

    return Lattice.over(grid, quantities)


@inline
def at_height(quantities: FloatArray, first: int, terms: int, i: int, level: float) -> float:
    """Return a quantity, such as time or range, of point `i` of a row at a scaled height."""
    value = quantities[first + terms - 1, i]
    for power in range(terms - 1):
        value = fma(value, level, quantities[first + terms - 2 - power, i])
    return value


class RadarFrame(NamedTuple):
    """The scales from time and range to line and sample, and the bounds of the valid pixels."""

    lines_a_second: float
    near_range_m: float
    samples_a_metre: float
    first_line: float
    last_line: float
    first_sample: float
    last_sample: float

    @classmethod
    def of(cls, burst: Burst) -> Self:
        """Return the frame of a burst."""
        valid = burst.valid
        bounds = map(float, (valid.top, valid.bottom - 1, valid.left, valid.right - 1))
        return cls(
            1 / burst.line_interval_s, burst.near_range_m, 1 / burst.range_spacing_m, *bounds
        )


class Geo2RdrModel(NamedTuple):
    """All that decides where a map pixel lies in the image."""

    lattice: Lattice
    spline: DemSpline
    lut: CorrectionLut
    frame: RadarFrame

    def reach(self) -> RadarFrame:
        """Return the frame of the geometric positions that the LUT may shift onto valid pixels."""
        frame, lut = self.frame, self.lut
        return frame._replace(
            first_line=frame.first_line - lut.most_lines,
            last_line=frame.last_line + lut.most_lines,
            first_sample=frame.first_sample - lut.most_samples,
            last_sample=frame.last_sample + lut.most_samples,
        )


def tiles_with_data(
    tiles: list[Window], grid: MapGrid, lattice: Lattice, frame: RadarFrame, dem: Dem
) -> list[Window]:
    """Return the tiles that may reach a frame's pixels at some height that the DEM has."""
    edges = np.array([(t.top, t.bottom - 1, t.left, t.right - 1) for t in tiles])
    y_m, x_m = (
        grid.y_centres_m()[edges[:, [0, 0, 1, 1]]],
        grid.x_centres_m()[edges[:, [2, 3, 2, 3]]],
    )
    corners = lattice.at(x_m, y_m)
    extremes_m = np.array([dem.heights_m.min() - _OVERSHOOT_M, dem.heights_m.max() + _OVERSHOOT_M])
    powers = np.vander((extremes_m - MIDDLE_HEIGHT_M) / HALF_HEIGHT_SPAN_M, RANGE_TERMS, True).T
    time_s = (corners[..., TIME:RANGE] @ powers[:TIME_TERMS]).reshape(len(tiles), -1)
    range_m = (corners[..., RANGE:] @ powers).reshape(len(tiles), -1)
    lines = time_s * frame.lines_a_second
    samples = (range_m - frame.near_range_m) * frame.samples_a_metre

    span_m = np.maximum(np.ptp(x_m, axis=1), np.ptp(y_m, axis=1))
    reaches = (span_m > _STRAIGHT_M) | (
        (lines.max(axis=1) > frame.first_line - _SLACK_LINES)
        & (lines.min(axis=1) < frame.last_line + _SLACK_LINES)
        & (samples.max(axis=1) > frame.first_sample - _SLACK_SAMPLES)
        & (samples.min(axis=1) < frame.last_sample + _SLACK_SAMPLES)
    )
    return [tile for tile, kept in zip(tiles, reaches, strict=True) if kept]


class RowScratch(NamedTuple):
    """Working arrays for one row at a time, over one DEM."""

    quantities: FloatArray
    heights_m: FloatArray
    levels: Array  # scaled heights
    cycles: Array  # of the phase corrections, if the LUT has any
    cells: Cells
    bicubics: Bicubics

    @classmethod
    def allocate(cls, columns: int) -> Self:
        """Return working arrays for a row of so many columns."""
        return cls(
            np.empty((QUANTITIES, columns)),
            np.empty(columns),
            np.zeros(columns + LANES, np.float32),
            np.zeros(columns, np.float32),
            Cells.allocate(columns, LUT_QUANTITIES),
            Bicubics.allocate(_KEPT_CELLS),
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

    A row that plainly misses the burst gets NaN for its lines, and nothing else. Loops that gather
    from tables stand apart from those that only compute, which then vectorise.
    """
    lattice, spline, lut, frame = geometry
    quantities, heights_m, levels, cycles, cells, bicubics = scratch
    (lines, samples, ranges_m), found, count = out, cells.found, len(x_m)
    interpolate_row(lattice, x_m, y_m, quantities)
    if misses_in_time(frame, lut.most_lines, quantities, x_m):
        for i in range(count):
            lines[i] = np.nan
        return
    pixels = quantities[DEM_ROW], quantities[DEM_COLUMN]
    heights_along(spline, pixels, cells, bicubics, heights_m[:count])
    for i in range(count):
        levels[i] = level = scaled_height(heights_m[i])
        lines[i] = at_height(quantities, TIME, TIME_TERMS, i, level) * frame.lines_a_second
    for i in range(count):
        level = scaled_height(heights_m[i])
        ranges_m[i] = range_m = at_height(quantities, RANGE, RANGE_TERMS, i, level)
        samples[i] = (range_m - frame.near_range_m) * frame.samples_a_metre
    look_up(lut, (lines[:count], samples), levels, cells)
    for i in range(count if lut.has_phase else 0):
        reached = (lines[i] <= lut.last_line) & (samples[i] <= lut.last_sample)
        cycles[i] = found[CYCLES, i] - found[CYCLES_OF_SHIFTS, i] * (not reached)
    for i in range(count):
        reached = (lines[i] <= lut.last_line) & (samples[i] <= lut.last_sample)
        lines[i] += found[LINES, i] * reached
        samples[i] += found[SAMPLES, i] * reached


@inline
def misses_in_time(
    frame: RadarFrame, most_lines: float, quantities: FloatArray, x_m: FloatArray
) -> bool:
    """Return whether a short row lies before the burst, or after it, at any height and shift."""
    is_before = is_after = x_m[len(x_m) - 1] - x_m[0] <= _STRAIGHT_M
    for i in (0, len(x_m) - 1):
        line = quantities[TIME, i] * frame.lines_a_second
        spread_s = abs(quantities[TIME + 1, i]) + abs(quantities[TIME + 2, i])
        spread = spread_s * frame.lines_a_second + most_lines + _SLACK_LINES
        is_before &= line + spread < frame.first_line
        is_after &= line - spread > frame.last_line
    return is_before | is_after


@inline
def is_valid(frame: RadarFrame, line: float, sample: float) -> bool:
    """Return whether a position lies among the burst's valid pixels."""
    in_azimuth = (line >= frame.first_line) & (line <= frame.last_line)
    return in_azimuth & (sample >= frame.first_sample) & (sample <= frame.last_sample)


def radar_positions(geometry: Geo2RdrModel, grid: MapGrid) -> tuple[FloatArray, FloatArray]:
    """Return the line and sample of each pixel of a grid; NaN outside the burst.

    The geometry must span the grid.
    """
    lines, samples = np.empty(grid.shape), np.empty(grid.shape)
    x_m, y_m = grid.x_centres_m(), grid.y_centres_m()
    run = int(np.clip(_STRAIGHT_M / 2 / grid.x_spacing_m, 1, len(x_m)))  # which may be skipped
    _geo2rdr_grid(geometry, x_m, y_m, RowScratch.allocate(run), np.empty(run), (lines, samples))
    return lines, samples


@kernel
def _geo2rdr_grid(
    geometry: Geo2RdrModel,
    x_m: FloatArray,
    y_m: FloatArray,
    scratch: RowScratch,
    ranges_m: FloatArray,
    out: tuple[FloatArray, FloatArray],
) -> None:
    """Fill `out` with the line and sample of each pixel; NaN outside the burst."""
    for start in range(0, len(x_m), len(ranges_m)):
        run = slice(start, start + len(ranges_m))
        for i in range(len(y_m)):
            lines, samples = out[0][i, run], out[1][i, run]
            geo2rdr_row(geometry, x_m[run], y_m[i], scratch, (lines, samples, ranges_m))
            for j in range(len(lines)):
                if not is_valid(geometry.frame, lines[j], samples[j]):
                    lines[j], samples[j] = np.nan, np.nan
