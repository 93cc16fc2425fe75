"""The geoid's height above the ellipsoid, from a raster such as PROJ's EGM96 or EGM2008."""

import math
from pathlib import Path

import numpy as np

from cslc_s1.errors import CoverageError, InputError
from cslc_s1.geometry.ellipsoid import unwrap_longitude
from cslc_s1.geometry.interpolation import bilinear
from cslc_s1.io.rasters import open_raster

_LARGEST_M = 120.0
_REMEDY = "Give a raster of geoid heights over longitude and latitude, such as us_nga_egm96_15.tif."


def read_geoid_height_m(path: Path, lon_deg: float, lat_deg: float) -> float:
    """Return the geoid's height at a place, interpolated between the four pixels around it."""
    with open_raster(str(path), f"Geoid {path}", _REMEDY) as raster:
        west, across, _, north, _, down = raster.transform.to_gdal()
        rows, columns = raster.shape
        column = (float(unwrap_longitude(lon_deg, west + across * columns / 2)) - west) / across
        row = (lat_deg - north) / down
        if not (0 <= row <= rows and 0 <= column <= columns and min(rows, columns) > 1):
            raise CoverageError(
                f"Geoid {path} does not cover longitude {lon_deg:.2f}, latitude {lat_deg:.2f}. "
                f"{_REMEDY}"
            )
        top = min(max(math.floor(row - 0.5), 0), rows - 2)
        left = min(max(math.floor(column - 0.5), 0), columns - 2)
        pixels = raster.read([1], window=((top, top + 2), (left, left + 2)))[0].astype(float)
        heights_m = pixels * (raster.scales[0] or 1) + (raster.offsets[0] or 0)
        if not np.all(np.abs(heights_m) < _LARGEST_M) or raster.nodatavals[0] in pixels:
            raise InputError(f"Geoid {path} has no geoid height at the reflector. {_REMEDY}")
    return float(bilinear(heights_m, row - 0.5 - top, column - 0.5 - left))
