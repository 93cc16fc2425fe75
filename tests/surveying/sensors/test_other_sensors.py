"""The command on TerraSAR-X and Sentinel-1 stripmap products with simulated pixels."""

import json
import shutil
import zipfile
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from cslc_s1.errors import InputError
from cslc_s1.sentinel1.safe import Safe
from tests import other_sensors as made
from tests.other_sensors import SENTINEL_STRIPMAP, SPOTLIGHT, STARING_LEFT, TERRASAR_STRIPMAP
from tests.survey_runs import LIGHT_M_S, NO_TIDES, survey

pytestmark = pytest.mark.usefixtures("no_plots")

SCHEMA = Path(__file__).parents[3] / "schemas/survey_summary.schema.json"


def written(folder, scene):
    return (made.write_stripmap if scene.mode == "S3" else made.write_terrasar)(folder, scene)


def surveyed(folder, scene, *words):
    table = made.write_reflectors(folder / "reflectors.csv", scene.places)
    return survey(folder / "out", *words, "--reflectors", table, *NO_TIDES)


def assert_exact(outcome, count=4):
    assert (outcome.code, outcome.summary["statuses"]) == (0, {"ok": count})
    assert np.abs(outcome.column("range_m")).max() < 0.001
    assert np.abs(outcome.column("azimuth_m")).max() < 0.005


@pytest.mark.parametrize(
    ("scene", "sensor", "swath"),
    [
        (TERRASAR_STRIPMAP, "TDX", "SM beam_009"),
        (SPOTLIGHT, "TSX", "HS beam_009"),
        (STARING_LEFT, "PAZ", "ST beam_009"),
        (SENTINEL_STRIPMAP, "S1A", "S3"),
    ],
)
def test_targets_come_back_within_a_millimetre_and_five(tmp_path, capsys, scene, sensor, swath):
    outcome = surveyed(tmp_path, scene, written(tmp_path, scene))
    assert_exact(outcome)
    assert {(r["sensor"], r["swath"], r["polarization"]) for r in outcome.rows} == {
        (sensor, swath, "VV")
    }
    assert f"{sensor}: the product's own state vectors were used" in capsys.readouterr().err
    jsonschema.validate(outcome.summary, json.loads(SCHEMA.read_text()))
    assert outcome.summary["inputs"][0]["orbits"][0].startswith("the product's own")
    gain = made.BETA_NAUGHT**-2 if sensor == "S1A" else made.CAL_FACTOR
    rcs_m2 = scene.energy_s2 * gain * outcome.column("beam_speed_m_s") * LIGHT_M_S / 2
    # The cross leaves out a little of the side lobes.
    assert outcome.column("rcs_dbm2") == pytest.approx(10 * np.log10(rcs_m2), abs=0.1)
    bistatic = outcome.summary["corrections"]["bistatic"]["not_applied"]
    assert bistatic == ({} if sensor == "S1A" else {"the processor has removed it": 4})


