import json
import shutil

import h5py
import numpy as np
import pytest
from osgeo import gdal

from cslc_s1.cli.main import main
from cslc_s1.simulation.scene import SceneSpec, simulate

BBOX = {"processing.geocoding.bbox": [-118.07, 34.78, -118.03, 34.81]}


@pytest.fixture(scope="module")
def crop(scene, make_product):
    return make_product(scene, BBOX)


@pytest.fixture
def compare(capsys):
    def compare(first, second):
        assert main(["compare", str(first), str(second), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return compare


def test_a_crop_equals_the_whole_where_they_overlap(compare, product, crop):
    for report in compare(product, crop), compare(crop, product):
        image = report["images"]["VV"]
        assert image["cover"]["both"] > 100_000
        assert (image["cover"]["only_first"], image["cover"]["only_second"]) == (0, 0)
        assert [image["coherence"], image["phase_rad"]] == pytest.approx([1, 0], abs=1e-12)
        assert {layer["unequal_pixels"] for layer in report["layers"].values()} == {0}
        assert np.hypot(report["offset"]["east_m"], report["offset"]["north_m"]) < 0.005
        assert report["warnings"] == []
        assert "runconfig:processing.geocoding.bbox" in [
            each["name"] for each in report["metadata"]
        ]


def test_a_change_is_found_in_its_own_block(compare, crop, tmp_path):
    with h5py.File(shutil.copy(crop, tmp_path / "b.h5"), "r+") as file:
        image = file["data/VV"][()]
        first = image[:200, 400:800].astype(complex)
        image[:200, 400:800] *= 2 * np.exp(0.3j)
        image[250:253, 300:307] = np.nan
        file["data/VV"][:] = image
        file["identification/track_number"][()] = 176
        corner = file["data/x_coordinates"][400] - 2.5, file["data/y_coordinates"][0] + 5
    report = compare(crop, tmp_path / "b.h5")
    (block,) = [b for b in report["images"]["VV"]["blocks"] if abs(b["phase_rad"]) > 1e-6]
    assert (block["west_m"], block["north_m"], block["pixels"]) == (
        *corner,
        np.isfinite(first).sum(),
    )
    assert [block["coherence"], block["phase_rad"]] == pytest.approx([1, -0.3])
    assert report["images"]["VV"]["cover"]["only_first"] == 21
    assert [(each["name"], each["second"]) for each in report["metadata"]] == [
        ("identification/track_number", 176)
    ]


def test_a_shift_of_the_ground_is_measured(compare, crop, make_product, tmp_path):
    moved = simulate(tmp_path, SceneSpec(cycle=1, ground_shift_m=(1.3, -2.4)))
    later = make_product(moved, BBOX | {"output.phase_layers": False})
    offset = compare(crop, later)["offset"]
    assert (offset["east_m"], offset["north_m"]) == pytest.approx((1.3, -2.4), abs=0.1)


def test_mixed_conventions_and_dems_are_warned_of(scene, crop, make_product, tmp_path, capsys):
    gdal.Translate(dem := tmp_path / "dem.tif", scene.dem, scaleParams=[[0, 1, 0.001, 1.001]])
    changes = {"processing.correction_luts.convention": "compass"}
    other = make_product(scene, BBOX | changes | {"dynamic_ancillary_file_group.dem_file": dem})
    assert main(["compare", str(crop), str(other)]) == 0
    out, err = capsys.readouterr()
    assert "convention is papers in the first and compass in the second" in err
    assert "DEM heights" in err
    assert "coherence 0." in out and "Offset of B from A" in out and "correction_convention" in out


def test_static_layers_are_compared_and_unlike_products_refused(
    compare, scene, crop, make_product, capsys
):
    static = make_product(scene, BBOX | {"primary_executable.product_type": "CSLC_S1_STATIC"})
    assert compare(static, static)["layers"]["layover_shadow_mask"]["largest"] == 0
    coarse = make_product(scene, BBOX | {"processing.geocoding.x_posting": 30})
    apart = make_product(scene, {"processing.geocoding.bbox": [-118.06, 34.82, -118.05, 34.83]})
    for other, words in (static, "one kind"), (coarse, "one posting"), (apart, "do not overlap"):
        assert main(["compare", str(crop), str(other)]) == 3
        assert words in capsys.readouterr().err


def test_operas_product_can_be_compared(shared, compare, tmp_path):
    (real,) = shared.glob("data/opera_products/*v1.1.h5")
    with h5py.File(shutil.copyfile(real, tmp_path / "a.h5"), "r+") as file:
        corner = {"x_coordinates": np.s_[:300], "y_coordinates": np.s_[:200]}
        corner |= {name: np.s_[:200, :300] for name, item in file["data"].items() if item.ndim == 2}
        for name, part in corner.items():
            file["data"][name] = file["data"].pop(name)[part]
    names = [each["name"] for each in compare(real, tmp_path / "a.h5")["metadata"]]
    assert names == ["data/x_coordinates", "data/y_coordinates"]
