"""The tables of a burst database, and connections to it. COMPASS reads the same `burst_id_map`."""

import contextlib
import sqlite3
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import cast

import sqlalchemy as sql
from sqlalchemy.dialects import sqlite

from cslc_s1.burst_db.connection import (
    APPLICATION_ID,
    GRID_COLUMNS,
    SCHEMA_VERSION,
    TABLE,
    connect,
    read_only,
    unreadable,
)
from cslc_s1.errors import OutputError

_TABLES = sql.MetaData()
BURSTS = sql.Table(
    TABLE,
    _TABLES,
    sql.Column("OGC_FID", sql.Integer, primary_key=True, autoincrement=False),
    sql.Column("burst_id_jpl", sql.Text, nullable=False, unique=True),
    *(sql.Column(name, sql.Integer, nullable=False) for name in GRID_COLUMNS[1:]),
    sql.Column("source", sql.Text, nullable=False),
    sql.Column("footprint", sql.LargeBinary),
)
GRIDS = sql.select(*(BURSTS.c[name] for name in GRID_COLUMNS))
# In degrees. Across the antimeridian, `east` runs on past 180.
EXTENTS = sql.table("burst_extent", *map(sql.column, ("OGC_FID", "west", "east", "south", "north")))

_CONTENT_FAULTS = {sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT}


def statements() -> list[str]:
    """Return the SQL that makes an empty database."""
    table = str(sql.schema.CreateTable(BURSTS).compile(dialect=sqlite.dialect()))
    return [
        f"PRAGMA application_id = {APPLICATION_ID}",
        f"PRAGMA user_version = {SCHEMA_VERSION}",
        table.strip().replace(" \n", "\n").expandtabs(4),
        f"CREATE VIRTUAL TABLE {EXTENTS.name} USING rtree({', '.join(EXTENTS.c.keys())})",
    ]


@contextlib.contextmanager
def reading(path: Path) -> Iterator[sql.Connection]:
    """Open a read-only connection to a burst database."""
    with read_only(path) as opened:
        try:
            with _engine(lambda: opened).connect() as connection:
                yield connection
        except sql.exc.DBAPIError as error:
            raise unreadable(path, error.orig) from error


@contextlib.contextmanager
def writing(path: Path) -> Iterator[sql.Connection]:
    """Open a write transaction, which other writers wait for. The file is made if absent."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _engine(lambda: connect(path, "rwc")).connect() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            connection.commit()
    except (OSError, sqlite3.Error, sql.exc.DBAPIError) as error:
        cause = error.strerror if isinstance(error, OSError) else getattr(error, "orig", error)
        if getattr(cause, "sqlite_errorcode", 0) in _CONTENT_FAULTS:
            raise unreadable(path, getattr(error, "orig", error)) from error
        raise OutputError(
            f"{path} cannot be written ({cause}). Free some space, or choose another folder."
        ) from error


def plain(connection: sql.Connection) -> sqlite3.Connection:
    """Return SQLite's own connection behind SQLAlchemy's."""
    return cast(sqlite3.Connection, connection.connection.driver_connection)


def _engine(creator: Callable[[], sqlite3.Connection]) -> sql.Engine:
    return sql.create_engine("sqlite://", creator=creator, poolclass=sql.NullPool)
