"""Nothing but a reflector's own main lobe enters the constants, and the rest is named."""

import shutil
from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from osgeo import gdal

from cslc_s1.geometry.window import Window
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.simulation.scene import SceneSpec, simulate
from cslc_s1.surveying.chips import judged_response
from tests import other_sensors as made
from tests.other_sensors import SENTINEL_STRIPMAP, SPOTLIGHT
from tests.survey_runs import (
    LIGHT_M_S,
    NO_TIDES,
    straight_pass,
    survey,
    survey_passes,
    survey_scene,
    write_table,
)

pytestmark = pytest.mark.usefixtures("no_plots")

# Metres a line and a sample on the ground, the share of each band that is used, and the windows.
MODES = {
    "IW": ((13.9, 3.7), (0.64, 0.75), (0.75, 0.75)),
    "stripmap": ((3.55, 4.2), (0.73, 0.89), (0.75, 0.75)),
    "TerraSAR-X": ((1.93, 1.58), (0.75, 0.91), (0.6, 0.6)),
    "unweighted": ((13.9, 3.7), (0.64, 0.75), (1.0, 1.0)),
}
SEARCHED = Window(28, 37, 28, 37)


def chip_of(mode, place, peak_dn, clutter_dn, seed):
    """Of 65 x 65 whole numbers, with a target some lines and samples from its middle."""
    _, bands, windows = MODES[mode]
    cuts, weights = [], []
    for offset, band, window in zip(place, bands, windows, strict=True):
        x, f = (np.arange(-32, 33) - offset) * band, np.fft.fftfreq(65) / band
        cuts.append(np.sinc(x) + (1 - window) / (2 * window) * (np.sinc(x - 1) + np.sinc(x + 1)))
        weights.append((window + (1 - window) * np.cos(2 * np.pi * f)) * (np.abs(f) < 0.5))
    noise = np.random.default_rng(seed).standard_normal((65, 130)).view(complex)
    clutter = np.fft.ifft2(noise * np.outer(*weights))
    return (peak_dn * np.outer(*cuts) * np.exp(1j) + clutter_dn * clutter / clutter.std()).round()


@settings(max_examples=250)
@given(
    mode=st.sampled_from(sorted(MODES)),
    decades=st.floats(0, 2),
    # Side lobes lie along the two axes, so half of the directions are near one.
    turn_deg=st.floats(0, 360)
    | st.builds(lambda n, off: 90 * n + off, st.integers(0, 3), st.floats(-3, 3)),
    peak_dn=st.sampled_from([300, 3000, 30_000]),
    clutter_dn=st.sampled_from([0, 1, 10, 60]),
    seed=st.integers(0, 999),
)
def test_no_side_lobe_is_taken_for_the_peak(mode, decades, turn_deg, peak_dn, clutter_dn, seed):
    turn = np.radians(turn_deg)
    place = 5 * 10**decades * np.array([np.cos(turn), np.sin(turn)]) / MODES[mode][0]
    chip = chip_of(mode, place, peak_dn, clutter_dn, seed)
    response, status, _ = judged_response(chip, SEARCHED, least_scr_db=10)
    if response:
        assert (response.line - 32, response.sample - 32) == pytest.approx(place, abs=0.5)
    else:
        assert status in ("no_peak", "no_data", "edge")
        assert np.abs(place).max() > 4 or peak_dn < max(3000, 20 * clutter_dn)


@settings(max_examples=40)
@given(
    mode=st.sampled_from(sorted(MODES)),
    edge=st.integers(-12, 12),
    turns=st.integers(0, 3),
    clutter_dn=st.sampled_from([0, 60]),
)
def test_a_reflector_on_either_side_of_the_edge_of_zeros_is_not_measured(
    mode, edge, turns, clutter_dn
):
    chip = chip_of(mode, (0.3, -0.4), 20_000, clutter_dn, seed=1)
    assert judged_response(chip, SEARCHED, least_scr_db=10)[0]
    np.rot90(chip, turns)[32 + edge :] = 0
    assert judged_response(chip, SEARCHED, least_scr_db=10)[0] is None


def test_targets_25_m_east_give_no_constants_and_are_named(tmp_path, capsys):
    spec = SceneSpec(ground_shift_m=(25.0, 0.0), samples=768, target_columns=2)
    scene = simulate(tmp_path / "scene", spec)
    outcome = survey_scene(tmp_path / "out", scene)
    summary, names = outcome.summary, [target.site.name for target in scene.targets]
    assert (outcome.code, summary["statuses"], summary["calibration"]) == (4, {"no_peak": 9}, [])
    assert list(summary["left_out"]["no_peak"]["dates_by_reflector"]) == names
    error, page = capsys.readouterr().err, (outcome.out / "report.html").read_text()
    assert "Left out as no_peak: 9." in error and f"no_peak, 9: {', '.join(names)}." in page
    assert all(name in error for name in names)


