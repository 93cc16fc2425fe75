"""Blocks of pixels spread evenly over a footprint, to measure a pair of images on a sample."""

import numpy as np
import shapely

from cslc_s1.arrays import FloatArray
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.projection import from_lon_lat
from cslc_s1.geometry.window import Window


def on_map(footprint: shapely.Geometry, grid: MapGrid) -> shapely.Geometry:
    """Return a footprint in a grid's coordinates, whole again if the antimeridian cut it."""

    def project(points: FloatArray) -> FloatArray:
        return np.column_stack(from_lon_lat(grid.epsg, *points.T))

    return shapely.transform(footprint, project).convex_hull


def sample_blocks(grid: MapGrid, area: shapely.Geometry, *, side: int, most: int) -> list[Window]:
    """Return square windows whose middles lie in an area of the map, spread evenly over it.

    They start at multiples of `side`, as a product's chunks do, and may reach past the grid's edge.
    """
    corners = np.mgrid[: grid.shape[0] : side, : grid.shape[1] : side].reshape(2, -1).T
    row, column = ((corners + np.minimum(corners + side, grid.shape)) / 2).T
    x_m, y_m = grid.west_m + column * grid.x_spacing_m, grid.north_m - row * grid.y_spacing_m
    corners = corners[shapely.contains_xy(area, x_m, y_m)]
    chosen = np.linspace(0, len(corners), min(len(corners), most), endpoint=False).astype(int)
    return [Window(top, top + side, left, left + side) for top, left in corners[chosen].tolist()]
