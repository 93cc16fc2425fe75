"""The tables of a burst database, and connections to it. COMPASS reads the same `burst_id_map`."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

import sqlalchemy as sql
from sqlalchemy.dialects import sqlite

from cslc_s1.errors import InputError, OutputError
from cslc_s1.sentinel1.burst_id import BurstId

APPLICATION_ID = int.from_bytes(b"CSLC")  # tells our files from OPERA's
SCHEMA_VERSION = 1
GRID_COLUMNS = ("burst_id_jpl", "epsg", "xmin", "ymin", "xmax", "ymax")

_TABLES = sql.MetaData()
BURSTS = sql.Table(
    "burst_id_map",
    _TABLES,
    sql.Column("OGC_FID", sql.Integer, primary_key=True, autoincrement=False),
    sql.Column("burst_id_jpl", sql.Text, nullable=False, unique=True),
    *(sql.Column(name, sql.Integer, nullable=False) for name in GRID_COLUMNS[1:]),
    sql.Column("source", sql.Text, nullable=False),
    sql.Column("footprint", sql.LargeBinary),
)
# In degrees. Across the antimeridian, `east` runs on past 180.
EXTENTS = sql.table("burst_extent", *map(sql.column, ("OGC_FID", "west", "east", "south", "north")))

REMEDY = "Give OPERA's SQLite file, or make one with `cslc_s1 burst-db build`."
_WAIT_FOR_LOCK_S = 300.0  # longer than a global build holds it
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


def row_number(burst_id: BurstId) -> int:
    """Return a burst's `OGC_FID`: its row in ESA's map, and so in OPERA's databases and in ours."""
    return 3 * (burst_id.number - 1) + burst_id.swath


@contextlib.contextmanager
def reading(path: Path) -> Iterator[sql.Connection]:
    """Open a read-only connection to a burst database."""
    if not path.is_file():
        cause = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"Burst database {path} {cause}. {REMEDY}")
    try:
        with _engine(path, "ro").connect() as connection:
            yield connection
    except sql.exc.DBAPIError as error:
        if getattr(error.orig, "sqlite_errorcode", 0) == sqlite3.SQLITE_READONLY_ROLLBACK:
            raise InputError(
                f"{path} was left by a `cslc_s1 burst-db build` that was killed. Run it again."
            ) from error
        raise _unreadable(path, error) from error
    except UnicodeDecodeError as error:  # SQLite's complaint quotes the damaged bytes
        raise _unreadable(path, error) from error


@contextlib.contextmanager
def writing(path: Path) -> Iterator[sql.Connection]:
    """Open a write transaction, which other writers wait for. The file is made if absent."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _engine(path, "rwc").connect() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            connection.commit()
    except (OSError, sql.exc.DBAPIError) as error:
        cause = error.strerror if isinstance(error, OSError) else error.orig
        if getattr(cause, "sqlite_errorcode", 0) in _CONTENT_FAULTS:
            raise _unreadable(path, error) from error
        raise OutputError(
            f"{path} cannot be written ({cause}). Free some space, or choose another folder."
        ) from error


def is_ours(connection: sql.Connection, path: Path) -> bool:
    """Return whether cslc-s1 made the database. Refuse one that a later version made."""
    if connection.exec_driver_sql("PRAGMA application_id").scalar() != APPLICATION_ID:
        return False
    version: int = connection.exec_driver_sql("PRAGMA user_version").scalar_one()
    if version > SCHEMA_VERSION:
        raise InputError(
            f"{path} has schema version {version}, and this version reads up to "
            f"{SCHEMA_VERSION}. Upgrade cslc-s1."
        )
    return True


def column_names(connection: sql.Connection) -> set[str]:
    """Return the columns of `burst_id_map` in lower case; none if there is no such table."""
    return {row[1].lower() for row in connection.exec_driver_sql("PRAGMA table_info(burst_id_map)")}


def _engine(path: Path, mode: str) -> sql.Engine:
    def connect() -> sqlite3.Connection:
        address = f"{path.absolute().as_uri()}?mode={mode}"
        return sqlite3.connect(address, timeout=_WAIT_FOR_LOCK_S, isolation_level=None, uri=True)

    return sql.create_engine("sqlite://", creator=connect, poolclass=sql.NullPool)


def _unreadable(path: Path, error: Exception) -> InputError:
    cause = getattr(error, "orig", error)
    return InputError(f"{path} cannot be read as a burst database ({cause}). {REMEDY}")
