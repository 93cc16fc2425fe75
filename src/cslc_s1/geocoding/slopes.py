"""The terrain's height and slopes at one point, from one read of the DEM's posts.

A slope is the difference of the height spline between one post ahead and one post behind, as isce3
takes it for the local incidence angle.
"""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.compiled import inline
from cslc_s1.compiled.vectors import Vector, fma, lane, load, total
from cslc_s1.geocoding.heights import Terrain

_POSTS = 8  # -2 to +5: the spline's six, and one more on each side
_HEIGHT, _SLOPE = 0, 4  # where each one's four powers start among the weights


class Surface(NamedTuple):
    """A DEM as `slopes_at` takes it. Rows and columns count from the corner of the DEM's file."""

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
def clamped(index: float, last: int) -> int:
    """An index rounded down and kept from 0 to `last`; NaN gives 0."""
    return int(min(index, last)) if index > 0 else 0


@inline
def slopes_at(surface: Surface, row: float, column: float) -> tuple[float, float, float]:
    """Height at a fractional post, and its rise for each row and for each column, in metres."""
    rows, columns = surface.heights_m.shape
    whole_row, whole_column = np.floor(row), np.floor(column)
    top = clamped(whole_row - (surface.top + 2), rows - _POSTS)
    left = clamped(whole_column - (surface.left + 2), columns - _POSTS)
    corner = top * columns + left
    # With a nearby height taken off, level ground has no slope at all.
    base_m = lane(load(surface.heights_m, corner + 2 * columns + 2, 1), 0)
    down = _weights_at(surface, _HEIGHT, row - whole_row)
    down_slope = _weights_at(surface, _SLOPE, row - whole_row)
    posts_m = load(surface.heights_m, corner, _POSTS) - base_m
    rise_m, row_rise_m = posts_m * lane(down, 0), posts_m * lane(down_slope, 0)
    for post in range(1, _POSTS):
        posts_m = load(surface.heights_m, corner + post * columns, _POSTS) - base_m
        rise_m = fma(posts_m, lane(down, post), rise_m)
        row_rise_m = fma(posts_m, lane(down_slope, post), row_rise_m)
    across = _weights_at(surface, _HEIGHT, column - whole_column)
    across_slope = _weights_at(surface, _SLOPE, column - whole_column)
    height_m = np.float64(base_m) + total(rise_m * across)
    return height_m, total(row_rise_m * across), total(rise_m * across_slope)
