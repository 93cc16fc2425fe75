"""ESA's map of burst footprints: its SQLite file, its zip, or a CSV with WKT."""

import csv
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import sqlalchemy as sql

from cslc_s1.burst_db.connection import column_names
from cslc_s1.burst_db.ids import BURST_NUMBERS, TRACKS, track_of
from cslc_s1.burst_db.records import BATCH_ROWS, Records
from cslc_s1.burst_db.schema import BURSTS, plain, reading
from cslc_s1.errors import InputError
from cslc_s1.geometry.footprint import GeometryArray, unwrapped
from cslc_s1.io.tables import read_table
from cslc_s1.sentinel1.burst_id import BurstId

LARGEST_MAP_BYTES = 4 * 2**30  # ESA's has 279 MB
_LARGEST_TYPED_CSV_BYTES = 16 * 2**20
_WIDEST_BURST_DEG = 3.0  # of arc; a burst spans under 1
_SWATH = re.compile(r"(?:IW)?([123])", re.IGNORECASE)
_MAP_IN_ZIP = re.compile(r"(?i)(?:.*/)?(?!\.)(?![^/]*_EW_)[^/]*\.sqlite3?")
# What each row holds, with the headings that it may have.
_COLUMNS = {
    "name": ("burst_id_jpl",),
    "number": ("burst_id",),
    "swath": ("subswath_name", "subswath"),
    "track": ("relative_orbit_number",),
    "geometry": ("geometry", "wkt", "footprint", "geom"),
}
_REMEDY = "Give ESA's IW burst map, or a table with the columns burst_id_jpl and geometry"

Row = Sequence[Any]  # the keys of _COLUMNS, in their order; None where there is no such column


def map_member(names: Iterable[str]) -> str | None:
    """Return the name of the IW burst map among the names in a zip, or None."""
    return next(filter(_MAP_IN_ZIP.fullmatch, names), None)


def read_zipped_map(path: Path, member: str) -> Iterator[Records]:
    """Yield the bursts of a zipped map, unpacked to the temporary folder since SQLite needs it."""
    with tempfile.TemporaryDirectory() as folder:
        unpacked = Path(folder, Path(member).name)
        try:
            with zipfile.ZipFile(path) as archive:
                _check_size(archive.getinfo(member).file_size, path)
                with archive.open(member) as source, unpacked.open("wb") as target:
                    shutil.copyfileobj(source, target)
        except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(
                f"{path} cannot be unpacked ({error}). Download it again, or unzip it yourself."
            ) from error
        try:
            yield from read_sqlite_map(unpacked)
        except InputError as error:
            raise InputError(str(error).replace(str(unpacked), f"{path}/{member}")) from error


def read_sqlite_map(path: Path) -> Iterator[Records]:
    """Yield the bursts of a map in SQLite, in batches."""
    with reading(path) as connection:
        columns = [
            sql.column(name) if name else sql.null()
            for name in _chosen_headings(column_names(plain(connection)), path)
        ]
        yield from _records(connection.execute(sql.select(*columns).select_from(BURSTS)), path)


def read_csv_map(path: Path) -> Iterator[Records]:
    """Yield the bursts of a map in CSV, in batches.

    A small table may be as a spreadsheet saves it; a large one is streamed as plain CSV.
    """
    if (size := path.stat().st_size) <= _LARGEST_TYPED_CSV_BYTES:
        table = read_table(path, "Burst map", _COLUMNS, ["geometry"])
        rows = ([row.cells[key] if row.has(key) else None for key in _COLUMNS] for row in table)
        yield from _records(rows, path)
        return
    _check_size(size, path)
    try:
        with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
            reader = csv.DictReader(file)
            reader.fieldnames = [name.strip().lower() for name in reader.fieldnames or ()]
            headings = _chosen_headings(set(reader.fieldnames), path)
            yield from _records(([name and row[name] for name in headings] for row in reader), path)
    except csv.Error as error:
        raise InputError(f"{path} is not CSV ({error}). {_REMEDY}.") from error


def _check_size(size: int, path: Path) -> None:
    if size > LARGEST_MAP_BYTES:
        raise InputError(f"{path} holds over {LARGEST_MAP_BYTES >> 30} GiB. {_REMEDY}.")


def _chosen_headings(present: set[str], path: Path) -> list[str | None]:
    chosen = [next((n for n in names if n in present), None) for names in _COLUMNS.values()]
    if not (chosen[-1] and any(chosen[:2])):
        raise InputError(f"{path} has no burst IDs with footprints. {_REMEDY}.")
    return chosen


def _records(rows: Iterable[Row], path: Path) -> Iterator[Records]:
    remaining = iter(rows)
    while batch := list(islice(remaining, BATCH_ROWS)):
        burst_ids = [_burst_id(row, path) for row in batch]
        shapes = _shapes([row[-1] for row in batch])
        if (unsound := np.flatnonzero(~_could_be_bursts(shapes))).size:
            raise InputError(
                f"{path}: the footprint of {burst_ids[unsound[0]]} is "
                f"{batch[unsound[0]][-1]!r:.60}, which is not a polygon of a burst's size. "
                "Give it as WKT or WKB, in degrees of longitude and latitude."
            )
        yield Records.of("map", burst_ids, shapes)


def _burst_id(row: Row, path: Path) -> BurstId:
    name, number, swath, track, _ = row
    try:
        if name or not swath or str(number)[:1] in "tT":
            burst_id = BurstId.parse(str(name or number))
        elif match := _SWATH.fullmatch(str(swath)):
            number = _whole(number)
            burst_id = BurstId(_whole(track) if track else track_of(number), number, int(match[1]))
        else:
            raise ValueError(f"{swath!r:.20} is not IW1, IW2 or IW3")
        if not (1 <= burst_id.track <= TRACKS and 1 <= burst_id.number <= BURST_NUMBERS):
            raise ValueError(f"there is no burst {burst_id}")
    except (TypeError, ValueError, OverflowError) as error:
        shown = ", ".join(str(cell)[:40] for cell in row[:-1] if cell) or row[-1]
        raise InputError(f"{path}, row {shown!r:.80}: {error}. {_REMEDY}.") from error
    return burst_id


def _whole(cell: Any) -> int:
    if not (value := float(cell)).is_integer():
        raise ValueError(f"{cell} is not a whole number")
    return int(value)


def _shapes(cells: Sequence[Any]) -> GeometryArray:
    """Return the geometry in each cell, or None where it is neither WKB nor WKT."""
    binary = isinstance(cells[0], bytes)
    kind, parse = (bytes, shapely.from_wkb) if binary else (str, shapely.from_wkt)
    usable = np.array([cell if isinstance(cell, kind) else None for cell in cells], object)
    with np.errstate(invalid="ignore", over="ignore"):
        return parse(usable, on_invalid="ignore")


def _could_be_bursts(shapes: GeometryArray) -> np.ndarray:
    kinds = shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON
    with np.errstate(invalid="ignore", over="ignore"):
        west, south, east, north = shapely.bounds(unwrapped(shapes)).T
        poleward_deg = np.maximum(-south, north)
        span_deg = np.maximum((east - west) * np.cos(np.radians(poleward_deg)), north - south)
        on_earth = (poleward_deg <= 90) & (west >= -360) & (east <= 360)
        polygons = np.isin(shapely.get_type_id(shapes), kinds) & (shapely.area(shapes) > 0)
    return polygons & on_earth & (span_deg <= _WIDEST_BURST_DEG)
