"""Makes a stack's DEM from tiles: one GeoTIFF of heights above the ellipsoid.

Its pixels are centred on whole arcseconds, as GLO-30's are, so below 50 degrees no height is
resampled. Coarser tiles are interpolated linearly, across their edges too. A height depends only on
its place, so a DEM that grows keeps the heights that it had.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np
import shapely

from cslc_s1.arrays import FloatArray
from cslc_s1.download.dem_tiles import Cell
from cslc_s1.download.records import record_download
from cslc_s1.errors import ConfigError, CoverageError, InputError
from cslc_s1.geometry.area import bounds_of
from cslc_s1.io.atomic import publishing
from cslc_s1.io.geotiff import create_geotiff
from cslc_s1.io.rasters import SMALL_CACHE, open_raster

DEGREE = 3600  # arcseconds, in which all places here are counted
MOST_CELLS = 400
# Mountains move a burst's edge by up to 15 km in ground range, and cast shadows from beyond it.
MARGIN_KM = 20.0
_DEGREE_KM = 111.2
_STEP = 360  # of the bounds
_WIDEST_PIXEL = 30  # GLO-90's, at the poles
_BLOCK = 512
_CRS = "EPSG:4979"
_REMEDY = "Delete it, and run the command again."


@dataclass(frozen=True, slots=True)
class MosaicExtent:
    """The first and last pixel centres of a DEM in arcseconds. `east` may pass 180 degrees."""

    west: int
    south: int
    east: int
    north: int

    @classmethod
    def around(cls, area: shapely.Geometry, margin_km: float) -> Self:
        """Return the extent that holds an area and a margin."""
        west, south, east, north = bounds_of(area)
        if east < west:  # across the antimeridian
            east += 360
        margin_deg = margin_km / _DEGREE_KM
        wider_deg = margin_deg / math.cos(math.radians(min(max(-south, north), 89)))
        low = west - wider_deg, max(south - margin_deg, -89.9)
        high = east + wider_deg, min(north + margin_deg, 90)
        turn = 360 * DEGREE if low[0] < -180 else 0
        left, bottom = (math.floor(value * DEGREE / _STEP) * _STEP for value in low)
        right, top = (math.ceil(value * DEGREE / _STEP) * _STEP for value in high)
        return cls(left + turn, bottom, right + turn, top)

    @classmethod
    def needed_for(
        cls, area: shapely.Geometry, held: "MosaicExtent | None" = None
    ) -> "MosaicExtent":
        """Return the extent that an area needs, which is never less than one already `held`."""
        if held is None:
            return cls.around(area, MARGIN_KM)
        # Footprints differ a little from date to date, which is no reason to grow.
        if held.joined(cls.around(area, 0.8 * MARGIN_KM)) == held:
            return held
        return held.joined(cls.around(area, MARGIN_KM))

    @classmethod
    def of_file(cls, path: Path) -> Self | None:
        """Return the extent of a DEM that was made here, or None if it cannot be read."""
        try:
            with open_raster(str(path), str(path), _REMEDY) as dem:
                edges = np.array(dem.bounds) * DEGREE + [0.5, 0.5, -0.5, -0.5]
        except InputError:
            return None
        return cls(*map(round, edges.tolist()))

    @property
    def transform(self) -> tuple[float, ...]:
        """GDAL's geotransform of a raster on these pixels."""
        west_deg, north_deg = (self.west - 0.5) / DEGREE, (self.north + 0.5) / DEGREE
        return west_deg, 1 / DEGREE, 0, north_deg, 0, -1 / DEGREE

    def centres(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the places of the columns from west to east, and of the rows from the north."""
        return np.arange(self.west, self.east + 1), np.arange(self.north, self.south - 1, -1)

    def joined(self, other: "MosaicExtent") -> "MosaicExtent":
        """Return the least extent that holds this one and another."""
        turn = round((self.west - other.west) / (360 * DEGREE)) * 360 * DEGREE
        return MosaicExtent(
            min(self.west, other.west + turn),
            min(self.south, other.south),
            max(self.east, other.east + turn),
            max(self.north, other.north),
        )

    def cells(self) -> list[Cell]:
        """Return the cells whose tiles the heights come from. Refuse too large an extent."""
        lons = range(self.west // DEGREE, (self.east + _WIDEST_PIXEL) // DEGREE + 1)
        lats = range(max((self.south - _WIDEST_PIXEL) // DEGREE, -90), -(-self.north // DEGREE))
        if (count := len(lons) * len(lats)) > MOST_CELLS:
            raise ConfigError(
                f"The bursts span {count:,} DEM tiles, over the limit of {MOST_CELLS}. "
                "Make a stack for each part of the area, or give --dem-file."
            )
        return [_cell(lon, lat) for lon in lons for lat in lats]


def write_dem(
    path: Path, extent: MosaicExtent, tiles: Mapping[Cell, Path], geoid: Path | None
) -> None:
    """Write the DEM of an extent. A cell with no tile is sea, at 0 m.

    The tiles' heights are above `geoid`, or above the ellipsoid if that is None.
    """
    xs, ys = extent.centres()
    layout = {"tiled": True, "blockxsize": _BLOCK, "blockysize": _BLOCK, "bigtiff": "if_safer"}
    packing = {"compress": "deflate", "zlevel": 1, "predictor": 3}
    with publishing(path) as draft:
        shape = len(ys), len(xs)
        with create_geotiff(
            draft, shape, "float32", extent.transform, crs=_CRS, **layout, **packing
        ) as dem:
            for top in range(0, len(ys), 2 * _BLOCK):
                band = ys[top : top + 2 * _BLOCK]
                heights_m = np.block(
                    [
                        [_heights_m(tiles, geoid, part, rows) for part in _split(xs, xs // DEGREE)]
                        for rows in _split(band, (band - 1) // DEGREE)
                    ]
                )
                dem.write(heights_m, ((top, top + len(band)), (0, len(xs))))
        record_download(path, None)  # so that a kill leaves either DEM as ours
    record_download(path, path)


def has_our_layout(path: Path) -> bool:
    """Return whether a file is laid out as `write_dem` does it, to the block and the arcsecond."""
    try:
        with open_raster(str(path), str(path), _REMEDY) as dem:
            is_alike = dem.crs == _CRS and dem.block_shapes == [(_BLOCK, _BLOCK)]
            edges = np.array(dem.bounds) * DEGREE + [0.5, 0.5, -0.5, -0.5]
    except InputError:
        return False
    return is_alike and not (edges.round(2) % _STEP).any()


def is_readable(path: Path) -> bool:
    """Return whether every height of a DEM can be read."""
    try:
        with open_raster(str(path), str(path), _REMEDY, **SMALL_CACHE) as dem:
            for _, window in dem.block_windows(1):
                dem.read([1], window=window)
    except InputError:
        return False
    return True


def _cell(lon_deg: int, lat_deg: int) -> Cell:
    return (lon_deg + 180) % 360 - 180, lat_deg


def _split(places: np.ndarray, cells: np.ndarray) -> list[np.ndarray]:
    edges = [0, *(np.flatnonzero(np.diff(cells)) + 1), len(places)]
    return [places[start:stop] for start, stop in pairwise(edges)]


def _heights_m(
    tiles: Mapping[Cell, Path], geoid: Path | None, xs: np.ndarray, ys: np.ndarray
) -> np.ndarray:
    """Return the ellipsoidal heights at places in one cell."""
    heights_m = _mosaic_m(tiles, xs, ys)
    return (heights_m + _geoid_m(geoid, xs, ys) if geoid else heights_m).astype(np.float32)


def _mosaic_m(tiles: Mapping[Cell, Path], xs: np.ndarray, ys: np.ndarray) -> FloatArray:
    """Return the tiles' heights at places in one cell.

    A tile has pixels on its north and west edges. Those on the other two are its neighbours'.
    """
    xs = (xs + 180 * DEGREE) % (360 * DEGREE) - 180 * DEGREE
    lon, lat = int(xs[0] // DEGREE), int((ys[0] - 1) // DEGREE)
    east, south = (lon + 1) * DEGREE, lat * DEGREE
    heights_m, last_x, last_y = _tile_m(tiles.get((lon, lat)), xs, ys)
    if (beyond := xs > last_x).any():
        edge_m = _mosaic_m(tiles, np.array([east]), np.maximum(ys, last_y))
        share = (xs[beyond] - last_x) / (east - last_x)
        heights_m[:, beyond] += share * (edge_m - heights_m[:, beyond])
    if (beyond := ys < last_y).any():
        edge_m = _mosaic_m(tiles, xs, np.array([south]))
        share = (last_y - ys[beyond, None]) / (last_y - south)
        heights_m[beyond] += share * (edge_m - heights_m[beyond])
    return heights_m


def _tile_m(path: Path | None, xs: np.ndarray, ys: np.ndarray) -> tuple[FloatArray, float, float]:
    """Return a tile's heights, held beyond its edges, and the place of its last column and row."""
    if path is None:
        return np.zeros((len(ys), len(xs))), math.inf, -math.inf
    with open_raster(str(path), f"DEM tile {path}", _REMEDY, **SMALL_CACHE) as tile:
        x_centres, y_centres = _centres(tile)
        columns = np.interp(xs, x_centres, np.arange(tile.width))
        rows = np.interp(-ys, -y_centres, np.arange(tile.height))
        return _interpolated(tile, rows, columns), x_centres[-1], y_centres[-1]


def _geoid_m(path: Path, xs: np.ndarray, ys: np.ndarray) -> FloatArray:
    """Return a geoid's heights. A grid that goes round the globe is joined at its seam."""
    with open_raster(str(path), f"Geoid {path}", _REMEDY, **SMALL_CACHE) as grid:
        x_centres, y_centres = _centres(grid)
        step, turn = x_centres[1] - x_centres[0], 360 * DEGREE
        columns = (xs - x_centres[0]) % turn / step
        rows = (y_centres[0] - ys) / (y_centres[0] - y_centres[1])
        is_global = grid.width * step >= turn - step / 2
        last_column = grid.width if is_global else grid.width - 1
        if not (columns.max() <= last_column and rows.min() >= 0 and rows.max() <= grid.height - 1):
            raise CoverageError(f"Geoid {path} does not cover the DEM. {_REMEDY}")
        return _interpolated(grid, rows, columns)


def _centres(raster: Any) -> tuple[FloatArray, FloatArray]:
    """Return the places of a raster's columns and rows, without its transform's rounding errors."""
    west, across, _, north, _, down = raster.transform.to_gdal()
    x_deg = west + across * (np.arange(raster.width) + 0.5)
    y_deg = north + down * (np.arange(raster.height) + 0.5)
    return (x_deg * DEGREE).round(2), (y_deg * DEGREE).round(2)


def _interpolated(raster: Any, rows: FloatArray, columns: FloatArray) -> FloatArray:
    """Return a raster's values at each of some rows and columns, linearly. Voids are NaN."""
    top, bottom = math.floor(rows.min()), math.ceil(rows.max()) + 1
    values = raster.read([1], window=((top, bottom), (0, raster.width)))[0]
    if raster.nodata is not None:
        values = np.where(values == raster.nodata, np.nan, values)
    for axis, places in (1, columns), (0, rows - top):
        before, after = (
            values.take(near(places).astype(int), axis, mode="wrap") for near in (np.floor, np.ceil)
        )
        values = before + np.expand_dims(places % 1, 1 - axis) * (after - before)
    return values
