"""No false pass: a pass needs evidence for every product, and names what it leaves out."""

import csv
import json
import shutil
from dataclasses import replace
from datetime import timedelta

import h5py
import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from osgeo import gdal

from cslc_s1.cli.main import main
from cslc_s1.product.datasets import stored
from cslc_s1.product.read import describe_product, utc
from cslc_s1.simulation.scene import SceneSpec, simulate
from cslc_s1.validation import relative
from cslc_s1.validation import run as workflow
from cslc_s1.validation.correlation import measure_offset

SPEC = SceneSpec(samples=768, target_rows=12, target_columns=1, clutter=1)
TIMES = (
    "identification/zero_doppler_start_time",
    "identification/zero_doppler_end_time",
    "metadata/orbit/reference_epoch",
)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("site"), SPEC)


@pytest.fixture(scope="module")
def make(site, make_product, tmp_path_factory):
    """Makes a crop that holds three reflectors, of ground that is displaced east and north."""
    middle = site.targets[5].site
    box = np.add([middle.lon_deg, middle.lat_deg] * 2, [-0.012, -0.02, 0.012, 0.02]).tolist()

    def make(shift_m=None, **changes):
        scene = site
        if shift_m:
            spec = replace(SPEC, ground_shift_m=shift_m)
            scene = simulate(tmp_path_factory.mktemp("moved"), spec)
        crop = {"processing.geocoding.bbox": box, "output.phase_layers": False}
        return make_product(scene, crop | changes)

    return make


@pytest.fixture(scope="module")
def good(make):
    return make()


@pytest.fixture(scope="module")
def far(make):
    return make((250, 0))


@pytest.fixture
def dates(tmp_path):
    """Copies products to 0.h5, 1.h5 and so on, dated 12 days apart."""

    def copy(*products):
        paths = [shutil.copy(each, tmp_path / f"{i}.h5") for i, each in enumerate(products)]
        for cycle, path in enumerate(paths):
            with h5py.File(path, "r+") as file:
                for name in TIMES:
                    file[name][()] = stored(utc(file[name]) + timedelta(12 * cycle))
        return paths

    return copy


@pytest.fixture
def validate(tmp_path, monkeypatch):
    """Without the page, whose figures take most of the time."""
    monkeypatch.setattr(workflow, "write_report", lambda *_: None)
    return lambda products, **options: workflow.validate(products, tmp_path / "out", **options)


def names(mentions):
    return sorted({each.name for each in mentions})


@settings(max_examples=6, phases=[Phase.explicit, Phase.generate])
@given(
    distance_m=st.floats(0, 2).map(lambda power: 5 * 10**power),
    bearing_deg=st.integers(0, 359),
    place=st.integers(0, 6),
)
@example(distance_m=500, bearing_deg=90, place=6)
def test_no_displaced_product_passes_unnamed(
    site, make, good, dates, validate, distance_m, bearing_deg, place
):
    bearing = np.radians(bearing_deg)
    moved = make((distance_m * np.sin(bearing), distance_m * np.cos(bearing)))
    stack = dates(*(moved if i == place else good for i in range(7)))
    table = {"reflectors": site.reflectors}
    for products, options in ([stack[place]], table), (stack, {}), (stack, table):
        result = validate(products, **options)
        assert names(result.summary.offenders + result.summary.unproven) == [f"{place}.h5"]
        assert f"{place}.h5: " in "".join(result.verdict_lines)
        assert len(products) > 1 or not result.passed
    shift = result.shifts[place]
    if shift.pairs or distance_m < 50:  # slopes stretch a shift in range, and smear a long one away
        assert np.hypot(shift.east_m, shift.north_m) == pytest.approx(distance_m, rel=0.25)


def test_dates_whose_reflectors_are_missing_cannot_pass(site, good, far, dates, validate):
    result = validate(dates(good, far, far, far), reflectors=site.reflectors)
    assert (result.passed, result.summary.absolute.verdict) == (False, "undecided")
    assert names(result.summary.unproven) == ["1.h5", "2.h5", "3.h5"]
    assert "3 of its 3 reflectors cannot be found" in result.summary.unproven[0].reason
    assert validate(dates(far, far), reflectors=site.reflectors).summary.verdict == "undecided"


