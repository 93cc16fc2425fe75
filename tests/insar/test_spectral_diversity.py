"""The estimator, on looks whose phase follows the closed form -2 pi f e."""

from dataclasses import replace

import numpy as np
import pytest

from cslc_s1.insar.overlaps import STEP_S, OverlapSample
from cslc_s1.insar.spectral_diversity import NoDifference, measure_difference

CELLS, PIXELS = 1280, 64
SHARE = np.arange(CELLS) / CELLS
# Three tones with the power and the rms bandwidth of IW2's azimuth spectrum, 72 Hz.
TONES_HZ, POWERS = np.array([-125, 0, 125]), np.array([1, 4, 1]) / 6


def overlap(late_s, coherence, seed=1, separation_hz=4500.0, cells=CELLS):
    """Return two dates' samples; either value may differ from cell to cell."""
    rng = np.random.default_rng(seed)
    late_s, coherence = (np.broadcast_to(v, cells)[:, None, None] for v in (late_s, coherence))
    parts = rng.standard_normal((2, 2, cells, PIXELS, 3, 2), np.float32).view(np.complex64)
    first, noise = parts[..., 0] * np.sqrt(POWERS / 2)
    second = coherence * first + np.sqrt(1 - coherence**2) * noise
    hz = np.array([2300.0, 2300 - separation_hz])[:, None, None, None] + TONES_HZ
    second *= np.exp(1j * (rng.uniform(0, 7, (cells, 1, 1)) - 2 * np.pi * hz * late_s))
    return [
        OverlapSample(
            epsg=1,
            cells=np.arange(cells),
            looks=tones.sum(axis=-1).view(float).astype(np.float16),
            separation_hz=np.full(cells, separation_hz),
            changes=abs(tones @ np.exp(2j * np.pi * TONES_HZ * STEP_S)) - abs(tones.sum(axis=-1)),
        )
        for tones in (first, second)
    ]


@pytest.mark.parametrize("late_us", [50, -50, 110, 135, 150, -222, 400, -900])
def test_the_error_is_found_with_its_sign_and_its_whole_cycles(late_us):
    found = measure_difference([overlap(late_us / 1e6, 0.7)])
    assert found.seconds == pytest.approx(late_us / 1e6, abs=0.5e-6)


@pytest.mark.parametrize("late_us", [150, -600])
def test_swaths_agree_on_a_difference_that_wraps_in_each(late_us):
    found = measure_difference(overlap(late_us / 1e6, 0.7, separation_hz=hz) for hz in (5000, 4000))
    assert found.seconds == pytest.approx(late_us / 1e6, abs=0.5e-6)
    assert found.deviation_s < 0.2e-6


@pytest.mark.parametrize("old", [0, 1])
def test_a_sample_of_the_first_format_serves_beside_a_new_one(old):
    samples = overlap(150e-6, 0.7)
    samples[old] = replace(samples[old], changes=None)
    assert measure_difference([samples]).seconds == pytest.approx(150e-6, abs=0.5e-6)
    samples[1 - old] = replace(samples[1 - old], changes=None)
    assert measure_difference([samples]) is NoDifference.UNKNOWN_CYCLE


def test_weak_amplitudes_give_the_true_cycle_or_none():
    found = [measure_difference([overlap(150e-6, 0.25, seed, cells=128)]) for seed in range(40)]
    assert NoDifference.UNKNOWN_CYCLE in found
    values_s = [each.seconds for each in found if not isinstance(each, NoDifference)]
    assert values_s == pytest.approx([150e-6] * len(values_s), abs=20e-6)


def test_an_error_of_half_the_resolution_gives_none():
    assert measure_difference([overlap(1.5e-3, 0.9)]) is NoDifference.UNKNOWN_CYCLE


@pytest.mark.parametrize(
    "late_us",
    [
        *(np.where(near > SHARE, 70, -40) for near in (0.15, 0.3, 0.5, 0.85)),  # 0.48 and -0.27 m
        np.where(SHARE < 0.5, 0, 40),
        100 * SHARE,
    ],
)
def test_the_slip_of_an_earthquake_is_no_timing_error(late_us):
    assert measure_difference([overlap(late_us / 1e6, 0.7)]) is NoDifference.DISAGREEMENT


def test_overlaps_that_disagree_give_none():
    found = measure_difference(overlap(late_s, 0.7, cells=256) for late_s in (0, 40e-6, 80e-6))
    assert found is NoDifference.DISAGREEMENT


@pytest.mark.parametrize("coherence", [0.25, 0.8])
def test_the_deviation_is_near_the_cramer_rao_bound(coherence):
    cells = 5000  # one whole overlap
    bound_s = np.sqrt((1 - coherence**2) / (cells * PIXELS)) / coherence / (2 * np.pi * 4500)
    found = [measure_difference([overlap(0, coherence, seed, cells=cells)]) for seed in range(8)]
    assert np.mean([each.deviation_s for each in found]) == pytest.approx(bound_s, rel=0.3)
    assert np.sqrt(np.mean([each.seconds**2 for each in found])) < 1.8 * bound_s


def test_water_and_a_glacier_more_coherent_than_the_land_change_nothing():
    water, glacier = SHARE < 0.5, SHARE > 0.85
    late_s, coherence = np.where(glacier, 80e-6, 20e-6), np.select([water, glacier], [0, 0.98], 0.6)
    assert measure_difference([overlap(late_s, coherence)]).seconds == pytest.approx(
        20e-6, abs=1e-6
    )


def test_noise_gives_no_value():
    assert measure_difference(overlap(0, 0, seed) for seed in range(6)) is NoDifference.INCOHERENT


def test_a_sample_is_read_back_unless_it_is_damaged(tmp_path):
    sample, path = overlap(0, 0)[0], tmp_path / "sample.npz"
    sample.save(path)
    np.testing.assert_array_equal(OverlapSample.load(path).looks, sample.looks)
    np.testing.assert_array_equal(OverlapSample.load(path).changes, sample.changes)
    path.write_bytes(path.read_bytes()[:5000])
    assert OverlapSample.load(path) is None
