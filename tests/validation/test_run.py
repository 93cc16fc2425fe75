"""`validate` on simulated products, whose truth is the simulator's."""

import csv
import json
import shutil
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import h5py
import jsonschema
import numpy as np
import pytest
from osgeo import gdal
from pyproj import Geod, Transformer

from cslc_s1.cli.main import main
from cslc_s1.errors import InputError
from cslc_s1.product.read import describe_product
from cslc_s1.simulation.scene import SceneSpec, simulate
from cslc_s1.validation import run as workflow
from cslc_s1.validation.products import open_cslc

SMALL = SceneSpec(samples=768, target_columns=1, target_rows=3)
SHIFTS_M = [(0, 0), (0.3, -0.2), (-1.1, 1.7)]
AXES = ("east_m", "north_m", "ground_range_m", "azimuth_m")


@pytest.fixture
def validate(tmp_path, monkeypatch):
    """Without the report, whose figures take most of the time."""
    monkeypatch.setattr(workflow, "write_report", lambda *_: None)
    return lambda *products, **options: workflow.validate(products, tmp_path / "out", **options)


@pytest.fixture(scope="module")
def stack(tmp_path_factory, make_product):
    """Three dates in clutter; gives the last scene and the products."""
    folder, products = tmp_path_factory.mktemp("stack"), []
    for cycle, shift_m in enumerate(SHIFTS_M):
        spec = SceneSpec(cycle=cycle, ground_shift_m=shift_m, clutter=1, samples=1024)
        scene = simulate(folder, replace(spec, target_columns=2))
        products.append(make_product(scene, {"output.phase_layers": False}))
    return scene, products


@pytest.fixture
def reflector_table(scene, tmp_path):
    """Writes the scene's reflector table again, after `change` has had its rows of seven cells."""

    def write(change, more_headings=()):
        with scene.reflectors.open(newline="") as file:
            header, *rows = csv.reader(file)
        rows = [[row[0], *map(float, row[1:])] for row in rows]
        with (tmp_path / "reflectors.csv").open("w", newline="") as file:
            csv.writer(file).writerows([[*header, *more_headings], *change(rows)])
        return tmp_path / "reflectors.csv"

    return write


def moved(row, east_m=0.0, north_m=0.0, up_m=0.0):
    name, lat_deg, lon_deg, height_m, *rest = row
    bearing_deg, distance_m = np.degrees(np.arctan2(east_m, north_m)), np.hypot(east_m, north_m)
    lon_deg, lat_deg, _ = Geod(ellps="WGS84").fwd(lon_deg, lat_deg, bearing_deg, distance_m)
    return [name, lat_deg, lon_deg, height_m + up_m, *rest]


def on_grid(scene, east_m, north_m):
    site = scene.targets[0].site
    row = ["", site.lat_deg, site.lon_deg, 0]
    to_utm = Transformer.from_crs(4326, 32611).transform
    return np.subtract(to_utm(*moved(row, east_m, north_m)[1:3]), to_utm(*row[1:3]))


def errors(rows, names=AXES):
    return np.array([[getattr(row, name) for name in names] for row in rows])


def test_clean_targets_are_found_to_millimetres(validate, scene, product, tmp_path):
    result = validate(product, reflectors=scene.reflectors)
    assert result.passed
    assert result.summary.absolute.statuses == {"ok": len(scene.targets)}
    assert np.abs(errors(result.measurements)).max() < 0.01
    assert result.summary.inputs.dem == str(scene.dem)
    schema = Path(__file__).parents[2] / "schemas/validation_summary.schema.json"
    saved = json.loads((tmp_path / "out/summary.json").read_text())
    jsonschema.validate(saved, json.loads(schema.read_text()))
    assert saved["format_version"] == 2
    assert saved["warnings"] == result.summary.warnings


def test_a_moved_position_gives_the_vector_back_negated(validate, scene, product, reflector_table):
    result = validate(
        product, reflectors=reflector_table(lambda rows: [moved(r, 2, -7) for r in rows])
    )
    assert result.summary.verdict == "fail"
    assert np.abs(errors(result.measurements, AXES[:2]) + on_grid(scene, 2, -7)).max() < 0.01
    east, north, _ = scene.targets[0].echo.to_sensor_enu
    toward = np.array([east, north]) / np.hypot(east, north)
    radar_m = np.array([toward, [toward[1], -toward[0]]]) @ [2, -7] * [1, -1]
    assert errors(result.measurements, AXES[2:])[0] == pytest.approx(radar_m, abs=0.03)