@pytest.mark.parametrize(
    ("scene", "kind"),
    [(SPOTLIGHT, "zip"), (SPOTLIGHT, "tar"), (SPOTLIGHT, "gztar"), (SENTINEL_STRIPMAP, "zip")],
)
def test_archives_are_read_in_place_and_checked(tmp_path, capsys, scene, kind):
    inside = "dims_op_1/TSX-1.SAR.L1B" if scene is SPOTLIGHT else "."
    written(tmp_path / "unpacked" / inside, scene)
    folder = tmp_path / "l'été, 1"
    shutil.make_archive(folder / "order", kind, tmp_path / "unpacked")
    (archive,) = folder.iterdir()
    assert_exact(surveyed(tmp_path, scene, archive))
    assert list(folder.iterdir()) == [archive]

    content = bytearray(archive.read_bytes())
    if kind == "zip":
        with zipfile.ZipFile(archive) as listed:
            crc = max(listed.infolist(), key=lambda entry: entry.file_size).CRC
        content[content.rindex(crc.to_bytes(4, "little"))] ^= 1
    elif kind == "gztar":
        content[-8] ^= 1
    else:
        del content[len(content) // 2 :]
    archive.write_bytes(content)
    assert surveyed(tmp_path, scene, archive).code == 3
    assert "Download the" in capsys.readouterr().err


def test_a_terrasar_product_may_be_named_by_its_annotation_or_a_folder_above(tmp_path):
    scenes = [replace(SPOTLIGHT, day=SPOTLIGHT.day + timedelta(days)) for days in (0, 11)]
    first, _ = (made.write_terrasar(tmp_path / "all", scene) for scene in scenes)
    assert_exact(surveyed(tmp_path, SPOTLIGHT, first / f"{first.name}.xml"))
    both = surveyed(tmp_path, SPOTLIGHT, tmp_path / "all")
    assert_exact(both, count=8)
    assert [each["dates"] for each in both.summary["inputs"]] == [["2021-03-04"], ["2021-03-15"]]
    (tmp_path / "all/another.tar.gz").touch()
    assert surveyed(tmp_path, SPOTLIGHT, tmp_path / "all").code == 3


def test_a_change_of_the_processors_instrument_delay_is_undone(tmp_path):
    older = replace(SPOTLIGHT, day=SPOTLIGHT.day - timedelta(11), instrument_delay_s=1.2104e-6)
    products = [made.write_terrasar(tmp_path, scene) for scene in (SPOTLIGHT, older)]
    outcome = surveyed(tmp_path, SPOTLIGHT, *products)
    assert_exact(outcome, count=8)
    assert set(outcome.column("instrument_delay_s")) == {1.2104e-6, 1.2124e-6}
    assert any("1210.400 ns" in warning for warning in outcome.summary["warnings"])
    alone = surveyed(tmp_path, SPOTLIGHT, products[1], "--skip", "ionosphere")
    assert alone.summary["calibration"][0]["range_s"] == pytest.approx(2e-9, abs=5e-12)


def test_fine_pixels_still_find_a_target_whose_troposphere_is_left_in(tmp_path):
    product = made.write_terrasar(tmp_path, STARING_LEFT, late_s=2 / 7050)
    outcome = surveyed(tmp_path, STARING_LEFT, product, "--skip", "troposphere")
    assert outcome.column("range_m") == pytest.approx([2.6] * 4, abs=0.3)
    assert outcome.column("azimuth_s") == pytest.approx([2 / 7050] * 4, abs=1e-7)


def test_the_mirror_image_of_a_swath_is_not_in_it(tmp_path, capsys):
    product = made.write_terrasar(tmp_path, STARING_LEFT)
    assert surveyed(tmp_path, replace(STARING_LEFT, looks_right=True), product).code == 3
    assert "lies in an image of" in capsys.readouterr().err


def test_a_stripmap_without_the_bulk_bistatic_shift(tmp_path):
    safe = made.write_stripmap(tmp_path, SENTINEL_STRIPMAP, bulk_bistatic=False)
    assert_exact(surveyed(tmp_path, SENTINEL_STRIPMAP, safe))


def test_an_orbit_file_comes_first_and_is_never_passed_over(tmp_path, capsys):
    scene, safe = SENTINEL_STRIPMAP, made.write_stripmap(tmp_path, SENTINEL_STRIPMAP)
    orbit = made.write_orbit_file(tmp_path / "precise.EOF", scene, raised_m=1.0)
    outcome = surveyed(tmp_path, scene, safe, "--orbit", orbit)
    assert outcome.column("range_m") == pytest.approx([-0.89] * 4, abs=0.02)  # looking 27° down
    assert outcome.summary["inputs"][0]["orbits"] == ["POEORB, precise.EOF"]
    assert "own state vectors" not in capsys.readouterr().err
    made.write_orbit_file(orbit, replace(scene, day=scene.day + timedelta(1)))
    assert surveyed(tmp_path, scene, safe, "--orbit", orbit).code == 3


def test_geocoding_still_refuses_a_stripmap(tmp_path):
    with pytest.raises(InputError, match="Only IW SLC"):
        Safe(made.write_stripmap(tmp_path, SENTINEL_STRIPMAP))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (">SSC<", ">MGD<", "Order an SSC product"),
        (">HS<", ">SC<", "in mode 'SC'"),
        ("EARLYAZNEARRG", "LATEAZNEARRG", "starts at early azimuth"),
        ("_SSC______", "_SSC_BRX2_", "half of a TanDEM-X pair"),
        ("IMAGE_VV.cos", "IMAGE_HH.cos", "has no pixels"),
        ("Rows>420<", "Rows>430<", "of its 697,872 bytes"),
        ("Rows>420<", "Rows>410<", "not 410 x 400"),
        ("<posX>", "<posX>1", "not those of a smooth orbit"),
        ("<firstPixel>", "<firstPixel>1", "firstPixel is 10"),
        ("</level1Product>", "", "not whole XML"),
    ],
)
def test_a_terrasar_product_that_cannot_be_used(tmp_path, capsys, old, new, message):
    product = made.write_terrasar(tmp_path, SPOTLIGHT)
    annotation = product / f"{product.name}.xml"
    annotation.write_text(annotation.read_text().replace(old, new, 1))
    assert surveyed(tmp_path, SPOTLIGHT, product).code == 3
    error = capsys.readouterr().err
    assert message in error and product.name in error
