"""Statistics of a layer, and a small copy of an image's power, gathered tile by tile."""

import math
from dataclasses import dataclass
from typing import Self

import h5py
import numpy as np
from numpy.typing import NDArray

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.product.datasets import put
from cslc_s1.product.tile_statistics import PHASE, POWER, TileStatistics, tile_statistics


@dataclass(frozen=True, slots=True, kw_only=True)
class Statistics:
    """Of no values by default. `a + b` merges; add in a fixed order to get the same bits."""

    count: int = 0
    minimum: float = math.nan
    maximum: float = math.nan
    mean: float = math.nan
    scatter: float = math.nan  # the sum of squared differences from the mean

    @classmethod
    def of(cls, values: Array) -> Self:
        """Of the values that are not NaN."""
        known = values[~np.isnan(values)].astype(float)
        if not known.size:
            return cls()
        mean = float(known.mean())
        return cls(
            count=known.size,
            minimum=float(known.min()),
            maximum=float(known.max()),
            mean=mean,
            scatter=float(np.square(known - mean).sum()),
        )

    def __add__(self, other: "Statistics") -> "Statistics":
        if not (self.count and other.count):
            return self if self.count else other
        count, step = self.count + other.count, other.mean - self.mean
        return Statistics(
            count=count,
            minimum=min(self.minimum, other.minimum),
            maximum=max(self.maximum, other.maximum),
            mean=self.mean + step * other.count / count,
            scatter=self.scatter + other.scatter + step**2 * self.count * other.count / count,
        )

    @property
    def std(self) -> float:
        """Standard deviation of the population."""
        return math.sqrt(self.scatter / self.count) if self.count else math.nan


def write_statistics(file: h5py.File, path: str, statistics: Statistics) -> None:
    """Store them under `/quality_assurance/statistics/`; `path` is like `data/VV/power`."""
    group = file.create_group(f"quality_assurance/statistics/{path}")
    what = " ".join(path.split("/")[1:])
    put(group, "min", statistics.minimum, f"Least value of {what}")
    put(group, "max", statistics.maximum, f"Greatest value of {what}")
    put(group, "mean", statistics.mean, f"Mean of {what}")
    put(group, "std", statistics.std, f"Standard deviation of {what}")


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
        self._tallies: dict[tuple[int, int], TileStatistics] = {}

    def add(self, tile: Window, image: NDArray[np.complex64]) -> None:
        self._tallies[tile.top, tile.left] = tile_statistics(image, tile, self._cell_side)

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


def _statistics(tallies: list[TileStatistics], quantity: int, count: int) -> Statistics:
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
