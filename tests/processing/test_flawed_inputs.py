"""Inputs that are flawed or unusual, through a whole run or check."""

import hashlib
import re
import shutil
import zipfile
from dataclasses import replace
from datetime import datetime, timedelta

import h5py
import numpy as np
import pytest
from osgeo import gdal

from cslc_s1.burst_db.ids import identify
from cslc_s1.cli.main import main
from cslc_s1.config.loader import load_runconfig
from cslc_s1.errors import CoverageError, InputError
from cslc_s1.processing.check import check_inputs
from cslc_s1.processing.plan import plan
from cslc_s1.processing.run import run_config
from cslc_s1.sentinel1.orbit_files import read_orbit
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.sentinel1.warnings import burst_warnings
from cslc_s1.simulation.ancillary import write_ionex, write_orbit
from cslc_s1.simulation.scene import SceneSpec, simulate
from tests.jobs import plan_jobs
from tests.survey_runs import survey_scene

SAFES, ORBITS, IDS, VERIFY = (
    f"input_file_group.{key}"
    for key in ("safe_file_path", "orbit_file_path", "burst_id", "verify_checksums")
)
TEC, PI = "dynamic_ancillary_file_group.tec_file", "metadata/processing_information"
STAMP = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}"


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """A narrow slice of two bursts."""
    spec = SceneSpec(bursts=2, samples=768, target_rows=2, target_columns=2, clutter=1.0)
    return simulate(tmp_path_factory.mktemp("pair"), spec)


@pytest.fixture
def safe(pair, tmp_path):
    return shutil.copytree(pair.safe, tmp_path / pair.safe.name)


@pytest.fixture
def config(pair, tmp_path):
    quick = {
        "product_path_group.product_path": tmp_path / "out",
        "processing.geocoding": {"x_posting": 40, "y_posting": 80},
        "quality_assurance": {"perform_qa": False, "browse_image": {"enabled": False}},
    }
    return lambda changes: load_runconfig(pair.runconfig).changed(quick).changed(changes)


def made(config, *names):
    """Some datasets of each product; nothing may fail."""
    result, values = run_config(config), []
    assert not result.failures
    for path in result.products:
        with h5py.File(path) as file:
            values.append([file[name][()] for name in names])
    return list(zip(*values, strict=True))


def warnings_of(config):
    """Each product's warnings, but for those about the DEM."""
    texts = made(config, f"{PI}/warnings")[0]
    return [re.sub(r"(?m)^DEM .*\n?", "", text.decode()) for text in texts]


def edit(path, pattern, replacement, count=0):
    text, changes = re.subn(pattern, replacement, path.read_text(), count=count, flags=re.DOTALL)
    assert changes
    path.write_text(text)


def annotation(safe):
    return next(safe.glob("annotation/*.xml"))


def restamp(path, change, before=""):
    def changed(match):
        return f"{match[1]}{change(datetime.fromisoformat(match[2])):%FT%T.%f}"

    edit(path, f"({before})({STAMP})", changed)


def zip_of(safe, method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path := safe.with_suffix(".zip"), "w", method) as archive:
        for member in sorted(safe.rglob("*.*")):
            archive.write(member, member.relative_to(safe.parent))
    return path


def flip(path, at):
    content = bytearray(path.read_bytes())
    content[at] ^= 1
    path.write_bytes(content)


def test_a_bit_in_the_last_burst_of_a_zip_stops_the_first(pair, safe, config, tmp_path):
    flip(path := zip_of(safe), -200_000)
    first = config({SAFES: path, IDS: pair.burst_ids[:1]})
    with pytest.raises(InputError, match="checksum is wrong"):
        run_config(first)
    assert not list(tmp_path.rglob("*.h5"))
    assert ["checksum is wrong" in problem for problem in check_inputs(first).problems] == [True]
    assert survey_scene(tmp_path / "survey", pair, safes=[path]).code == 3
    assert run_config(first.changed({VERIFY: False})).products


