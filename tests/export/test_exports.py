"""The hand-offs, through the real MintPy and the real dolphin."""

import contextlib
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
import yaml

import cslc_s1
from cslc_s1.cli.main import main
from tests.series import (
    BURSTS,
    DAYS,
    LAKE,
    distance_m,
    form,
    pair_name,
    product,
    read_map,
    true_towards_m,
)
from tests.time_series_programs import environment

DATES_A_YEAR = 365.25 / 12


@contextlib.contextmanager
def without_the_last_date(stack):
    aside = {product(stack, burst, -1).parent: stack.parent / f"aside_{burst}" for burst in (0, 1)}
    for folder, place in aside.items():
        folder.rename(place)
    yield
    for folder, place in aside.items():
        place.rename(folder)


def export(program, source, *words):
    return main(["export", program, str(source), f"--out={source.parent / program}", *words])


def assert_is_the_true_velocity(towards_m_year, lon, lat):
    to_lake_m = distance_m(LAKE, lon, lat)
    assert np.isnan(towards_m_year[to_lake_m < 400]).all()
    errors = (towards_m_year - true_towards_m(lon, lat, DATES_A_YEAR))[to_lake_m > 600]
    # The bowl sinks 0.7 m a year. Noise of 0.5 mm a date, over 48 days, gives 5 mm a year rms.
    # The reference is one cell, whose own noise and slight sinking shift all the others.
    shift = np.nanmedian(errors)
    assert np.isfinite(errors).sum() > 20_000 and abs(shift) < 0.025
    assert np.nanpercentile(abs(errors - shift), 95) < 0.016


def test_mintpy_finds_the_velocity_and_a_new_date_gives_a_new_series(stack, tmp_path):
    out, work = tmp_path / "out", tmp_path / "mintpy"

    def run():
        words = ["smallbaselineApp.py", "mintpy.cfg"]
        subprocess.run(words, cwd=work, env=environment(), check=True)
        with h5py.File(work / "velocity.h5") as file:
            return file["velocity"][()], file.attrs["END_DATE"]

    with without_the_last_date(stack):
        assert (form(stack, "--connections", 2), export("mintpy", out)) == (0, 0)
        with (work / "mintpy.cfg").open("a") as file:
            file.write("mintpy.plot = no\nmintpy.save.kmz = no\n")  # which a new date must keep
        assert run()[1] == DAYS[3]
        before = (work / "inputs/ifgramStack.h5").stat().st_ino
        assert export("mintpy", out) == 0
        assert (work / "inputs/ifgramStack.h5").stat().st_ino == before
    assert form(stack, "--connections", 2) == 0
    assert cslc_s1.export_mintpy(out, work) == work / "mintpy.cfg"
    velocity, last_day = run()
    assert (last_day, "plot = no" in (work / "mintpy.cfg").read_text()) == (DAYS[4], True)
    _, lon, lat = read_map(out / "t165/line_of_sight.tif")
    assert_is_the_true_velocity(np.where(velocity == 0, np.nan, velocity), lon, lat)
    with h5py.File(work / "inputs/geometryGeo.h5") as file:
        # MintPy's manual gives 102 degrees for a heading of -12, and this one is -10.5.
        assert np.median(file["azimuthAngle"]) == pytest.approx(100.5, abs=0.5)
        assert np.median(file["incidenceAngle"]) == pytest.approx(39, abs=1)


def test_mintpy_gets_no_network_that_is_wrapped_stale_short_or_split(stack, tmp_path, capsys):
    def refusal():
        capsys.readouterr()
        assert (export("mintpy", tmp_path / "out"), (tmp_path / "mintpy").exists()) == (3, False)
        return capsys.readouterr().err

    assert "holds no network" in refusal()
    form(stack, "--posting=80", "--no-unwrap")
    assert "without --no-unwrap" in refusal()
    form(stack, "--posting=80", "--max-days=12")
    assert "2024-01-12 to 2024-01-24, 2024-02-17 to 2024-02-29" in refusal()
    form(stack, "--posting=80", dates=(0, 1))
    assert "has 2 dates" in refusal()
    form(stack, "--posting=80")
    assert export("mintpy", tmp_path / "out", "--track=64") == 2
    (tmp_path / "out" / pair_name(1, 3) / "unwrapped_phase.tif").write_text("damaged")
    assert "unwrapped_phase.tif is damaged" in refusal()


def test_a_full_disk_leaves_mintpy_no_file(stack, tmp_path):
    form(stack)
    limited = (
        "import resource, sys; from cslc_s1.cli.main import main; "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000)); sys.exit(main())"
    )
    words = "export", "mintpy", tmp_path / "out", "--out", tmp_path / "mintpy"
    done = subprocess.run([sys.executable, "-c", limited, *words], capture_output=True, text=True)
    assert (done.returncode, "cannot be written" in done.stderr) == (3, True)
    assert not (tmp_path / "mintpy").exists()


@pytest.mark.parametrize(
    ("program", "name"),
    [("mintpy", "mintpy.cfg"), ("dolphin", "dolphin_config.yaml"), ("dolphin", "current")],
)
def test_a_users_own_file_is_not_replaced(stack, tmp_path, capsys, program, name):
    (tmp_path / program).mkdir()
    (tmp_path / program / name).write_text("mine")
    form(stack, "--posting=160")
    assert export(program, stack if program == "dolphin" else tmp_path / "out") == 3
    assert f"{name} would be overwritten" in capsys.readouterr().err
    assert [path.read_text() for path in (tmp_path / program).iterdir()] == ["mine"]


def listed_files(work):
    return [
        line.rpartition("/")[2] for line in (work / "current/cslc_files.txt").read_text().split()
    ]


def test_dolphin_gets_one_date_a_pass_a_mask_and_a_new_folder_for_a_new_date(stack, tmp_path):
    work = tmp_path / "dolphin"
    with without_the_last_date(stack):
        assert export("dolphin", stack) == 0
        (work / "current/timeseries").mkdir()
        assert (export("dolphin", stack), (work / "current/timeseries").exists()) == (0, True)
    config = cslc_s1.export_dolphin(stack, work)
    assert not (work / "current/timeseries").exists()
    assert listed_files(work) == [f"{b}_{DAYS[date]}.vrt" for date in (0, 1, 3, 4) for b in BURSTS]
    subprocess.run(["dolphin", "run", config], cwd=tmp_path, env=environment(), check=True)
    assert_is_the_true_velocity(*read_map(work / "current/timeseries/velocity.tif"))


def test_dolphin_gets_no_excluded_date_and_none_that_lacks_a_burst(late, tmp_path, capsys):
    path = late / "stack_definition.yaml"
    excluded = {"excluded_dates": ["2024-01-25"]}
    path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | excluded))
    shutil.rmtree(product(late, 1, 4).parent)
    assert export("dolphin", late, "--posting=80") == 0
    assert {name[-12:-4] for name in listed_files(tmp_path / "dolphin")} == {*DAYS[::3], DAYS[5]}
    assert "since they lack a burst: 2024-02-29" in capsys.readouterr().err
