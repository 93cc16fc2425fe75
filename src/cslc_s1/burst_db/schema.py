"""The tables of a burst database. `burst_id_map` has the name and columns that COMPASS reads."""

import sqlalchemy as sql
from sqlalchemy.dialects import sqlite

from cslc_s1.burst_id import BurstId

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


def statements() -> list[str]:
    """The SQL that makes an empty database."""
    table = str(sql.schema.CreateTable(BURSTS).compile(dialect=sqlite.dialect()))
    return [
        f"PRAGMA application_id = {APPLICATION_ID}",
        f"PRAGMA user_version = {SCHEMA_VERSION}",
        table.strip().replace(" \n", "\n").expandtabs(4),
        f"CREATE VIRTUAL TABLE {EXTENTS.name} USING rtree({', '.join(EXTENTS.c.keys())})",
    ]


def row_number(burst_id: BurstId) -> int:
    """A burst's `OGC_FID`: its row in ESA's map, and so in OPERA's databases and in ours."""
    return 3 * (burst_id.number - 1) + burst_id.swath
