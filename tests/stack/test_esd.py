"""`stack --esd` and `--phase-corrections`, on dates whose timing errors are known."""

import json
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from osgeo import gdal

from cslc_s1 import CslcError
from cslc_s1.cli.main import main
from cslc_s1.insar.interferogram import why_untied
from cslc_s1.sentinel1.member_stream import _DeflatedStream
from cslc_s1.stack import execute
from cslc_s1.stack.esd import track
from cslc_s1.stack.esd import update as esd

LATE_US = 0, 50, -35
PARAMETERS = "metadata/processing_information/parameters"
# About 300 m in the middle of the first burst, and so 9 km from either of its ends.
CROP = "--bbox", -118.052, 34.798, -118.048, 34.802, "--crop"

pytestmark = pytest.mark.usefixtures("quickly")


def simulate_dates(site, simulate_date, cycles, **changes):
    for cycle in cycles:
        known = {"timing_error_s": LATE_US[cycle % 3] / 1e6, "coherence": 0.95, "samples": 512}
        scene = simulate_date(site.root, cycle, **known | changes)
        for folder, path in (("slc", scene.safe), ("orbits", scene.orbit), ("tec", scene.ionex)):
            (site.root / folder).mkdir(exist_ok=True)
            shutil.rmtree(site.root / folder / path.name, ignore_errors=True)
            path.replace(site.root / folder / path.name)


@pytest.fixture(scope="module")
def late(inputs, simulate_date, tmp_path_factory):
    site = replace(inputs, root=tmp_path_factory.mktemp("late"))
    simulate_dates(site, simulate_date, range(3))
    shutil.copy(inputs.root / "settings.yaml", site.root)
    return site


@pytest.fixture
def site(late, tmp_path):
    return late.copied_to(tmp_path)


def run(site, *more):
    return main(site.words("--no-static-layers", *more))


def recorded_us(site, date, burst=0, name="azimuth_esd_offset"):
    with h5py.File(site.product(burst, date)) as file:
        return 1e6 * file[f"{PARAMETERS}/{name}"][()]


def steps_rad(site):
    return [pair["overlap_step_rad"] for pair in site.status()["pairs"][:2]]


def test_a_step_names_its_remedy_which_removes_it_and_can_be_turned_off(site, capsys):
    assert run(site, "--end-date", site.days[1]) == 0
    # 2 pi times 50 us times the 4.1 kHz between the looks of IW2.
    assert steps_rad(site)[0] == pytest.approx(-1.29, abs=0.1)
    assert "`cslc_s1 stack --esd` removes the step" in capsys.readouterr().err
    assert run(site, "--esd", "--start-date", site.days[1]) == 2
    assert "esd (--esd) is false in the stack" in capsys.readouterr().err

    assert run(site, "--esd") == 0
    assert capsys.readouterr().err.count("Wrote") == 6
    for date, late_us in enumerate(LATE_US):
        assert recorded_us(site, date) == recorded_us(site, date, burst=1)
        assert recorded_us(site, date) == pytest.approx(late_us, abs=1)
    assert 0 < recorded_us(site, 1, name="azimuth_esd_offset_deviation") < 1
    assert steps_rad(site) == pytest.approx([0, 0], abs=0.05)
    assert len(site.status()["timing_offsets"]) == 3
    assert site.remade_by("--no-static-layers") == set()

    assert main(["stack", f"--working-dir={site.out}", "--without", "esd", "--dry-run"]) == 0
    assert "To make again: 6, because processing.correction_luts.esd" in capsys.readouterr().out


def test_a_crop_grows_by_dates_that_move_no_old_one_and_need_no_old_safe(site, capsys):
    assert run(site, "--esd", *CROP, "--end-date", site.days[0]) == 0
    assert "only date" in site.status()["warnings"][0]
    for date in (1, 2):
        shutil.rmtree(site.file("slc", 0))
        assert site.remade_by(*CROP, "--end-date", site.days[date]) == {site.product(0, date)}
        assert recorded_us(site, date) == pytest.approx(LATE_US[date], abs=1)
    assert site.status()["warnings"] == []
    assert why_untied(site.product(0, 0), site.product(0, 2)) == ""
    shutil.rmtree(site.out / "esd")  # the first date was made before it became the reference
    assert site.status()["warnings"] == []


