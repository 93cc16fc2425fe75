"""Smooth functions of map position, computed exactly at sparse nodes and interpolated between.

The nodes stand at multiples of the spacing in the map's own coordinates, so a pixel's value does
not depend on the crop, the tile or the thread that it falls in.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.geocoding.polynomials import through
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.projection import to_lon_lat
from cslc_s1.geometry.window import Window
from cslc_s1.jit import inline
from cslc_s1.jit.vectors import fma

SPACING_M = 2048.0  # cubics hold slant range to 0.002 mm over it; a power of two divides exactly
_STENCIL = np.array([-1.0, 0.0, 1.0, 2.0])


class Lattice(NamedTuple):
    """A bicubic patch of each quantity in each cell; cells count north and east from the origin."""

    patches: FloatArray  # [cell north, cell east, quantity, power of y, power of x]
    first_north: int
    first_east: int

    @classmethod
    def over(cls, grid: MapGrid, function: Callable[[FloatArray, FloatArray], FloatArray]) -> Self:
        """Return the lattice of a function over a grid.

        `function` maps longitudes and latitudes to quantities along a new last axis.
        """
        cells = Window.covering(grid.y_centres_m() / SPACING_M, grid.x_centres_m() / SPACING_M)
        y_m = np.arange(cells.top - 1, cells.bottom + 2)[:, None] * SPACING_M
        x_m = np.arange(cells.left - 1, cells.right + 2) * SPACING_M
        nodes = function(*to_lon_lat(grid.epsg, x_m, y_m))
        stencils = np.lib.stride_tricks.sliding_window_view(nodes, (4, 4), axis=(0, 1))
        patches = through(through(stencils, _STENCIL, axis=3), _STENCIL, axis=4)
        return cls(np.ascontiguousarray(patches), cells.top, cells.left)

    def at(self, x_m: FloatArray, y_m: FloatArray) -> FloatArray:
        """Return the quantities at a few points inside the grid, along a new last axis."""
        (north, up), (east, across) = np.divmod(y_m / SPACING_M, 1), np.divmod(x_m / SPACING_M, 1)
        cell = north.astype(int) - self.first_north, east.astype(int) - self.first_east
        powers_y, powers_x = (fraction[..., None] ** np.arange(4) for fraction in (up, across))
        return np.einsum("...qij,...i,...j->...q", self.patches[cell], powers_y, powers_x)


@inline
def interpolate_row(lattice: Lattice, x_m: FloatArray, y_m: float, out: FloatArray) -> None:
    """Fill out[quantity, i] for points inside the grid, evenly spaced from west to east.

    `out` may have room for the first few quantities only.
    """
    north = np.floor(y_m / SPACING_M)
    up = y_m / SPACING_M - north
    start = 0
    while start < len(x_m):
        east = np.floor(x_m[start] / SPACING_M)
        stop = len(x_m)
        while x_m[stop - 1] / SPACING_M >= east + 1:
            stop -= 1
        cell = lattice.patches[int(north) - lattice.first_north, int(east) - lattice.first_east]
        for quantity in range(len(out)):
            _fill_run(cell[quantity], x_m[start:stop], east, up, out[quantity, start:stop])
        start = stop


@inline
def _fill_run(patch: FloatArray, x_m: FloatArray, east: float, up: float, out: FloatArray) -> None:
    """Fill `out` with one quantity at the points of a row that lie in one cell."""
    c0, c1 = _along_y(patch, 0, up), _along_y(patch, 1, up) * (1 / SPACING_M)
    c2 = _along_y(patch, 2, up) * (1 / SPACING_M**2)
    c3 = _along_y(patch, 3, up) * (1 / SPACING_M**3)
    for i in range(len(x_m)):
        across_m = x_m[i] - east * SPACING_M
        out[i] = fma(fma(fma(c3, across_m, c2), across_m, c1), across_m, c0)


@inline
def _along_y(patch: FloatArray, power: int, up: float) -> float:
    """Return a patch's coefficient of one power of x, at a fraction up its cell."""
    return fma(
        fma(fma(patch[3, power], up, patch[2, power]), up, patch[1, power]), up, patch[0, power]
    )
