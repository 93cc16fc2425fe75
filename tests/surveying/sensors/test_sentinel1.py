"""The command on simulated pixels."""

import csv
import json
import re
import shutil
from dataclasses import replace
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import yaml
from osgeo import gdal
from scipy.optimize import brentq

from cslc_s1.sentinel1 import member_stream
from cslc_s1.sentinel1.pixels import PixelReader
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.simulation.scene import SceneSpec, simulate
from tests.survey_runs import LIGHT_M_S, survey, survey_scene, write_table

pytestmark = pytest.mark.usefixtures("no_plots")


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def hamming_figures(band):
    """3 dB width in seconds, PSLR in dB, and the share of energy within 1 and 10 widths."""
    alpha = band.window_coefficient

    def power(x):
        return (np.sinc(x) + (1 - alpha) / (2 * alpha) * (np.sinc(x - 1) + np.sinc(x + 1))) ** 2

    width = 2 * brentq(lambda x: power(x) - 0.5, 0, 1)
    x = np.linspace(0, 10 * width, 100_001)
    first_null = np.argmax(np.diff(power(x)) > 0)
    energies = [np.trapezoid(power(x[:n]), x[:n]) for n in (10_001, None)]
    return width / band.bandwidth_hz, 10 * np.log10(power(x[first_null:]).max()), energies


def assert_exact(outcome, burst):
    assert outcome.code == 0
    assert rms(outcome.column("range_m")) < 0.005
    assert rms(outcome.column("azimuth_m")) < 0.02
    range_s, range_db, across = hamming_figures(burst.range_band)
    azimuth_s, azimuth_db, along = hamming_figures(burst.azimuth_band)
    assert outcome.column("range_width_m") == pytest.approx(range_s * LIGHT_M_S / 2, rel=0.002)
    widths_s = outcome.column("azimuth_width_m") / outcome.column("beam_speed_m_s")
    assert widths_s == pytest.approx(azimuth_s, rel=0.002)
    for side, ratio_db in {
        "near": range_db,
        "far": range_db,
        "early": azimuth_db,
        "late": azimuth_db,
    }.items():
        assert outcome.column(f"pslr_{side}_db") == pytest.approx(ratio_db, abs=0.06)
    arms = across[1] / across[0] + along[1] / along[0] - 2
    assert outcome.column("islr_db") == pytest.approx(10 * np.log10(arms), abs=0.06)


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_a_survey_measures_the_raw_sensor_and_shows_esas_constants_beside(tmp_path, scene, capsys):
    outcome = survey_scene(tmp_path, scene)
    (found,), published = outcome.summary["calibration"], (7.4103e-10, 6.3522e-6)  # AUX_ITC
    assert (found["esa_range_s"], found["esa_azimuth_s"]) == published
    assert found["range_s"] == pytest.approx(published[0], abs=1e-11)  # 1.5 mm
    assert found["azimuth_s"] == pytest.approx(published[1], abs=0.5e-6)  # 3.5 mm
    assert "by default: range_s 7.4103e-10, azimuth_s 6.3522e-06" in capsys.readouterr().out
    assert "<td>+0.7410</td><td>+6.35</td>" in (tmp_path / "report.html").read_text()


def test_the_early_range_bias_is_in_the_errors_but_not_in_the_constants(tmp_path, scene):
    safe = shutil.copytree(scene.safe, tmp_path / scene.safe.name)
    (burst,), bias_s = Safe(safe).bursts("VV"), -8.2256909e-9
    # As processed in 2014: the annotated range times lack the bias, and so are shorter.
    first_s = 2 * burst.near_range_m / LIGHT_M_S + bias_s
    window = (
        f"<swstList><swst><value>{first_s - burst.rank * burst.pri_s!r}</value></swst></swstList>"
    )
    path = next(safe.glob("annotation/*.xml"))
    text = re.sub(
        r"(<imageInformation>.*?<slantRangeTime>)[^<]*",
        rf"\g<1>{first_s!r}",
        path.read_text(),
        count=1,
        flags=re.S,
    )
    path.write_text(text.replace("<rank>", f"{window}<rank>"))
    outcome = survey_scene(tmp_path / "out", scene, safes=[safe])
    assert outcome.column("range_m").mean() == pytest.approx(0.111 - 1.233, abs=0.002)
    assert outcome.summary["calibration"][0]["range_s"] == pytest.approx(7.4103e-10, abs=1e-11)
    assert any("early range bias of -1.23 m" in text for text in outcome.summary["warnings"])


