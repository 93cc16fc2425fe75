"""A stack takes the inputs and settings that a single run takes."""

import shutil
import zipfile

import pytest

import cslc_s1
from cslc_s1.cli.main import main
from cslc_s1.simulation.scene import SceneSpec, simulate

UNUSUAL = """\
runconfig:
  groups:
    product_path_group: {product_version: 1.0-beta}
    processing: {polarization: dual-pol, correction_luts: {convention: compass}}
    output: {naming: archive, cslc_data_type: complex32}
"""


def test_a_renamed_safe_and_a_zipped_orbit_serve_and_a_grd_is_named(fresh, capsys):
    fresh.file("slc", 0).rename(fresh.root / "slc/first date")
    orbit = fresh.file("orbits", 0)
    with zipfile.ZipFile(f"{orbit}.zip", "w") as archive:
        archive.write(orbit, orbit.name)
    orbit.unlink()
    (grd := fresh.root / "slc/S1A_IW_GRDH_1SDV_20240106T015008.zip").touch()
    assert fresh.run("--end-date", fresh.days[0], "--burst-id", fresh.burst_ids[0]) == 0
    assert fresh.product(0, 0).exists()
    assert capsys.readouterr().err.count(f"{grd} is left out") == 1


def test_unusual_settings_across_the_antimeridian_with_no_database(tmp_path, capfd):
    """On a cluster of its own, whose workers' warnings must reach the command's log."""
    place = {"lon_deg": 180, "lat_deg": -17, "samples": 256, "target_rows": 0}
    for cycle in range(2):
        spec = SceneSpec(**place, cycle=cycle, platform="S1C", polarizations=("HH", "HV"))
        scene = simulate(tmp_path / "in", spec)
    (settings := tmp_path / "settings.yaml").write_text(UNUSUAL)
    words = ["stack", "--slc-dir", scene.folder, "--orbit-dir", scene.folder, "--workers", 1]
    words += ["--dem-file", scene.dem, "--runconfig", settings, "--working-dir", tmp_path / "out"]
    words += ["--tec-dir", scene.folder]
    predicted = scene.orbit.rename(str(scene.orbit).replace("POEORB", "PREORB"))
    predicted.write_text(predicted.read_text().replace("POEORB", "PREORB"))
    words += ["--crop", "--bbox", *"179.995, -17.005, -179.995, -16.995".split()]  # noqa: SIM905

    assert main(list(map(str, words))) == 0
    warnings = [line for line in capfd.readouterr().err.splitlines() if "only predicted" in line]
    assert len(warnings) == 1 and all("warning: " in line for line in warnings)
    made = set(tmp_path.glob("out/*/*/*.h5"))
    products = list(map(cslc_s1.open_product, made))
    assert sorted("HV" in product for product in products) == [False, True, True]
    assert len({tuple(product.sizes.values()) for product in products}) == 1
    assert products[0].sizes["x"] == pytest.approx(1065 / 5, abs=10)

    (tmp_path / "out/catalog.sqlite3").unlink()
    assert main(list(map(str, words))) == 0
    assert set(tmp_path.glob("out/*/*/*.h5")) == made


def test_a_point_cannot_be_cropped_to(inputs, tmp_path, capsys):
    (point := tmp_path / "point.json").write_text('{"type": "Point", "coordinates": [-118, 35]}')
    assert main(inputs.words("--area", point, "--crop", "--dry-run")) == 2
    assert f"{point} encloses no area" in capsys.readouterr().err


def test_a_folder_named_like_the_home_of_no_user_is_a_plain_name(
    inputs, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(inputs.root / "orbits", "~no such user")
    assert main(inputs.words("--orbit-dir", "~no such user", "--dry-run")) == 0
    assert "POEORB" in capsys.readouterr().out
