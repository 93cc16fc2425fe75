import json
import shutil

import pytest
import shapely

from cslc_s1.cli.main import main
from tests.burst_db.samples import real_safe


def info(capsys, *words, code=0):
    assert main(["info", *map(str, words)]) == code
    return capsys.readouterr()


def test_bursts_are_listed_without_pixels_or_an_orbit_file(scene, tmp_path, capsys):
    bare = shutil.copytree(scene.safe, tmp_path / "l'été", ignore=shutil.ignore_patterns("*.tiff"))
    (burst,) = json.loads(info(capsys, bare, "--json").out)
    (on_orbit,) = json.loads(info(capsys, bare, "--json", "--orbit", scene.folder).out)
    assert burst["burst_id"] == on_orbit["burst_id"] == scene.burst_ids[0]
    assert (burst["orbit_type"], on_orbit["orbit_type"]) == ("ANNOTATION", "POEORB")
    assert burst["polarizations"] == ["VV"]
    assert shapely.from_wkt(burst["footprint"]).contains(shapely.Point(-118.05, 34.8))


def test_a_product_is_described_beside_its_burst(scene, product, capsys):
    features = json.loads(info(capsys, scene.safe, product, "--geojson").out)["features"]
    burst, made = (feature["properties"] for feature in features)
    assert (made["kind"], made["epsg"], made["spacing_m"]) == ("CSLC_S1", 32611, [5, 10])
    assert all(made[key] == burst[key] for key in ("burst_id", "sensing_start", "polarizations"))
    assert info(capsys, scene.safe, product).out.count(f"{scene.burst_ids[0]}") >= 3


def test_one_bad_path_does_not_hide_the_others(scene, capsys):
    out, err = info(capsys, scene.dem, scene.safe, "--json", code=4)
    assert len(json.loads(out)) == 1 and str(scene.dem) in err
    out, err = info(capsys, scene.folder / "absent.zip", code=3)
    assert not out and "absent.zip cannot be read" in err


@pytest.mark.parametrize("with_orbit", [False, True])
def test_a_wrong_manifest_is_overruled_and_warned_of_once(shared, capsys, with_orbit):
    orbit = ["--orbit", shared / "data/orbits"] * with_orbit
    out, err = info(capsys, real_safe(shared, "07B5"), "--json", *orbit)
    assert [burst["burst_id"][:4] for burst in json.loads(out)] == ["t152"] * 27
    assert err.count("the manifest says track 154") == 1


def test_a_real_dual_pol_safe(shared, capsys):
    bursts = json.loads(info(capsys, real_safe(shared, "7768"), "--json").out)
    assert [burst["polarizations"] for burst in bursts] == [["VV", "VH"]] * 27


def test_a_product_stripped_of_its_identification_shows_its_grid(shared, capsys):
    paths = sorted((shared / "data/opera_products").glob("*T042*.h5"))
    items = json.loads(info(capsys, *paths, "--json").out)
    assert [item["burst_id"] for item in items] == ["t042_088905_iw1", "t042_088905_iw2"]
    assert all((item["epsg"], item["spacing_m"]) == (32610, [5, 10]) for item in items)
    assert info(capsys, *paths).out.count("stripped product") == 2
