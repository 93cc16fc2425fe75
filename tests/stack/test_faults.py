"""Damaged, mended and lesser inputs, and strangers in the stack's folder."""

import os
import re
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from osgeo import gdal

from cslc_s1.cli.main import main
from cslc_s1.sentinel1.member_stream import MemberStream
from cslc_s1.simulation.scene import simulate
from tests.stack.small import BURST, CROP, DAYS, SPEC

TWO_DATES = "--end-date", DAYS[1]


def restituted(path):
    path.with_name(path.name.replace("POEORB", "RESORB")).write_text(
        path.read_text().replace("POEORB", "RESORB")
    )
    path.unlink()


def rapid(path):
    path.rename(path.with_name(path.name.replace("jplg", "jprg")))


@pytest.mark.parametrize(("folder", "worsen"), [("orbits", restituted), ("tec", rapid)])
def test_a_product_never_gets_a_worse_input(small, capsys, folder, worsen):
    worsen(small.file(folder, 0))
    with small.making():
        assert small.alone(*TWO_DATES) == 0
    with small.making(1):
        assert small.alone(*TWO_DATES, "--force", "--no-static-layers") == 4
    assert "as good as" in capsys.readouterr().err
    with small.making():
        assert small.alone(*small.settings(processing={"geocoding": {"flatten": False}})) == 2
    assert f"{DAYS[0]} would stay unlike the rest: making it again needs" in capsys.readouterr().err


def test_a_product_stays_done_when_its_orbit_and_ionex_are_gone(small):
    for folder in ("orbits", "tec"):
        small.file(folder, 0).unlink()
    with small.making():
        assert small.alone(*TWO_DATES) == 0


def test_a_users_copy_is_neither_adopted_nor_deleted(small):
    archive = small.settings(output={"naming": "archive"})
    assert small.alone(*TWO_DATES, *archive) == 0
    (product,) = (small.out / BURST / DAYS[1]).iterdir()
    copies = [product.with_name(f"{product.stem}_filtered.h5"), small.product(1)]
    for copy in copies:
        shutil.copy(product, copy)
    (small.out / "catalog.sqlite3").unlink()
    with small.making():
        assert small.alone(*TWO_DATES) == 0
    assert small.status()["jobs"][1]["product"]["path"].endswith(product.name)
    assert small.alone("--force", "--start-date", DAYS[1], *TWO_DATES) == 0
    assert all(copy.exists() for copy in copies)
    assert len(list(product.parent.glob("OPERA_L2_CSLC-S1_*_v0.2.h5"))) == 1


@pytest.mark.parametrize(
    "place", [f"test_{BURST}/{DAYS[0]}", f"{BURST}/20241399", f"{BURST}/20240301"]
)
def test_a_stray_folder_is_passed_over(small, place):
    (small.out / place).mkdir(parents=True)
    stray = shutil.copy(small.product(0), small.out / place)
    assert small.alone(*TWO_DATES) == 0
    assert list(small.states()) == [*DAYS[:2], "static"]
    assert os.path.exists(stray)  # noqa: PTH110


def test_no_product_comes_from_a_zip_with_a_flipped_bit(unbegun, capsys):
    sound = unbegun.flip_a_bit()
    with unbegun.making():
        assert unbegun.first_run("--start-date", DAYS[1], *TWO_DATES, "--no-static-layers") == 3
    assert unbegun.states() == {DAYS[1]: "failed"}
    assert unbegun.file("slc", 1).name in capsys.readouterr().err
    unbegun.file("slc", 1).write_bytes(sound)
    with unbegun.making(1):
        assert unbegun.alone(*TWO_DATES) == 0


def test_a_zip_is_verified_once_and_again_if_it_changes(small, monkeypatch):
    verified, verify = [], MemberStream.verify
    monkeypatch.setattr(MemberStream, "verify", lambda *c: verified.append(c) or verify(*c))
    again = "--force", "--start-date", DAYS[1], *TWO_DATES, "--no-static-layers"
    assert small.alone(*again) == small.alone(*again) == 0
    assert len(verified) == 1  # since the copy of the stack has it under another path
    small.file("slc", 1).touch()
    assert small.alone(*again, *small.settings(input_file_group={"verify_checksums": False})) == 0
    assert len(verified) == 1
    assert small.alone(*again) == 0
    assert len(verified) == 2