def test_the_atbds_method_agrees_but_for_its_aliasing(validate, scene, product):
    result = validate(product, reflectors=scene.reflectors, method="fft")
    assert result.summary.absolute.statuses == {"ok": len(scene.targets)}
    # At this near range the grid aliases little, and the oversampled pixels are 0.08 m long.
    assert np.abs(errors(result.measurements)).max() < 0.15


def test_a_position_is_moved_by_its_velocity_to_the_date(validate, product, reflector_table):
    then = describe_product(product).start - timedelta(seconds=1e8)
    headings = ["Survey Date", *(f"Velocity {axis} (m/s)" for axis in ("East", "North", "Up"))]
    path = reflector_table(
        lambda rows: [[*moved(row, -0.3, 0.2, -0.1), then, 3e-9, -2e-9, 1e-9] for row in rows],
        headings,
    )
    result = validate(product, reflectors=path)
    assert np.abs(errors(result.measurements)).max() < 0.01
    assert not any("Plate motion" in warning for warning in result.summary.warnings)


def test_a_tide_is_applied_only_where_the_product_has_left_it(validate, scene, make_product):
    tidal = make_product(scene, {"processing.correction_luts.apply.solid_earth_tide": False})
    result = validate(tidal, reflectors=scene.reflectors)
    assert np.abs(errors(result.measurements)).max() < 0.01
    assert np.hypot(*errors(result.measurements, ["tide_east_m", "tide_north_m"]).T).min() > 0.03


def test_a_height_above_the_dem_is_reported_apart(validate, scene, make_product, tmp_path):
    low = tmp_path / "low.tif"
    gdal.Translate(str(low), str(scene.dem), scaleParams=[[0, 1000, -3, 997]])
    product = make_product(scene, {"dynamic_ancillary_file_group.dem_file": low})
    up = np.array([target.echo.to_sensor_enu[2] for target in scene.targets])
    layover_m = 3 * up / np.sqrt(1 - up**2)
    recorded = validate(product, reflectors=scene.reflectors)
    assert recorded.passed
    low = low.rename(tmp_path / "moved.tif")
    for _ in "gone", "another in its place":
        without = validate(product, reflectors=scene.reflectors)
        range_m = errors(without.measurements, ["ground_range_m"])[:, 0]
        assert range_m == pytest.approx(-layover_m, abs=0.01)
        assert without.summary.verdict == without.summary.absolute.verdict == "undecided"
        assert "give the DEM as --dem" in without.summary.unproven[0].reason
        shutil.copy(scene.dem, tmp_path / "low.tif")
    rows = validate(product, reflectors=scene.reflectors, dem=low).measurements
    assert errors(rows) == pytest.approx(errors(recorded.measurements))
    assert np.abs(errors(rows)).max() < 0.01
    assert errors(rows, ["above_dem_m"]) == pytest.approx(3, abs=0.001)
    parts_m = errors(rows, ["height_east_m", "height_north_m"])
    assert np.hypot(*parts_m.T) == pytest.approx(layover_m, abs=0.01)
    other = validate(product, reflectors=scene.reflectors, dem=scene.dem).summary
    assert any("not the one" in warning for warning in other.warnings)


def test_a_dem_that_declares_no_datum_takes_the_products_or_the_one_given(
    validate, scene, product, make_product, tmp_path
):
    gdal.Translate(str(bare := tmp_path / "bare.tif"), str(scene.dem), outputSRS="EPSG:4326")
    with pytest.raises(InputError, match="--dem-datum"):
        validate(product, reflectors=scene.reflectors, dem=bare)
    assert validate(product, reflectors=scene.reflectors, dem=bare, dem_datum="ellipsoid").passed
    files = {"dem_file": bare, "dem_vertical_datum": "ellipsoid"}
    stated = make_product(scene, {f"dynamic_ancillary_file_group.{k}": v for k, v in files.items()})
    assert validate(stated, reflectors=scene.reflectors).passed
    moved = bare.rename(tmp_path / "moved.tif")
    assert validate(stated, reflectors=scene.reflectors, dem=moved).passed


