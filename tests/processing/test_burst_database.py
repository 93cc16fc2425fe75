import contextlib
import sqlite3
import subprocess
import sys
import zipfile

import pytest
import shapely
from hypothesis import example, given
from hypothesis import strategies as st

from cslc_s1.burst_db import burst_map
from cslc_s1.burst_db.lookup import read_box
from cslc_s1.burst_db.query import open_database
from cslc_s1.errors import InputError, OutputError
from cslc_s1.processing.burst_database import build_database
from cslc_s1.sentinel1.burst_id import BurstId
from tests.burst_db.samples import (
    FOOTPRINTS,
    read_rows,
    write_boxes,
    write_csv_map,
    write_esa_map,
)
from tests.damage import may_refuse

BURST = "t064_135523_iw2"


def entries(path):
    with open_database(path) as database:
        return {entry.burst_id: entry for entry in database.find()}


def built(path, *sources):
    build_database(path, sources)
    return entries(path)


def test_every_form_of_esas_map_gives_the_same_database(tmp_path, monkeypatch):
    sqlite_map = write_esa_map(tmp_path / "map.sqlite3")
    with zipfile.ZipFile(zipped := tmp_path / "S1_burstid_20220530.zip", "w") as archive:
        archive.writestr("S1_burstid_20220530/EW/sqlite/burst_map_EW_000001_341235.sqlite3", "")
        archive.write(
            sqlite_map, "S1_burstid_20220530/IW/sqlite/burst_map_IW_000001_375887.sqlite3"
        )
    rows = [f'"{shape.wkt}";{name[5:11]};IW{name[-1]}\r\n' for name, shape in FOOTPRINTS.items()]
    (saved := tmp_path / "saved.csv").write_text("WKT;burst_id;subswath_name\r\n" + "".join(rows))
    plain = write_csv_map(tmp_path / "map.csv")

    expected = built(tmp_path / "expected", sqlite_map)
    assert sorted(expected) == sorted(FOOTPRINTS)
    for source in (zipped, saved, plain):
        assert built(tmp_path / f"{source.stem}.db", source) == expected
    monkeypatch.setattr(burst_map, "_LARGEST_TYPED_CSV_BYTES", 0)
    assert built(tmp_path / "streamed.db", plain) == expected


def test_the_antimeridian_may_be_written_in_any_way(tmp_path):
    cut = built(tmp_path / "cut.db", write_csv_map(tmp_path / "map.csv"))["t001_000300_iw3"]
    assert cut.epsg == 32660 and cut.xmax - cut.xmin < 100e3
    for index, (west, east) in enumerate([(179.3, 180.4), (179.3, -179.6), (-180.7, -179.6)]):
        source = write_csv_map(
            tmp_path / "map.csv", {cut.burst_id: shapely.box(west, 51, east, 51.2)}
        )
        assert built(tmp_path / f"{index}.db", source)[cut.burst_id][:6] == cut[:6]


def test_the_query_that_compass_makes_finds_whole_metres(tmp_path):
    build_database(path := tmp_path / "db", [write_csv_map(tmp_path / "map.csv")])
    with contextlib.closing(sqlite3.connect(path)) as database:
        query = "SELECT epsg, xmin, ymin, xmax, ymax FROM burst_id_map WHERE burst_id_jpl = ?"
        row = database.execute(query, [BURST]).fetchone()
    assert row[0] == 32611 and [type(value) for value in row] == [int] * 5


def test_real_products_have_their_grids_adopted_exactly(shared, tmp_path):
    held = built(tmp_path / "db", *(shared / "data/opera_products").glob("*.h5"))
    published = read_rows(shared / "data/burst_map/opera_grids.csv")
    assert len(held) == 3
    for name, entry in held.items():
        assert list(map(str, entry[:6])) == list(published[name].values())


def test_a_products_grid_wins_over_the_rules_in_one_build(scene, product, tmp_path):
    build_database(path := tmp_path / "db", [scene.safe, product])
    burst_id = BurstId.parse(scene.burst_ids[0])
    assert read_box(path, burst_id) == read_box(scene.database, burst_id)


