"""An omitted setting is the stack's own, and a change covers all of a burst's dates or none."""

import shutil
from datetime import datetime

import h5py
import pytest
from osgeo import gdal

from cslc_s1.cli.compass_stack import main as geocode_stack
from cslc_s1.cli.main import main
from cslc_s1.product.traits import read_traits
from cslc_s1.records import differences
from tests.model_files import write_weather
from tests.stack.small import BURST, CROP, DAYS, NO_BROWSE

LUTS = "processing.correction_luts"


def luts(**keys):
    return {"processing": {"correction_luts": keys}}


CHANGES = {
    "flatten is true in the stack, and would be false": {
        "processing": {"geocoding": {"flatten": False}}
    },
    "enabled is true in the stack, and would be false": luts(enabled=False),
    "convention is papers in the stack, and would be compass": luts(convention="compass"),
    "apply.bistatic is true in the stack, and would be false": luts(apply={"bistatic": False}),
    "timing_offsets.S1A is": luts(timing_offsets={"S1A": {"azimuth_s": 1e-4}}),
    "x_posting is 5.0 in the stack, and would be 10.0": {
        "processing": {"geocoding": {"x_posting": 10}}
    },
    "cslc_data_type is": {"output": {"cslc_data_type": "complex32"}},
}


def raise_part_of(path):
    """Raises 30 x 30 pixels under the crop."""
    with gdal.Open(path, gdal.GA_Update) as dem:
        inverse, heights_m = gdal.InvGeoTransform(dem.GetGeoTransform()), dem.ReadAsArray()
        column, row = map(int, gdal.ApplyGeoTransform(inverse, -118.05, 34.8))
        heights_m[row - 15 : row + 15, column - 15 : column + 15] += 40
        dem.WriteArray(heights_m)


def test_the_definition_can_be_read(small):
    assert small.alone("--end-date", DAYS[1]) == 0
    definition, root = small.definition(), small.root
    assert (definition["format_version"], definition["slc_dir"]) == (2, str(root / "slc"))
    assert f"{definition['first_date']:%Y%m%d}" == DAYS[0]
    assert definition["area"].startswith("POLYGON")
    settings = definition["settings"]
    assert (settings["tec_dir"], settings[f"{LUTS}.convention"]) == (str(root / "tec"), "papers")
    assert settings["processing.geocoding.bbox"] == pytest.approx(CROP[1:5])
    assert "pixels of 5 x 10 m" in definition["bursts"][BURST]["grid"]


def test_the_working_folder_alone_brings_a_moved_stack_up_to_date(small):
    with small.making(2):
        assert small.alone() == 0
    assert differences(read_traits(small.product(0)), read_traits(small.product(2))) == []
    assert small.status()["jobs"][2]["inputs"]["safe"] == str(small.file("slc", 2))
    assert main(["status", str(small.out), "--strict"]) == 0


def test_an_update_keeps_to_the_first_date_and_to_the_excluded_ones(unbegun):
    with unbegun.making(1):
        words = "--start-date", DAYS[1], "--exclude-dates", DAYS[2], "--no-static-layers"
        assert unbegun.first_run(*words) == 0
        assert unbegun.alone() == 0
    with unbegun.making(0, 2):
        assert unbegun.full() == 0
    assert unbegun.definition()["excluded_dates"] == []
    with unbegun.making("static"):
        assert unbegun.alone("--static-layers") == 0


def test_forgotten_flags_and_settings_are_the_stacks_own(small, small_inputs, tmp_path):
    with small.making(2):
        assert small.full(without=("--tec-dir", "--dem-file", "--burst-db-file")) == 0
    clean = small_inputs.copied_to(tmp_path / "clean")
    assert clean.first_run("--start-date", DAYS[2], "--no-static-layers") == 0
    assert small.pixels(2) == clean.pixels(2)


@pytest.mark.parametrize("named", CHANGES)
@pytest.mark.parametrize("more", [(), ("--dry-run",), ("--force",)], ids=str)
def test_a_setting_that_would_mix_is_refused_by_name(small, capsys, named, more):
    before = small.definition()
    with small.making():
        assert small.full("--start-date", DAYS[2], *small.settings(**CHANGES[named]), *more) == 2
    message = capsys.readouterr().err
    assert named in message and f"{BURST} {DAYS[0]}, {BURST} {DAYS[1]}" in message
    assert "select every date" in message and "another --working-dir" in message
    assert small.definition() == before


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["--dem-file", "higher.tif"], "DEM heights"),
        (["--without", "tec-dir"], "apply.ionosphere (with tec_file, or --tec-dir) is true"),
        (["--without", "crop"], "bbox (--crop) is [-118.053"),
        (["--weather-dir", "tec"], "weather_model_file (--weather-dir) is none"),
    ],
)
def test_an_input_that_would_mix_is_refused_by_name(small, capsys, monkeypatch, words, named):
    monkeypatch.chdir(small.root)
    with small.making():
        assert small.alone("--start-date", DAYS[2], *words) == 2
    assert named in capsys.readouterr().err


