import contextlib
import sqlite3
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from cslc_s1.burst_db.lookup import read_box
from cslc_s1.burst_db.schema import statements
from cslc_s1.errors import CoverageError, InputError
from cslc_s1.geometry.grid import MapBox
from cslc_s1.processing.burst_database import build_database
from cslc_s1.sentinel1.burst_id import BurstId
from tests.burst_db.samples import write_boxes, write_csv_map, write_esa_map, write_sqlite
from tests.damage import may_refuse

BURST = BurstId(64, 135523, 2)
ROW = (str(BURST), 32611, 300, 600, 900, 1200)
BOX = MapBox(epsg=32611, west_m=300, south_m=600, east_m=900, north_m=1200)


@pytest.mark.parametrize(
    ("definition", "row"),
    [
        ("(burst_id_jpl TEXT, epsg INTEGER, xmin REAL, ymin REAL, xmax REAL, ymax REAL)", ROW),
        ("(OGC_FID INTEGER, burst_id_jpl TEXT, epsg, xmin, ymin, xmax, ymax)", (406568, *ROW)),
        ("(burst_id_jpl TEXT PRIMARY KEY, EPSG, xmin, ymin, xmax, ymax) WITHOUT ROWID", ROW),
    ],
    ids=["old", "new", "keyed"],
)
def test_operas_layouts_are_read_and_left_as_they_are(tmp_path, definition, row):
    path = write_sqlite(tmp_path / "l'été 100%?#.sqlite3", definition, [row])
    before = path.read_bytes()
    assert read_box(path, BURST) == BOX
    with pytest.raises(InputError, match="never written to"):
        build_database(path, [write_csv_map(tmp_path / "map.csv")])
    assert path.read_bytes() == before
    assert len(list(tmp_path.iterdir())) == 2


def test_a_file_in_esas_order_is_not_scanned_though_it_has_no_index(tmp_path, monkeypatch):
    rows = [(f"t001_{n:06d}_iw{swath}", *ROW[1:]) for n in range(1, 1001) for swath in (1, 2, 3)]
    path, steps = write_boxes(tmp_path / "opera.sqlite3", *rows), []

    def counting_steps(*arguments, connect=sqlite3.connect, **options):
        connection = connect(*arguments, **options)
        connection.set_progress_handler(lambda: steps.append(1), 1)
        return connection

    monkeypatch.setattr(sqlite3, "connect", counting_steps)
    assert read_box(path, BurstId(1, 1000, 2)) == BOX
    assert 0 < len(steps) < len(rows) / 10


def test_a_missing_burst_is_named(tmp_path):
    with pytest.raises(CoverageError, match="has no burst t064_135524_iw2"):
        read_box(write_boxes(tmp_path / "db", ROW), BurstId(64, 135524, 2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: None, "does not exist"),
        (Path.mkdir, "is a folder"),
        (Path.touch, "no table burst_id_map"),
        (write_csv_map, "cannot be read as a burst database"),
        (write_esa_map, "is ESA's burst map.*burst-db build"),
        (lambda path: write_sqlite(path, "(burst_id_jpl, epsg)", []), "no column xmin"),
        (lambda path: write_boxes(path, (*ROW[:2], None, *ROW[3:])), "is no box"),
        (lambda path: write_boxes(path, (*ROW[:2], 900, 600, 300, 1200)), "is no box"),
        (lambda path: write_boxes(path, (ROW[0], 99999, *ROW[2:])), "EPSG:99999, which is unknown"),
        (
            lambda path: write_boxes(path, (ROW[0], 4326, *ROW[2:])),
            "not a map projection in metres",
        ),
        (
            lambda path: write_boxes(path, (ROW[0], 2229, *ROW[2:])),
            "not a map projection in metres",
        ),
    ],
)
def test_a_file_that_cannot_give_the_box_gets_a_clear_message(tmp_path, make, message):
    make(path := tmp_path / "bursts.sqlite3")
    with pytest.raises(InputError, match=message) as raised:
        read_box(path, BURST)
    assert str(path) in str(raised.value)


def test_any_projection_in_metres_will_do(tmp_path):
    assert read_box(write_boxes(tmp_path / "db", (ROW[0], 3310, *ROW[2:])), BURST).epsg == 3310


def test_a_later_schema_is_refused(tmp_path):
    path, sources = tmp_path / "db", [write_csv_map(tmp_path / "map.csv")]
    build_database(path, sources)
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 2")
    for use in (lambda: read_box(path, BURST), lambda: build_database(path, sources)):
        with pytest.raises(InputError, match=r"format 2.*Upgrade"):
            use()


def test_the_published_schema_is_the_one_in_use():
    published = (Path(__file__).parents[2] / "burst_db/schema.sql").read_text()
    assert published.partition("\n")[2] == "".join(f"{line};\n" for line in statements())


@given(st.integers(0, 1023), st.binary(min_size=1, max_size=8))
@example(0, b"")
def test_a_damaged_file_ends_in_our_own_error(tmp_path, place, noise):
    (path := tmp_path / "db").unlink(missing_ok=True)
    content = bytearray(write_boxes(path, ROW).read_bytes())
    start = (0, 3968, 4096, 8064)[place // 256] + place % 128  # where the pages hold anything
    content[start : start + len(noise)] = noise
    path.write_bytes(content)
    with may_refuse(noise):
        assert isinstance(read_box(path, BURST), MapBox)
