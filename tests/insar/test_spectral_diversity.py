"""The estimator, on looks whose phase follows the closed form -2 pi f e."""

import numpy as np
import pytest

from cslc_s1.insar.overlaps import OverlapSample
from cslc_s1.insar.spectral_diversity import measure_difference

CELLS, PIXELS = 1280, 64


def overlap(late_s, coherence, seed=1, separation_hz=4500.0):
    """Return two dates' samples; either value may differ from cell to cell."""
    rng = np.random.default_rng(seed)
    late_s, coherence = (np.broadcast_to(value, CELLS)[:, None] for value in (late_s, coherence))
    first, noise = rng.standard_normal((2, 2, CELLS, PIXELS, 2)).view(complex)[..., 0] / 2**0.5
    second = coherence * first + np.sqrt(1 - coherence**2) * noise
    doppler_hz = np.array([2300.0, 2300 - separation_hz])[:, None, None]
    second *= np.exp(1j * (rng.uniform(0, 7, (CELLS, 1)) - 2 * np.pi * doppler_hz * late_s))
    common = {"epsg": 1, "cells": np.arange(CELLS), "separation_hz": np.full(CELLS, separation_hz)}
    return [
        OverlapSample(looks=np.ascontiguousarray(looks).view(float).astype(np.float16), **common)
        for looks in (first, second)
    ]


@pytest.mark.parametrize("late_us", [50, -50, 110])
def test_the_error_is_found_with_its_sign(late_us):
    found = measure_difference([overlap(late_us / 1e6, 0.7)])
    assert found.seconds == pytest.approx(late_us / 1e6, abs=0.5e-6)


def test_swaths_agree_on_a_difference_that_wraps_in_each():
    found = measure_difference(overlap(150e-6, 0.7, separation_hz=hz) for hz in (5000, 4000))
    assert found.nearest(100e-6) == pytest.approx(150e-6, abs=0.5e-6)
    assert found.deviation_s < 0.2e-6


@pytest.mark.parametrize("coherence", [0.25, 0.8])
def test_the_deviation_is_near_the_cramer_rao_bound(coherence):
    bound_s = np.sqrt((1 - coherence**2) / (CELLS * PIXELS)) / coherence / (2 * np.pi * 4500)
    found = [measure_difference([overlap(0, coherence, seed)]) for seed in range(8)]
    assert np.mean([each.deviation_s for each in found]) == pytest.approx(bound_s, rel=0.3)
    assert np.sqrt(np.mean([each.seconds**2 for each in found])) < 1.8 * bound_s


def test_water_and_a_glacier_more_coherent_than_the_land_change_nothing():
    share = np.arange(CELLS) / CELLS
    water, glacier = share < 0.5, share > 0.85
    late_s, coherence = np.where(glacier, 80e-6, 20e-6), np.select([water, glacier], [0, 0.98], 0.6)
    assert measure_difference([overlap(late_s, coherence)]).seconds == pytest.approx(
        20e-6, abs=1e-6
    )


def test_noise_gives_no_value():
    assert measure_difference(overlap(0, 0, seed) for seed in range(6)) is None


def test_a_sample_is_read_back_unless_it_is_damaged(tmp_path):
    sample, path = overlap(0, 0)[0], tmp_path / "sample.npz"
    sample.save(path)
    np.testing.assert_array_equal(OverlapSample.load(path).looks, sample.looks)
    path.write_bytes(path.read_bytes()[:5000])
    assert OverlapSample.load(path) is None