def test_a_date_whose_safe_is_gone_cannot_follow_a_change(small, capsys):
    shutil.rmtree(small.file("slc", 0))
    assert small.alone(*small.settings(**luts(enabled=False))) == 2
    assert f"{BURST} {DAYS[0]} would stay" in capsys.readouterr().err


def test_a_change_of_every_date_is_announced_and_made(small, capsys):
    words = "--end-date", DAYS[1], "--bbox", -118.052, *CROP[2:]
    announced = "To make again: 3, because processing.geocoding.bbox (--crop) changes from"
    with small.making():
        assert small.alone(*words, "--dry-run") == 0
    printed = capsys.readouterr().out
    assert announced in printed and "To make: 3," in printed
    with small.making(0, 1, "static"):
        assert small.alone(*words, "--yes") == 0
    log = capsys.readouterr().err
    assert log.index(announced) < log.index("1 of 3: Wrote") < log.index("3 of 3: Wrote")
    with small.making(2):
        assert small.alone() == 0
    assert small.status()["warnings"] == []


def test_a_setting_that_changes_no_pixel_may_cover_some_dates(small, capsys):
    with small.making(1):
        words = small.settings(output={"institution": "Ours"})
        assert (
            small.alone(
                "--start-date", DAYS[1], "--end-date", DAYS[1], "--no-static-layers", *words
            )
            == 0
        )
    assert (
        "because output.institution changes from Not specified to Ours" in capsys.readouterr().err
    )


def test_force_makes_the_selection_again(small, capsys):
    with small.making(0, "static"):
        assert small.alone("--end-date", DAYS[0], "--force") == 0
    assert "To make again: 2, because --force is given" in capsys.readouterr().err


@pytest.mark.parametrize("edit", ["tile of a VRT", "pixels of a large file", "side file"])
def test_a_dem_is_its_heights(unbegun, capsys, edit):
    tile = dem = unbegun.root / "dem.tif"
    if edit == "tile of a VRT":
        gdal.BuildVRT(dem := unbegun.root / "dem.vrt", [str(tile)])
    elif edit == "pixels of a large file":
        with tile.open("ab") as file:  # so that its fingerprint is sampled
            file.truncate(68 << 20)
    assert unbegun.first_run("--dem-file", dem, "--end-date", DAYS[0], "--no-static-layers") == 0
    if edit == "side file":
        (unbegun.root / "dem.tif.aux.xml").write_text(
            '<PAMDataset><PAMRasterBand band="1"><Offset>30</Offset></PAMRasterBand></PAMDataset>'
        )
    else:
        raise_part_of(tile)
    assert unbegun.alone("--start-date", DAYS[1]) == 2
    assert "DEM heights" in capsys.readouterr().err
    with unbegun.making(0, 1):
        assert unbegun.alone("--end-date", DAYS[1]) == 0
    assert unbegun.status()["pairs"][0]["coherence"] > 0.9


def test_the_same_heights_in_another_file_remake_nothing(small):
    gdal.BuildVRT(mosaic := small.root / "dem.vrt", [str(small.root / "dem.tif")])
    with small.making(2):
        assert small.alone("--dem-file", mosaic, "--start-date", DAYS[2]) == 0
        assert small.alone() == 0


def test_each_date_waits_for_its_own_weather_cube(unbegun, capsys):
    (cubes := unbegun.root / "weather").mkdir()
    write_weather(cubes / "first.nc", time=datetime(2024, 1, 6, 2))
    write_weather(cubes / "too early.nc", time=datetime(2024, 1, 17, 18))
    with unbegun.making(0):
        words = "--weather-dir", cubes, "--end-date", DAYS[1], "--no-static-layers"
        assert unbegun.first_run(*words) == 4
    assert "a weather cube within 3 hours of 2024-01-18 01:50 UTC" in capsys.readouterr().err
    assert main(["status", str(unbegun.out), "--strict"]) == 4
    write_weather(cubes / "second.nc", time=datetime(2024, 1, 18, 1))
    with unbegun.making(1):
        assert unbegun.alone("--end-date", DAYS[1]) == 0
    with h5py.File(unbegun.product(1)) as file:
        processing = file["metadata/processing_information"]
        assert processing["parameters/wet_troposphere_weather_model_applied"][()]
        assert b"second.nc" in processing["runconfig"][()]


def test_one_burst_may_change_but_the_stack_says_so(site):
    settings = site.root / "settings.yaml"
    settings.write_text("runconfig: {groups: {processing: {geocoding: {flatten: no}}}}")
    assert site.run("--burst-id", site.burst_ids[1]) == 0
    assert "The bursts are a mix" in site.status()["warnings"][0]
    settings.unlink()
    assert site.remade_by() == set()  # each keeps its own


@pytest.mark.parametrize(
    ("edit", "code", "message"),
    [
        (("format_version: 2", "format_version: 3"), 3, "Upgrade cslc-s1"),
        (("format_version: 2", "{"), 3, "is damaged"),
        (("area: POLYGON", "area: POLYGAN"), 3, "is damaged (area"),
        (("flatten: true", "flatten: perhaps"), 2, "processing.geocoding.flatten"),
        (("geocoding.flatten", "geocoding.flaten"), 2, "The nearest valid one is flatten"),
    ],
)
def test_a_definition_that_cannot_be_used_is_named(small, capsys, edit, code, message):
    path = small.out / "stack_definition.yaml"
    path.write_text(path.read_text().replace(*edit))
    assert small.alone() == code
    log = capsys.readouterr().err
    assert str(path) in log and message in log


