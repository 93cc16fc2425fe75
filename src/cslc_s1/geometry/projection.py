"""Conversions between longitude and latitude and a map's coordinates."""

from functools import lru_cache

import numpy as np
from pyproj import Transformer

from cslc_s1.arrays import FloatArray, Floats

Crs = int | str  # an EPSG code, or WKT
LON_LAT = 4326


def to_lon_lat(crs: Crs, x: Floats, y: Floats) -> tuple[FloatArray, FloatArray]:
    """Return the longitude and latitude of map coordinates, in degrees on WGS 84."""
    return _convert(crs, LON_LAT, x, y)


def from_lon_lat(crs: Crs, lon_deg: Floats, lat_deg: Floats) -> tuple[FloatArray, FloatArray]:
    """Return the map x and y of longitudes and latitudes."""
    return _convert(LON_LAT, crs, lon_deg, lat_deg)


def _convert(source: Crs, target: Crs, x: Floats, y: Floats) -> tuple[FloatArray, FloatArray]:
    x, y = (np.array(values, dtype=float) for values in np.broadcast_arrays(x, y))
    if source == target:
        return x, y
    new_x, new_y = _transformer(source, target).transform(x, y)
    return np.asarray(new_x), np.asarray(new_y)


@lru_cache(maxsize=256)
def _transformer(source: Crs, target: Crs) -> Transformer:
    return Transformer.from_crs(source, target, always_xy=True)
