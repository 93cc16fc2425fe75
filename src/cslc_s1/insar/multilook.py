"""One burst's interferogram, summed straight into the cells of a mosaic.

Each pixel goes whole to the cell that holds its centre. So no complex value is interpolated, and a
burst of another UTM zone is treated like any other.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.errors import InputError
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.projection import from_lon_lat, to_lon_lat
from cslc_s1.geometry.window import Window
from cslc_s1.insar.pairs import BurstPair
from cslc_s1.jit import kernel
from cslc_s1.product.compression.reader import ImageReader
from cslc_s1.product.read import open_hdf5

REAL, IMAGINARY, FIRST_POWER, SECOND_POWER, COUNT = range(5)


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
    burst: BurstPair, mosaic: MapGrid, tile: Window, sample: FloatArray | None = None
) -> Looks | None:
    """Return a burst's sums in a tile of a mosaic, or None if it has no pixel there.

    `sample` is [row or column, point] in the mosaic. With it, only the chunks at the points are
    read.
    """
    grid, other = burst.first.grid, burst.first.grid.window_of(burst.second.grid)
    assert other is not None  # `check_pair` has seen to it
    shared = other & Window.whole(grid.shape)
    wanted = reach(grid, mosaic.cut(tile)) & shared
    if wanted.empty:
        return None
    sums = None
    with open_hdf5(burst.first.path) as first, open_hdf5(burst.second.path) as second:
        images = [file[f"data/{burst.polarization}"] for file in (first, second)]
        for image, product in zip(images, (burst.first, burst.second), strict=True):
            if image.shape != product.grid.shape:
                raise InputError(
                    f"{product.path} has an image whose size is not its grid's. "
                    "Make or download it again."
                )
        ours, theirs = map(ImageReader, images)
        points = None if sample is None else position_in(grid, mosaic, *sample)
        for chunk in _chunks(wanted, ours.chunk_shape, points):
            window = chunk & shared
            if (a := ours.read(window)) is None or (b := theirs.read(window.within(other))) is None:
                continue
            if sums is None:
                sums = np.zeros((*tile.shape, COUNT + 1))
            corner = tile.top, tile.left
            _add(a.view(np.float32), b.view(np.float32), _plane(mosaic, grid, window), corner, sums)
    return None if sums is None or not sums[..., COUNT].any() else Looks(sums)


def _chunks(wanted: Window, shape: tuple[int, int], points: FloatArray | None) -> Iterator[Window]:
    """Yield the whole chunks that touch a window, or those of them that hold a point."""
    rows, columns = shape
    chosen = None if points is None else set(map(tuple, (points.T // shape).astype(int).tolist()))
    for i in range(wanted.top // rows, -(-wanted.bottom // rows)):
        for j in range(wanted.left // columns, -(-wanted.right // columns)):
            if chosen is None or (i, j) in chosen:
                yield Window(i * rows, (i + 1) * rows, j * columns, (j + 1) * columns)


def _plane(mosaic: MapGrid, grid: MapGrid, window: Window) -> FloatArray:
    """Return the mosaic's row and column of a window's first pixel, and their two slopes.

    From one UTM zone to the next, such a plane is out by a centimetre over a usual chunk.
    """
    rows, columns = window.shape
    at = position_in(
        mosaic,
        grid,
        np.array([0.5, 0.5 + rows, 0.5]) + window.top,
        np.array([0.5, 0.5, 0.5 + columns]) + window.left,
    )
    at[:, 1:] = (at[:, 1:] - at[:, :1]) / (rows, columns)
    return at


@kernel
def _add(
    first: Array, second: Array, plane: FloatArray, corner: tuple[int, int], sums: FloatArray
) -> None:
    """Add each pixel that both images have to its cell. The images' parts alternate along a row."""
    row_0, row_down, row_across = plane[0, 0], plane[0, 1], plane[0, 2]
    column_0, column_down, column_across = plane[1, 0], plane[1, 1], plane[1, 2]
    for i in range(first.shape[0]):
        for j in range(first.shape[1] // 2):
            a, b = np.float64(first[i, 2 * j]), np.float64(first[i, 2 * j + 1])
            c, d = np.float64(second[i, 2 * j]), np.float64(second[i, 2 * j + 1])
            first_power, second_power = a * a + b * b, c * c + d * d
            if not 0 < first_power * second_power < math.inf:
                continue
            row = int(np.floor(row_0 + row_down * i + row_across * j)) - corner[0]
            column = int(np.floor(column_0 + column_down * i + column_across * j)) - corner[1]
            if 0 <= row < sums.shape[0] and 0 <= column < sums.shape[1]:
                sums[row, column, REAL] += a * c + b * d
                sums[row, column, IMAGINARY] += b * c - a * d
                sums[row, column, FIRST_POWER] += first_power
                sums[row, column, SECOND_POWER] += second_power
                sums[row, column, COUNT] += 1
