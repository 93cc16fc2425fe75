"""Polynomials through samples of a smooth function, in a variable scaled to run from -1 to 1."""

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.constants import HIGHEST_HEIGHT_M, LOWEST_HEIGHT_M
from cslc_s1.jit import inline
from cslc_s1.jit.vectors import fma

MIDDLE_HEIGHT_M = (HIGHEST_HEIGHT_M + LOWEST_HEIGHT_M) / 2
HALF_HEIGHT_SPAN_M = (HIGHEST_HEIGHT_M - LOWEST_HEIGHT_M) / 2


def chebyshev_nodes(count: int) -> FloatArray:
    """Return the points between -1 and 1 at which samples give a polynomial an even error."""
    return -np.cos(np.pi * (np.arange(count) + 0.5) / count)


def through(samples: FloatArray, nodes: FloatArray, axis: int) -> FloatArray:
    """Replace the samples along `axis` by coefficients, lowest power first."""
    # Sums in a fixed order, and no BLAS: each result is the same in an array of any size.
    weights = np.linalg.inv(np.vander(nodes, increasing=True))
    first, *others = np.moveaxis(samples, axis, 0)
    rises = [sample - first for sample in others]
    powers = [sum(w * rise for w, rise in zip(row[1:], rises, strict=True)) for row in weights]
    powers[0] += first
    return np.stack(powers, axis)


@inline
def horner(coefficients: FloatArray | tuple[float, ...], count: int, x: float) -> float:
    """Evaluate the polynomial of the first `count` coefficients.

    A constant count unrolls the loop.
    """
    value = coefficients[count - 1]
    for power in range(count - 1):
        value = fma(value, x, coefficients[count - 2 - power])
    return value


@inline
def scaled_height(height_m: float) -> float:
    """Return a height scaled so that all land and sea lie between -1 and 1."""
    return (height_m - MIDDLE_HEIGHT_M) * (1 / HALF_HEIGHT_SPAN_M)


@inline
def clamped(value: float, first: float, last: float) -> float:
    """Clamp a value to a range. NaN gives the lower bound."""
    value = value if value > first else first
    return value if value < last else last
