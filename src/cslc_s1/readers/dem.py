"""Any raster of ellipsoidal heights that GDAL reads."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from cslc_s1.constants import HIGHEST_HEIGHT_M, LOWEST_HEIGHT_M
from cslc_s1.dem import Dem, PostGrid
from cslc_s1.ellipsoid import unwrap_longitude
from cslc_s1.errors import InputError
from cslc_s1.projection import LON_LAT
from cslc_s1.readers.raster import open_raster
from cslc_s1.window import Window

_REMEDY = "Give a georeferenced raster of heights, such as a GeoTIFF or a VRT."


def read_post_grid(path: Path, near_lon_deg: float) -> PostGrid:
    """The layout of a DEM, for work near a longitude."""
    with open_raster(str(path), f"DEM {path}", _REMEDY) as dataset:
        system, transform = dataset.GetSpatialRef(), dataset.GetGeoTransform(can_return_null=True)
        if system is None or transform is None or not dataset.RasterCount:
            raise InputError(f"DEM {path} has no coordinate system or no geotransform. {_REMEDY}")
        shape = dataset.RasterYSize, dataset.RasterXSize
        system = system.Clone()
        system.DemoteTo2D()
    is_lon_lat = system.GetAuthorityCode(None) == str(LON_LAT)
    in_degrees = system.IsGeographic()
    middle_deg = transform[0] + transform[1] * shape[1] / 2
    return PostGrid(
        crs=LON_LAT if is_lon_lat else system.ExportToWkt(["FORMAT=WKT2"]),
        to_cell=tuple(gdal.InvGeoTransform(transform)),
        shape=shape,
        central_lon_deg=float(unwrap_longitude(near_lon_deg, middle_deg)) if in_degrees else None,
        columns_a_turn=round(360 / abs(transform[1])) if in_degrees else None,
    )


def read_dem(path: Path, posts: PostGrid, window: Window) -> Dem:
    """Heights of a window of posts. Beyond the file's edge, the edge's heights go on.

    A post with no height, or with one that the Earth does not have, is put at 0 m.
    """
    rows = np.clip(np.arange(window.top, window.bottom), 0, posts.shape[0] - 1)
    columns = _file_columns(posts, np.arange(window.left, window.right))
    heights_m = np.empty(window.shape, np.float32)
    seams = [0, *(np.flatnonzero(np.abs(np.diff(columns)) > 1) + 1), len(columns)]
    with open_raster(str(path), f"DEM {path}", _REMEDY) as dataset:
        for start, stop in pairwise(seams):
            run = columns[start:stop]
            held = Window(int(rows[0]), int(rows[-1]) + 1, int(run.min()), int(run.max()) + 1)
            block_m = _read_heights_m(dataset.GetRasterBand(1), held)
            if block_m.shape != (len(rows), len(run)):
                block_m = block_m[np.ix_(rows - held.top, run - held.left)]
            heights_m[:, start:stop] = block_m
    void = ~((heights_m >= LOWEST_HEIGHT_M) & (heights_m <= HIGHEST_HEIGHT_M))
    heights_m[void] = 0
    return Dem(posts=posts, window=window, heights_m=heights_m, void_count=int(void.sum()))


def _file_columns(posts: PostGrid, columns: np.ndarray) -> np.ndarray:
    """The file's column for each wanted one: the same meridian, or else the nearer edge."""
    width = posts.shape[1]
    if turn := posts.columns_a_turn:
        gap = max(turn - width, 0) // 2
        columns = (columns + gap) % turn - gap
    return np.clip(columns, 0, width - 1)


def _read_heights_m(band: Any, window: Window) -> np.ndarray:
    """NaN where the file has no data."""
    heights_m = band.ReadAsArray(
        window.left, window.top, *window.shape[::-1], buf_type=gdal.GDT_Float32
    )
    if (no_data := band.GetNoDataValue()) is not None:
        with np.errstate(over="ignore"):
            heights_m[heights_m == np.float32(no_data)] = np.nan
    scale, offset_m = band.GetScale() or 1, band.GetOffset() or 0
    return heights_m if (scale, offset_m) == (1, 0) else heights_m * scale + offset_m
