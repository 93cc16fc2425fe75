"""An image's overview: its statistics and a small copy of its power, for the QA and the browse.

Each tile is summed as it is geocoded, while it is in the CPU's cache.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.jit import inline, kernel
from cslc_s1.jit.vectors import fma
from cslc_s1.product.statistics import Statistics, add_to_extremes, add_to_sums

POWER, PHASE = 0, 1


class TileStatistics(NamedTuple):
    """Sums over a tile's pixels that are not NaN, in all and for each cell of the overview."""

    cells: Window
    counts: NDArray[np.float32]  # of each cell
    powers: NDArray[np.float32]  # summed over each cell
    zero_count: int
    sums: FloatArray  # [POWER or PHASE, values or their squares]
    minima: Array  # [POWER or PHASE]
    maxima: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Overview:
    """The statistics of an image's pixels inside the burst, and their power in coarse cells.

    Cells are squares of pixels, laid from the grid's corner.
    """

    grid: MapGrid
    cell_side: int  # pixels
    counts: NDArray[np.float32]  # of each cell
    powers: NDArray[np.float32]  # summed over each cell
    zero_count: int
    power: Statistics
    phase: Statistics

    def cell_centres_m(self, rows: Array, columns: Array) -> tuple[FloatArray, FloatArray]:
        """Return the map x and y of the centres of some cells."""
        grid = self.grid
        return (
            grid.west_m + (columns + 0.5) * self.cell_side * grid.x_spacing_m,
            grid.north_m - (rows + 0.5) * self.cell_side * grid.y_spacing_m,
        )


class OverviewBuilder:
    """A builder of an overview, whose result does not depend on the tiles' order or threads."""

    def __init__(self, grid: MapGrid, cell_side: int) -> None:
        self._grid, self._cell_side = grid, cell_side
        self._tiles: dict[tuple[int, int], TileStatistics] = {}

    def add(self, tile: Window, image: NDArray[np.complex64]) -> None:
        """Sum up the image of one tile."""
        self._tiles[tile.top, tile.left] = tile_statistics(image, tile, self._cell_side)

    def finish(self) -> Overview:
        """Return the overview of all the tiles that were added."""
        tiles = [self._tiles[corner] for corner in sorted(self._tiles)]
        shape = [-(-side // self._cell_side) for side in self._grid.shape]
        counts, powers = np.zeros((2, *shape), np.float32)
        for part in tiles:
            counts[part.cells.slices] += part.counts
            powers[part.cells.slices] += part.powers
        count = int(counts.sum(dtype=float))
        return Overview(
            grid=self._grid,
            cell_side=self._cell_side,
            counts=counts,
            powers=powers,
            zero_count=sum(part.zero_count for part in tiles),
            power=_statistics(tiles, POWER, count),
            phase=_statistics(tiles, PHASE, count),
        )


def _statistics(tiles: list[TileStatistics], quantity: int, count: int) -> Statistics:
    """Return the statistics of the power or the phase over all tiles."""
    if not count:
        return Statistics()
    return Statistics.of_sums(
        count,
        np.sum([part.sums[quantity] for part in tiles], axis=0),
        min(part.minima[quantity] for part in tiles),
        max(part.maxima[quantity] for part in tiles),
    )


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
    add_rows(image.view(np.float32), tile.top % cell_side, cell_side, columns)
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
def add_rows(parts: Array, rows_above: int, cell_side: int, columns: _Columns) -> None:
    """Add each row's power and phase to the columns' totals.

    `rows_above` are those of the first cell that lie above the tile.
    """
    power, phase = columns.row[POWER], columns.row[PHASE]
    for i in range(len(parts)):
        row = parts[i]
        for j in range(len(power)):
            real, imaginary = row[2 * j], row[2 * j + 1]
            power[j], phase[j] = fma(real, real, imaginary * imaginary), angle(real, imaginary)
        _add_to_band(power, columns.bands[(rows_above + i) // cell_side])
        for quantity in range(2):
            add_to_sums(columns.row[quantity], 0.0, columns.sums[quantity])
            add_to_extremes(columns.row[quantity], columns.extremes[quantity])


@inline
def _add_to_band(power: Array, band: Array) -> None:
    """Add a row's counts, powers and zeros to those of its row of cells."""
    counts, powers, zeros = band[0], band[1], band[2]
    one, nothing = np.float32(1), np.float32(0)
    for j in range(len(power)):
        value = power[j]
        counts[j] += one if value == value else nothing
        powers[j] += value if value == value else nothing
        zeros[j] += one if value == nothing else nothing


@inline
def angle(real: float, imaginary: float) -> float:
    """Return a complex number's phase in single precision, within 1e-6 rad and with no call.

    Abramowitz and Stegun, 4.4.49.
    """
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
