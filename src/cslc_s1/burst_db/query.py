"""Finds bursts by ID, track and place."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
import sqlalchemy as sql

from cslc_s1.burst_db.grids import convert_each
from cslc_s1.burst_db.lookup import box_of, check_layout, epsg_fault, find_row
from cslc_s1.burst_db.records import BATCH_ROWS, Records, box_outlines, box_rows
from cslc_s1.burst_db.schema import BURSTS, EXTENTS, GRIDS, plain, reading
from cslc_s1.errors import InputError
from cslc_s1.geometry.footprint import GeometryArray
from cslc_s1.geometry.projection import to_lon_lat
from cslc_s1.sentinel1.burst_id import BurstId

_LEAST_M_A_DEGREE = 100_000  # of latitude, on any map that is fit for a burst
_MOST_PARTS = 200  # of an area that are looked up one by one


class Entry(NamedTuple):
    """A row of a database, with the edges of its box in metres."""

    burst_id: str
    epsg: int
    xmin: float
    ymin: float
    xmax: float
    ymax: float
    source: str | None = None  # only our databases have this and the footprint
    footprint: bytes | None = None  # WKB


@contextlib.contextmanager
def open_database(path: Path) -> Iterator["BurstDatabase"]:
    """Open a burst database, ours or OPERA's, read-only."""
    with reading(path) as connection:
        yield BurstDatabase(path, connection, indexed=check_layout(plain(connection), path))


@dataclass(frozen=True, slots=True)
class BurstDatabase:
    """An open burst database that can be searched."""

    path: Path
    connection: sql.Connection
    indexed: bool  # has footprints and an R-tree, which OPERA's do not

    def find(
        self,
        burst_ids: Sequence[BurstId] = (),
        tracks: Sequence[int] = (),
        area: shapely.Geometry | None = None,
    ) -> list[Entry]:
        """Return the bursts, in order of ID, that meet every condition given."""
        query = GRIDS.add_columns(BURSTS.c.source, BURSTS.c.footprint) if self.indexed else GRIDS
        if tracks:
            name = BURSTS.c.burst_id_jpl
            query = query.where(
                sql.or_(*(name.between(f"t{t:03d}_", f"t{t:03d}~") for t in tracks))
            )
        if burst_ids:
            wanted = {each for each in burst_ids if not tracks or each.track in tracks}
            columns = query.selected_columns.keys()
            found = (find_row(plain(self.connection), columns, each) for each in wanted)
            rows: Sequence[Any] = list(filter(None, found))
        elif area is None:
            rows = self.connection.execute(query).all()
        else:
            rows = self._through_tree(query, area) if self.indexed else self._by_scan(query, area)
        entries = [Entry(*row) for row in rows]
        if area is not None:
            shapely.prepare(area)
            meets = shapely.intersects(area, self.outlines(entries))
            entries = list(compress(entries, meets))
        return sorted(entries, key=lambda entry: str(entry.burst_id))

    def outlines(self, entries: Sequence[Entry]) -> GeometryArray:
        """Return each entry's footprint, or the outline of its box where the database has none."""
        stored = [
            entry.footprint if isinstance(entry.footprint, bytes) else None for entry in entries
        ]
        shapes = shapely.from_wkb(np.array(stored, object), on_invalid="ignore")
        if lacking := np.flatnonzero(shapely.is_missing(shapes)).tolist():
            shapes[lacking] = box_outlines(self._boxes([entries[index] for index in lacking]))
        return shapes

    def records(self) -> Iterator[Records]:
        """Yield every grid in batches, for another database to adopt."""
        for rows in self.connection.execute(GRIDS).partitions(BATCH_ROWS):
            try:
                burst_ids = [BurstId.parse(str(row[0])) for row in rows]
            except ValueError as error:
                raise InputError(f"{self.path}: {error}.") from error
            yield Records.of("database", burst_ids, None, [box_of(row, self.path) for row in rows])

    def _through_tree(self, query: sql.Select, area: shapely.Geometry) -> list[Any]:
        """Return the rows whose extent in the R-tree meets that of a part of the area."""
        parts = shapely.get_parts(area)
        extents = shapely.bounds(parts).tolist() if len(parts) <= _MOST_PARTS else [area.bounds]
        near = [
            sql.select(EXTENTS.c.OGC_FID).where(
                EXTENTS.c.east >= west + turn,
                EXTENTS.c.west <= east + turn,
                EXTENTS.c.north >= south,
                EXTENTS.c.south <= north,
            )
            for west, south, east, north in extents
            for turn in (0, 360)
        ]
        return list(
            self.connection.execute(query.where(BURSTS.c.OGC_FID.in_(sql.union_all(*near))))
        )

    def _by_scan(self, query: sql.Select, area: shapely.Geometry) -> list[Any]:
        """Return the rows whose box is centred near enough to the area's extent to reach it."""
        west, south, east, north = area.bounds
        near: list[Any] = []
        for rows in self.connection.execute(query).partitions(BATCH_ROWS):
            boxes = self._boxes(rows)
            centres = (boxes[:, 1:3] + boxes[:, 3:]) / 2
            reach_deg = np.hypot(*(boxes[:, 3:] - centres).T) / _LEAST_M_A_DEGREE
            centres_deg = convert_each(to_lon_lat, boxes[:, 0], centres)
            lon_deg, lat_deg = np.nan_to_num(centres_deg, posinf=0, neginf=0).T
            shrinking = np.cos(np.radians(np.minimum(np.abs(lat_deg) + reach_deg, 90)))
            aside_deg = np.abs((lon_deg - (west + east) / 2 + 180) % 360 - 180) - (east - west) / 2
            apart_deg = np.max([aside_deg * shrinking, south - lat_deg, lat_deg - north], axis=0)
            near += compress(rows, apart_deg <= reach_deg)
        return near

    def _boxes(self, rows: Sequence[Any]) -> np.ndarray:
        """Return the rows' EPSG codes and edges, checking one by one only if some are unsound."""
        with contextlib.suppress(TypeError, ValueError):
            boxes = np.array([row[1:6] for row in rows], float)
            if np.isfinite(boxes).all() and not any(map(epsg_fault, set(map(int, boxes[:, 0])))):
                return boxes
        return box_rows([box_of(row, self.path) for row in rows])