@pytest.mark.usefixtures("no_workers")
def test_an_offset_outlives_a_kill_a_remake_and_the_loss_of_every_record(site, monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(execute, "run_job", killed)
        assert run(site, "--esd", *CROP) == 130
    measured = json.loads((site.out / "esd/offsets.json").read_text())["passes"][1]["offset"]
    monkeypatch.setattr(track, "measure_difference", None)
    assert run(site, *CROP) == 0
    for name in ("catalog.sqlite3", "stack_definition.yaml"):
        (site.out / name).unlink()
    shutil.rmtree(site.out / "esd")
    assert site.remade_by(*CROP) == set()
    assert len(site.status()["timing_offsets"]) == 3
    (site.out / "esd/offsets.json").write_text("{")
    assert len(site.remade_by(*CROP, "--force")) == 3
    assert recorded_us(site, 1) == 1e6 * measured["azimuth_s"]


def test_a_date_is_measured_again_when_its_known_error_changes(site):
    assert run(site, "--esd", *CROP, "--end-date", site.days[0]) == 0
    orbit = site.file("orbits", 1)
    precise = orbit.read_text()
    orbit.with_name(orbit.name.replace("POEORB", "RESORB")).write_text(
        precise.replace("POEORB", "RESORB").replace(".000000</UTC>", ".000020</UTC>")
    )
    orbit.unlink()
    assert run(site, *CROP, "--end-date", site.days[1]) == 0
    assert recorded_us(site, 1) == pytest.approx(50 - 20, abs=1)  # the orbit is 20 us late too
    orbit.write_text(precise)
    assert site.remade_by(*CROP, "--end-date", site.days[1]) == {site.product(0, 1)}
    assert recorded_us(site, 1) == pytest.approx(50, abs=1)


def test_an_incoherent_date_gets_nothing_and_the_stack_says_so(site, simulate_date):
    simulate_dates(site, simulate_date, [1], coherence=0.0)
    assert run(site, "--esd", *CROP) == 0
    assert recorded_us(site, 1) == 0
    assert np.isnan(recorded_us(site, 1, name="azimuth_esd_offset_deviation"))
    assert recorded_us(site, 2) == pytest.approx(LATE_US[2], abs=1)
    assert (
        f"{site.days[1]} has no timing offset. No overlap is usable" in site.status()["warnings"][0]
    )
    cause = f"{site.days[1]} has no timing offset. No overlap is usable: none is coherent"
    assert why_untied(site.product(0, 0), site.product(0, 1)).startswith(cause)
    shutil.rmtree(site.out / "esd")
    assert cause in site.status()["warnings"][0]

    # The runconfig that such a product records makes it again.
    with h5py.File(site.product(0, 1)) as file:
        recorded = file["metadata/processing_information/runconfig"][()]
    (site.root / "again.yaml").write_bytes(recorded)
    site.product(0, 1).unlink()
    assert main([str(site.root / "again.yaml")]) == 0
    assert why_untied(site.product(0, 1), site.product(0, 2)).startswith(cause)


def offsets_us(site):
    offsets = (each["offset"] for each in site.status()["timing_offsets"])
    return [offset and 1e6 * offset["azimuth_s"] for offset in offsets]


@pytest.mark.parametrize("late_us", [(0, 45, 90, 135), (0, 150), (0, -600)])
def test_whole_cycles_are_found(site, simulate_date, late_us):
    for cycle, late in list(enumerate(late_us))[1:]:
        simulate_dates(site, simulate_date, [cycle], timing_error_s=late / 1e6)
    assert run(site, "--esd", *CROP) == 0
    assert offsets_us(site)[: len(late_us)] == pytest.approx(late_us, abs=1)


def test_overlaps_that_disagree_give_no_offset_and_the_true_cause(site, simulate_date):
    """The second date's near range is 70 us late, and its far range 40 us early."""
    simulate_dates(site, simulate_date, [0], samples=1024)
    simulate_dates(site, simulate_date, [1], samples=1024, timing_error_s=70e-6)
    far = simulate_date(site.root / "far", 1, samples=1024, timing_error_s=-40e-6, coherence=0.95)
    (ours,), (theirs,) = (s.glob("measurement/*") for s in (site.file("slc", 1), far.safe))
    with gdal.Open(ours, gdal.GA_Update) as image:
        image.WriteArray(gdal.Open(theirs).ReadAsArray()[:, 512:], 512, 0)
    assert run(site, "--esd", *CROP, "--end-date", site.days[1]) == 0
    assert offsets_us(site) == [None, None]
    cause = f"{site.days[1]} has no timing offset. The overlaps disagree on its timing against"
    assert cause in site.status()["warnings"][1]
    assert cause in why_untied(site.product(0, 0), site.product(0, 1))


@pytest.mark.parametrize("first_run_ends", [2, 3])
def test_each_season_has_its_own_reference_date(site, simulate_date, first_run_ends):
    simulate_dates(site, simulate_date, [2], seed=2)
    simulate_dates(site, simulate_date, [3], seed=2, timing_error_s=15e-6)
    days = [*site.days, site.file("slc", 3).name.split("_")[5][:8]]
    site = replace(site, days=days)
    assert run(site, "--esd", *CROP, "--end-date", days[first_run_ends]) == 0
    assert site.remade_by(*CROP) <= {site.product(0, 3)}
    assert offsets_us(site) == pytest.approx([0, 50, 0, 15 + 35], abs=1)
    assert why_untied(site.product(0, 2), site.product(0, 3)) == ""
    assert "different reference dates" in why_untied(site.product(0, 1), site.product(0, 3))


def test_a_dem_that_reaches_no_overlap_is_named(site):
    dem = site.root / "dem.tif"
    gdal.Translate(str(site.root / "cut.tif"), str(dem), projWin=[-118.1, 34.83, -118.0, 34.77])
    (site.root / "cut.tif").replace(dem)
    assert run(site, "--esd", *CROP, "--end-date", site.days[1]) == 0
    assert recorded_us(site, 1) == 0
    assert "dem.tif does not reach the ends of" in site.status()["warnings"][0]


def test_phase_corrections_are_kept_refused_as_a_mix_and_turned_off(site, capsys):
    def corrections(date):
        with h5py.File(site.product(0, date)) as file:
            return file[f"{PARAMETERS}/phase_corrections"].asstr()[()]

    names = "--phase-corrections", "troposphere", "solid_earth_tide"
    assert run(site, *CROP, "--end-date", site.days[0], *names) == 0
    assert site.remade_by(*CROP, "--end-date", site.days[1]) == {site.product(0, 1)}
    assert corrections(1) == "solid_earth_tide troposphere"
    assert run(site, *CROP, "--start-date", site.days[2], "--phase-corrections", "all") == 2
    assert "(--phase-corrections) is solid_earth_tide troposphere" in capsys.readouterr().err
    assert run(site, *CROP, "--without", "phase-corrections") == 0
    assert corrections(0) == "none"


@pytest.mark.usefixtures("no_workers")
def test_a_failed_worker_leaves_no_date_without_its_offset(site, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(esd, "sample_swath", lambda *_: CslcError("Every worker died."))
        assert run(site, "--esd", *CROP, "--end-date", site.days[1]) == 3
    assert run(site, *CROP, "--end-date", site.days[1]) == 0
    assert recorded_us(site, 1) == pytest.approx(50, abs=1)


def test_the_phase_of_the_ionosphere_needs_maps(site, capsys):
    shutil.rmtree(site.root / "tec")
    assert run(site, *CROP, "--phase-corrections", "all") == 2
    assert "--tec-dir" in capsys.readouterr().err
    assert not site.out.exists()


def zip_date(site, date, folder="slc"):
    """Packs a date's SAFE, and returns the zip with the size of its TIFF."""
    safe = site.file("slc", date)
    (tiff,) = safe.glob("measurement/*")
    base = site.root / folder / safe.stem
    return Path(shutil.make_archive(base, "zip", safe.parent, safe.name)), tiff.stat().st_size


def spoil_crc(path):
    """Changes the CRC that a zip lists for its TIFF, which only a whole pass can tell."""
    with zipfile.ZipFile(path) as archive:
        (crc,) = (each.CRC for each in archive.infolist() if each.filename.endswith(".tiff"))
    path.write_bytes(path.read_bytes().replace(crc.to_bytes(4, "little"), b"CRC?"))


@pytest.mark.usefixtures("no_workers")
def test_one_pass_over_a_zip_serves_its_overlaps_and_its_crc(site, monkeypatch):
    safe, sizes, inflate = site.file("slc", 1), [], _DeflatedStream._inflate

    def counted(stream, most):
        sizes.append(len(piece := inflate(stream, most)))
        return piece

    _, size = zip_date(site, 1)
    shutil.rmtree(safe)
    monkeypatch.setattr(_DeflatedStream, "_inflate", counted)
    assert run(site, "--esd", "--end-date", site.days[1]) == 0
    assert 1.9 < sum(sizes) / size <= 2  # and one for the products
    assert recorded_us(site, 1) == pytest.approx(LATE_US[1], abs=1)


@pytest.mark.parametrize("has_copy", [False, True])
def test_no_offset_is_measured_on_a_zip_whose_crc_is_wrong(site, capsys, has_copy):
    safe = site.file("slc", 1)
    copies = [zip_date(site, 1, f"slc/{name}")[0] for name in "ab"[: 1 + has_copy]]
    shutil.rmtree(safe)
    sound = copies[-1].read_bytes()
    spoil_crc(copies[-1])
    assert run(site, "--esd", *CROP, "--end-date", site.days[1]) == (0 if has_copy else 4)
    assert "checksum is wrong" in capsys.readouterr().err
    assert len(list(site.out.glob(f"esd/*_{site.days[1]}T*.npz"))) == has_copy
    copies[-1].write_bytes(sound)
    assert run(site, *CROP, "--end-date", site.days[1]) == 0
    assert recorded_us(site, 1) == pytest.approx(LATE_US[1], abs=1)


def test_a_reprocessed_date_is_measured_again(site, simulate_date):
    assert run(site, "--esd", *CROP) == 0
    simulate_dates(site, simulate_date, [1], timing_error_s=10e-6)
    assert site.remade_by(*CROP) == {site.product(0, 1)}
    assert [recorded_us(site, date) for date in range(3)] == pytest.approx([0, 10, -35], abs=1)


def test_the_overlaps_are_sampled_again_on_a_mended_dem(site):
    dem, sound = site.root / "dem.tif", site.root / "sound.tif"
    gdal.Translate(dem, dem.rename(sound), scaleParams=[[0, 1, 30, 31]])
    assert run(site, "--esd", *CROP, "--end-date", site.days[1]) == 0
    sound.replace(dem)
    assert len(site.remade_by(*CROP)) == 3
    assert [recorded_us(site, date) for date in range(3)] == pytest.approx(LATE_US, abs=1)


def test_a_date_whose_bursts_arrive_in_two_runs_is_measured_in_the_second(site, simulate_date):
    whole = site.file("slc", 1).rename(site.root / "whole.SAFE")
    first_burst = simulate_date(site.root / "slice", 1, bursts=1, timing_error_s=50e-6, samples=512)
    first_burst.safe.rename(site.root / "slc" / first_burst.safe.name)
    assert run(site, "--esd", "--end-date", site.days[1]) == 0
    assert recorded_us(site, 1) == 0
    whole.rename(site.root / "slc" / whole.name)
    assert run(site, "--end-date", site.days[1]) == 0
    assert recorded_us(site, 1) == recorded_us(site, 1, burst=1) == pytest.approx(50, abs=1)
    assert steps_rad(site)[0] == pytest.approx(0, abs=0.05)


def test_the_bursts_of_a_date_never_have_different_offsets(site):
    assert run(site, "--esd", "--end-date", site.days[1]) == 0
    path = site.out / "esd/offsets.json"
    stored = json.loads(path.read_text())
    stored["passes"][1]["offset"]["azimuth_s"] = 20e-6
    path.write_text(json.dumps(stored))
    site.product(0, 1).unlink()
    assert run(site, "--burst-id", site.burst_ids[0], "--end-date", site.days[1]) == 0
    assert recorded_us(site, 1) == recorded_us(site, 1, burst=1) == pytest.approx(20)