def test_a_block_of_zeros_in_a_burst(tmp_path, scene):
    safe = shutil.copytree(scene.safe, tmp_path / scene.safe.name)
    burst = Safe(safe).bursts("VV")[0]
    with gdal.Open(str(next(safe.glob("measurement/*"))), gdal.GA_Update) as tiff:
        pixels = tiff.ReadAsArray()
        for target, start in zip(scene.targets, (-2, 0, 1, 3), strict=False):
            line = round(float(burst.line(target.echo.peak_time_s)))
            sample = round(float(burst.sample(target.echo.peak_range_m)))
            pixels[line + start : line + 60, sample - 60 : sample + 60] = 0
        tiff.WriteArray(pixels)
    statuses = [row["status"] for row in survey_scene(tmp_path / "out", scene, safes=[safe]).rows]
    assert "ok" not in statuses[:4] and set(statuses[4:]) == {"ok"}


def dates_off(folder, azimuth_m, scene=SPOTLIGHT):
    """Surveys one product for each displacement."""
    scenes = [replace(scene, day=scene.day + timedelta(11 * i)) for i in range(len(azimuth_m))]
    products = [
        made.write_terrasar(folder, each, late_s=off_m / 7050)
        for each, off_m in zip(scenes, azimuth_m, strict=True)
    ]
    table = made.write_reflectors(folder / "reflectors.csv", scene.places)
    outcome = survey(folder / "out", *products, "--reflectors", table, *NO_TIDES)
    return SimpleNamespace(code=outcome.code, summary=outcome.summary, products=products)


def test_dates_whose_reflectors_are_not_found_fail_and_are_named(tmp_path, capsys):
    found = dates_off(tmp_path, [0, 250, 44], replace(SPOTLIGHT, shape=(1400, 260), noise_dn=30))
    assert (found.code, found.summary["statuses"]) == (4, {"ok": 4, "no_peak": 8})
    error, page = capsys.readouterr().err, (tmp_path / "out/report.html").read_text()
    for text in error, page, " ".join(found.summary["warnings"]):
        named = [f"{product} should show reflectors" in text for product in found.products]
        assert named == [False, True, True]


@pytest.mark.parametrize("azimuth_m", [[0, 4, 0], [0, 4, 0, 0, 0, 0, 0]])
def test_a_date_that_is_metres_off_is_named_and_stays_out_of_the_constants(
    tmp_path, capsys, azimuth_m
):
    summary = dates_off(tmp_path, azimuth_m).summary
    assert summary["calibration"][0]["azimuth_m"] == pytest.approx(0, abs=0.005)
    assert summary["left_out"]["outlier"]["dates_by_reflector"]["CR3"] == ["2021-03-15"]
    assert "Left out as outlier: 4. CR0 (2021-03-15), CR1" in capsys.readouterr().err


def test_two_dates_that_disagree_are_warned_of(tmp_path):
    assert any("scatter by 2.1 m" in w for w in dates_off(tmp_path, [0, 4]).summary["warnings"])


def test_a_copy_and_a_product_of_another_place_are_named(tmp_path, scene):
    copy = shutil.copytree(scene.safe, tmp_path / "copy.SAFE")
    elsewhere = made.write_stripmap(tmp_path, SENTINEL_STRIPMAP)
    summary = survey_scene(tmp_path / "out", scene, safes=[scene.safe, copy, elsewhere]).summary
    assert summary["statuses"] == {"ok": 15}
    assert f"{copy} repeats 15 rows, counted only once." in summary["warnings"]
    assert f"{elsewhere} covers no reflector, and is not used." in summary["warnings"]


def test_a_repeated_measurement_counts_once_and_is_reported(tmp_path):
    summary = survey_passes(tmp_path, straight_pass("2020-01-01") * 2, *NO_TIDES).summary
    assert summary["statuses"] == {"ok": 1}
    assert summary["warnings"][0].endswith("observations.csv repeats 1 row, counted only once.")


def test_an_iw_product_without_an_orbit_file_uses_its_own_and_says_so(tmp_path, scene, capsys):
    models = "--tec", scene.folder, "--ionosphere", "atbd", "--skip", "pole_tide"
    outcome = survey(tmp_path, scene.safe, "--reflectors", scene.reflectors, *models)
    assert outcome.code == 0 and {row["orbit_type"] for row in outcome.rows} == {"ANNOTATION"}
    assert {row["burst_id"] for row in outcome.rows} == set(scene.burst_ids)
    assert np.abs(outcome.column("range_m") - 0.11108).max() < 0.005  # ESA's constant for S1A
    assert "own state vectors were used for 1 product. Give --orbit" in capsys.readouterr().err


