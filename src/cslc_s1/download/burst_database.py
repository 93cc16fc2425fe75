"""Fetches OPERA's burst database, whose boxes give OPERA's grids."""

from functools import partial
from pathlib import Path

from cslc_s1.burst_db.connection import read_only
from cslc_s1.burst_db.lookup import check_layout
from cslc_s1.download.digests import check_pinned
from cslc_s1.download.places import DATABASE_NAME, DATABASE_RELEASE, database_path
from cslc_s1.download.services import Service
from cslc_s1.download.transfer import Transfer
from cslc_s1.errors import InputError

SHA256_START = "cef180ef"  # no more of it is published


def database_transfer() -> Transfer:
    """Return the transfer of the database into the cache."""
    return Transfer(
        service=Service.BURST_DB,
        source=f"{DATABASE_RELEASE}/{DATABASE_NAME}",
        path=database_path(),
        check=partial(check_pinned, Service.BURST_DB, SHA256_START, _check),
    )


def _check(path: Path) -> None:
    with read_only(path) as connection:
        check_layout(connection, path)
        if connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise InputError("the database that it sent is damaged")