def test_the_simulated_scene_has_no_error_and_the_annotated_windows(tmp_path):
    scene = simulate(tmp_path / "scene", SceneSpec(complete=False))
    outcome = survey_scene(tmp_path, scene)
    assert_exact(outcome, Safe(scene.safe).bursts("VV")[0])
    assert [row["status"] for row in outcome.rows] == ["ok"] * len(scene.targets)
    assert {row["burst_id"] for row in outcome.rows} == set(scene.burst_ids)
    names = [group["name"] for group in outcome.summary["groups"]["burst_position"]]
    assert names == ["early", "middle", "late"]
    early = outcome.column("burst_fraction") < 1 / 3
    assert (outcome.column("doppler_range_m")[early] > 0).all()
    # The simulator's beta nought is 237.
    calibrated_db = outcome.column("energy_db") - 20 * np.log10(237)
    assert outcome.column("rcs_dbm2") == pytest.approx(calibrated_db, abs=0.011)


def test_the_judges_scene(tmp_path, judge_scene):
    files = SimpleNamespace(
        folder=judge_scene,
        safe=next(judge_scene.glob("*.SAFE")),
        reflectors=judge_scene / "reflectors.csv",
    )
    outcome = survey_scene(tmp_path, files)
    assert_exact(outcome, Safe(files.safe).bursts("VV", [2])[4])
    assert outcome.summary["statuses"] == {"ok": 42, "no_data": 12}  # its other bursts are empty
    (truth,) = json.loads((judge_scene / "truth.json").read_text())["bursts"].values()
    for term in ("doppler", "solid_tide", "ionosphere", "troposphere"):
        expected_m = [target["range_shifts_m"][term] for target in truth["targets"]]
        assert outcome.column(f"{term}_range_m") == pytest.approx(expected_m, abs=0.0005)


def test_a_zip_is_inflated_once_and_an_overlap_is_measured_twice(tmp_path, monkeypatch):
    spec = SceneSpec(
        complete=False, bursts=2, zipped=True, ascending=False, samples=768, target_columns=2
    )
    scene = simulate(tmp_path / "l'été 1", spec)
    starts, rewind = [], member_stream._DeflatedStream._rewind
    monkeypatch.setattr(
        member_stream._DeflatedStream, "_rewind", lambda self: starts.append(rewind(self))
    )
    outcome = survey_scene(tmp_path / "out", scene, safes=[scene.safe, scene.safe])
    assert len(starts) == 2  # once each time that it is named
    measured = [
        (row["reflector"], row["burst_id"]) for row in outcome.rows if row["status"] == "ok"
    ]
    assert sorted(measured) == sorted((t.site.name, t.burst_id) for t in scene.targets)
    assert len(measured) > len({name for name, _ in measured})
    assert rms(outcome.column("range_m")) < 0.005 and rms(outcome.column("azimuth_m")) < 0.02


def test_only_chips_are_read(tmp_path, scene, monkeypatch):
    shapes, read = [], PixelReader.read
    monkeypatch.setattr(
        PixelReader, "read", lambda *args: shapes.append(args[2].shape) or read(*args)
    )
    survey_scene(tmp_path, scene)
    assert len(shapes) == len(scene.targets) and np.max(shapes) == 65


def test_constants_go_back_into_the_survey_and_into_production(tmp_path, make_product, capsys):
    spec = SceneSpec(platform="S1C", ground_shift_m=(1.5, 2.0), samples=768, target_columns=1)
    scene = simulate(tmp_path / "scene", spec)
    first = survey_scene(tmp_path / "first", scene)
    printed = yaml.safe_load(capsys.readouterr().out)
    assert printed == yaml.safe_load((first.out / "calibration.yaml").read_text())
    east, north, _ = np.mean([target.echo.to_sensor_enu for target in scene.targets], axis=0)
    assert first.column("range_m").mean() == pytest.approx(-1.5 * east - 2 * north, abs=0.002)

    second = survey_scene(
        tmp_path / "second", scene, "--calibration", first.out / "calibration.yaml"
    )
    assert rms(second.column("range_m")) < 0.005 and rms(second.column("azimuth_m")) < 0.02
    (before,), (after,) = first.summary["calibration"], second.summary["calibration"]
    for key in ("range_m", "azimuth_m"):
        assert after[key] == pytest.approx(before[key], abs=0.0005)

    offsets = printed["processing"]["correction_luts"]["timing_offsets"]
    mended = make_product(scene, {"processing.correction_luts.timing_offsets": offsets})
    unmoved = make_product(simulate(tmp_path / "still", replace(spec, ground_shift_m=(0.0, 0.0))))
    with h5py.File(mended) as a, h5py.File(unmoved) as b, h5py.File(make_product(scene)) as c:
        ours, truth, shifted = (np.nan_to_num(np.abs(file["data/VV"][()])) for file in (a, b, c))
        assert "timing_offsets" in a["metadata/processing_information/runconfig"][()].decode()
    targets = truth > 3000
    assert rms((ours - truth)[targets]) < 0.02 * rms((shifted - truth)[targets])


