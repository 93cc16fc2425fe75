"""What quality assurance and the browse image need of a tile, summed while it is in the cache."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geometry.window import Window
from cslc_s1.jit import inline, kernel
from cslc_s1.jit.vectors import fma

POWER, PHASE = 0, 1


class TileStatistics(NamedTuple):
    """Of the pixels that are not NaN. Cells are squares of pixels, laid from the grid's corner."""

    cells: Window
    counts: NDArray[np.float32]  # of each cell
    powers: NDArray[np.float32]  # summed over each cell
    zero_count: int
    sums: FloatArray  # [POWER or PHASE, values or their squares]
    minima: Array  # [POWER or PHASE]
    maxima: Array


class _Columns(NamedTuple):
    """A total for each column, since a loop that sums along a row would not vectorise."""

    row: Array  # [POWER or PHASE, column]: the row in hand
    bands: Array  # [row of cells, count or power or zeros, column]
    sums: FloatArray  # [POWER or PHASE, values or their squares, column]
    extremes: Array  # [POWER or PHASE, least or greatest, column]


def tile_statistics(image: NDArray[np.complex64], tile: Window, cell_side: int) -> TileStatistics:
    """Sum up the image of a tile."""
    first_row, first_column = tile.top // cell_side, tile.left // cell_side
    cells = Window(
        first_row, -(-tile.bottom // cell_side), first_column, -(-tile.right // cell_side)
    )
    width = tile.shape[1]
    columns = _Columns(
        row=np.empty((2, width), np.float32),
        bands=np.zeros((cells.shape[0], 3, width), np.float32),
        sums=np.zeros((2, 2, width)),
        extremes=np.full((2, 2, width), [[np.inf], [-np.inf]], np.float32),
    )
    _add_rows(image.view(np.float32), tile.top % cell_side, cell_side, columns)
    starts = np.maximum(np.arange(cells.left, cells.right) * cell_side - tile.left, 0)
    counts, powers = np.add.reduceat(columns.bands[:, :2], starts, axis=2).swapaxes(0, 1)
    return TileStatistics(
        cells=cells,
        counts=counts,
        powers=powers,
        zero_count=int(columns.bands[:, 2].sum(dtype=float)),
        sums=columns.sums.sum(axis=2),
        minima=columns.extremes[:, 0].min(axis=1),
        maxima=columns.extremes[:, 1].max(axis=1),
    )


@kernel
def _add_rows(parts: Array, rows_above: int, cell_side: int, columns: _Columns) -> None:
    """`rows_above` are those of the first cell that lie above the tile."""
    power, phase = columns.row[POWER], columns.row[PHASE]
    for i in range(len(parts)):
        row = parts[i]
        for j in range(len(power)):
            real, imaginary = row[2 * j], row[2 * j + 1]
            power[j], phase[j] = fma(real, real, imaginary * imaginary), angle(real, imaginary)
        _add_to_band(power, columns.bands[(rows_above + i) // cell_side])
        for quantity in range(2):
            _add_to_sums(columns.row[quantity], columns.sums[quantity])
            _add_to_extremes(columns.row[quantity], columns.extremes[quantity])


@inline
def _add_to_band(power: Array, band: Array) -> None:
    counts, powers, zeros = band[0], band[1], band[2]
    one, nothing = np.float32(1), np.float32(0)
    for j in range(len(power)):
        value = power[j]
        counts[j] += one if value == value else nothing
        powers[j] += value if value == value else nothing
        zeros[j] += one if value == nothing else nothing


@inline
def _add_to_sums(values: Array, sums: FloatArray) -> None:
    plain, squared = sums[0], sums[1]
    for j in range(len(values)):
        value = np.float64(values[j] if values[j] == values[j] else np.float32(0))
        plain[j], squared[j] = plain[j] + value, fma(value, value, squared[j])


@inline
def _add_to_extremes(values: Array, extremes: Array) -> None:
    """NaN fails both comparisons, and so changes nothing."""
    least, greatest = extremes[0], extremes[1]
    for j in range(len(values)):
        value, low, high = values[j], least[j], greatest[j]
        least[j], greatest[j] = value if value < low else low, value if value > high else high


@inline
def angle(real: float, imaginary: float) -> float:
    """Radians in single precision, within 1e-6 and with no call (Abramowitz and Stegun 4.4.49)."""
    across, up = abs(real), abs(imaginary)
    steep = up > across
    short, long = (across if steep else up), (up if steep else across)
    ratio = short / (np.float32(1) if long == np.float32(0) else long)
    square = ratio * ratio
    series = fma(
        fma(fma(square, 0.0028662257, -0.0161657367), square, 0.0429096138), square, -0.07528964
    )
    series = fma(
        fma(fma(series, square, 0.1065626393), square, -0.1420889944), square, 0.1999355085
    )
    octant = ratio * fma(fma(series, square, -0.3333314528), square, 1.0)
    quadrant = np.float32(np.pi / 2) - octant if steep else octant
    half = np.float32(np.pi) - quadrant if real < np.float32(0) else quadrant
    return -half if imaginary < np.float32(0) else half
