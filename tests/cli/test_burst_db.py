import json

import pytest
import shapely

from cslc_s1.burst_db.query import open_database
from cslc_s1.cli.main import main
from tests.burst_db.samples import FOOTPRINTS, write_boxes, write_esa_map

IW1, IW2, NEVADA, ALEUTIANS = FOOTPRINTS


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    folder = tmp_path_factory.mktemp("l'été 1")
    assert main(["burst-db", "build", str(folder / "db"), str(write_esa_map(folder / "map"))]) == 0
    return folder / "db"


@pytest.fixture(scope="module")
def operas(ours):
    with open_database(ours) as database:
        return write_boxes(ours.with_name("opera"), *(entry[:6] for entry in database.find()))


def ask(capsys, database, words):
    assert main(["burst-db", "query", str(database), *words]) == 0
    return capsys.readouterr().out


def found(capsys, database, words):
    return [item["burst_id"] for item in json.loads(ask(capsys, database, [*words, "--json"]))]


@pytest.mark.parametrize("kind", ["ours", "operas"])
@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("", [ALEUTIANS, IW1, IW2, NEVADA]),
        (f"--burst-id T071-151203-IW2 {IW1} t002_003000_iw1", [IW1, NEVADA]),
        ("--track 64", [IW1, IW2]),
        ("--track 1 71", [ALEUTIANS, NEVADA]),
        ("--point -118.15 34.8", [IW1, IW2]),
        ("--point 0 0", []),
        ("--point -179.8 51.1", [ALEUTIANS]),
        ("--point 180.2 51.1", [ALEUTIANS]),
        ("--point 179.5 51.1", [ALEUTIANS]),
        ("--bbox 170 50 -170 52", [ALEUTIANS]),
        ("--bbox -170 50 10 52", []),
        ("--point 0 0 --buffer 1000", []),
        ("--point -118.15 34.2", []),
        ("--point -118.15 34.2 --buffer 70000 --track 64", [IW1, IW2]),
        ("--bbox -117.6 30 -110 40", [IW2, NEVADA]),
        ("--bbox -180 -90 0 90 --track 71", [NEVADA]),
        (f"--bbox -117.6 30 -110 40 --burst-id {IW1} {IW2}", [IW2]),
    ],
)
def test_queries(request, capsys, kind, words, expected):
    assert found(capsys, request.getfixturevalue(kind), words.split()) == expected


def test_a_place_is_tested_against_the_footprint_or_else_the_box(capsys, ours, operas):
    beside_the_triangle = ["--point", "-117.4", "34.72"]
    assert found(capsys, ours, beside_the_triangle) == []
    assert found(capsys, operas, beside_the_triangle) == [IW2]


def test_geojson_out_selects_the_same_bursts_as_an_area(capsys, ours, tmp_path):
    text = ask(capsys, ours, ["--track", "1", "71", "--geojson"])
    for feature in json.loads(text)["features"]:
        shape = shapely.geometry.shape(feature["geometry"])
        assert shape.equals(FOOTPRINTS[feature["properties"]["burst_id"]])
        assert all(part.exterior.is_ccw for part in shapely.get_parts(shape))
    (area := tmp_path / "area.geojson").write_text(text)
    assert found(capsys, ours, ["--area", str(area)]) == [ALEUTIANS, NEVADA]


def test_the_table(capsys, ours):
    header, row = ask(capsys, ours, ["--burst-id", NEVADA]).splitlines()
    assert header.split() == ["burst_id", "epsg", "xmin", "ymin", "xmax", "ymax"]
    assert row.split()[:2] == [NEVADA, "32611"]


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("--burst-id t002_003000_iw1", 3, "has no burst t002_003000_iw1"),
        ("--burst-id 135523", 2, "is not a burst ID"),
        ("--track 176", 2, "is not a track"),
        ("--point 34.8 -118", 2, "longitude first"),
        ("--point nan 0", 2, "is not an angle"),
        ("--bbox 0 10 1 5", 2, "south below north"),
        ("--bbox -170 50 170 52", 2, "west and east are swapped"),
        ("--bbox -117 34 -118 35", 2, "west and east are swapped"),
        ("--buffer 100", 2, "needs a place"),
        ("--point 0 0 --buffer -1", 2, "in metres"),
        ("--area absent.geojson", 3, "cannot be read"),
    ],
)
def test_mistakes(capsys, ours, words, code, message):
    with pytest.raises(SystemExit) as stop:
        raise SystemExit(main(["burst-db", "query", str(ours), *words.split()]))
    assert stop.value.code == code
    assert message in capsys.readouterr().err