def test_adding_never_changes_a_grid(scene, product, tmp_path, caplog):
    before = built(path := tmp_path / "db", scene.safe)
    added = build_database(path, [product, scene.database, write_csv_map(tmp_path / "map.csv")])
    assert before.items() <= entries(path).items()
    assert added.total == len(before) + added.new == len(FOOTPRINTS.keys() | before.keys())
    assert f"keeps the grid that it had for {scene.burst_ids[0]}," in caplog.text


def test_operas_grids_take_footprints_from_the_map(tmp_path):
    row = (BURST, 32610, 930000, 3840000, 1035000, 3890000)
    opera = write_boxes(tmp_path / "opera.sqlite3", row)
    entry = built(tmp_path / "db", write_esa_map(tmp_path / "map"), opera)[BURST]
    assert entry[:6] == row
    assert shapely.from_wkb(entry.footprint) == FOOTPRINTS[BURST]


def test_a_cropped_product_is_not_adopted(scene, make_product, tmp_path):
    cropped = make_product(scene, {"processing.geocoding.bbox": [-118.06, 34.79, -118.04, 34.81]})
    with pytest.raises(InputError, match="shows only part of"):
        build_database(tmp_path / "db", [cropped])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header line"),
        ("geometry,x\nPOINT (1 2),1", "is not a burst ID"),
        (f"burst_id_jpl,geometry\n{BURST},POINT (1 2)", f"footprint of {BURST}"),
        (f'burst_id_jpl,geometry\n{BURST},"{shapely.box(3e5, 4e6, 4e5, 5e6)}"', "in degrees"),
        (f'burst_id_jpl,geometry\nt176_135523_iw2,"{FOOTPRINTS[BURST]}"', "there is no burst"),
        (f'burst_id,subswath_name,geometry\n5,EW4,"{FOOTPRINTS[BURST]}"', "'EW4' is not IW1"),
        ("PK\x03\x04 and no more", "not a whole zip"),
    ],
)
def test_one_bad_source_leaves_nothing_written(tmp_path, text, message):
    (bad := tmp_path / "bad.csv").write_text(text)
    with pytest.raises(InputError, match=message) as raised:
        build_database(tmp_path / "db", [write_csv_map(tmp_path / "map.csv"), bad])
    assert str(bad) in str(raised.value)
    assert not (tmp_path / "db").exists()


def test_a_killed_build_loses_nothing(tmp_path):
    source = write_csv_map(tmp_path / "map.csv")
    before = built(path := tmp_path / "db", source)
    half_done = (
        "import os, sqlite3, sys; database = sqlite3.connect(sys.argv[1]);"
        "database.execute('PRAGMA cache_size = 1');"
        "database.execute('UPDATE burst_id_map SET xmin = 0, footprint = zeroblob(99999)');"
        "os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", half_done, path], check=True)
    with pytest.raises(InputError, match="was killed"):
        entries(path)
    assert built(path, source) == before


def test_an_output_that_is_a_source_or_cannot_be_made_is_refused(tmp_path):
    source = write_csv_map(tmp_path / "map.csv")
    before = source.read_bytes()
    with pytest.raises(InputError, match="cannot be read as a burst database"):
        build_database(source, [source])
    with pytest.raises(OutputError, match="cannot be written"):
        build_database(source / "db", [source])
    assert source.read_bytes() == before


@pytest.mark.parametrize("write", [write_csv_map, write_esa_map])
@given(place=st.integers(1, 600), noise=st.binary(max_size=6) | st.just(b"e999"))
@example(place=1, noise=b"")
def test_a_damaged_map_ends_in_our_own_error(tmp_path, write, place, noise):
    for path in (source := tmp_path / "map", database := tmp_path / "db"):
        path.unlink(missing_ok=True)
    content = bytearray(write(source).read_bytes())
    start = max(len(content) - place, 0)
    content[start : start + len(noise)] = noise
    source.write_bytes(content)
    with may_refuse(noise):
        assert all(e.xmax - e.xmin < 1e6 for e in built(database, source).values())
