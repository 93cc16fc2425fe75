"""Least squares for small models whose cost is NumPy's calls rather than its arithmetic."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.optimize import leastsq

from cslc_s1.arrays import FloatArray

_STEP = 1e-6


def fit(
    residuals: Callable[[FloatArray], FloatArray], start: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the least-squares parameters, all of about unit size, and the Jacobian there.

    `residuals` takes many trials at once, as [parameter, trial, 1], and gives [trial, residual].
    """
    steps = _STEP * np.eye(len(start), len(start) + 1, 1)

    @lru_cache(1)  # MINPACK and its wrapper each ask for the same point
    def trials_at(parameters: bytes) -> FloatArray:
        return residuals((np.frombuffer(parameters)[:, None] + steps)[..., None])

    def jacobian(parameters: FloatArray) -> FloatArray:
        trials = trials_at(parameters.tobytes())
        return (trials[1:] - trials[0]).T / _STEP

    best = leastsq(
        lambda parameters: trials_at(parameters.tobytes())[0].copy(),
        start,
        Dfun=jacobian,
        full_output=True,  # or it warns when it stops short; callers judge the result themselves
        ftol=1e-3,  # of the sum of squares, whose own noise is a tenth of it or more
        xtol=1e-5,
        maxfev=50,
    )[0]
    return best, jacobian(best)
