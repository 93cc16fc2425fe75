"""ESA's constants, the early range bias and the carrier's bias."""

import json
from dataclasses import replace
from datetime import datetime

import h5py
import numpy as np
import pytest

import cslc_s1
from cslc_s1.corrections.satellite_timing import (
    carrier_bias_s,
    early_range_bias_s,
    source_of_constants,
)
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.simulation.scene import SceneSpec, simulate

SWITCH = "processing.correction_luts.satellite_timing"


def test_the_early_bias_is_found_in_the_one_real_safe_that_has_it(shared):
    biases_m = {
        (path.stem[-4:], round(early_range_bias_s(burst) * 299_792_458 / 2, 3))
        for path in shared.glob("data/safe/*.zip")
        for burst in Safe(path).bursts("VV")
    }
    assert len(biases_m) == 10
    assert {each for each in biases_m if each[1]} == {("07B5", -1.233)}


def test_a_real_manifest_tells_its_auxiliary_file(shared):
    (path,) = shared.glob("data/safe/*93A7.zip")
    assert Safe(path).acquisition.aux_ins_generation == datetime(2025, 1, 16, 9, 28, 37)


@pytest.mark.parametrize(
    ("platform", "generation", "bias_us", "said"),
    [
        ("S1C", datetime(2025, 5, 19, 12, 34, 8), 0, "ESA's constants"),
        ("S1C", datetime(2025, 5, 19, 12, 34, 9), -19.685, "ESA's constants"),
        ("S1D", datetime(2026, 4, 14), 0, "ESA's constants"),
        ("S1D", datetime(2027, 1, 1), -66.299, "last known constants"),
        ("S1E", datetime(2027, 1, 1), 0, "No constants of S1E"),
    ],
)
def test_the_carriers_bias_goes_by_the_auxiliary_file(scene, platform, generation, bias_us, said):
    (burst,) = Safe(scene.safe).bursts("VV")
    changed = replace(burst.acquisition, platform=platform, aux_ins_generation=generation)
    burst = replace(burst, acquisition=changed)
    assert 1e6 * carrier_bias_s(burst) == pytest.approx(bias_us)
    assert said in source_of_constants(burst)


def test_a_pair_of_s1c_and_s1d_has_no_step_and_no_pixel_moves(tmp_path):
    spec = SceneSpec(bursts=2, samples=256, target_rows=0, dem_margin_deg=0.04)
    scenes = [
        simulate(tmp_path / platform, replace(spec, platform=platform, cycle=cycle))
        for cycle, platform in enumerate(("S1C", "S1D"))
    ]
    steps_rad, images = [], []
    for applied in True, False:
        folder = tmp_path / str(applied)
        settings = {SWITCH: applied, "product_path_group.product_path": folder}
        settings["processing.geocoding.x_posting"] = 10
        products = [cslc_s1.run(each.runconfig, settings=settings).products for each in scenes]
        (pair,) = cslc_s1.interferogram(folder, folder / "pairs").folders
        (step,) = json.loads((pair / "interferogram.json").read_text())["steps"]
        steps_rad.append(abs(step["step_rad"]))
        with h5py.File(products[1][0]) as file:
            images.append(abs(file["data/VV"][()]))
    assert steps_rad[0] < 0.05
    assert steps_rad[1] == pytest.approx(2 * np.pi * 46.6e-6 * 4100, abs=0.1)  # IW2's looks
    np.testing.assert_allclose(*images, rtol=2e-3)  # ten bits are stored