def test_every_reflector_keeps_a_row_with_its_reason(
    validate, scene, product, reflector_table, tmp_path
):
    def change(rows):
        rows[1][4] += 180
        rows[2][1:3] = -60.123456, 10
        rows[3], rows[4] = moved(rows[3], 500, 600), moved(rows[4], up_m=250)
        rows[6], rows[7] = moved(rows[6], 0, -75), moved(rows[7], 9000, 0)
        return [[*row, "2030-01-01" if i == 8 else "2020-01-01"] for i, row in enumerate(rows[:9])]

    bright = shutil.copy(product, tmp_path)
    site = scene.targets[5].site
    row, column = map(int, describe_product(product).grid.pixel(site.lon_deg, site.lat_deg))
    with h5py.File(bright, "r+") as file:
        file["data/VV"][row - 20 : row + 20, column - 30 : column + 30] *= 2
    path = reflector_table(change, ["Survey Date"])
    rows = validate(Path(bright), reflectors=path, dem=scene.dem).measurements
    expected = "ok faces_away outside weak off_dem saturated crowded outside no_survey"
    assert [row.status for row in rows] == expected.split()
    assert all(row.reason for row in rows[1:])
    assert np.isnan(errors(rows[1:])).all()


@pytest.mark.parametrize(
    ("place", "changes"),
    [
        ({"lon_deg": 180, "lat_deg": -17, "ascending": False, "swaths": (1,)}, {}),
        ({"lon_deg": -40, "lat_deg": 76, "epsg": 3413}, {"output.cslc_data_type": "complex32"}),
        ({"lon_deg": 70, "lat_deg": -71, "epsg": 3031}, {"processing.geocoding.flatten": False}),
    ],
    ids=["antimeridian", "arctic-complex32", "antarctic-unflattened"],
)
def test_other_places_and_kinds_of_product(validate, make_product, tmp_path, place, changes):
    scene = simulate(tmp_path / "scene", replace(SMALL, **place))
    product = make_product(scene, changes)
    twin = Path(shutil.copy(product, tmp_path))
    result = validate(product, twin, reflectors=scene.reflectors, dem=scene.dem)
    assert result.summary.absolute.statuses == {"ok": 2 * len(scene.targets)}
    assert np.abs(errors(result.measurements)).max() < 0.02
    assert [row.status for row in result.shifts] == ["reference", "same_date"]
    assert np.abs(errors(result.shifts)).max() < 0.005


def test_scatter_in_clutter_is_near_the_theoretical_limit(validate, stack):
    scene, products = stack
    rows = validate(*products, reflectors=scene.reflectors).measurements
    by_date = errors(rows, AXES[2:]).reshape(3, -1, 2)
    sigma_m = errors(rows, ["ground_range_sigma_m", "azimuth_sigma_m"]).reshape(3, -1, 2)
    scatter = np.sqrt(np.mean(((by_date - by_date.mean(1, keepdims=True)) / sigma_m) ** 2, (0, 1)))
    assert scatter == pytest.approx([1, 1], abs=0.5)
    assert np.mean([row.peak_to_clutter_db for row in rows]) == pytest.approx(52, abs=2)
    # A main lobe's mean power is 5.9 dB under its peak for a sinc, and 5.7 dB for these windows.
    assert np.mean([r.peak_to_clutter_db - r.scr_db for r in rows]) == pytest.approx(5.8, abs=0.2)


def test_shifts_between_dates_are_recovered_without_reflectors(validate, stack):
    scene, products = stack
    truth_m = np.array([on_grid(scene, *shift_m) for shift_m in SHIFTS_M])
    result = validate(*products)
    assert (result.summary.absolute, result.summary.verdict) == (None, "fail")
    assert np.abs(errors(result.shifts, AXES[:2]) - truth_m).max() < 0.05
    rebased = validate(*products[:2], reference_date=result.shifts[1].date)
    assert [row.status for row in rebased.shifts] == ["ok", "reference"]
    assert errors(rebased.shifts, AXES[:2])[0] == pytest.approx(-truth_m[1], abs=0.05)
    assert rebased.passed


def test_a_crop_joins_the_network_but_other_speckle_and_grids_do_not(validate, stack, make_product):
    scene, products = stack
    site = scene.targets[4].site
    area = [site.lon_deg - 0.05, site.lat_deg - 0.04, site.lon_deg + 0.05, site.lat_deg + 0.04]
    crop = {"processing.geocoding.bbox": area}
    other = simulate(scene.folder / "other", replace(scene.spec, cycle=-1, seed=2))
    extra = [
        make_product(other, crop),
        make_product(scene, crop),
        make_product(scene, crop | {"processing.geocoding.x_posting": 10}),
    ]
    rows = validate(*products, *extra).shifts
    assert [row.status for row in rows] == ["uncorrelated", "reference", *["ok"] * 3, "other_grid"]
    assert errors(rows[3:4]) == pytest.approx(errors(rows[4:5]), abs=0.01)


