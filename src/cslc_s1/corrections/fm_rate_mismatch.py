"""The azimuth shift from focusing with an FM rate that was computed for another height."""

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.corrections.term import Term
from cslc_s1.geometry.zero_doppler import LineOfSight


def true_fm_rate_hz_s(los: LineOfSight, *, wavelength_m: float) -> FloatArray:
    """Return the geometry's azimuth FM rate. ATBD eq. 12, with the minus sign that it lacks."""
    return -2 * los.effective_speed_squared_m2_s2 / (wavelength_m * los.range_m)


def fm_mismatch_shift_s(
    los: LineOfSight, doppler_hz: FloatArray, *, fm_rate_hz_s: FloatArray, frequency_hz: float
) -> FloatArray:
    """Return the seconds by which the image shows a target later (ATBD eq. 13).

    A target has Doppler f at f / true rate after closest approach, and focusing moves it back by
    f / annotated rate. Both rates are negative.
    """
    true_rate_hz_s = true_fm_rate_hz_s(los, wavelength_m=SPEED_OF_LIGHT_M_S / frequency_hz)
    return doppler_hz * (1 / true_rate_hz_s - 1 / fm_rate_hz_s)


def fm_mismatch_phase_rad(shift: FloatArray, doppler_hz: FloatArray) -> FloatArray:
    """Return the phase of a target that is read at its zero-Doppler time, without the shift.

    The wrong rate leaves pi x Doppler x shift at the peak, and the carrier takes off twice that on
    the way back.
    """
    return -np.pi * doppler_hz * shift


TERMS = (
    Term(
        name="fm_rate_mismatch",
        axis="azimuth",
        shift=fm_mismatch_shift_s,
        effect="the FM-rate mismatch",
        follows_height=True,
        phase=fm_mismatch_phase_rad,
        table="azimuth_fm_rate_mismatch",
        flag="azimuth_fm_rate",
    ),
)