@pytest.mark.parametrize("deviation_m", [0.4, 50])
def test_a_shift_far_beyond_the_limit_fails_whatever_its_deviation(
    make, good, dates, validate, monkeypatch, deviation_m
):
    def doubtful(*pair):
        return replace(measure_offset(*pair), deviation_m=np.full(2, deviation_m))

    monkeypatch.setattr(relative, "measure_offset", doubtful)
    result = validate(dates(good, make((44, 0)), good))
    assert [row.status for row in result.shifts] == ["reference", "ok", "uncertain"]
    assert (result.summary.verdict, names(result.summary.offenders)) == ("fail", ["1.h5"])


def test_a_date_that_does_not_correlate_needs_reflectors(site, good, dates, validate):
    stack, grid = dates(good, good, good), describe_product(good).grid
    with h5py.File(stack[1], "r+") as file:
        image = file["data/VV"][()]
        noise = 40 * np.random.default_rng(0).standard_normal((*image.shape, 2)) @ [1, 1j]
        for target in site.targets[4:7]:
            row, column = map(int, grid.pixel(target.site.lon_deg, target.site.lat_deg))
            chip = np.s_[row - 8 : row + 8, column - 8 : column + 8]
            noise[chip] = image[chip]
        file["data/VV"][()] = noise
    alone = validate(stack).summary
    assert (alone.verdict, names(alone.unproven)) == ("undecided", ["1.h5"])
    located = validate(stack, reflectors=site.reflectors).summary
    assert (located.verdict, names(located.left_out)) == ("pass", ["1.h5"])


def test_a_product_and_its_copy_are_one_date(good, validate, tmp_path):
    result = validate([good, shutil.copy(good, tmp_path / "copy.h5")])
    assert [row.status for row in result.shifts] == ["reference", "same_date"]
    assert result.summary.verdict == "undecided"


def test_a_crop_of_a_few_pixels_is_too_small(site, make, dates, validate):
    at = site.targets[5].site
    box = [at.lon_deg, at.lat_deg, at.lon_deg + 0.002, at.lat_deg + 0.002]
    tiny = make(**{"processing.geocoding.bbox": box})
    result = validate(dates(tiny, tiny))
    assert [row.status for row in result.shifts] == ["too_small"] * 2
    assert "too few pixels" in result.summary.unproven[0].reason


def test_a_dem_far_from_the_reflectors_is_named(site, make, validate, tmp_path):
    gdal.Translate(high := tmp_path / "high.tif", site.dem, scaleParams=[[0, 1000, 33, 1033]])
    product = make(**{"dynamic_ancillary_file_group.dem_file": high})
    summary = validate([product], reflectors=site.reflectors, dem=high).summary
    assert (summary.verdict, summary.absolute.verdict) == ("undecided", "undecided")
    assert f"m above or below the DEM {high}" in summary.unproven[0].reason


def test_a_dem_is_known_by_its_heights(site, good, validate, tmp_path):
    gdal.Translate(same := tmp_path / "same.vrt", site.dem)
    gdal.Translate(other := tmp_path / "other.tif", site.dem, scaleParams=[[0, 1000, 0.1, 1000.1]])
    for dem, differs in (same, False), (other, True):
        warnings = validate([good], reflectors=site.reflectors, dem=dem).summary.warnings
        assert any(f"not the one that made {good.name}" in each for each in warnings) == differs


def test_a_mix_of_settings_is_warned_of(make, good, dates, validate):
    odd = make(**{"processing.geocoding.flatten": False})
    (warning,) = validate(dates(good, odd, good)).summary.warnings
    assert "flatten is false in 1.h5, and true in others" in warning


@pytest.mark.parametrize("inside_pixels", [-2, 1, 6, 10])
def test_a_reflector_by_a_block_of_zeros_is_not_ok(site, good, dates, validate, inside_pixels):
    (path,), target = dates(good), site.targets[5].site
    row, column = map(int, describe_product(path).grid.pixel(target.lon_deg, target.lat_deg))
    with h5py.File(path, "r+") as file:
        file["data/VV"][row - 40 : row + 40, column - inside_pixels :] = 0
    summary = validate([path], reflectors=site.reflectors).summary
    assert (summary.offenders, names(summary.left_out)) == ([], [target.name])
    assert "blank" in summary.left_out[0].reason


