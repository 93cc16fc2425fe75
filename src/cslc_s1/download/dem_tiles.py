"""The one-degree tiles of Copernicus GLO-30 and of NISAR's DEM: which exist, and where."""

import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from cslc_s1.download.services import Service
from cslc_s1.download.session import Session
from cslc_s1.download.transfer import Transfer, fetch
from cslc_s1.errors import InputError
from cslc_s1.io.files import cache_folder
from cslc_s1.io.rasters import SMALL_CACHE, open_raster

Cell = tuple[int, int]  # the longitude, from -180 to 179, and latitude of its south-west corner

FEWEST_LAND_TILES = 26_000  # GLO-30 has 26,450 and GLO-90 has 26,475
_TENTHS_ARCSEC = {Service.GLO30: 10, Service.GLO90: 30}


def tile_transfers(session: Session, source: str, cells: Iterable[Cell]) -> dict[Cell, Transfer]:
    """Return the transfer of each cell's tile from `glo30` or `nisar`. Sea has none in `glo30`.

    The buckets' own lists tell sea from land, so that a failed request never makes land into sea.
    Where GLO-30 is not public, GLO-90 stands in.
    """
    if source == "nisar":
        return {cell: _transfer(Service.NISAR_DEM, nisar_path(cell), cell) for cell in cells}
    transfers, left = {}, set(cells)
    for service in Service.GLO30, Service.GLO90:
        land = _names(service, fetch(session, list_transfer(service))) if left else set()
        for cell in sorted(left):
            if (path := copernicus_path(service, cell)).partition("/")[0] in land:
                transfers[cell] = _transfer(service, path, cell)
                left.remove(cell)
    return transfers


def copernicus_path(service: Service, cell: Cell) -> str:
    """Return a tile's path in the bucket of GLO-30 or GLO-90."""
    tenths_arcsec = _TENTHS_ARCSEC[service]
    name = f"Copernicus_DSM_COG_{tenths_arcsec}_{lat_name(cell[1])}_00_{lon_name(cell[0])}_00_DEM"
    return f"{name}/{name}.tif"


def nisar_path(cell: Cell) -> str:
    """Return a tile's path in NISAR's DEM. Folders span 20 by 10 degrees, or 5 near a pole."""
    west, south = cell
    band = lat_name(south - south % (10 if -80 <= south < 80 else 5))
    folder = f"{band}/{band}_{lon_name(west - west % 20)}"
    return f"EPSG4326/{folder}/DEM_{lat_name(south)}_00_{lon_name(west)}_00_C01.tif"


def list_transfer(service: Service) -> Transfer:
    """Return the transfer of a Copernicus bucket's list of tiles."""
    path = cache_folder("dem") / service.name.lower() / "tileList.txt"
    return Transfer(service=service, source=path.name, path=path, check=partial(_names, service))


def lat_name(degrees: int) -> str:
    """Return a latitude as the names of tiles spell it, such as `N34`."""
    return f"S{-degrees:02d}" if degrees < 0 else f"N{degrees:02d}"


def lon_name(degrees: int) -> str:
    """Return a longitude as the names of tiles spell it, such as `W119`."""
    return f"W{-degrees:03d}" if degrees < 0 else f"E{degrees:03d}"


def _transfer(service: Service, source: str, cell: Cell) -> Transfer:
    path = cache_folder("dem") / service.name.lower() / source.rpartition("/")[2]
    return Transfer(service=service, source=source, path=path, check=partial(_check_tile, cell))


def _names(service: Service, path: Path) -> set[str]:
    """Return a bucket's tiles. The other bucket's list would make all the land into sea."""
    pattern = rf"Copernicus_DSM_COG_{_TENTHS_ARCSEC[service]}_[NS]\d\d_00_[EW]\d{{3}}_00_DEM"
    names = set(re.findall(pattern, path.read_text("ascii", "replace")))
    if len(names) < FEWEST_LAND_TILES:
        raise InputError(f"{path} lists only {len(names):,} tiles. Delete it, and run again.")
    return names


def _check_tile(cell: Cell, path: Path) -> None:
    """Refuse a tile that cannot be read whole, or that leaves more than a pixel of its cell."""
    with open_raster(str(path), "its tile", "", **SMALL_CACHE) as tile:
        if tile.driver != "GTiff":
            raise InputError("the tile that it sent is no GeoTIFF")
        (west, south, east, north), (across, down) = tile.bounds, tile.res
        spans_lon = west - across < cell[0] and cell[0] + 1 < east + across
        if not (spans_lon and south - down < cell[1] and cell[1] + 1 < north + down):
            raise InputError("the tile that it sent lies elsewhere")
        tile.read([1])
