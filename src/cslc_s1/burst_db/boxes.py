"""Looks up the box that fixes a burst's grid."""

import sqlite3
from pathlib import Path

import sqlalchemy as sql

from cslc_s1.burst_id import BurstId
from cslc_s1.errors import CoverageError, InputError
from cslc_s1.grid import MapBox

_COLUMNS = ("burst_id_jpl", "epsg", "xmin", "ymin", "xmax", "ymax")
_BURSTS = sql.table("burst_id_map", *map(sql.column, _COLUMNS))


def read_box(path: Path, burst_id: BurstId) -> MapBox:
    """From a burst database, which is opened read-only."""
    address = f"{path.absolute().as_uri()}?mode=ro"
    engine = sql.create_engine(
        "sqlite://", creator=lambda: sqlite3.connect(address, uri=True), poolclass=sql.NullPool
    )
    try:
        with engine.connect() as connection:
            query = sql.select(_BURSTS).where(_BURSTS.c.burst_id_jpl == str(burst_id)).limit(1)
            row = connection.execute(query).first()
    except sql.exc.DBAPIError as error:
        raise InputError(
            f"{path} is not a burst database ({error.orig}). Give OPERA's SQLite file."
        ) from error
    if row is None:
        raise CoverageError(f"{path} has no burst {burst_id}. Give a database that holds it.")
    return MapBox(
        epsg=int(row.epsg), west_m=row.xmin, south_m=row.ymin, east_m=row.xmax, north_m=row.ymax
    )