def test_a_mended_tiff_remakes_its_product(unbegun, small_begun, capsys):
    tiff, sound = unbegun.zero_lines(0)
    assert unbegun.first_run("--end-date", DAYS[0], "--no-static-layers") == 0
    assert unbegun.pixels(0) != small_begun.pixels(0)
    assert "zero" in unbegun.status()["warnings"][0]
    before = tiff.stat()
    tiff.write_bytes(sound)
    os.utime(tiff, ns=(before.st_atime_ns, before.st_mtime_ns - 10**12))  # as a download keeps it
    capsys.readouterr()
    assert unbegun.alone("--end-date", DAYS[0], "--dry-run") == 0
    assert "To make again: 1, because its SAFE is new or has changed" in capsys.readouterr().out
    assert unbegun.alone("--end-date", DAYS[0]) == 0
    assert unbegun.pixels(0) == small_begun.pixels(0)
    assert unbegun.status()["warnings"] == []


@pytest.mark.parametrize("keeps_its_time", [False, True])
def test_a_product_with_zeroed_chunks_is_named_and_remade(
    small, small_begun, capsys, keeps_its_time
):
    path, before = small.product(1), small.product(1).stat()
    with h5py.File(path) as file:
        chunk = file["data/VV"].id.get_chunk_info(0)
    with path.open("r+b") as file:
        file.seek(chunk.byte_offset)
        file.write(bytes(chunk.size))
    if keeps_its_time:  # as after a power cut; then only the next date's pair can show it
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    with small.making(1, 2):
        assert small.alone() == 0
    log = capsys.readouterr().err
    assert f"because {path.relative_to(small.out)} is damaged" in log
    assert small.product(0).name not in log
    assert small.pixels(1) == small_begun.pixels(1)
    assert small.status()["warnings"] == []


def test_the_next_best_ionex_file_serves_for_a_truncated_one(small, capsys):
    final = small.file("tec", 2)
    shutil.copy(final, second := final.with_name(final.name.replace("jplg", "igsg")))
    final.write_bytes(final.read_bytes()[:5000])
    with small.making(2):
        assert small.alone() == 0
        assert small.alone() == 0
    assert "Another IONEX file is used" in capsys.readouterr().err
    assert small.status()["jobs"][2]["inputs"]["tec_file"] == str(second)


@pytest.mark.parametrize("dem", ["elsewhere.tif", "absent.tif", None])
def test_a_dry_run_names_every_missing_input_and_one_box_for_the_dem(unbegun, capsys, dem):
    root = unbegun.root
    gdal.Translate(root / "elsewhere.tif", root / "dem.tif", outputBounds=[10, 51, 11, 50])
    shutil.rmtree(root / "orbits")
    unbegun.file("tec", 0).unlink()
    words = ["--dem-file", root / dem] if dem else []
    assert unbegun.full(*words, "--dry-run", without=["--dem-file"]) == 0
    printed = capsys.readouterr().out
    assert "To make: 0," in printed
    assert "an orbit file of S1A for 2024-01-06, and an IONEX file for 2024-01-06" in printed
    (box,) = set(re.findall(r"longitude (\S+) to (\S+) and latitude (\S+) to ([\d.]+\d)", printed))
    west, east, south, north = map(float, box)
    with gdal.Open(root / "dem.tif") as sound:  # which reaches 0.04 degrees beyond the burst
        left, across, _, top, _, down = sound.GetGeoTransform()
        right, bottom = left + across * sound.RasterXSize, top + down * sound.RasterYSize
    margins = np.array([left - west, east - right, bottom - south, north - top])
    assert (margins > -0.04).all() and (margins < 0.2).all()


@pytest.mark.parametrize(("late_s", "lost"), [(0.05, 0.233), (0.5, 1.0)])
def test_bursts_out_of_step_are_named(small, late_s, lost):
    # IW2's Doppler centroid sweeps at about 1,460 Hz/s, and its band is 313 Hz.
    with h5py.File(small.product(1), "r+") as file:
        file["metadata/orbit/time"][...] -= late_s
    assert small.alone(*TWO_DATES) == 0
    status = small.status()
    (pair,), (warning,) = status["pairs"], status["warnings"]
    assert pair["burst_offset_s"] == pytest.approx(late_s, abs=0.003)
    assert pair["spectrum_lost"] == pytest.approx(lost, rel=0.08)
    assert "poor burst synchronisation" in warning
    assert f"loses {100 * pair['spectrum_lost']:.0f} % of the spectrum" in warning


def test_a_stack_whose_pairs_are_all_noise_is_in_doubt(unbegun, capsys):

    shutil.rmtree(unbegun.file("slc", 0))
    other = simulate(unbegun.root / "other", replace(SPEC, seed=2))
    shutil.move(other.safe, unbegun.root / "slc")
    assert unbegun.full(*CROP, *TWO_DATES, "--no-static-layers") == 0
    assert "which is all noise" in capsys.readouterr().err
    assert main(["status", str(unbegun.out), "--strict"]) == 4
    assert capsys.readouterr().out.splitlines()[1].split() == [BURST, "doubtful", "doubtful"]