def test_checksums_cover_members_that_no_run_reads(safe, config):
    (safe / "report.pdf").write_bytes(b"a report")
    path = zip_of(safe)
    assert not check_inputs(config({SAFES: path}), checksums=True).problems
    flip(path, path.read_bytes().index(b"a report"))
    assert not check_inputs(config({SAFES: path})).problems
    (problem,) = check_inputs(config({SAFES: path}), checksums=True).problems
    assert "report.pdf" in problem


def test_a_folder_is_compared_with_its_manifest(safe, config):
    (tiff,) = safe.glob("measurement/*")
    streams = "".join(
        f'<dataObject><byteStream><fileLocation href="./measurement/{name}"/>'
        f'<checksum checksumName="MD5">{hashlib.md5(tiff.read_bytes()).hexdigest()}</checksum>'
        "</byteStream></dataObject>"
        for name in (tiff.name, "not_downloaded.tiff")
    )
    edit(safe / "manifest.safe", "</metadataSection>", rf"\g<0>{streams}")
    result = check_inputs(config({SAFES: safe}), checksums=True)
    assert not result.problems and "no MD5 for 3 of its files" in "".join(result.warnings)
    flip(tiff, 200_000)
    (problem,) = check_inputs(config({SAFES: safe}), checksums=True).problems
    assert f"{tiff.name} has the MD5" in problem


def across_midnight(pair, safe, leap_s=0):
    """The slice, moved so that midnight falls 0.5 s into its first burst. A leap second may too."""
    start = Safe(safe).bursts("VV")[0].start
    midnight = datetime(2017, 1, 1)

    def moved(time):
        time += midnight - start - timedelta(seconds=0.5)
        return time - timedelta(seconds=leap_s * (time >= midnight + timedelta(seconds=leap_s)))

    orbit = shutil.copy(pair.orbit, safe.parent / "orbit.EOF")
    for path in safe / "manifest.safe", orbit, *safe.rglob("*.xml"):
        restamp(path, moved)
    return {SAFES: safe, ORBITS: orbit}


@pytest.mark.parametrize(("convention", "tecu"), [("papers", 50), ("compass", 25)])
def test_a_slice_across_midnight_takes_its_first_days_ionex(
    pair, safe, config, tmp_path, convention, tecu
):
    """The day's maps hold 25 TEC units, but for 50 at 24:00."""
    changes = across_midnight(pair, safe) | {"processing.correction_luts.convention": convention}
    day, table = datetime(2016, 12, 31).date(), f"{PI}/timing_corrections/los_ionospheric_delay"
    texts = {value: write_ionex(tmp_path, day, value).read_text() for value in (25, 50)}
    last = texts[25].rindex("START OF TEC MAP")
    (mixed := tmp_path / "mixed").write_text(texts[25][:last] + texts[50][last:])
    (expected_m,) = made(config(changes | {TEC: write_ionex(tmp_path, day, tecu)}), table)
    (found_m,) = made(config(changes | {TEC: mixed}), table)
    assert len(found_m) == 2 and np.abs(found_m).min() > 0.3
    np.testing.assert_allclose(found_m, expected_m, rtol=1e-3)


def test_a_survey_after_midnight_passes_over_a_cut_ionex_file(pair, safe, tmp_path):
    across_midnight(pair, safe)
    sound = write_ionex(tmp_path, datetime(2016, 12, 31).date(), 25)
    content = sound.read_bytes()
    sound.rename(tmp_path / "JPLR3660.16I")
    (tmp_path / "jplg3660.16i").write_bytes(content[:5000])
    outcome = survey_scene(tmp_path / "survey", replace(pair, folder=tmp_path), safes=[safe])
    assert {row["status"] for row in outcome.rows} - {"edge"} == {"ok"}


def test_a_leap_second_in_a_burst_moves_nothing(pair, safe, config, tmp_path):
    plain = shutil.copytree(safe, tmp_path / "plain" / safe.name)
    jobs = [plan_jobs(config(across_midnight(pair, *case))) for case in ((plain, 0), (safe, 1))]
    for expected, found in zip(*jobs, strict=True):
        assert found.burst_id == expected.burst_id and found.burst.orbit_distance_m < 0.01
        np.testing.assert_allclose(found.burst.orbit.times_s, expected.burst.orbit.times_s)
        np.testing.assert_allclose(found.burst.outline(), expected.burst.outline(), atol=1e-9)
        assert found.burst.fm_rate == expected.burst.fm_rate


