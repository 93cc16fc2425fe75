"""Unwrapping, closure and the choice of dates, on arrays alone."""

from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
import pytest
from osgeo import gdal

from cslc_s1.insar.closure import Triplet, failing_pairs
from cslc_s1.insar.track_network import bridge_incoherent_dates
from cslc_s1.insar.unwrapping import has_signal, unwrap


def speckled(phase_rad, coherence, looks):
    """Return the phase and coherence that so many looks of circular Gaussian speckle give."""
    noise = np.random.default_rng(1).standard_normal((2, looks, *phase_rad.shape, 2))
    first, other = noise.view(complex)[..., 0]
    second = (coherence * first + np.sqrt(1 - coherence**2) * other) * np.exp(-1j * phase_rad)
    cross = np.sum(first * second.conj(), axis=0)
    power = np.sqrt(np.sum(abs(first) ** 2, axis=0) * np.sum(abs(second) ** 2, axis=0))
    return np.angle(cross).astype(np.float32), (abs(cross) / power).astype(np.float32)


def in_largest_region(phase_rad, coherence, looks):
    found = unwrap(phase_rad, coherence, looks, np.zeros(phase_rad.shape, bool))
    largest = np.bincount(found.components.ravel())[1:].argmax() + 1
    return np.where(found.components == largest, found.phase_rad, np.nan)


def cycles_off(found_rad, true_rad):
    misses_rad = (found_rad - true_rad)[np.isfinite(found_rad)]
    return np.round((misses_rad - np.median(misses_rad)) / (2 * np.pi)) != 0


@pytest.mark.parametrize("looks", [1, 4, 18, 70])
def test_noise_is_no_signal(looks):
    phase_rad, coherence = speckled(np.zeros((200, 200)), 0.0, looks)
    phase_rad[:, :50] = coherence[:, :50] = np.nan
    assert has_signal(phase_rad, coherence, looks).mean() < 0.001


@pytest.mark.parametrize(("coherence", "steepest_rad"), [(0.3, 0.5), (0.4, 1.5), (0.8, 2.5)])
def test_weak_or_steep_fringes_keep_their_cycles(coherence, steepest_rad):
    radii = np.hypot(*(np.indices((200, 200)) - 100)) / 50
    true_rad = steepest_rad * 50 / 0.858 * np.exp(-(radii**2))  # a Gaussian's steepest slope
    found_rad = in_largest_region(*speckled(true_rad, coherence, 18), 18)
    assert np.isfinite(found_rad).mean() > 0.9  # at 0.3, a few cells are all noise by chance
    assert cycles_off(found_rad, true_rad).mean() < 0.005


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (3, 3), (8, 70)])
def test_a_tiny_mosaic_is_unwrapped_or_left_empty(shape):
    true_rad = np.indices(shape, np.float32)[1]
    phase_rad, ones = np.angle(np.exp(1j * true_rad)), np.ones_like(true_rad)
    found = unwrap(phase_rad, 0.9 * ones, 18, ones == 0)
    assert found.components.any() or shape != (8, 70)
    assert len(np.unique(np.round(found.phase_rad - true_rad)[found.components > 0])) <= 1


def test_no_cycles_are_guessed_across_noise():
    columns = np.indices((100, 200))[1]
    found_rad = in_largest_region(*speckled(0.5 * columns, 0.7 * (abs(columns - 130) > 8), 18), 18)
    assert np.isfinite(found_rad[:, :120]).mean() > 0.99 and np.isnan(found_rad[:, 126:]).all()


def test_real_interferograms_keep_gammas_cycles(shared):
    cells, wrong = 0, []
    for path in (shared / "data/real_interferograms").glob("*_unw.tif"):
        names = path.name, path.name.replace("eqa_unw", "flat_eqa_cc")
        true_rad, coherence = (gdal.Open(path.with_name(name)).ReadAsArray() for name in names)
        phase_rad = np.where(true_rad == 0, np.nan, np.angle(np.exp(1j * true_rad)))
        wrong += cycles_off(in_largest_region(phase_rad, coherence, 16), true_rad).tolist()
        cells += np.count_nonzero(true_rad)
    assert cells > 30 * 5000
    assert np.mean(wrong) <= 0.005 and len(wrong) >= 0.9 * cells


@pytest.mark.parametrize(
    ("dates", "bad", "named"),
    [
        ("ABC", {"AB"}, [["AB", "BC", "AC"]]),
        ("ABCD", {"AD"}, [["AD"]]),
        ("ABCDE", {"AB", "CE"}, [["AB"], ["CE"]]),
        ("ABCDE", set(), []),
    ],
)
def test_the_fewest_pairs_are_blamed_for_open_triplets(dates, bad, named):
    threes = [(a + b, b + c, a + c) for a, b, c in combinations(dates, 3)]
    triplets = [Triplet(pairs=t, median_rad=0, open_share=0.2 * bool(bad & {*t})) for t in threes]
    assert failing_pairs(triplets) == named


@dataclass(frozen=True)
class Pair:
    days: tuple[int, int]
    is_coherent: bool

    @property
    def description(self):
        return {"coherent_share": 0.9 if self.is_coherent else 0.0001}


@pytest.mark.parametrize(
    "dates", ["x..", ".x.", "..x", ".x..", "..xx..", ".xx..", ".x.x.", "xxxx", "xx"]
)
def test_only_the_incoherent_dates_are_left_out(dates):
    def form(without):
        days = [day for day in range(len(dates)) if day not in without]
        return [Pair((a, b), dates[a] == dates[b] == ".") for a, b in pairwise(days)]

    pairs, left_out = bridge_incoherent_dates(form)
    # Where nothing is coherent, no date is to blame.
    assert left_out == [day for day, kind in enumerate(dates) if kind == "x" and "." in dates]
    assert pairs == form(left_out)
