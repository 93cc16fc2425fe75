"""Files that never change, and are therefore known by their SHA-256.

These are PROJ's geoid grids, and OPERA's burst database, whose boxes give OPERA's grids.
"""

import hashlib
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from cslc_s1.burst_db.connection import read_only
from cslc_s1.burst_db.lookup import check_layout
from cslc_s1.download.places import DATABASE_NAME, DATABASE_RELEASE, database_path
from cslc_s1.download.services import Service
from cslc_s1.download.transfer import Transfer
from cslc_s1.errors import InputError
from cslc_s1.io.files import cache_folder
from cslc_s1.io.rasters import SMALL_CACHE, open_raster

GEOID_GRIDS = {"egm2008": "us_nga_egm08_25.tif", "egm96": "us_nga_egm96_15.tif"}
SHA256 = {
    "egm2008": "4191d471eefebf24091b56dbc604353cb3b8cf8cc70e448bb9ae56a272bef17a",
    "egm96": "db493027562c9b004d7220fa881f5603adada4e1c5029b933fa7de4547b0e78d",
    "burst_db": "cef180ef",  # no more of it is published
}
_LARGEST_GEOID_M = 120.0

_log = logging.getLogger(__name__)


def geoid_transfer(model: str) -> Transfer:
    """Return the transfer of `egm2008` or `egm96` into the cache, where the DEM's reader looks."""
    return Transfer(
        service=Service.GEOID,
        source=GEOID_GRIDS[model],
        path=cache_folder("geoid") / GEOID_GRIDS[model],
        check=partial(_check_sha256, Service.GEOID, SHA256[model], _check_geoid),
    )


def database_transfer() -> Transfer:
    """Return the transfer of the burst database into the cache."""
    return Transfer(
        service=Service.BURST_DB,
        source=f"{DATABASE_RELEASE}/{DATABASE_NAME}",
        path=database_path(),
        check=partial(_check_sha256, Service.BURST_DB, SHA256["burst_db"], _check_database),
    )


def _check_sha256(
    service: Service, sha256: str, check_content: Callable[[Path], object], path: Path
) -> None:
    """Refuse a file whose SHA-256 does not start as given, unless a mirror's is sound."""
    with path.open("rb") as file:
        if hashlib.file_digest(file, "sha256").hexdigest().startswith(sha256):
            return
    if not service.mirror:
        raise InputError(
            "the file lacks the SHA-256 that is known for it; to take another, name its source in "
            f"CSLC_S1_{service.name}_URL"
        )
    check_content(path)
    _log.warning("The mirror of %s has a sound file with another SHA-256.", service.title)


def _check_geoid(path: Path) -> None:
    with open_raster(str(path), "its grid", "", **SMALL_CACHE) as grid:
        blocks = (grid.read([1], window=window) for _, window in grid.block_windows(1))
        if not all((np.abs(block) < _LARGEST_GEOID_M).all() for block in blocks):
            raise InputError("the file that it sent does not hold a geoid's heights")


def _check_database(path: Path) -> None:
    with read_only(path) as connection:
        check_layout(connection, path)
        if connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise InputError("the database that it sent is damaged")