def surveyed_with(folder, **columns):
    scene = SPOTLIGHT
    rows = [
        {"ID": f"#{i}", "lon": f"{lon:.12f}", "lat": f"{lat:.12f}", "height_m": height} | columns
        for i, (lon, lat, height) in enumerate(scene.places)
    ]
    table = write_table(folder / "table.csv", rows)
    return survey(
        folder / "out", made.write_terrasar(folder, scene), "--reflectors", table, *NO_TIDES
    )


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"Azimuth": 10, "Elevation": 50.8}, "may count from north or from east"),
        ({"corner_azimuth_deg": 0, "corner_elevation_deg": 0}, "unknown pointing"),
        ({"Owner": "us"}, "not used: 'Owner'"),
    ],
)
def test_doubtful_columns_reject_nothing_and_are_reported(tmp_path, capsys, columns, warning):
    outcome = surveyed_with(tmp_path, **columns)
    assert [(r["reflector"], r["status"]) for r in outcome.rows] == [
        (f"#{i}", "ok") for i in range(4)
    ]
    assert warning in capsys.readouterr().err and warning in " ".join(outcome.summary["warnings"])


def test_earth_fixed_velocities_are_used(tmp_path):
    outcome = surveyed_with(tmp_path, veloX=0, veloY=0, veloZ=0.03, Epoch="2011-03-04")
    velocity = SPOTLIGHT.velocity_m_s(0.25)
    along_m = 0.3 * velocity[2] / np.linalg.norm(velocity)
    assert outcome.column("secular_motion_azimuth_m") == pytest.approx([along_m] * 4, abs=0.002)


def test_the_expected_cross_section_follows_the_shape(tmp_path):
    expected_db = {}
    for shape in ("Triangular", "Square", "Dihedral"):
        outcome = surveyed_with(tmp_path, **{"Side length (m)": 0.1, "Shape": shape})
        expected_db[shape] = outcome.rows[0]["expected_rcs_dbm2"]
    # Facing the sensor, 12 pi against 4 pi / 3.
    gain_db = float(expected_db["Square"]) - float(expected_db["Triangular"])
    assert gain_db == pytest.approx(10 * np.log10(9), abs=0.011)
    assert expected_db["Dihedral"] == ""
    assert any("not checked for low energy" in w for w in outcome.summary["warnings"])


def test_a_failure_while_writing_leaves_the_earlier_report_whole(tmp_path, monkeypatch):
    out = surveyed_with(tmp_path).out
    before = {file: file.read_bytes() for file in out.iterdir()}

    def full_disk(source, target):
        if source.suffix == ".yaml":
            raise OSError(28, "No space left on device")
        target.write_bytes(source.read_bytes())

    monkeypatch.setattr("cslc_s1.reporting.pages.shutil.copyfile", full_disk)
    assert surveyed_with(tmp_path, Owner="us").code not in (0, 4)
    assert {file: file.read_bytes() for file in out.iterdir()} == before


def passes_at(tmp_path, columns, *words):
    """One pass for each set of columns, whose range is 1.69 m long, as at 70 TECU."""
    far_s = 2 * 1.69 / LIGHT_M_S
    rows = [
        row
        for day, each in enumerate(columns, 1)
        for row in straight_pass(f"2021-03-{day:02d}", far_s=far_s, **each)
    ]
    return survey_passes(tmp_path, rows, *NO_TIDES, "troposphere", *words)


def test_without_the_ionosphere_there_is_no_range_constant(tmp_path, capsys):
    outcome = passes_at(tmp_path, [{}, {}])
    printed, error = capsys.readouterr()
    (constants,) = outcome.summary["calibration"]
    assert constants["range_s"] is constants["range_m"] is None
    for text in printed, (outcome.out / "calibration.yaml").read_text():
        assert "azimuth_s" in text and "range_s" not in text
    assert "No range constant" in error and "--skip ionosphere" in error


def test_an_ionosphere_that_is_skipped_by_name_stays_in_the_range_constant(tmp_path):
    (constants,) = passes_at(tmp_path, [{}, {}], "ionosphere").summary["calibration"]
    assert constants["range_m"] == pytest.approx(1.69, abs=0.001)


def test_only_rows_with_the_ionosphere_corrected_give_the_range_constant(tmp_path):
    (constants,) = passes_at(tmp_path, [{"ionosphere_m": 1.69}, {}]).summary["calibration"]
    assert constants["range_m"] == pytest.approx(0, abs=0.001)


def test_a_date_beyond_the_iers_table_is_named_with_the_remedy(tmp_path, capsys):
    rows = [*straight_pass("2021-03-01"), *straight_pass("2049-03-01")]
    survey_passes(tmp_path, rows, "--skip", "solid_tide")
    error = capsys.readouterr().err
    assert "Pole tide is not applied to 1 row" in error
    assert "pip install --upgrade astropy-iers-data" in error
