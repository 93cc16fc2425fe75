"""One burst's interferogram, summed straight into the cells of a mosaic.

Each pixel goes whole to the cell that holds its centre. So no complex value is interpolated, and a
burst of another UTM zone is treated like any other.
"""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.errors import InputError
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.projection import from_lon_lat, to_lon_lat
from cslc_s1.geometry.window import Window
from cslc_s1.insar.pairs import BurstPair
from cslc_s1.jit import bound, inline, kernel
from cslc_s1.jit.vectors import element, load, store
from cslc_s1.product.compression.reader import ImageReader
from cslc_s1.product.read import open_hdf5

REAL, IMAGINARY, FIRST_POWER, SECOND_POWER, COUNT = range(5)
SIGNIFICANCE = 3.0  # noise passes this test once in exp(9), or 8,000, overlaps


@dataclass(frozen=True, eq=False)
class Looks:
    """Sums over the pixels of each cell, as [row, column, quantity]."""

    sums: FloatArray

    @property
    def cross(self) -> Array:
        """The sum of the first image times the conjugate of the second."""
        return self.sums[..., REAL] + 1j * self.sums[..., IMAGINARY]

    @property
    def power(self) -> FloatArray:
        """The geometric mean of the two images' summed powers."""
        return np.sqrt(self.sums[..., FIRST_POWER]) * np.sqrt(self.sums[..., SECOND_POWER])

    @property
    def count(self) -> FloatArray:
        """The number of pixels that both images have."""
        return self.sums[..., COUNT]

    def coherence(self, cells: Array) -> Array:
        """Return the complex coherence of the cells that a mask picks."""
        picked = Looks(self.sums[cells])
        return picked.cross / picked.power


def cell_steps(first: Looks, second: Looks, least_count: float) -> tuple[Array, Array]:
    """Return second coherence times conjugate first in the cells that both have, and their mask."""
    both = (first.count >= least_count) & (second.count >= least_count)
    return second.coherence(both) * first.coherence(both).conj(), both


def seam_sums(first: Looks, second: Looks, least_count: float) -> Array:
    """Return the sum of `cell_steps`, and the sum of their squares."""
    steps, _ = cell_steps(first, second, least_count)
    return np.array([steps.sum(), np.sum(np.abs(steps) ** 2)])


def step_rad(sums: Array) -> float | None:
    """Return the phase step that some `seam_sums` show, or None unless it stands above noise."""
    total, squares = sums
    return float(np.angle(total)) if abs(total) > SIGNIFICANCE * math.sqrt(squares.real) else None


def position_in(
    target: MapGrid, source: MapGrid, row: FloatArray, column: FloatArray
) -> FloatArray:
    """Return as [row or column, ...] where positions in one grid lie in another.

    Pixel (0, 0) spans 0 to 1 in both.
    """
    x_m = source.west_m + column * source.x_spacing_m
    y_m = source.north_m - row * source.y_spacing_m
    if source.epsg != target.epsg:
        x_m, y_m = from_lon_lat(target.epsg, *to_lon_lat(source.epsg, x_m, y_m))
    rows, columns = target.north_m - y_m, x_m - target.west_m
    return np.array([rows / target.y_spacing_m, columns / target.x_spacing_m])


def reach(target: MapGrid, source: MapGrid) -> Window:
    """Return the window of one grid that holds all of another; it may run past the edges."""
    rows, columns = np.meshgrid(*(np.linspace(0, size, 9) for size in source.shape))
    return Window.covering(*position_in(target, source, rows, columns)).grown(1, 1)


