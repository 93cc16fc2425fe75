"""The TOPS carrier, and phase arithmetic, as kernels evaluate them. Phases are in cycles."""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.geocoding.polynomials import chebyshev_nodes, horner, through
from cslc_s1.jit import inline
from cslc_s1.jit.vectors import fma
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.tops import carrier_terms

_TERMS = 6  # across the swath: the phase then holds to 1e-4 rad


class Carrier(NamedTuple):
    """The TOPS carrier's phase: a quadratic in the line, with terms that vary with the sample."""

    # [power of line][power of scaled sample]. Not an array, which a loop would read again after
    # each of its stores, and so not vectorise.
    terms: tuple[tuple[float, ...], ...]
    mid_line: float
    sample_scale: float

    @classmethod
    def of(cls, burst: Burst) -> Self:
        """Fit the carrier of a burst."""
        scaled, half_swath = chebyshev_nodes(_TERMS), burst.shape[1] / 2
        terms = np.array(carrier_terms(burst, burst.range_m(half_swath * (1 + scaled))))
        terms *= burst.line_interval_s ** np.arange(3)[:, None]
        fitted = tuple(map(tuple, through(terms, scaled, axis=1).tolist()))
        return cls(fitted, (burst.shape[0] - 1) / 2, 1 / half_swath)


@inline
def carrier_term(carrier: Carrier, power: int, sample: float) -> float:
    """Return one coefficient of the carrier's quadratic in lines from mid-burst, at a sample."""
    return horner(carrier.terms[power], _TERMS, fma(sample, carrier.sample_scale, -1.0))


@inline
def carrier_cycles(carrier: Carrier, line: float, sample: float) -> float:
    """Return the carrier's phase at a line and sample."""
    offset = line - carrier.mid_line
    slope = fma(carrier_term(carrier, 2, sample), offset, carrier_term(carrier, 1, sample))
    return fma(slope, offset, carrier_term(carrier, 0, sample))


@inline
def wrapped_cycles(cycles: float) -> float:
    """Return a phase wrapped to between -1/2 and 1/2 of a cycle."""
    return cycles - np.rint(cycles)


@inline
def wrapped_rad(cycles: float) -> np.float32:
    """Return a phase as an angle between -pi and pi, in single precision."""
    return np.float32(2 * np.pi * wrapped_cycles(cycles))


@inline
def phasor(angle_rad: float) -> tuple[float, float]:
    """Return the cosine and sine of a `wrapped_rad`, within 1e-6, with no branch or call.

    Taylor series give those of the half angle, which is under a right angle. A loop that holds no
    double precision has twice the lanes, so the angles are best made in a loop of their own.
    """
    half = np.float32(0.5) * angle_rad
    square = half * half
    sine = fma(fma(fma(square, -1 / 39916800, 1 / 362880), square, -1 / 5040), square, 1 / 120)
    sine = half * fma(fma(sine, square, -1 / 6), square, 1.0)
    cosine = fma(fma(fma(square, -1 / 3628800, 1 / 40320), square, -1 / 720), square, 1 / 24)
    cosine = fma(fma(cosine, square, -1 / 2), square, 1.0)
    return fma(cosine, cosine, -sine * sine), (sine + sine) * cosine
