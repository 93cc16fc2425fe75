"""The database that keeps derived grids, for runconfigs that name none."""

import logging
from collections.abc import Sequence
from pathlib import Path

import platformdirs
import shapely

from cslc_s1.burst_db.build import add_bursts
from cslc_s1.burst_db.lookup import find_box, read_box
from cslc_s1.burst_db.records import Records
from cslc_s1.errors import InputError, OutputError
from cslc_s1.geometry.grid import MapBox
from cslc_s1.sentinel1.burst_id import BurstId

FILE_NAME = "bursts.sqlite3"
_GRID_WARNING = "Only OPERA's burst database guarantees the grid of the archive's products."

_log = logging.getLogger(__name__)


def local_databases(scratch: Path | None, products: Path) -> list[Path]:
    """Return the paths that the local database may have, best first.

    None lies among the products, where it would make the PGE fail.
    """
    folders = [platformdirs.user_data_path("cslc-s1", appauthor=False)]
    if scratch and not scratch.resolve().is_relative_to(products.resolve()):
        folders.append(scratch)
    return [folder / FILE_NAME for folder in folders]


def local_box(
    databases: Sequence[Path], burst_id: BurstId, footprint: shapely.Geometry
) -> tuple[MapBox, Path]:
    """Return a burst's stored box, or else derive and store one; and the database's path."""
    for path in databases:
        if box := kept_box(path, burst_id):
            _log.info("The grid of %s is the one kept in %s. %s", burst_id, path, _GRID_WARNING)
            return box, path
    causes = []
    for path in databases:
        try:
            add_bursts(path, [Records.of("safe", [burst_id], [footprint])])
        except OutputError as error:
            causes.append(str(error).partition(". Free")[0])
        except InputError as error:
            raise InputError(
                f"{path}, where derived grids are kept, is damaged or not ours. Restore it, or "
                f"move it away; new grids may then differ from those of earlier products.\n{error}"
            ) from error
        else:
            _log.warning(
                "No burst database is given, so the grid of %s was derived, and kept in %s. %s",
                *(burst_id, path, _GRID_WARNING),
            )
            return read_box(path, burst_id), path  # another process may have been first
    raise OutputError(
        f"The grid of {burst_id} cannot be kept: {'; '.join(causes)}. Give a burst_database_file, "
        "or a scratch_path that can be written and lies outside product_path."
    )


def kept_box(path: Path, burst_id: BurstId) -> MapBox | None:
    """Return a burst's box from a local database, or None if it has none."""
    try:
        return find_box(path, burst_id)
    except (InputError, OSError):  # absent, or still being made; adding to it tells which
        return None