def test_each_reason_not_to_measure_has_its_status(tmp_path, scene):
    safe = shutil.copytree(scene.safe, tmp_path / scene.safe.name)
    burst, rows = Safe(safe).bursts("VV")[0], rows_of(scene.reflectors)
    with gdal.Open(str(next(safe.glob("measurement/*"))), gdal.GA_Update) as tiff:
        pixels = tiff.ReadAsArray()
        for target, gain in zip(scene.targets, (1.34, 0.02, 0), strict=False):
            line = round(float(burst.line(target.echo.peak_time_s)))
            sample = round(float(burst.sample(target.echo.peak_range_m)))
            pixels[max(line - 33, 0) : line + 34, sample - 33 : sample + 34] *= gain
        tiff.WriteArray(pixels.round())
    rows[3]["Azimuth (deg)"] = (float(rows[3]["Azimuth (deg)"]) + 180) % 360
    rows[4]["Validity"] = 3
    rows[7]["Latitude (deg)"] = float(rows[7]["Latitude (deg)"]) + 0.008
    rows[8]["Latitude (deg)"] = "-34.8000000"
    lon_deg, lat_deg = burst.outline()
    rows[9] |= {
        "Longitude (deg)": np.interp(0.006, [0, 1], [lon_deg[1], lon_deg[-2]]),
        "Latitude (deg)": np.interp(0.006, [0, 1], [lat_deg[1], lat_deg[-2]]),
        "Height above ellipsoid (m)": burst.terrain_heights_m[1],
    }
    reflectors = write_table(tmp_path / "changed.csv", rows)
    outcome = survey_scene(tmp_path / "out", scene, safes=[safe], reflectors=reflectors)
    assert [row["status"] for row in outcome.rows[:9]] == [
        *("saturated", "low_energy", "no_data", "facing_away", "no_survey"),
        *("ok", "ok", "no_peak", "edge"),
    ]
    assert outcome.summary["reflectors_not_seen"] == [rows[8]["Corner reflector ID"]]
    assert outcome.summary["overall"]["raw"]["count"] == len(rows) - 8
    assert outcome.rows[0]["range_m"] and not outcome.rows[0]["outlier"]


def test_a_bad_safe_is_left_out_unless_it_is_the_only_one(tmp_path, scene, capsys):
    bad = tmp_path / "cut.zip"
    bad.write_bytes(b"PK")
    outcome = survey_scene(tmp_path / "some", scene, safes=[bad, scene.safe])
    assert (outcome.code, list(outcome.summary["failures"])) == (4, [str(bad)])
    assert len(outcome.rows) == len(scene.targets)
    assert survey_scene(tmp_path / "none", scene, safes=[bad]).code == 3
    assert "not a whole zip" in capsys.readouterr().err and not (tmp_path / "none").exists()


def test_a_survey_of_another_place_is_refused(tmp_path, scene, capsys):
    far = write_table(tmp_path / "far.csv", [{"ID": 1, "lat": 1.0, "lon": 2.0, "height_m": 3}])
    assert survey_scene(tmp_path / "out", scene, reflectors=far).code == 3
    assert "lies in an image of" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Name products"),
        (["--observations", "o.csv", "--orbit", "a.EOF"], "--orbit serves products"),
        (["--observations", "o.csv", "--troposphere", "vmf"], "needs --vmf"),
        (["--observations", "o.csv", "--compare", "gnss"], "needs --zenith-delays"),
    ],
)
def test_options_that_do_not_fit_together(tmp_path, capsys, words, message):
    assert survey(tmp_path, *words, "--reflectors", "r.csv").code == 2
    assert message in capsys.readouterr().err
