"""A satellite's calibration constants, ESA's or those that `cslc_s1 survey` measures."""

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.corrections.term import Term


def range_offset_shift_m(range_offset_s: float) -> FloatArray:
    """Return the one-way metres that a two-way time, measured minus predicted, stands for."""
    return np.asarray(range_offset_s * SPEED_OF_LIGHT_M_S / 2)


def azimuth_offset_shift_s(azimuth_offset_s: float) -> FloatArray:
    """Return an azimuth time, measured minus predicted, as a shift."""
    return np.asarray(azimuth_offset_s)


def early_bias_shift_m(early_range_bias_s: float) -> FloatArray:
    """Return the one-way metres of the range bias that early processing left."""
    return range_offset_shift_m(early_range_bias_s)


_EFFECT = "the satellite's timing offset"
TERMS = (
    Term(name="timing_offset", axis="range", shift=range_offset_shift_m, effect=_EFFECT),
    Term(name="timing_offset", axis="azimuth", shift=azimuth_offset_shift_s, effect=_EFFECT),
    Term(name="early_bias", axis="range", shift=early_bias_shift_m, effect="the early range bias"),
)
