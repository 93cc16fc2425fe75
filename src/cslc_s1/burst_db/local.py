"""The databases in which grids were kept before a burst ID alone gave them. They are only read."""

import os
from pathlib import Path

import platformdirs

from cslc_s1.burst_db.lookup import find_box
from cslc_s1.errors import InputError
from cslc_s1.geometry.grid import MapBox
from cslc_s1.sentinel1.burst_id import BurstId

FILE_NAME = "bursts.sqlite3"


def local_databases(scratch: Path | None, products: Path) -> list[Path]:
    """Return the paths that the local database may have, best first."""
    folders = [platformdirs.user_data_path("cslc-s1", appauthor=False)]
    if scratch and not scratch.resolve().is_relative_to(products.resolve()):
        folders.append(scratch)
    return [folder / FILE_NAME for folder in folders]


def kept_box(path: Path, burst_id: BurstId) -> MapBox | None:
    """Return a burst's box from a database of kept grids, or None if either is absent."""
    if not (os.path.isfile(path) and path.stat().st_size):  # noqa: PTH113 (no raising)
        return None
    try:
        return find_box(path, burst_id)
    except InputError as error:
        raise InputError(
            f"{path}, where derived grids are kept, is damaged or not ours. Restore it, or "
            f"move it away; new grids may then differ from those of earlier products.\n{error}"
        ) from error