def test_lines_of_zeros_are_counted_in_the_product(safe, config, caplog):
    with gdal.Open(str(next(safe.glob("measurement/*"))), gdal.GA_Update) as tiff:
        tiff.WriteArray(np.zeros((40, 768), np.complex64), 0, 700)
    first, second = warnings_of(config({SAFES: safe}))
    assert first.startswith("40 of the 1462 valid VV lines") and first in caplog.text
    assert not second


def test_doubtful_records_and_a_distant_orbit_are_recorded(pair, safe, config, tmp_path, caplog):
    path, orbit = annotation(safe), read_orbit(pair.orbit)
    flag = "<dataDcRmsErrorAboveThreshold>true</dataDcRmsErrorAboveThreshold>"
    edit(path, "<dataDcPolynomial", rf"{flag}\g<0>")
    restamp(path, lambda t: t + timedelta(seconds=7), r"<azimuthFmRate>\s*<azimuthTime>")
    moved = replace(orbit, positions_m=orbit.positions_m + np.array([0, 0, 40]))
    changes = {SAFES: safe, ORBITS: write_orbit(tmp_path, moved, "S1A")}
    first, _ = warnings_of(config(changes))
    assert "dataDcRmsError" in first
    assert "no FM-rate record for this burst" in first
    assert "lies 40 m from the annotation's" in first
    assert set(first.splitlines()) <= set(check_inputs(config(changes)).warnings)
    caplog.clear()
    assert main(["info", str(safe), "--orbit", str(changes[ORBITS])]) == 0
    assert all(warning in caplog.text for warning in first.splitlines())


def moved_orbit(pair, folder, north_m):
    orbit = read_orbit(pair.orbit)
    moved = replace(orbit, positions_m=orbit.positions_m + np.array([0, 0, north_m]))
    return {ORBITS: write_orbit(folder, moved, "S1A")}


@pytest.mark.parametrize(("distance_m", "recorded"), [(4.9, False), (5.1, True), (49.9, True)])
def test_an_orbit_is_recorded_from_5_m(pair, config, tmp_path, distance_m, recorded):
    first, _ = warnings_of(config(moved_orbit(pair, tmp_path, distance_m)))
    assert ("from the annotation's" in first) == recorded


def test_an_orbit_is_refused_from_50_m_unless_overruled(pair, config, tmp_path):
    changes = moved_orbit(pair, tmp_path, 50.1)
    with pytest.raises(InputError, match=r"lies 50 m from .* raise input_file_group.max_orbit_d"):
        run_config(config(changes))
    assert not (tmp_path / "out").exists()
    first, _ = warnings_of(config(changes | {"input_file_group.max_orbit_distance": 100}))
    assert "lies 50 m from the annotation's" in first


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("AUX_POEORB", "AUX_PREORB", "is only predicted"),
        ("</VZ>", "</VZ><Quality>DEGRADED-MANOEUVRE</Quality>", "as DEGRADED-MANOEUVRE"),
    ],
)
def test_a_predicted_orbit_and_a_manoeuvre_are_recorded(pair, config, tmp_path, old, new, words):
    (path := tmp_path / "orbit.EOF").write_text(pair.orbit.read_text().replace(old, new))
    assert all(words in each for each in warnings_of(config({ORBITS: path})))


def test_esas_flag_on_a_doppler_record_counts_only_if_it_is_unlike_its_neighbours(shared):
    burst = Safe(next((shared / "data/safe").glob("*BA76.zip"))).bursts("VV")[8]
    own = burst.doppler_centroid
    assert own.unreliable and not burst_warnings(burst)
    off = replace(own, coefficients=(own.coefficients[0] + 60, *own.coefficients[1:]))
    records = tuple(off if each is own else each for each in burst.doppler_centroids)
    (warning,) = burst_warnings(replace(burst, doppler_centroids=records))
    assert "poor fit" in warning


