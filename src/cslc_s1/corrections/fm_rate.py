"""The azimuth shift from focusing with an FM rate that was computed for another height."""

from cslc_s1.arrays import FloatArray
from cslc_s1.geometry import Sighting


def true_fm_rate_hz_s(sighting: Sighting, *, wavelength_m: float) -> FloatArray:
    """The azimuth FM rate of the geometry. ATBD eq. 12, with the minus sign that it lacks."""
    return -2 * sighting.effective_speed_squared_m2_s2 / (wavelength_m * sighting.range_m)


def fm_mismatch_shift_s(
    doppler_hz: FloatArray, *, true_rate_hz_s: FloatArray, annotated_rate_hz_s: FloatArray
) -> FloatArray:
    """Seconds by which the image shows a target later (ATBD eq. 13). Both rates are negative.

    A target has Doppler f at f / true rate after closest approach, and focusing moves it back by
    f / annotated rate.
    """
    return doppler_hz * (1 / true_rate_hz_s - 1 / annotated_rate_hz_s)