def multilook(
    bursts: Sequence[BurstPair], mosaic: MapGrid, tile: Window, sample: FloatArray | None = None
) -> list[Looks | None]:
    """Return the sums of pairs of one burst in a tile of a mosaic; None where one has no pixel.

    The pairs must agree in polarization and in their two grids. Each chunk is read once for all
    of them. `sample` is [row or column, point] in the mosaic. With it, only the chunks at
    the points are read.
    """
    grid = bursts[0].first.grid
    other = grid.window_of(bursts[0].second.grid)
    assert other is not None  # `check_pair` has seen to it
    shared = other & Window.whole(grid.shape)
    wanted = reach(grid, mosaic.cut(tile)) & shared
    if wanted.empty:
        return [None] * len(bursts)
    with contextlib.ExitStack() as files:
        readers = _open_images(bursts, files)
        chunk_shape = readers[bursts[0].first.path].chunk_shape
        points = None if sample is None else position_in(grid, mosaic, *sample)
        windows = [chunk & shared for chunk in _chunks(wanted, chunk_shape, points)]
        for path in {burst.first.path for burst in bursts}:
            readers[path].expect(windows)
        for path in {burst.second.path for burst in bursts}:
            readers[path].expect(window.within(other) for window in windows)
        sums = [np.zeros((*tile.shape, COUNT + 1)) for _ in bursts]
        held = _ColumnSums.allocate(chunk_shape[1])
        adders = [bound(_add, (tile.top, tile.left), held, each) for each in sums]
        read = functools.cache(lambda path, window: readers[path].read(window))
        for window, plane in zip(windows, _planes(mosaic, grid, windows), strict=True):
            read.cache_clear()
            theirs = window.within(other)
            for burst, add in zip(bursts, adders, strict=True):
                a, b = read(burst.first.path, window), read(burst.second.path, theirs)
                if a is not None and b is not None:
                    add(a.view(np.float32), b.view(np.float32), plane)
    return [Looks(each) if each[..., COUNT].any() else None for each in sums]


def _open_images(
    bursts: Sequence[BurstPair], files: contextlib.ExitStack
) -> dict[Path, ImageReader]:
    readers = {}
    for burst in bursts:
        for product in (burst.first, burst.second):
            if product.path not in readers:
                image = files.enter_context(open_hdf5(product.path))[f"data/{burst.polarization}"]
                if image.shape != product.grid.shape:
                    raise InputError(
                        f"{product.path} has an image whose size is not its grid's. "
                        "Make or download it again."
                    )
                readers[product.path] = ImageReader(image, keep=len(bursts) == 1)
    return readers


