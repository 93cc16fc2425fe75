"""Outlines in degrees, cut at the antimeridian as GeoJSON has them, and blocks that sample one."""

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.affinity import translate

from cslc_s1.arrays import FloatArray
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.projection import from_lon_lat
from cslc_s1.geometry.window import Window

GeometryArray = NDArray[np.object_]


def footprint(lon_deg: FloatArray, lat_deg: FloatArray) -> shapely.Polygon | shapely.MultiPolygon:
    """Return the anticlockwise polygon through a ring of points, cut in two at 180 degrees."""
    lon_deg = np.unwrap(lon_deg, period=360)
    lon_deg -= 360 * np.floor((lon_deg.min() + 180) / 360)
    polygon = shapely.geometry.polygon.orient(shapely.Polygon(np.c_[lon_deg, lat_deg]))
    if lon_deg.max() <= 180:
        return polygon
    west = polygon & shapely.box(-180, -90, 180, 90)
    east = translate(polygon & shapely.box(180, -90, 540, 90), -360)
    parts = [part for part in shapely.get_parts([west, east]) if part.area]
    return shapely.MultiPolygon([shapely.geometry.polygon.orient(part) for part in parts])


def cut_at_antimeridian(area: shapely.Geometry) -> shapely.Geometry:
    """Cut an area that runs on past 180 degrees east or west, and bring the rest back."""
    if area.bounds[0] >= -180 and area.bounds[2] <= 180:
        return area
    world = shapely.box(-180, -90, 180, 90)
    return shapely.union_all([translate(area, turn) & world for turn in (-360, 0, 360)])


def unwrapped(footprints: GeometryArray) -> GeometryArray:
    """Return footprints with those across the antimeridian running on past 180 degrees instead."""
    west, _, east, _ = shapely.bounds(footprints).T
    across = east - west > 180
    footprints = footprints.copy()
    footprints[across] = shapely.transform(
        footprints[across], lambda points: points + (points[:, :1] < 0) * [360, 0]
    )
    return footprints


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
