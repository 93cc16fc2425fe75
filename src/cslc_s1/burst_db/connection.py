"""Connections to a burst database with SQLite alone, and how to tell whose the file is.

Every product looks up one row, and importing SQLAlchemy for that would be a fifth of its start-up.
"""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from cslc_s1.errors import InputError, check_format
from cslc_s1.sentinel1.burst_id import BurstId

APPLICATION_ID = int.from_bytes(b"CSLC")  # tells our files from OPERA's
SCHEMA_VERSION = 1
TABLE = "burst_id_map"
GRID_COLUMNS = ("burst_id_jpl", "epsg", "xmin", "ymin", "xmax", "ymax")

REMEDY = "Give OPERA's SQLite file, or make one with `cslc_s1 burst-db build`."
_WAIT_FOR_LOCK_S = 300.0  # longer than a global build holds it


def connect(path: Path, mode: str) -> sqlite3.Connection:
    """Return a connection in one of SQLite's modes, such as `ro` or `rwc`."""
    address = f"{path.absolute().as_uri()}?mode={mode}"
    return sqlite3.connect(address, timeout=_WAIT_FOR_LOCK_S, isolation_level=None, uri=True)


@contextlib.contextmanager
def read_only(path: Path) -> Iterator[sqlite3.Connection]:
    """Open a burst database, and report any fault that the block meets in it."""
    if not path.is_file():
        cause = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"Burst database {path} {cause}. {REMEDY}")
    try:
        with contextlib.closing(connect(path, "ro")) as connection:
            yield connection
    except (sqlite3.Error, UnicodeDecodeError) as error:  # a complaint may quote damaged bytes
        raise unreadable(path, error) from error


def unreadable(path: Path, error: BaseException | None) -> InputError:
    """Return the error for a database that SQLite complains of."""
    if getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_READONLY_ROLLBACK:
        return InputError(
            f"{path} was left by a `cslc_s1 burst-db build` that was killed. Run it again."
        )
    return InputError(f"{path} cannot be read as a burst database ({error}). {REMEDY}")


def row_number(burst_id: BurstId) -> int:
    """Return a burst's `OGC_FID`: its row in ESA's map, and so in OPERA's databases and in ours."""
    return 3 * (burst_id.number - 1) + burst_id.swath


def is_ours(connection: sqlite3.Connection, path: Path) -> bool:
    """Return whether cslc-s1 made the database. Refuse one that a later version made."""
    if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        return False
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    check_format(path, version, SCHEMA_VERSION)
    return True


def column_names(connection: sqlite3.Connection) -> set[str]:
    """Return the columns of `burst_id_map` in lower case; none if there is no such table."""
    return {row[1].lower() for row in connection.execute(f"PRAGMA table_info({TABLE})")}
