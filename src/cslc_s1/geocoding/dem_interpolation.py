"""Terrain heights between a DEM's posts, as isce3's "biquintic" interpolator gives them.

That is a natural cubic spline through posts -1 to +4 along each axis. The flattened phase turns by
1.7 rad for a centimetre of height, so any other interpolator would spoil interferograms with
OPERA's products.
"""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.ancillary.dem import Dem
from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geocoding.polynomials import clamped
from cslc_s1.geometry.window import Window
from cslc_s1.jit import inline, kernel
from cslc_s1.jit.vectors import Vector, element, fma, lane, load, total

_POSTS = 6
_LANES = 8  # a row of posts, and two more with no weight
_MARGIN = 8  # posts around a position that cover the stencil and the spare lanes


class DemSpline(NamedTuple):
    """A DEM as kernels take it. Rows and columns count from the corner of the DEM's file."""

    heights_m: Array
    top: int
    left: int
    weights: Array  # [power of the fraction, post]

    @classmethod
    def of(cls, dem: Dem) -> Self:
        return cls(dem.heights_m, dem.window.top, dem.window.left, _spline_weights())

    def at(self, row: FloatArray, column: FloatArray) -> FloatArray:
        """Heights in metres at fractional posts."""
        row, column = np.broadcast_arrays(row, column)
        heights_m = np.empty(row.shape)
        _interpolate(self, row.ravel(), column.ravel(), heights_m.reshape(-1))
        return heights_m


def dem_window(row: FloatArray, column: FloatArray) -> Window:
    """The window of a DEM to read for heights anywhere among these fractional posts."""
    return Window.covering(row, column).grown(_MARGIN, _MARGIN)


def _spline_weights() -> Array:
    """The spline's piece between posts 0 and 1, for a unit height at each post in turn."""
    posts = np.eye(_POSTS)
    inner = _POSTS - 2
    system = 4 * np.eye(inner) + np.eye(inner, k=1) + np.eye(inner, k=-1)
    here, beyond = np.linalg.solve(system, 6 * np.diff(posts, 2, axis=0))[:2]  # second derivatives
    slope = posts[2] - posts[1] - (2 * here + beyond) / 6
    weights = np.zeros((4, _LANES), np.float32)
    weights[:, :_POSTS] = posts[1], slope, here / 2, (beyond - here) / 6
    return weights


@inline
def weights_at(cubics: Array, first: int, fraction: float) -> Vector:
    """A weight for each of eight posts, from the four rows of powers that start at row `first`."""
    weights = load(cubics, (first + 3) * _LANES, _LANES)
    for power in range(3):
        weights = fma(weights, fraction, load(cubics, (first + 2 - power) * _LANES, _LANES))
    return weights


@inline
def stencil_in(
    heights_m: Array, origin: tuple[int, int], rows_read: int, row: float, column: float
) -> tuple[int, float, float]:
    """The flat index of the first of the posts around a position, and the position's fractions.

    `origin` is the position whose stencil starts at the array's corner.
    """
    rows, columns = heights_m.shape
    whole_row, whole_column = np.floor(row), np.floor(column)
    top = clamped(whole_row - origin[0], 0.0, float(rows - rows_read))
    left = clamped(whole_column - origin[1], 0.0, float(columns - _LANES))
    return int(top * columns + left), row - whole_row, column - whole_column


@inline
def stencil_of(terrain: DemSpline, row: float, column: float) -> tuple[int, float, float]:
    """Of posts -1 to +4."""
    return stencil_in(terrain.heights_m, (terrain.top + 1, terrain.left + 1), _POSTS, row, column)


@inline
def height_in(terrain: DemSpline, corner: int, down: float, across: float) -> float:
    """Metres at a position that `stencil_of` has described."""
    columns = terrain.heights_m.shape[1]
    # Single precision resolves micrometres once a nearby height is taken off.
    base_m = element(terrain.heights_m, corner + columns + 1)
    weights = weights_at(terrain.weights, 0, down)
    rise_m = (load(terrain.heights_m, corner, _LANES) - base_m) * lane(weights, 0)
    for post in range(1, _POSTS):
        posts_m = load(terrain.heights_m, corner + post * columns, _LANES)
        rise_m = fma(posts_m - base_m, lane(weights, post), rise_m)
    return np.float64(base_m) + total(rise_m * weights_at(terrain.weights, 0, across))


@inline
def height_at(terrain: DemSpline, row: float, column: float) -> float:
    """Metres at a fractional post. Outside the window, some height from its edge."""
    corner, down, across = stencil_of(terrain, row, column)
    return height_in(terrain, corner, down, across)


@kernel
def _interpolate(
    terrain: DemSpline, row: FloatArray, column: FloatArray, out_m: FloatArray
) -> None:
    for i in range(len(out_m)):
        out_m[i] = height_at(terrain, row[i], column[i])
