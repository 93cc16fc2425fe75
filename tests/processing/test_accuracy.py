"""The whole job against known truth: our simulator's, and the independent judge's at full size."""

import shutil
import subprocess
import sys
import threading

import h5py
import numpy as np
import pytest

import cslc_s1
from cslc_s1.geometry.projection import from_lon_lat
from cslc_s1.simulation.scene import SceneSpec, simulate


def layers(path):
    with h5py.File(path) as file:
        return [
            file["data"][name][:].tobytes()
            for name in ("VV", "azimuth_carrier_phase", "flattening_phase")
        ]


@pytest.mark.parametrize(
    "changes",
    [
        {"worker.threads": 1},
        {"worker.threads": 5, "output.chunk_size": [37, 1001]},
        {"output.chunk_size": [3000, 3000], "output.compression_enabled": False},
    ],
)
def test_pixels_do_not_depend_on_threads_or_chunks(scene, product, make_product, changes):
    assert layers(make_product(scene, changes)) == layers(product)


@pytest.mark.parametrize(
    "spec",
    [
        SceneSpec(),
        SceneSpec(lon_deg=180, lat_deg=-17, ascending=False, swaths=(1,), zipped=True),
        SceneSpec(lon_deg=-40, lat_deg=76, epsg=3413, platform="S1D"),
    ],
    ids=["utm", "antimeridian", "polar"],
)
def test_each_target_is_brightest_in_the_pixel_beside_its_true_position(spec, tmp_path):
    scene = simulate(tmp_path, spec)
    with h5py.File(cslc_s1.run(scene.runconfig).products[0]) as file:
        data = file["data"]
        amplitude, epsg = abs(data["VV"][:]), int(data["projection"][()])
        x_m, y_m = data["x_coordinates"][:], data["y_coordinates"][:]
    assert len(scene.targets) == 15
    for target in scene.targets:
        east_m, north_m = from_lon_lat(epsg, target.site.lon_deg, target.site.lat_deg)
        rows, columns = abs(y_m - north_m) < 100, abs(x_m - east_m) < 100
        chip = amplitude[np.ix_(rows, columns)]
        row, column = np.unravel_index(chip.argmax(), chip.shape)
        assert np.hypot(x_m[columns][column] - east_m, y_m[rows][row] - north_m) < 12


@pytest.mark.parametrize(
    "options",
    ["", "--swath IW1", "--swath IW3 --zip", "--turn -63", "--steepness 3"],
    ids=lambda o: o or "default",
)
def test_the_judge_passes_a_full_burst(shared, tmp_path, options):
    scene = tmp_path / "scene"
    words = sys.executable, shared / "scene/make_scene.py", scene, "--complete", *options.split()
    subprocess.run(words, check=True)
    cslc_s1.run(scene / "runconfig.yaml")
    score = subprocess.run(
        [sys.executable, shared / "scene/score.py", scene], capture_output=True, text=True
    )
    shutil.rmtree(scene)
    assert score.returncode == 0, score.stdout + score.stderr
    figures = dict(figure.split() for figure in score.stdout.split(","))
    assert float(figures["slant_range_rms_m"]) <= 0.001 and float(figures["azimuth_rms_m"]) <= 0.005


@pytest.mark.parametrize("product_type", ["CSLC_S1", "CSLC_S1_STATIC"])
def test_a_job_of_one_thread_starts_no_other(scene, make_product, monkeypatch, product_type):
    started = []
    start = threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda self: (started.append(self), start(self)))
    make_product(scene, {"worker.threads": 1, "primary_executable.product_type": product_type})
    assert started == []