def test_products_are_not_done_while_they_depart_from_the_definition(small):
    path = small.out / "stack_definition.yaml"
    path.write_text(path.read_text().replace("flatten: true", "flatten: false"))
    (small.out / "catalog.sqlite3").unlink()
    assert small.states() == {DAYS[0]: "pending", DAYS[1]: "pending", "static": "done"}
    with small.making(0, 1, 2):
        assert small.alone() == 0


def test_a_folder_without_a_stack_needs_its_inputs(unbegun, capsys):
    assert unbegun.alone() == 2
    assert "holds no stack yet. Give --slc-dir" in capsys.readouterr().err
    assert unbegun.full(without=["--dem-file"]) == 2
    assert "Give --dem-file a DEM that spans longitude" in capsys.readouterr().err
    assert not unbegun.out.exists()


def test_a_stack_without_a_definition_is_adopted_with_its_mix(small, capsys):
    assert small.alone() == 0
    odd = small.copied_to(small.root / "odd")
    assert odd.alone("--without", "tec-dir") == 0
    shutil.copy(odd.product(1), small.product(1))
    (small.out / "stack_definition.yaml").unlink()
    mix = (
        f"apply.ionosphere (with tec_file, or --tec-dir) is false in {DAYS[1]}, and true in others"
    )
    assert mix in small.status()["warnings"][0]
    capsys.readouterr()
    with small.making():
        assert small.alone() == 0
        assert small.alone() == 0
    assert mix in capsys.readouterr().err
    assert main(["status", str(small.out), "--strict"]) == 4
    with small.making(1, "static"):
        assert small.alone("--force", "--start-date", DAYS[1], "--end-date", DAYS[1]) == 0
    assert small.status()["warnings"] == []
    assert "unlike_dates" not in small.definition()["bursts"][BURST]


def test_the_products_of_compasss_stack_tool_keep_their_convention(unbegun, capsys):

    root, words = unbegun.root, ["-w", unbegun.out, "-ed", DAYS[0], "-dx", 50, "-dy", 100]
    words += ["-s", root / "slc", "-o", root / "orbits", "-d", root / "dem.tif"]
    assert geocode_stack(list(map(str, words))) == 0
    assert main([str(next(unbegun.out.glob("runconfigs/*")))]) == 0
    with unbegun.making(1):
        words = "--end-date", DAYS[1], "--no-static-layers"
        assert unbegun.full(*words, without=("--tec-dir", "--burst-db-file")) == 0
    assert differences(read_traits(unbegun.product(0)), read_traits(unbegun.product(1))) == []
    assert unbegun.definition()["settings"][f"{LUTS}.convention"] == "compass"


def test_a_product_that_a_plain_run_overwrites_otherwise_is_pending(small, capsys):
    inputs = {
        "safe_file_path": str(small.file("slc", 0)),
        "orbit_file_path": str(small.root / "orbits"),
    }
    _, runconfig = small.settings(
        input_file_group=inputs,
        dynamic_ancillary_file_group={"dem_file": str(small.root / "dem.tif")},
        product_path_group={"product_path": str(small.out)},
        processing={"correction_luts": {"convention": "compass", "apply": {"ionosphere": False}}},
        **NO_BROWSE,
    )
    assert main([str(runconfig)]) == 2
    assert "convention changes from papers to compass" in capsys.readouterr().err
    assert main([str(runconfig), "--overwrite", "--allow-mixed"]) == 0
    assert small.states()[DAYS[0]] == "pending"


def test_a_new_stack_needs_maps_or_their_refusal_by_name(unbegun, capsys):
    assert unbegun.full(*CROP, without=["--tec-dir"]) == 2
    assert "--download, which fetches maps with no login" in capsys.readouterr().err
    with unbegun.making(0, "static"):
        assert (
            unbegun.full(*CROP, "--end-date", DAYS[0], "--without=tec-dir", without=["--tec-dir"])
            == 0
        )
    with unbegun.making(1, 2):
        assert unbegun.alone() == 0


def test_the_datum_of_one_dem_is_kept_and_never_taken_for_anothers(unbegun, capsys):
    for name in "first.tif", "second.tif":
        gdal.Translate(unbegun.root / name, unbegun.root / "dem.tif", outputSRS="EPSG:4326")
    words = *CROP, "--end-date", DAYS[0], "--dem-file", unbegun.root / "first.tif"
    assert unbegun.full(*words) == 3
    assert "first.tif does not say what its heights are above" in capsys.readouterr().err
    assert not unbegun.out.exists()
    assert unbegun.full(*words, "--dem-datum=ellipsoid") == 0
    with unbegun.making(1, 2):
        assert unbegun.alone("--dem-file", unbegun.root / "first.tif") == 0
    assert unbegun.alone("--dem-file", unbegun.root / "second.tif") == 3
