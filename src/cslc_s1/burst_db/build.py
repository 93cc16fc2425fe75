"""Adds bursts to one of our databases. A grid that is there never changes."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path

import sqlalchemy as sql
from sqlalchemy.dialects import sqlite

from cslc_s1.burst_db.connection import is_ours
from cslc_s1.burst_db.records import Records
from cslc_s1.burst_db.schema import BURSTS, EXTENTS, GRIDS, plain, statements, writing
from cslc_s1.errors import InputError

_CACHE_KIB = 100_000  # holds a global R-tree


@dataclass(frozen=True, slots=True, kw_only=True)
class Added:
    """The counts of a database's bursts after an addition, and the grids that it refused."""

    new: int
    total: int
    not_adopted: tuple[str, ...]  # bursts of products or databases that had another grid here


def add_bursts(path: Path, batches: Iterable[Records]) -> Added:
    """Add bursts in one transaction, safely beside other writers. A burst's first grid stays."""
    not_adopted = []
    with writing(path) as connection:
        _prepare(connection, path)
        count = sql.select(sql.func.count()).select_from(BURSTS)
        before = connection.execute(count).scalar_one()
        for records in batches:
            _insert(connection, records)
            if records.adopted:
                not_adopted += _on_other_grids(connection, records)
        total = connection.execute(count).scalar_one()
    return Added(new=total - before, total=total, not_adopted=tuple(not_adopted))


def _prepare(connection: sql.Connection, path: Path) -> None:
    connection.exec_driver_sql(f"PRAGMA cache_size = -{_CACHE_KIB}")
    if is_ours(plain(connection), path):
        return
    if connection.exec_driver_sql("SELECT count(*) FROM sqlite_master").scalar():
        raise InputError(
            f"{path} was not made by cslc_s1, so it is never written to. "
            "Build a new file, and give this one among its sources."
        )
    for statement in statements():
        connection.exec_driver_sql(statement)


def _insert(connection: sql.Connection, records: Records) -> None:
    """Insert a batch as plain tuples, since SQLAlchemy's binding would double a build's time."""
    insert = sqlite.insert(BURSTS)
    fill_in_footprint = insert.on_conflict_do_update(
        index_elements=[BURSTS.c.OGC_FID],
        set_={"footprint": insert.excluded.footprint},
        where=BURSTS.c.footprint.is_(None),
    )
    numbers, (west, south, east, north) = records.row_numbers, records.extents_deg.T.tolist()
    bursts = numbers, records.names, *records.boxes.T.tolist(), repeat(records.source)
    for statement, columns in (
        (fill_in_footprint, (*bursts, records.footprints)),
        (sql.insert(EXTENTS).prefix_with("OR IGNORE"), (numbers, west, east, south, north)),
    ):
        rows = list(zip(*columns, strict=False))
        connection.exec_driver_sql(str(statement.compile(connection)), rows)


def _on_other_grids(connection: sql.Connection, records: Records) -> list[str]:
    held = connection.execute(GRIDS.where(BURSTS.c.OGC_FID.in_(records.row_numbers)))
    boxes = {name: box for name, *box in held}
    offered = zip(records.names, records.boxes.tolist(), strict=True)
    return [name for name, box in offered if boxes.get(name) != box]