def test_reflectors_of_unknown_pointing_may_face_away(site, good, validate, tmp_path):
    with site.reflectors.open() as file:
        header, *rows = csv.reader(file)
    ghosts = [
        [f"{name}-{i}", float(lat_deg) + 0.002 * i, *rest]
        for name, lat_deg, *rest in rows
        for i in (1, 2)
    ]
    for columns, verdict in (7, "undecided"), (4, "pass"):
        with (table := tmp_path / "table.csv").open("w") as file:
            csv.writer(file).writerows(row[:columns] for row in [header, *rows, *ghosts])
        summary = validate([good], reflectors=table).summary
        assert summary.verdict == verdict
        assert f"{rows[5][0]}-1" in names(summary.left_out)


def test_a_damaged_product_forbids_a_pass_but_another_hdf5_file_does_not(
    site, good, dates, validate, tmp_path
):
    dates(good)
    h5py.File(tmp_path / "velocity.h5", "w").close()
    assert validate([tmp_path], reflectors=site.reflectors).passed
    (tmp_path / "cut.h5").write_bytes(good.read_bytes()[:5000])
    summary = validate([tmp_path], reflectors=site.reflectors).summary
    assert (summary.verdict, names(summary.unproven)) == ("undecided", [str(tmp_path / "cut.h5")])


def test_an_offender_among_many_is_named_everywhere(site, make, good, dates, tmp_path, capsys):
    stack = dates(*[good] * 3, make((4, 0)), *[good] * 3)
    table, out = tmp_path / "table.csv", tmp_path / "out"
    table.write_text(site.reflectors.read_text().replace("Side length", "Owner"))
    assert main(["validate", *map(str, stack), "--reflectors", str(table), "--out", str(out)]) == 0
    summary = json.loads((out / "summary.json").read_text())
    assert {each["product"] for each in summary["offenders"]} == {str(stack[3])}
    assert (summary["left_out"], len(summary["reflectors_elsewhere"])) == ([], 9)
    for text in "".join(capsys.readouterr()), (out / "report.html").read_text(), str(summary):
        assert all(each in text for each in ["3.h5", "at 3 of 3 reflectors", "Owner (m)"])


def test_the_page_of_a_product_with_no_reflector_found_names_it(site, far, tmp_path):
    page = workflow.validate([far], tmp_path, reflectors=site.reflectors).report.read_text()
    assert f"<b>{far.name}</b>: 3 of its 3 reflectors cannot be found" in page
    assert "Map of the reflectors" in page
    assert "In no product: 9 reflectors" in page


def test_a_page_that_cannot_be_written_leaves_the_last_report(
    site, good, far, validate, tmp_path, monkeypatch
):
    def fail(*_):
        raise KeyboardInterrupt

    validate([good], reflectors=site.reflectors)
    before = {file: file.read_bytes() for file in (tmp_path / "out").iterdir()}
    monkeypatch.setattr(workflow, "write_report", fail)
    with pytest.raises(KeyboardInterrupt):
        validate([far], reflectors=site.reflectors)
    assert {file: file.read_bytes() for file in (tmp_path / "out").iterdir()} == before


def test_without_reflectors_only_the_relative_error_is_claimed_and_warnings_show(
    validate, dates, far
):
    products = dates(far, far)
    with h5py.File(products[1], "r+") as file:
        del file["metadata/processing_information/warnings"]
        file["metadata/processing_information/warnings"] = "The orbit is only predicted."
    headline, *lines = validate(products).verdict_lines
    assert headline == "Pass: the dates line up as OPERA requires; where they lie was not checked."
    assert lines[-2:] == ["Recorded warnings (1):", "  1.h5: The orbit is only predicted."]


def test_without_its_dem_a_product_can_still_fail_in_azimuth(validate, site, make, tmp_path):
    dem = shutil.copy(site.dem, tmp_path / "dem.tif")
    product = make((0, 4), **{"dynamic_ancillary_file_group.dem_file": dem})
    dem.unlink()
    summary = validate([product], reflectors=site.reflectors).summary
    assert (summary.verdict, summary.absolute.ground_range.verdict) == ("fail", "undecided")
