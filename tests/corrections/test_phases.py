"""The phase that each effect leaves, against closed forms and a simulated chirp."""

import numpy as np
import pytest

from cslc_s1.compass.convention import CONVENTIONS
from cslc_s1.corrections import PHASE_CORRECTIONS
from cslc_s1.corrections.fm_rate_mismatch import fm_mismatch_phase_rad
from cslc_s1.corrections.heights import HEIGHT_STEP_M, raised
from cslc_s1.corrections.phases import compute_phases
from cslc_s1.corrections.shifts import TERMS, compute_shifts
from cslc_s1.corrections.term import TermInputs, timing_phase_rad
from cslc_s1.errors import InputError
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.sentinel1.safe import Safe


@pytest.fixture(scope="module")
def corners(scene):
    burst = Safe(scene.safe).bursts("VV")[0]
    return TermInputs.of_burst(
        burst, LineOfSight.of(burst.orbit, *burst.outline(), 2000.0, burst.mid_time_s)
    )


@pytest.mark.parametrize("convention", CONVENTIONS.values(), ids=CONVENTIONS)
def test_the_runconfig_offers_every_phase_that_a_term_declares(convention):
    declared = {name for name, terms in convention.terms.items() if any(t.phase for t in terms)}
    assert declared == set(PHASE_CORRECTIONS)


@pytest.mark.parametrize("applied", [1, 0, -1], ids=["shifted", "unshifted", "opposite"])
def test_the_fm_rate_phase_is_that_of_a_chirp_focused_with_the_wrong_rate(applied):
    true_hz_s, used_hz_s, doppler_hz = -2164.6297, -2165.0627, 2000.0
    shift_s = doppler_hz * (1 / true_hz_s - 1 / used_hz_s)
    time_s = (doppler_hz + np.linspace(-156, 156, 4001)) / true_hz_s  # while the beam is on it
    echo, matched = true_hz_s * time_s**2, used_hz_s * (time_s - applied * shift_s) ** 2
    pixel = np.exp(1j * np.pi * (echo - matched)).sum()
    left_rad = fm_mismatch_phase_rad(shift_s, doppler_hz)
    left_rad -= timing_phase_rad(applied * shift_s, doppler_hz)
    # The formula is that of the band's centre; its width adds 0.2 % of 1.16 rad.
    assert abs(np.angle(pixel * np.exp(-1j * left_rad))) < 0.005


@pytest.mark.parametrize("rise_m", [-HEIGHT_STEP_M, HEIGHT_STEP_M])
def test_a_raised_point_keeps_its_time_and_range(corners, rise_m):
    burst, los = corners.burst, raised(corners.los, corners.burst.orbit, rise_m)
    solved = LineOfSight.of(burst.orbit, los.lon_deg, los.lat_deg, 2000 + rise_m, burst.mid_time_s)
    assert abs(solved.range_m - corners.los.range_m).max() < 2
    assert abs(solved.time_s - corners.los.time_s).max() < 2 / 6800


def test_a_phase_without_its_input_is_refused(corners):
    with pytest.raises(InputError, match="phase of ionosphere needs tec"):
        compute_phases(["ionosphere"], compute_shifts(TERMS, corners))
