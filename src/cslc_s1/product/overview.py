"""An image's statistics and a small copy of its power, gathered as its tiles are geocoded."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geocoding.tally import PHASE, POWER, Tally, tally
from cslc_s1.grid import MapGrid
from cslc_s1.product.statistics import Statistics
from cslc_s1.window import Window


@dataclass(frozen=True, kw_only=True, eq=False)
class Overview:
    """Of one image's pixels inside the burst. Cells are squares laid from the grid's corner."""

    grid: MapGrid
    cell_side: int  # pixels
    counts: NDArray[np.float32]  # of each cell
    powers: NDArray[np.float32]  # summed over each cell
    zero_count: int
    power: Statistics
    phase: Statistics

    def cell_centres_m(self, rows: Array, columns: Array) -> tuple[FloatArray, FloatArray]:
        """Map x and y."""
        grid = self.grid
        return (
            grid.west_m + (columns + 0.5) * self.cell_side * grid.x_spacing_m,
            grid.north_m - (rows + 0.5) * self.cell_side * grid.y_spacing_m,
        )


class OverviewBuilder:
    """Takes tiles from any thread in any order; the result does not depend on which."""

    def __init__(self, grid: MapGrid, cell_side: int) -> None:
        self._grid, self._cell_side = grid, cell_side
        self._tallies: dict[tuple[int, int], Tally] = {}

    def add(self, tile: Window, image: NDArray[np.complex64]) -> None:
        self._tallies[tile.top, tile.left] = tally(image, tile, self._cell_side)

    def finish(self) -> Overview:
        tallies = [self._tallies[corner] for corner in sorted(self._tallies)]
        shape = [-(-side // self._cell_side) for side in self._grid.shape]
        counts, powers = np.zeros((2, *shape), np.float32)
        for part in tallies:
            counts[part.cells.slices] += part.counts
            powers[part.cells.slices] += part.powers
        count = int(counts.sum(dtype=float))
        return Overview(
            grid=self._grid,
            cell_side=self._cell_side,
            counts=counts,
            powers=powers,
            zero_count=sum(part.zero_count for part in tallies),
            power=_statistics(tallies, POWER, count),
            phase=_statistics(tallies, PHASE, count),
        )


def _statistics(tallies: list[Tally], quantity: int, count: int) -> Statistics:
    if not count:
        return Statistics()
    total, squares = np.sum([part.sums[quantity] for part in tallies], axis=0).tolist()
    return Statistics(
        count=count,
        minimum=float(min(part.minima[quantity] for part in tallies)),
        maximum=float(max(part.maxima[quantity] for part in tallies)),
        mean=total / count,
        scatter=max(squares - total**2 / count, 0.0),
    )
