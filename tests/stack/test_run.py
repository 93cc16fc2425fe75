import json
import shutil

import h5py
import numpy as np
import pytest
import shapely

from cslc_s1.burst_db.lookup import read_box
from cslc_s1.cli.main import main
from cslc_s1.product.read import describe_product
from cslc_s1.sentinel1.burst_id import BurstId


def test_each_burst_gets_every_date_and_one_set_of_static_layers_on_one_grid(finished):
    for burst, burst_id in enumerate(finished.burst_ids):
        (static,) = finished.out.glob(f"{burst_id}/*/static_layers_{burst_id}.h5")
        paths = [static, *(finished.product(burst, date) for date in range(3))]
        (grid,) = {describe_product(path).grid for path in paths}
        assert (grid.x_spacing_m, grid.y_spacing_m) == (10, 15)
    assert len(finished.versions()) == 8
    assert finished.litter() == []


def test_the_catalog_holds_each_jobs_inputs_and_timing(finished):
    job = finished.status()["jobs"][1]
    assert (job["burst_id"], job["day"]) == (finished.burst_ids[0], finished.days[1])
    assert job["inputs"] == {
        "safe": str(finished.file("slc", 1)),
        "orbits": [str(finished.file("orbits", 1))],
        "tec_file": str(finished.file("tec", 1)),
    }
    assert job["wall_s"] > 0
    assert job["product"]["size_bytes"] == finished.product(0, 1).stat().st_size


def test_a_second_run_has_nothing_to_do(finished, capsys):
    assert finished.remade_by() == set()
    assert "to make: 0, of which 0 again; checked and kept: 0" in capsys.readouterr().err


def test_only_what_is_lost_damaged_or_changed_is_made_again(site):
    site.product(0, 0).unlink()
    site.product(1, 0).write_bytes(b"not a product")
    ionex = site.file("tec", 2)
    ionex.write_text(ionex.read_text().replace("  250", "  300"))
    site.file("slc", 1).touch()
    assert site.remade_by() == {site.product(b, d) for b in (0, 1) for d in (0, 2)}


def test_a_setting_of_the_image_spares_the_static_layers(site):
    settings = site.root / "settings.yaml"
    settings.write_text(settings.read_text().replace("x_posting", "flatten: no, x_posting"))
    remade = site.remade_by("--burst-id", site.burst_ids[0])
    assert remade == {site.product(0, date) for date in range(3)}
    assert set(site.states().values()) == {"done"}


def test_archive_names_replace_the_products_that_they_supersede(site):
    (site.root / "settings.yaml").write_text("runconfig: {groups: {output: {naming: archive}}}")
    assert site.run("--burst-id", site.burst_ids[0], "--end-date", site.days[0]) == 0
    names = [path.name for path in site.product(0, 0).parent.iterdir()]
    assert [name[:16] for name in names] == ["OPERA_L2_CSLC-S1"] * 4
    assert site.status()["warnings"] == []  # the posting that was left out is the stack's own


@pytest.mark.parametrize("content", [None, b"no database" * 100])
def test_a_lost_catalog_is_rebuilt_from_the_products(site, content):
    states, catalog = site.states(), site.out / "catalog.sqlite3"
    catalog.write_bytes(content) if content else catalog.unlink()
    assert site.states() == states
    assert site.remade_by() == set()
    assert site.status()["jobs"][0]["inputs"]["safe"] == str(site.file("slc", 0))


def test_another_processors_product_is_never_replaced(site):
    with h5py.File(site.product(0, 0), "r+") as file:
        del file.attrs["cslc_s1_format_version"]
        del file["metadata/processing_information/parameters/correction_convention"]
        del file["metadata/processing_information/inputs/fingerprints"]
    assert site.remade_by("--end-date", site.days[0]) == set()
    assert f"convention is compass in {site.days[0]}, and papers" in site.status()["warnings"][0]


def test_bad_safes_and_missing_files_do_not_stop_the_rest(fresh, capsys):
    chosen, burst_id = ("--no-static-layers", "--burst-id", fresh.burst_ids[0]), fresh.burst_ids[0]
    pixels = next(fresh.file("slc", 0).glob("measurement/*"))
    shutil.move(pixels, fresh.root)
    shutil.move(fresh.file("tec", 1), fresh.root)
    (fresh.root / "slc/junk.zip").write_bytes(b"PK half a download")
    assert fresh.run(*chosen) == 4
    assert list(fresh.states().values()) == ["failed", "waiting", "done"]
    capsys.readouterr()
    assert main(["status", str(fresh.out)]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].split()[2:] == list(fresh.days)
    assert lines[1].split() == [burst_id, "failed", "waiting", "done"]
    for line, cause in zip(lines[4:], ("no pixels", "an IONEX file", "junk.zip"), strict=True):
        assert cause in line

    shutil.move(fresh.root / pixels.name, pixels)
    shutil.move(next(fresh.root.glob("jplg*")), fresh.root / "tec")
    (fresh.root / "slc/junk.zip").unlink()
    assert fresh.remade_by(*chosen) == {fresh.product(0, 0), fresh.product(0, 1)}


