"""Outlines in longitude and latitude, cut at the antimeridian as GeoJSON and OPERA have them."""

import numpy as np
import shapely
from shapely.affinity import translate

from cslc_s1.arrays import FloatArray


def footprint(lon_deg: FloatArray, lat_deg: FloatArray) -> shapely.Polygon | shapely.MultiPolygon:
    """The anticlockwise polygon through a ring of points; a part for each side of 180 degrees."""
    lon_deg = np.unwrap(lon_deg, period=360)
    lon_deg -= 360 * np.floor((lon_deg.min() + 180) / 360)
    polygon = shapely.geometry.polygon.orient(shapely.Polygon(np.c_[lon_deg, lat_deg]))
    if lon_deg.max() <= 180:
        return polygon
    west = polygon & shapely.box(-180, -90, 180, 90)
    east = translate(polygon & shapely.box(180, -90, 540, 90), -360)
    parts = [part for part in shapely.get_parts([west, east]) if part.area]
    return shapely.MultiPolygon([shapely.geometry.polygon.orient(part) for part in parts])
