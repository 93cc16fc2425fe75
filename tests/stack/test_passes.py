"""A pass is one flight with one date: across midnight, and across the equator."""

import json
from dataclasses import replace

import h5py
import pytest

import cslc_s1
from cslc_s1.cli.main import main
from cslc_s1.simulation.scene import SceneSpec, simulate

SPEC = SceneSpec(bursts=2, samples=384, target_rows=0, dem_margin_deg=0.04, coherence=0.95)
COARSE = [f"--set=processing.geocoding.{axis}_posting=20" for axis in "xy"]
OFFSET = "metadata/processing_information/parameters/azimuth_esd_offset"

pytestmark = pytest.mark.usefixtures("quickly")


def stack(inputs, out, *more):
    given = [f"--{kind}-dir={inputs}" for kind in ("slc", "orbit", "tec")]
    words = *given, f"--dem-file={inputs}/dem.tif", *COARSE, "--no-static-layers", *more
    return main(["stack", f"--working-dir={out}", *words])


def days_made(out):
    return sorted(path.parent.name for path in out.glob("t*/*/*.h5"))


def test_a_pass_across_the_equator_has_one_offset_and_one_mosaic(tmp_path):
    for cycle, late_s in enumerate((0, 50e-6)):
        spec = replace(SPEC, lon_deg=-79.78, lat_deg=0.88, cycle=cycle, timing_error_s=late_s)
        scene = simulate(tmp_path / "inputs", spec)
    assert scene.burst_ids == ("t018_038662_iw2", "t019_038663_iw2")
    assert stack(tmp_path / "inputs", tmp_path / "stack", "--esd", "--track=18") == 0
    offsets_us = set()
    for path in tmp_path.glob("stack/t*/20240114/*.h5"):
        with h5py.File(path) as file:
            offsets_us.add(1e6 * file[OFFSET][()])
    assert list(offsets_us) == [pytest.approx(50, abs=1)]
    cslc_s1.interferogram(tmp_path / "stack", tmp_path / "pairs")
    (record,) = tmp_path.glob("pairs/*/interferogram.json")
    assert len(json.loads(record.read_text())["steps"]) == 1


@pytest.fixture(scope="module")
def at_midnight(tmp_path_factory):
    """Each date's first burst is on 12 January or a repeat of it, and its second a day later."""
    folder = tmp_path_factory.mktemp("midnight")
    for cycle in range(2):
        scene = simulate(folder, replace(SPEC, lon_deg=-88.48, lat_deg=23.29, cycle=cycle))
    assert scene.burst_ids == ("t165_352394_iw2", "t165_352395_iw2")
    return folder


@pytest.mark.parametrize(
    ("words", "days"),
    [
        (["--end-date=20240112"], ["20240112", "20240113"]),
        (["--start-date=20240113"], ["20240124", "20240125"]),
        (["--exclude-dates=20240112"], ["20240124", "20240125"]),
        (["--exclude-dates=20240113"], ["20240124", "20240125"]),
        (["--common-bursts-only"], ["20240112", "20240113", "20240124", "20240125"]),
    ],
)
def test_a_pass_across_midnight_is_taken_or_left_whole(at_midnight, tmp_path, words, days):
    assert stack(at_midnight, tmp_path, *words) == 0
    assert days_made(tmp_path) == days
    if len(days) == 4:
        cslc_s1.interferogram(tmp_path, tmp_path / "pairs")
        assert [path.name for path in tmp_path.glob("pairs/*_*")] == ["t165_20240112_20240124"]
