"""A windowed sinc of 8 lines by 16 samples. IW1 fills 88 % of its range band, too much for 8."""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.jit import inline
from cslc_s1.jit.vectors import element, fma, load, total
from cslc_s1.sentinel1.burst import Burst

LINE_TAPS, SAMPLE_TAPS = 8, 16
FRACTION_BITS = 10
FRACTIONS = 1 << FRACTION_BITS  # positions tabulated within a pixel; rounding to them leaves -56 dB


class Sinc(NamedTuple):
    """The sinc's weights as [fraction, tap]. A position lies just after tap `taps / 2 - 1`."""

    line_weights: Array
    sample_weights: Array

    @classmethod
    def of(cls, burst: Burst) -> Self:
        """Return the weights that suit a burst's bandwidths."""
        return cls(
            _weights(LINE_TAPS, burst.azimuth_band.bandwidth_hz * burst.line_interval_s),
            _weights(SAMPLE_TAPS, burst.range_band.bandwidth_hz / burst.range_sampling_rate_hz),
        )


def _weights(taps: int, band_filled: float) -> Array:
    """Return the sinc, tapered to err least for a signal that fills this share of its band."""
    places = np.arange(taps) - (taps // 2 - 1)
    correlation = np.sinc(band_filled * (places[:, None] - places))
    wanted = np.sinc(band_filled * (places[:, None] - np.arange(FRACTIONS) / FRACTIONS))
    # The noise floor bounds the gain outside the band, where real images are not quite empty.
    floor = 1e-4 * np.eye(taps)
    whole_band = np.sinc(places[:, None] - np.arange(FRACTIONS) / FRACTIONS)
    weights = np.linalg.solve(correlation + floor, wanted + floor @ whole_band)
    return np.ascontiguousarray(weights.T, np.float32)


@inline
def tap_sum(
    sinc: Sinc, planes: Array, corner: int, stride: int, line_step: int, sample_step: int
) -> tuple[float, float]:
    """Return the interpolated real and imaginary parts.

    Lines lie `2 * stride` apart in `planes`, each a run of real parts and then a run of imaginary
    ones. `corner` is the first tap, and the steps are the position's fractions.
    """
    down = element(sinc.line_weights, line_step * LINE_TAPS)
    real = load(planes, corner, SAMPLE_TAPS) * down
    imaginary = load(planes, corner + stride, SAMPLE_TAPS) * down
    for tap in range(1, LINE_TAPS):
        start, down = (
            corner + 2 * tap * stride,
            element(sinc.line_weights, line_step * LINE_TAPS + tap),
        )
        real = fma(load(planes, start, SAMPLE_TAPS), down, real)
        imaginary = fma(load(planes, start + stride, SAMPLE_TAPS), down, imaginary)
    across = load(sinc.sample_weights, sample_step * SAMPLE_TAPS, SAMPLE_TAPS)
    return total(real * across), total(imaginary * across)