def test_an_opera_product_gets_its_swaths_usual_band(shared, validate, reflector_table):
    path = next((shared / "data/opera_products").glob("*CSLC-S1_T087*"))
    with open_cslc(describe_product(path)) as cslc:
        assert (cslc.range_band.bandwidth_hz, cslc.azimuth_band.bandwidth_hz) == (48.3e6, 313)
        assert (cslc.range_tide_removed, cslc.azimuth_tide_removed) == (True, False)
    result = validate(path, reflectors=reflector_table(lambda rows: rows))
    assert (result.summary.verdict, result.summary.absolute.statuses) == (
        "undecided",
        {"outside": 15},
    )


def test_the_command_passes_over_a_damaged_product(validate, scene, product, tmp_path, capsys):
    folder = tmp_path / "l'été 1"
    folder.mkdir()
    (folder / "good.h5").symlink_to(product)
    (folder / "loop").symlink_to(folder)
    words = ["validate", str(folder), str(product), "--out", str(tmp_path / "out")]
    words += ["--reflectors", str(scene.reflectors)]
    assert main(words) == 0
    assert "from 15 measurements" in capsys.readouterr().out
    (folder / "cut.h5").write_bytes(product.read_bytes()[:5000])
    with h5py.File(shutil.copy(product, folder / "gutted.h5"), "r+") as file:
        del file["metadata/orbit"]
    assert main(words) == 4
    said = capsys.readouterr()
    assert "from 15 measurements" in said.out
    assert "cut.h5 cannot be opened" in said.err
    assert "gutted.h5 is incomplete" in said.err


def test_the_command_exits_with_5_on_a_fail(validate, stack, tmp_path, capsys):
    assert main(["validate", *map(str, stack[1]), "--out", str(tmp_path)]) == 5
    assert capsys.readouterr().out.startswith("Fail")


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("{product}", 2, "nothing to measure"),
        ("{empty} --reflectors {table}", 3, "No CSLC was found"),
        ("{table} --reflectors {table}", 3, "not a whole HDF5 file"),
        ("{product} --reflectors {empty}/none.csv", 3, "No such file"),
        ("{product} --reflectors {table} --dem {empty}/none.tif", 3, "none.tif cannot be read"),
        ("{product} --reflectors {table} --method fft", 3, "no phase layers"),
        (f"{{product}} --reflectors {{table}} --reference-date {date.min}", 2, "The nearest"),
    ],
)
def test_a_bad_request_writes_nothing(stack, tmp_path, capsys, words, code, message):
    paths = {"product": stack[1][0], "table": stack[0].reflectors, "empty": tmp_path}
    words = [word.format(**paths) for word in words.split()]
    assert main(["validate", *words, "--out", str(tmp_path / "out")]) == code
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_report_in_a_browser(stack, browser, tmp_path):
    scene, products = stack
    names = {"CR01": "<script>alert(1)</script>", "CR02": "=1+1", "CR03": "$\\x$" + "long" * 40}
    text = scene.reflectors.read_text() + "<b>far</b>,1.234567,2,3,4,5,1\n"
    for old, new in names.items():
        text = text.replace(old, new)
    (tmp_path / "reflectors.csv").write_text(text)
    result = workflow.validate(products[:2], tmp_path, reflectors=tmp_path / "reflectors.csv")
    assert "\n'=1+1," in (tmp_path / "ale.csv").read_text()

    browser.get_log("browser")
    browser.get(result.report.as_uri())
    run = browser.execute_script
    run("document.querySelectorAll('details').forEach(part => part.open = true)")
    assert run("return document.querySelector('.verdict').innerText").startswith("Pass")
    page = run("return document.body.innerText")
    assert all(name in page for name in [*names.values(), "<b>far</b>"])
    assert run("return [document.scripts.length, performance.getEntriesByType('resource')]") == [
        0,
        [],
    ]
    assert run("return [...document.images].map(image => image.naturalWidth > 0)") == [True] * 8
    assert run("return document.querySelectorAll('.chips svg').length") == len(scene.targets)
    for width in (360, 1200):
        size = {"width": width, "height": 700, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        assert run("return document.documentElement.scrollWidth") <= width
        assert run("return document.querySelector('.verdict').getBoundingClientRect().bottom") < 700
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert browser.get_log("browser") == []
