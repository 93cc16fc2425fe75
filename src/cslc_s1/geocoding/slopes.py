"""The terrain's height and slopes at one point, from one read of the DEM's posts.

A slope is the difference of the height spline between one post ahead and one post behind, as isce3
takes it for the local incidence angle.
"""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.compiled import inline
from cslc_s1.compiled.vectors import Vector, element, fma, lane, load, total
from cslc_s1.geocoding.heights import Terrain
from cslc_s1.geocoding.polynomials import clamped

_POSTS = 8  # -2 to +5: the spline's six, and one more on each side
_HEIGHT, _SLOPE = 0, 4  # where each one's four powers start among the weights


class Surface(NamedTuple):
    """A DEM as `slopes_in` takes it. Rows and columns count from the corner of the DEM's file."""

    heights_m: Array
    top: int
    left: int
    weights: Array  # [power of the fraction, for height and then for slope, post]

    @classmethod
    def of(cls, terrain: Terrain) -> Self:
        behind, here, ahead = (np.roll(terrain.weights, posts, axis=1) for posts in range(3))
        weights = np.concatenate([here, (ahead - behind) / 2])
        return cls(terrain.heights_m, terrain.top, terrain.left, weights)


@inline
def _weights_at(surface: Surface, first: int, fraction: float) -> Vector:
    weights = load(surface.weights, (first + 3) * _POSTS, _POSTS)
    for power in range(3):
        lower = load(surface.weights, (first + 2 - power) * _POSTS, _POSTS)
        weights = fma(weights, fraction, lower)
    return weights


@inline
def wide_stencil_of(surface: Surface, row: float, column: float) -> tuple[int, float, float]:
    """The flat index of the first of the posts around a position, and the position's fractions."""
    rows, columns = surface.heights_m.shape
    whole_row, whole_column = np.floor(row), np.floor(column)
    top = clamped(whole_row - (surface.top + 2), 0.0, float(rows - _POSTS))
    left = clamped(whole_column - (surface.left + 2), 0.0, float(columns - _POSTS))
    return int(top * columns + left), row - whole_row, column - whole_column


@inline
def slopes_in(
    surface: Surface, corner: int, down: float, across: float
) -> tuple[float, float, float]:
    """Height in a wide stencil, and its rise for each row and for each column, in metres."""
    columns = surface.heights_m.shape[1]
    # With a nearby height taken off, level ground has no slope at all.
    base_m = element(surface.heights_m, corner + 2 * columns + 2)
    for_height, for_slope = _weights_at(surface, _HEIGHT, down), _weights_at(surface, _SLOPE, down)
    posts_m = load(surface.heights_m, corner, _POSTS) - base_m
    rise_m, row_rise_m = posts_m * lane(for_height, 0), posts_m * lane(for_slope, 0)
    for post in range(1, _POSTS):
        posts_m = load(surface.heights_m, corner + post * columns, _POSTS) - base_m
        rise_m = fma(posts_m, lane(for_height, post), rise_m)
        row_rise_m = fma(posts_m, lane(for_slope, post), row_rise_m)
    for_height = _weights_at(surface, _HEIGHT, across)
    for_slope = _weights_at(surface, _SLOPE, across)
    height_m = np.float64(base_m) + total(rise_m * for_height)
    return height_m, total(row_rise_m * for_height), total(rise_m * for_slope)