def test_a_second_copy_serves_where_a_safe_or_an_orbit_file_is_damaged(fresh):
    safe, orbit = fresh.file("slc", 0), fresh.file("orbits", 0)
    copy = shutil.copytree(safe, fresh.root / "slc/again" / safe.name)
    shutil.rmtree(safe / "measurement")
    orbit.with_name(orbit.name.replace("OPOD_2", "OPOD_3")).write_text("<Earth_Explorer")
    assert fresh.run("--end-date", fresh.days[0], "--burst-id", fresh.burst_ids[0]) == 0
    inputs = fresh.status()["jobs"][0]["inputs"]
    assert (inputs["safe"], inputs["orbits"]) == (str(copy), [str(orbit)])


def test_a_crop_holds_the_whole_products_pixels(fresh, finished):
    whole = describe_product(finished.product(0, 0))
    area = shapely.from_wkt(whole.footprint).centroid.buffer(0.004)
    (fresh.root / "area.json").write_text(json.dumps(area.__geo_interface__))
    assert fresh.run("--area", fresh.root / "area.json", "--crop", "--no-static-layers") == 0
    assert set(fresh.versions()) == {fresh.product(0, date) for date in range(3)}
    window = whole.grid.window_over(area.bounds)
    with h5py.File(fresh.product(0, 0)) as crop, h5py.File(whole.path) as full:
        assert np.isfinite(crop["data/VV"][:]).any()
        np.testing.assert_array_equal(crop["data/VV"][:], full["data/VV"][window.slices])


def test_derived_grids_are_kept_with_the_stack(fresh, monkeypatch):
    (fresh.root / "bursts.sqlite3").unlink()
    chosen = "--no-static-layers", "--burst-id", fresh.burst_ids[0], "--end-date"
    for date in (0, 1):
        monkeypatch.setenv("XDG_DATA_HOME", str(fresh.root / f"user{date}"))
        assert fresh.remade_by(*chosen, fresh.days[date]) == {fresh.product(0, date)}
    box = read_box(fresh.out / "grids.sqlite3", BurstId.parse(fresh.burst_ids[0]))
    assert {describe_product(path).grid.box for path in fresh.versions()} == {box}
    assert not (fresh.root / "user1").exists()


def test_a_dry_run_writes_nothing_and_knows_the_gaps_and_the_size(
    fresh, finished, simulate_date, capsys
):
    assert fresh.run("--dry-run") == 0
    estimate_mb = float(capsys.readouterr().out.partition("To make: 8, about ")[2].split()[0])
    size_mb = sum(path.stat().st_size for path in finished.versions()) / 1e6
    assert 0.5 < estimate_mb / size_mb < 2
    simulate_date(fresh.root / "slc", 3, bursts=1)
    assert fresh.run("--dry-run") == 0
    printed = capsys.readouterr().out
    assert f"Gap: no SAFE holds {fresh.burst_ids[1]} on" in printed
    assert "It needs an orbit file of S1A" in printed
    assert not fresh.out.exists()


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        (["--crop"], 2, "needs an area"),
        (["--bbox", 0, 50, 1, 40], 2, "south below north"),
        (["--start-date", "2024-02-01", "--end-date", "20240101"], 2, "after the end"),
        (["--workers", 2], 2, "for a local cluster"),
        (["--catalog", "what?"], 2, "not a database URL"),
        (["--dem-file", "absent.tif"], 3, "absent.tif"),
        (["--burst-db-file", __file__], 3, "a burst database"),
        (["--orbit-dir", "absent"], 3, "absent is not a folder"),
        (["--burst-id", "T001-000001-IW1"], 3, "fits the selection"),
        (["--bbox", 0, 0, 1, 1], 3, "fits the selection"),
    ],
)
def test_a_mistake_gets_one_message(fresh, capsys, words, code, message):
    assert fresh.run(*words) == code
    assert message in capsys.readouterr().err
    assert not fresh.versions()


def test_status_refuses_a_folder_without_a_stack(tmp_path, capsys):
    assert main(["status", str(tmp_path)]) == 3
    assert "holds no stack" in capsys.readouterr().err
    assert not any(tmp_path.iterdir())
