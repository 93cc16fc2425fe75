"""Looks up the box that fixes a burst's grid: in OPERA's databases, ours, or one of version 0.1."""

import contextlib
import math
import os
import sqlite3
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import platformdirs
import pyproj

from cslc_s1.burst_db.connection import (
    GRID_COLUMNS,
    REMEDY,
    TABLE,
    column_names,
    is_ours,
    read_only,
    row_number,
)
from cslc_s1.errors import CoverageError, InputError
from cslc_s1.geometry.grid import MapBox
from cslc_s1.sentinel1.burst_id import BurstId

_USUAL_EPSG = {3031, 3413, *range(32601, 32661), *range(32701, 32761)}

FILE_NAME = "bursts.sqlite3"


def read_box(path: Path, burst_id: BurstId) -> MapBox:
    """Return a burst's box from a database, which is opened read-only and must hold it."""
    if box := find_box(path, burst_id):
        return box
    raise CoverageError(
        f"{path} has no burst {burst_id}. Give a database that holds it, "
        "or make one from the SAFE with `cslc_s1 burst-db build`."
    )


def find_box(path: Path, burst_id: BurstId) -> MapBox | None:
    """Return a burst's box from a database, or None if the database lacks the burst."""
    with read_only(path) as connection:
        check_layout(connection, path)
        row = find_row(connection, GRID_COLUMNS, burst_id)
    return box_of(row, path) if row else None


def check_layout(connection: sqlite3.Connection, path: Path) -> bool:
    """Refuse a file that is no burst database, and return whether cslc-s1 made it."""
    ours, names = is_ours(connection, path), column_names(connection)
    if "subswath_name" in names and "epsg" not in names:
        raise InputError(
            f"{path} is ESA's burst map, which has footprints but no grids. "
            "Make a burst database from it with `cslc_s1 burst-db build`."
        )
    if lacking := [name for name in GRID_COLUMNS if name not in names]:
        part = f"column {lacking[0]}" if names else f"table {TABLE}"
        raise InputError(f"{path} is not a burst database: it has no {part}. {REMEDY}")
    return ours


def find_row(
    connection: sqlite3.Connection, columns: Sequence[str], burst_id: BurstId
) -> Sequence[Any] | None:
    """Return some columns of a burst's row, or None.

    OPERA's files may have no index, but keep ESA's order, so the row is sought there first.
    """
    named = f"SELECT {', '.join(columns)} FROM {TABLE} WHERE burst_id_jpl = ?"
    with contextlib.suppress(sqlite3.OperationalError):  # a view has no rowid
        in_place = connection.execute(
            f"{named} AND rowid = ?", (str(burst_id), row_number(burst_id))
        )
        if row := in_place.fetchone():
            return row
    return connection.execute(f"{named} LIMIT 1", (str(burst_id),)).fetchone()


def box_of(row: Sequence[Any], path: Path) -> MapBox:
    """Return the checked box of a row that starts with `GRID_COLUMNS`."""
    try:
        epsg, west, south, east, north = values = [float(value) for value in row[1:6]]
        if not all(map(math.isfinite, values)):
            raise ValueError
        box = MapBox(epsg=int(epsg), west_m=west, south_m=south, east_m=east, north_m=north)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{path}: {row[0]} has epsg, xmin, ymin, xmax, ymax = {tuple(row[1:6])!r:.100}, "
            "which is no box. Mend that row, or build the database again."
        ) from error
    if fault := epsg_fault(box.epsg):
        raise InputError(
            f"{path}: {row[0]} is in EPSG:{box.epsg}, which {fault}. "
            "Give its box in UTM or another map projection in metres."
        )
    return box


@lru_cache(maxsize=256)
def epsg_fault(epsg: int) -> str | None:
    """Return why a grid cannot be laid in this coordinate system, if it cannot."""
    if epsg in _USUAL_EPSG:
        return None
    try:
        crs = pyproj.CRS.from_epsg(epsg)
    except pyproj.exceptions.CRSError:
        return "is unknown"
    in_metres = crs.is_projected and all(axis.unit_name == "metre" for axis in crs.axis_info)
    return None if in_metres else "is not a map projection in metres"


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