@pytest.mark.parametrize("index", [0, 7])
@pytest.mark.parametrize("value", ["0", "nan", None])
def test_one_bad_annotated_state_vector_is_left_out(pair, safe, config, caplog, index, value):
    path = annotation(safe)
    text = path.read_text()
    x = list(re.finditer(r"<position>\s*<x>([^<]*)", text))[index]
    path.write_text(f"{text[: x.start(1)]}{value or float(x[1]) + 5000}{text[x.end(1) :]}")
    jobs = plan_jobs(config({SAFES: safe}))
    assert [str(job.burst_id) for job in jobs] == list(pair.burst_ids)
    assert max(job.burst.orbit_distance_m for job in jobs) < 0.01
    assert "has a damaged state vector" in caplog.text


def test_orbits_that_meet_in_a_burst_are_joined_and_stored_evenly(pair, config, tmp_path):
    burst = plan_jobs(config({}))[0].burst
    (folder := tmp_path / "orbits").mkdir()
    for times_s in np.arange(-54.0, -13, 10), np.arange(3.0, 54, 10):
        part = replace(
            burst.orbit,
            times_s=times_s,
            positions_m=burst.orbit.position_m(times_s),
            velocities_m_s=burst.orbit.velocity_m_s(times_s),
        )
        write_orbit(folder, part, "S1A")
    for given in folder, sorted(folder.iterdir()):
        changes = {ORBITS: given, IDS: pair.burst_ids[:1]}
        (times_s,), (x_m,) = made(
            config(changes), "metadata/orbit/time", "metadata/orbit/position_x"
        )
        assert np.ptp(np.diff(times_s)) < 1e-9
        np.testing.assert_allclose(x_m, burst.orbit.position_m(times_s - 172_800)[:, 0], 0, 1e-3)


def test_bursts_out_of_step_are_named_as_such(safe, config):
    def delay(seconds):
        before = r"<burst>\s*<azimuthTime>|<sensingTime>"
        restamp(annotation(safe), lambda time: time + timedelta(seconds=seconds), before)

    delay(0.3)
    for warning in warnings_of(config({SAFES: safe})):
        assert re.search(r"Poor burst synchronisation.* 0\.30 s.* 100 % of", warning)
    delay(1.0)
    with pytest.raises(CoverageError, match=r"Poor burst synchronisation.* 1\.30 s") as error:
        run_config(config({SAFES: safe}))
    assert "another database" not in str(error.value)


def test_the_newest_processing_wins_whatever_its_name_and_size(safe, config, tmp_path):
    old, new = (shutil.copytree(safe, tmp_path / f"{name}.SAFE") for name in ("FFFF", "0000"))
    for path, hour in (old, 3), (new, 5):
        stop = rf'\g<0> stop="2024-02-01T0{hour}:00:00.000000"'
        edit(path / "manifest.safe", "<safe:processing", stop)
    edit(annotation(new), r"\b24\b(?=[^<>]*</firstValidSample>)", "25")
    for order in [old, new], [new, old]:
        assert [job.burst.acquisition.path for job in plan_jobs(config({SAFES: order}))] == [
            new
        ] * 2


def test_a_swath_with_only_the_cross_polarization_is_named(safe, config, caplog):
    path = annotation(safe)
    text = path.read_text().replace(">IW2<", ">IW1<").replace(">VV<", ">VH<")
    path.with_name(path.name.replace("iw2-slc-vv", "iw1-slc-vh")).write_text(text)
    cause, (wanted, _) = "no VV annotation for IW1", map(identify, Safe(safe).bursts("VH"))
    with pytest.raises(InputError, match=cause):
        run_config(config({SAFES: safe, IDS: str(wanted)}))
    assert not caplog.text
    assert len(plan_jobs(config({SAFES: safe, IDS: []}))) == 2 and cause in caplog.text


def test_a_safe_that_does_not_exist_is_the_only_cause_given(config, tmp_path, caplog):
    (failure,) = plan(config({SAFES: tmp_path / "absent.zip"})).failures.values()
    assert "does not exist" in str(failure) and not caplog.text
