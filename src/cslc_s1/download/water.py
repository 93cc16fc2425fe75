"""Makes a stack's water mask from ASF's tiles, on the pixels of a downloaded DEM."""

import logging
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import shapely

from cslc_s1.download.dem import DEGREE, MosaicExtent, is_readable
from cslc_s1.download.dem_tiles import Cell, lat_name, lon_name
from cslc_s1.download.records import download_record, is_unchanged, record_download
from cslc_s1.download.services import DownloadError, NotPublishedError, Service
from cslc_s1.download.session import Session
from cslc_s1.download.transfer import Transfer, fetch
from cslc_s1.errors import CslcError, InputError
from cslc_s1.io.atomic import publishing
from cslc_s1.io.files import cache_folder
from cslc_s1.io.geotiff import create_geotiff
from cslc_s1.io.rasters import SMALL_CACHE, open_raster
from cslc_s1.records import Record, why_stale

UNKNOWN = 255
_TILE_DEG, _FARTHEST_DEG = 5, 85
_ROWS = 512
_REMEDY = "Delete it, and run the command again."

_log = logging.getLogger(__name__)


def water_transfer(cell: Cell) -> Transfer:
    """Return the transfer of the tile whose south-west corner is a cell's."""
    west, south = cell
    name = f"{lat_name(south)}{lon_name(west)}.tif".lower()
    path = cache_folder("water") / name
    return Transfer(service=Service.WATER, source=name, path=path, check=partial(_check, cell))


def fetch_water_mask(session: Session, path: Path, area: shapely.Geometry) -> None:
    """Make the mask of an area, or enlarge or complete the one that is there.

    No product needs it, so a failure is only a warning. A file of the user's is never replaced.
    """
    try:
        _update(session, path, area)
    except CslcError as error:
        _log.warning("The water mask is not made, and the run goes on. %s", error)


def _update(session: Session, path: Path, area: shapely.Geometry) -> None:
    record = download_record(path)
    is_whole = record is not None and is_unchanged(path, record)
    if path.exists() and not is_whole and (not record or is_readable(path)):
        return
    held = MosaicExtent.of_file(path) if is_whole else None
    extent = MosaicExtent.needed_for(area, held)
    corners = {(lon - lon % _TILE_DEG, lat - lat % _TILE_DEG) for lon, lat in extent.cells()}
    cells = sorted(cell for cell in corners if -_FARTHEST_DEG <= cell[1] < _FARTHEST_DEG)

    def is_current(cells: list[Cell]) -> bool:
        return bool(record and extent == held and not why_stale(record, _made_from(cells)))

    if is_current(cells):
        return
    tiles = {}
    for cell in cells:
        try:
            tiles[cell] = fetch(session, water_transfer(cell))
        except DownloadError as error:
            _log.warning("The water mask lacks a tile, and the run goes on. %s", error)
            if not isinstance(error, NotPublishedError):
                break
    if tiles and not is_current(list(tiles)):
        _write(path, extent, tiles)


def _made_from(cells: list[Cell]) -> Record:
    return Record(settings={"tiles": [water_transfer(cell).source for cell in cells]})


def _write(path: Path, extent: MosaicExtent, tiles: Mapping[Cell, Path]) -> None:
    xs, ys = extent.centres()
    lons_deg = (xs / DEGREE + 180) % 360 - 180
    settings = {"crs": "EPSG:4326", "nodata": UNKNOWN, "tiled": True, "compress": "deflate"}
    with publishing(path) as draft:
        with create_geotiff(
            draft, (len(ys), len(xs)), "uint8", extent.transform, **settings
        ) as mask:
            for top in range(0, len(ys), _ROWS):
                lats_deg = ys[top : top + _ROWS] / DEGREE
                values = np.full((len(lats_deg), len(xs)), UNKNOWN, np.uint8)
                for (west, south), tile in tiles.items():
                    rows = (south < lats_deg) & (lats_deg <= south + _TILE_DEG)
                    columns = (west <= lons_deg) & (lons_deg < west + _TILE_DEG)
                    if rows.any() and columns.any():
                        nearest = _nearest(tile, lons_deg[columns], lats_deg[rows])
                        values[np.ix_(rows, columns)] = nearest
                mask.write(values, ((top, top + len(lats_deg)), (0, len(xs))))
        record_download(path, None, {"tiles": []})  # so that a kill leaves either mask as ours
    record_download(path, path, _made_from(list(tiles)).settings)


def _nearest(path: Path, lons_deg: np.ndarray, lats_deg: np.ndarray) -> np.ndarray:
    """Return a tile's pixels under some longitudes and latitudes."""
    with open_raster(str(path), f"Water tile {path}", _REMEDY, **SMALL_CACHE) as tile:
        west, across, _, north, _, down = tile.transform.to_gdal()
        columns = ((lons_deg - west) / across).astype(int).clip(0, tile.width - 1)
        rows = ((lats_deg - north) / down).astype(int).clip(0, tile.height - 1)
        window = (rows[0], rows[-1] + 1), (columns[0], columns[-1] + 1)
        values = tile.read([1], window=window)[0][np.ix_(rows - rows[0], columns - columns[0])]
    return np.where(np.isin(values, (0, 1)), values, UNKNOWN)


def _check(cell: Cell, path: Path) -> None:
    """Refuse a tile that lies elsewhere, or whose last row cannot be read."""
    with open_raster(str(path), "its tile", "", **SMALL_CACHE) as tile:
        corners = *cell, cell[0] + _TILE_DEG, cell[1] + _TILE_DEG
        if tile.driver != "GTiff" or not np.allclose(tile.bounds, corners, atol=0.1):
            raise InputError("the file that it sent is not that tile")
        tile.read([1], window=((tile.height - 1, tile.height), (0, tile.width)))
