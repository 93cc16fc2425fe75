"""Outlines in longitude and latitude, cut at the antimeridian as GeoJSON and OPERA have them."""

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.affinity import translate

from cslc_s1.arrays import FloatArray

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
