"""What commit fbe10e8 wrote opens whole, and goes on being used, in every later version."""

import hashlib
import json
import tarfile

import h5py
import numpy as np
import pytest

import cslc_s1
from cslc_s1.cli.main import main
from cslc_s1.product.traits import read_traits
from tests.released.make_format_1 import ARCHIVE, add_date, stack_command

BURST = "t064_135523_iw2"


@pytest.fixture
def site(tmp_path):
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "site"


def printed(capsys, *words):
    capsys.readouterr()
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def contents(stack):
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in stack.glob("t*/*/*.h5")}


def test_the_stack_opens_whole(site, capsys):
    status = printed(capsys, "status", site / "stack")
    assert {job["day"]: job["state"] for job in status["jobs"]} == dict.fromkeys(
        ("20240106", "20240118", "static"), "done"
    )
    assert [pair["coherence"] > 0.9 for pair in status["pairs"]] == [True]  # from the catalog
    for path in contents(site / "stack"):
        with cslc_s1.open_product(path) as product:
            assert np.isfinite(product["los_east" if "static" in path.name else "VV"]).any()


def test_a_date_is_added_to_the_stack_and_nothing_is_remade(site, capsys):
    before = contents(site / "stack")
    add_date(site, 2)
    assert main([*stack_command(site), "--workers=1"]) == 0
    after = contents(site / "stack")
    assert before.items() < after.items()
    assert [path.name for path in after.keys() - before] == [f"{BURST}_20240130.h5"]
    status = printed(capsys, "status", site / "stack")
    # The dates share their speckle, so a new date that is coregistered with the old is coherent.
    assert [pair["coherence"] > 0.9 for pair in status["pairs"]] == [True, True]
    assert status["warnings"] == []
    # The new date is made as the old ones were, although the default has changed.
    assert read_traits(max(after))["processing.correction_luts.height"] == "node"


def test_the_working_folder_alone_extends_the_stack(site):
    before = contents(site / "stack")
    add_date(site, 2)
    assert main(["stack", "--working-dir", str(site / "stack"), "--workers=1"]) == 0
    after = contents(site / "stack")
    assert before.items() < after.items() and len(after) == len(before) + 1
    assert main(["status", str(site / "stack"), "--strict"]) == 0


def test_made_again_with_its_own_settings_a_date_has_the_same_pixels(site):
    path = min(site.glob("stack/t*/*/t*.h5"))
    with h5py.File(path) as file:
        released = file["data/VV"][()]
    words = "--force", "--end-date=20240106", "--no-static-layers", "--workers=1"
    assert main(["stack", "--working-dir", str(site / "stack"), *words]) == 0
    with h5py.File(path) as file:
        assert "dem_heights" in file["metadata/processing_information/inputs/fingerprints"]
        # Another CPU or library may round a few values the other way, in the last of 10 bits.
        np.testing.assert_allclose(file["data/VV"][()], released, rtol=2e-3, atol=1e-3)


def test_the_burst_database_gives_its_grid_and_keeps_it(site, capsys, scene):
    database = site / "bursts.sqlite3"
    (row,) = printed(capsys, "burst-db", "query", database, "--point", -118.05, 34.8)
    assert (row["burst_id"], row["epsg"]) == (BURST, 32611)
    with cslc_s1.open_product(min(site.glob("stack/t*/*/t*.h5"))) as product:
        west_m, south_m, east_m, north_m = (row[key] for key in ("xmin", "ymin", "xmax", "ymax"))
        assert west_m < product.x[0] < east_m and (product.x[0] - 5 - west_m) % 10 == 0
        assert south_m < product.y[0] < north_m and (north_m - product.y[0] - 10) % 20 == 0
    assert main(["burst-db", "build", str(database), str(scene.database)]) == 0
    assert printed(capsys, "burst-db", "query", database, "--burst-id", BURST) == [row]
