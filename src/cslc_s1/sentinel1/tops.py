"""The azimuth carrier that antenna steering leaves in a TOPS burst (ATBD eq. 23-26)."""

import numpy as np

from cslc_s1.arrays import FloatArray, Floats
from cslc_s1.sentinel1.burst import Burst


def carrier_terms(burst: Burst, range_m: Floats) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return c0, c1 and c2 of the carrier in cycles, c0 + c1 t + c2 t^2, t in s from mid-burst."""
    fm_rate, centroid_hz = burst.fm_rate(range_m), burst.doppler_centroid(range_m)
    steering_rate = burst.steering_doppler_rate_hz_s
    rate_hz_s = fm_rate * steering_rate / (fm_rate - steering_rate)
    # The beam's centre crosses a target -centroid / fm_rate after zero Doppler; the reference
    # time is that delay, less its value at mid-swath.
    mid_range_m = burst.mid_range_m
    mid_swath_s = burst.doppler_centroid(mid_range_m) / burst.fm_rate(mid_range_m)
    reference_s = mid_swath_s - centroid_hz / fm_rate
    return (
        (rate_hz_s * reference_s / 2 - centroid_hz) * reference_s,
        centroid_hz - rate_hz_s * reference_s,
        rate_hz_s / 2,
    )


def carrier_phase_rad(burst: Burst, time_s: Floats, range_m: Floats) -> FloatArray:
    """Return the carrier's unwrapped phase. Multiply pixels by exp(-j phase) to deramp them."""
    constant, linear, quadratic = carrier_terms(burst, range_m)
    offset_s = time_s - burst.mid_time_s
    return 2 * np.pi * (constant + (linear + quadratic * offset_s) * offset_s)


def doppler_centroid_hz(burst: Burst, time_s: Floats, range_m: Floats) -> FloatArray:
    """Return the carrier's frequency: about -2 kHz early in a burst and +2 kHz late."""
    _, linear, quadratic = carrier_terms(burst, range_m)
    return linear + 2 * quadratic * (time_s - burst.mid_time_s)


def lost_spectrum_share(burst: Burst, offset_s: float) -> float:
    """Return the share of the azimuth spectrum, 0 to 1, that two bursts out of step do not share.

    `offset_s` is how far one lies along the track from the other, in seconds of flight. A target's
    Doppler centroid then differs by that times the carrier's rate (ATBD eq. 24), so 5 ms cost about
    2.5 % of the processed band, and 0.2 s all of it. Coherence falls with the share lost.
    """
    rate_hz_s = 2 * float(carrier_terms(burst, burst.mid_range_m)[2])
    return min(abs(rate_hz_s * offset_s) / burst.azimuth_band.bandwidth_hz, 1.0)