def window_looks(first: Array, second: Array, cell_shape: tuple[int, int]) -> Looks:
    """Return the sums of two small images of one shape, in their whole cells of so many pixels."""
    rows, columns = (size // side for size, side in zip(first.shape, cell_shape, strict=True))
    sums, (height, width) = np.zeros((rows, columns, COUNT + 1)), cell_shape
    plane = np.array([[0.5, 1, 0], [0.5, 0, 1]]) / [[height], [width]]
    a, b = (np.ascontiguousarray(each, np.complex64).view(np.float32) for each in (first, second))
    _add((0, 0), _ColumnSums.allocate(first.shape[1]), sums, a, b, plane)
    return Looks(sums)


def _chunks(wanted: Window, shape: tuple[int, int], points: FloatArray | None) -> Iterator[Window]:
    """Yield the whole chunks that touch a window, or those of them that hold a point."""
    rows, columns = shape
    chosen = None if points is None else set(map(tuple, (points.T // shape).astype(int).tolist()))
    for i in range(wanted.top // rows, -(-wanted.bottom // rows)):
        for j in range(wanted.left // columns, -(-wanted.right // columns)):
            if chosen is None or (i, j) in chosen:
                yield Window(i * rows, (i + 1) * rows, j * columns, (j + 1) * columns)


def _planes(mosaic: MapGrid, grid: MapGrid, windows: list[Window]) -> FloatArray:
    """Return the mosaic's row and column of each window's first pixel, and their two slopes.

    From one UTM zone to the next, such a plane is out by a centimetre over a usual chunk.
    """
    edges = np.array([(w.top, w.bottom, w.left, w.right) for w in windows]).reshape(-1, 4) + 0.5
    at = position_in(mosaic, grid, edges[:, [0, 1, 0]], edges[:, [2, 2, 3]])
    at[..., 1:] = (at[..., 1:] - at[..., :1]) / (edges[:, [1, 3]] - edges[:, [0, 2]])
    return np.ascontiguousarray(at.swapaxes(0, 1))


class _ColumnSums(NamedTuple):
    """Sums down each column, while it stays in one cell. Sums along a row would not vectorise."""

    sums: FloatArray  # [quantity, column]
    cells: Array  # that they belong to, as flat indices in the tile; -1 outside it
    next_cells: Array  # of the row in hand

    @classmethod
    def allocate(cls, columns: int) -> Self:
        return cls(np.zeros((COUNT + 1, columns)), *np.full((2, columns), -1, np.int32))


@kernel
def _add(
    corner: tuple[int, int],
    held: _ColumnSums,
    sums: FloatArray,
    first: Array,
    second: Array,
    plane: FloatArray,
) -> None:
    """Add each pixel that both images have to its cell. The images' parts alternate along a row."""
    width, top = first.shape[1] // 2, np.nan
    is_upright = plane[0, 2] == 0 and plane[1, 1] == 0  # so all columns change cells together
    for i in range(len(first)):
        above, top = top, np.floor(plane[0, 0] + plane[0, 1] * i)
        if not (is_upright and top == above):
            _find_cells(plane, i, corner, sums.shape, held.next_cells[:width])
            _hand_over(held, width, sums)
        _add_row(first[i], second[i], held.sums)
    for j in range(width):
        held.next_cells[j] = -1
    _hand_over(held, width, sums)


@inline
def _find_cells(
    plane: FloatArray, i: int, corner: tuple[int, int], shape: tuple[int, ...], out: Array
) -> None:
    """Fill `out` with the cell of each pixel of a row."""
    first_row, row_across = plane[0, 0] + plane[0, 1] * i, plane[0, 2]
    first_column, column_across = plane[1, 0] + plane[1, 1] * i, plane[1, 2]
    for j in range(len(out)):
        across = np.float64(np.int32(j))
        row = np.floor(first_row + row_across * across) - corner[0]
        column = np.floor(first_column + column_across * across) - corner[1]
        inside = (row >= 0) & (row < shape[0]) & (column >= 0) & (column < shape[1])
        out[j] = np.int32(row * shape[1] + column if inside else -1.0)


@inline
def _hand_over(held: _ColumnSums, width: int, sums: FloatArray) -> None:
    """Add to its cell the sums of each column that now enters another."""
    for j in range(width):
        cell = held.cells[j]
        if cell != held.next_cells[j]:
            for quantity in range(COUNT + 1):
                if cell >= 0:
                    at = (COUNT + 1) * cell + quantity
                    store(sums, at, load(sums, at, 1) + held.sums[quantity, j])
                held.sums[quantity, j] = 0
            held.cells[j] = held.next_cells[j]


@inline
def _add_row(first: Array, second: Array, sums: FloatArray) -> None:
    """Add the pixels of a row that both images have to the sums of their columns."""
    for j in range(len(first) // 2):
        a, b = np.float64(element(first, 2 * j)), np.float64(element(first, 2 * j + 1))
        c, d = np.float64(element(second, 2 * j)), np.float64(element(second, 2 * j + 1))
        first_power, second_power = a * a + b * b, c * c + d * d
        both = first_power * second_power
        counts = (both > 0) & (both < math.inf)
        sums[REAL, j] += a * c + b * d if counts else 0.0
        sums[IMAGINARY, j] += b * c - a * d if counts else 0.0
        sums[FIRST_POWER, j] += first_power if counts else 0.0
        sums[SECOND_POWER, j] += second_power if counts else 0.0
        sums[COUNT, j] += 1.0 if counts else 0.0
