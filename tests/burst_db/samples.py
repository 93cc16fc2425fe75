"""Inputs that the tests of burst IDs and databases share."""

import contextlib
import csv
import sqlite3
import zipfile

import shapely

from cslc_s1.sentinel1.burst_id import BurstId

REAL_SAFES = ("07B5", "7768", "F396", "6E2D", "6681", "D6E2", "BA76", "93A7", "C7D4", "33AD")
FOOTPRINTS = {
    "t064_135523_iw1": shapely.box(-119.0, 34.7, -118.1, 34.9),
    "t064_135523_iw2": shapely.Polygon([(-118.2, 34.7), (-117.3, 34.9), (-118.2, 34.9)]),
    "t071_151203_iw2": shapely.box(-117.4, 38.1, -116.4, 38.3),
    "t001_000300_iw3": shapely.MultiPolygon(
        [shapely.box(179.3, 51.0, 180, 51.2), shapely.box(-180, 51.0, -179.6, 51.2)]
    ),
}


def real_safe(shared, tag):
    return next((shared / "data/safe").glob(f"*{tag}.zip"))


def read_rows(path):
    with path.open(newline="") as file:
        return {row["burst_id_jpl"]: row for row in csv.DictReader(file)}


def edited_safe(source, path, edit):
    """A zip of a SAFE's XML, each file passed through `edit(name, text)`."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            if name.endswith((".xml", ".safe")) and "calibration" not in name:
                new.writestr(name, edit(name, old.read(name).decode("latin-1")).encode("latin-1"))
    return path


def write_sqlite(path, definition, rows):
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute(f"CREATE TABLE burst_id_map {definition}")
        for row in rows:
            database.execute(f"INSERT INTO burst_id_map VALUES ({','.join('?' * len(row))})", row)
    return path


def write_esa_map(path, footprints=FOOTPRINTS):
    """In ESA's layout, with heights in the geometry."""
    rows = []
    for name, shape in footprints.items():
        burst = BurstId.parse(name)
        rows.append((shapely.force_3d(shape).wkb, burst.number, f"IW{burst.swath}", burst.track))
    columns = "(GEOMETRY BLOB, burst_id INTEGER, subswath_name TEXT, relative_orbit_number INTEGER)"
    return write_sqlite(path, columns, rows)


def write_csv_map(path, footprints=FOOTPRINTS):
    lines = (f'{name},"{shape.wkt}"\n' for name, shape in footprints.items())
    path.write_text("burst_id_jpl,geometry\n" + "".join(lines))
    return path


def write_boxes(path, *rows):
    """In OPERA's older layout."""
    columns = "(burst_id_jpl TEXT, epsg INTEGER, xmin REAL, ymin REAL, xmax REAL, ymax REAL)"
    return write_sqlite(path, columns, rows)
