"""The examples of docs/python.md, as a script, against the stand-in's services."""

import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
import shapely

import cslc_s1
from cslc_s1.simulation.scene import SceneSpec, simulate
from tests.download.holdings import DATABASE, Holdings, geoid_m
from tests.download.test_stack import add_track

PAGE = Path(__file__).parents[2] / "docs/python.md"
HEIGHT_M = 900.0
SPEC = SceneSpec(samples=400, target_columns=1, terrain=lambda lon, lat: HEIGHT_M + 0 * (lon + lat))
BBOX = -118.07, 34.78, -118.03, 34.82
CHECKS = """
assert (track, made.made, len(made.products), made.failures) == (64, 3, 2, {})
assert np.isfinite(phase).any() and in_plain_view.any() and np.isfinite(mean_db)
assert pairs.records[0]["mean_coherence"] > 0.95  # the dates share their speckle
assert validation.passed, validation
assert [row["status"] for row in validation.absolute_errors].count("ok") == 2
offset = config.processing.correction_luts.timing_offsets["S1A"]
# ESA's constant for S1A, and a centimetre of pole tide.
assert timing.complete and 0 < abs(offset.range_s - 7.4103e-10) < 1e-10
assert all(path.is_file() for path in (picture, made.page, validation.report, timing.table))
for each in bursts, bursts[0], result, found, made, pairs, validation, timing:
    words = repr(each).split()
    assert len(words) > 5 and words[-1] in each._repr_html_()
again = cslc_s1.make_stack("stack")
assert (again.made, again.products) == (0, made.products)
"""


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dates")
    return [simulate(folder, replace(SPEC, cycle=n)) for n in (0, 1)]


@pytest.fixture
def archive(services, scenes, tmp_path):
    services.holdings = holdings = Holdings(tmp_path)
    for scene in scenes:
        holdings.add_safe(scene.safe)
        holdings.add_orbit(scene.orbit.name, scene.orbit.read_bytes())
        holdings.add_ionex(scene.ionex.name, scene.ionex.read_bytes())
    holdings.files[DATABASE] = scenes[0].database
    return holdings


def test_the_examples_run_as_a_script_with_no_main_guard(archive, scenes, tmp_path):
    for cell in (-119, 34), (-118, 34), (-119, 35), (-118, 35):
        archive.add_tile(cell, lambda lon, lat: HEIGHT_M - geoid_m(lon, lat))
    work, scene = tmp_path / "work", scenes[0]
    for folder, file in ("slcs", scene.safe), ("orbits", scene.orbit), ("ionex", scene.ionex):
        (work / folder).mkdir(parents=True)
        (work / folder / file.name).symlink_to(file)
    for file in scene.dem, scene.reflectors:
        shutil.copy(file, work)
    examples = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
    (work / "examples.py").write_text("".join([*examples, CHECKS]))
    done = subprocess.run(
        [sys.executable, "examples.py"], cwd=work, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr


def test_the_page_names_all_of_the_api():
    assert [name for name in cslc_s1.__all__ if name not in PAGE.read_text()] == ["__version__"]


def test_search_takes_a_geometry_and_says_when_nothing_is_found(archive, scenes):
    (track,) = cslc_s1.search(area=shapely.box(*BBOX), end_date="20240110").tracks
    assert (track["burst_ids"], track["dates"]) == ([*scenes[0].burst_ids], ["2024-01-06"])
    with pytest.raises(cslc_s1.InputError, match="no burst that fits"):
        cslc_s1.search(bbox=BBOX, direction="descending")


def test_a_download_asks_for_a_track_and_before_fetching_much(archive, tmp_path, monkeypatch):
    add_track(archive)
    with pytest.raises(cslc_s1.ConfigError, match=r"(?s)as track=64.*\n  71 "):
        cslc_s1.make_stack(tmp_path / "stack", download=True, bbox=BBOX)
    monkeypatch.setattr("cslc_s1.stack.archive.source.ASK_OVER_BYTES", 1000)
    with pytest.raises(cslc_s1.ConfigError, match="yes=True"):
        cslc_s1.make_stack(tmp_path / "stack", download=True, bbox=BBOX, track=64)
    assert not list(tmp_path.glob("stack/**/*.tiff"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "Say where to search"),
        ({"bbox": (1, 2, 3)}, "west, south, east and north"),
        ({"bbox": (3, 4, 1, 5)}, "west and east are swapped"),
        ({"bbox": (1, 5, 3, 4)}, "south below north"),
        ({"bbox": BBOX, "start": "2024-01-01"}, "The nearest is start_date"),
        ({"bbox": BBOX, "start_date": "January"}, "no date"),
        ({"bbox": BBOX, "track": 200}, "1 to 175"),
        ({"bbox": BBOX, "track": []}, "empty list"),
        ({"bbox": BBOX, "swath": 4}, "swath is 4"),
        ({"area": shapely.box(4e5, 3e6, 5e5, 4e6)}, "EPSG:4326"),
    ],
)
def test_a_wrong_argument_of_search_raises_our_error(services, options, words):
    with pytest.raises(cslc_s1.CslcError, match=words):
        cslc_s1.search(**options)
    assert services.log == []
