"""Differences between the rasters of two products where they overlap, read a tile at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import h5py
import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.errors import CoverageError
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.product.read import ProductInfo, read_layer

BLOCK_SIDE_M = 2000.0
_TILE = 256, 2048  # whole chunks of the usual 128 x 128
_NO_DATA_BYTE = 127  # of the mask of layover and shadow


@dataclass(frozen=True, slots=True, kw_only=True)
class Overlap:
    """The grid that two products share, and its window in each."""

    grid: MapGrid
    windows: tuple[Window, Window]

    @classmethod
    def of(cls, first: ProductInfo, second: ProductInfo) -> Self:
        """Return the overlap of two products. Grids that would need resampling are refused."""
        a, b = first.grid, second.grid
        if (other := a.window_of(b)) is None:
            raise CoverageError(
                f"{first.path} ({_lattice(a)}) and {second.path} ({_lattice(b)}) have no pixel "
                "centres in common. Make both with one burst database and one posting."
            )
        shared = Window.whole(a.shape) & other
        if shared.empty:
            raise CoverageError(
                f"{first.path} ({first.burst_id}) and {second.path} ({second.burst_id}) do not "
                "overlap. Give two products of one place."
            )
        return cls(grid=a.cut(shared), windows=(shared, shared.within(other)))


@dataclass(frozen=True, slots=True)
class SharedLayers:
    """The rasters of one product, addressed on the overlap's grid."""

    data: h5py.Group
    window: Window

    def read(self, name: str, part: Window) -> Array:
        """Return a layer's values in a window of the overlap."""
        top, left = self.window.top, self.window.left
        rows = slice(top + part.top, top + part.bottom)
        return read_layer(self.data[name], (rows, slice(left + part.left, left + part.right)))


@dataclass(frozen=True, slots=True, kw_only=True)
class DataCoverage:
    """Counts of the pixels that have data."""

    both: int
    only_first: int
    only_second: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Block:
    """The interferogram, first x conjugate of second, summed over a square."""

    west_m: float
    north_m: float
    pixels: int
    coherence: float
    phase_rad: float


@dataclass(frozen=True, slots=True, kw_only=True)
class ImageDifference:
    """How two complex images differ. Figures are NaN where no pixel has an echo in both."""

    cover: DataCoverage
    coherence: float
    phase_rad: float
    power_ratio_db: float  # first over second
    blocks: tuple[Block, ...]  # those with an echo in both

    @property
    def least_coherent(self) -> Block:
        """The block with the lowest coherence."""
        return min(self.blocks, key=lambda block: block.coherence)

    @property
    def largest_phase(self) -> Block:
        """The block whose interferometric phase is farthest from zero."""
        return max(self.blocks, key=lambda block: abs(block.phase_rad))


@dataclass(frozen=True, slots=True, kw_only=True)
class LayerDifference:
    """Statistics of first minus second, in a layer's units. Phase differences are wrapped."""

    cover: DataCoverage
    unequal_pixels: int
    rms: float
    largest: float


Pair = tuple[SharedLayers, SharedLayers]


def compare_images(pair: Pair, name: str, grid: MapGrid) -> ImageDifference:
    """Return the coherence, phase and power ratio of two images, whole and by block.

    Blocks are laid from the north-west corner of `grid`, the overlap.
    """
    height = max(round(BLOCK_SIDE_M / grid.y_spacing_m), 1)
    width = max(round(BLOCK_SIDE_M / grid.x_spacing_m), 1)
    shape = math.ceil(grid.shape[0] / height), math.ceil(grid.shape[1] / width)
    sums = np.zeros((*shape, 4), complex)  # pixels, interferogram, and each image's power
    counts = np.zeros(3, int)
    for tile, first, second, both in _tiles(pair, name, grid, counts):
        for row in range(tile.top // height, (tile.bottom - 1) // height + 1):
            for column in range(tile.left // width, (tile.right - 1) // width + 1):
                block = Window(
                    row * height, (row + 1) * height, column * width, (column + 1) * width
                )
                part = (block & tile).within(tile).slices
                a, b = (image[part][both[part]].astype(complex) for image in (first, second))
                sums[row, column] += len(a), np.vdot(b, a), np.vdot(a, a), np.vdot(b, b)
    blocks = tuple(
        Block(
            west_m=grid.west_m + int(column) * width * grid.x_spacing_m,
            north_m=grid.north_m - int(row) * height * grid.y_spacing_m,
            pixels=int(sums[row, column, 0].real),
            **_agreement(sums[row, column]),
        )
        for row, column in np.argwhere(sums[..., 2] * sums[..., 3] != 0)
    )
    total = sums.sum(axis=(0, 1)) if blocks else np.full(4, complex(math.nan, math.nan))
    return ImageDifference(
        cover=_cover(counts),
        power_ratio_db=10 * math.log10(total[2].real / total[3].real),
        blocks=blocks,
        **_agreement(total),
    )


def compare_layers(pair: Pair, name: str, grid: MapGrid) -> LayerDifference:
    """Return how a layer of real numbers or of classes differs between two products."""
    counts, unequal, squares, largest = np.zeros(3, int), 0, 0.0, 0.0
    for _, first, second, both in _tiles(pair, name, grid, counts):
        difference = first[both].astype(float) - second[both]
        if name.endswith("_phase"):
            difference -= 2 * np.pi * np.rint(difference / (2 * np.pi))
        unequal += int(np.count_nonzero(difference))
        squares += float(difference @ difference)
        largest = max(largest, float(np.abs(difference).max()))
    cover = _cover(counts)
    return LayerDifference(
        cover=cover,
        unequal_pixels=unequal,
        rms=math.sqrt(squares / cover.both) if cover.both else math.nan,
        largest=largest if cover.both else math.nan,
    )


def _lattice(grid: MapGrid) -> str:
    posting = f"{grid.x_spacing_m:g} x {grid.y_spacing_m:g} m"
    return f"EPSG:{grid.epsg}, {posting} from {grid.west_m:.10g} E, {grid.north_m:.10g} N"


def _tiles(
    pair: Pair, name: str, grid: MapGrid, counts: Array
) -> Iterator[tuple[Window, Array, Array, Array]]:
    """Yield each tile with data in both: its window, both values and the mask of common data.

    Adds every tile's pixels with data to `counts`: in both, in the first and in the second.
    """
    for tile in Window.whole(grid.shape).split(_TILE):
        first, second = (layers.read(name, tile) for layers in pair)
        in_first, in_second = _has_data(first), _has_data(second)
        both = in_first & in_second
        counts += [np.count_nonzero(mask) for mask in (both, in_first, in_second)]
        if both.any():
            yield tile, first, second, both


def _has_data(values: Array) -> Array:
    return values != _NO_DATA_BYTE if values.dtype.kind in "iu" else np.isfinite(values)


def _cover(counts: Array) -> DataCoverage:
    both, first, second = counts.tolist()
    return DataCoverage(both=both, only_first=first - both, only_second=second - both)


def _agreement(sums: Array) -> dict[str, float]:
    _, cross, first, second = sums.tolist()
    return {
        "coherence": abs(cross) / math.sqrt(first.real * second.real),
        "phase_rad": math.atan2(cross.imag, cross.real),
    }
