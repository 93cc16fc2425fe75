"""A windowed sinc of 8 lines by 16 samples. IW1 fills 88 % of its range band, too much for 8."""

import functools
from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.jit import inline
from cslc_s1.jit.vectors import Vector, aligned, doubled, element, fma, folded, load
from cslc_s1.sentinel1.burst import Burst

LINE_TAPS, SAMPLE_TAPS = 8, 16
_PARTS = 2 * SAMPLE_TAPS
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


@functools.lru_cache(maxsize=16)
def _weights(taps: int, band_filled: float) -> Array:
    """Return the sinc, tapered to err least for a signal that fills this share of its band."""
    places = np.arange(taps) - (taps // 2 - 1)
    correlation = np.sinc(band_filled * (places[:, None] - places))
    wanted = np.sinc(band_filled * (places[:, None] - np.arange(FRACTIONS) / FRACTIONS))
    # The noise floor bounds the gain outside the band, where real images are not quite empty.
    floor = 1e-4 * np.eye(taps)
    whole_band = np.sinc(places[:, None] - np.arange(FRACTIONS) / FRACTIONS)
    weights = np.linalg.solve(correlation + floor, wanted + floor @ whole_band)
    return aligned(weights.T.astype(np.float32))


@inline
def tap_sum(
    sinc: Sinc, parts: Array, corner: int, stride: int, line_step: int, sample_step: int
) -> Vector:
    """Return the interpolated real and imaginary part.

    In `parts` those alternate, and lines lie `stride` apart. `corner` is the first tap's real part,
    and the steps are the position's fractions.
    """
    first = line_step * LINE_TAPS
    sums = load(parts, corner, _PARTS) * element(sinc.line_weights, first)
    for tap in range(1, LINE_TAPS):
        line = load(parts, corner + tap * stride, _PARTS)
        sums = fma(line, element(sinc.line_weights, first + tap), sums)
    across = load(sinc.sample_weights, sample_step * SAMPLE_TAPS, SAMPLE_TAPS)
    return folded(sums * doubled(across), 2)
