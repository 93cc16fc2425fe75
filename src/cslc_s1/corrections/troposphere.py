"""The delay in a standard troposphere."""

import numpy as np

from cslc_s1.arrays import FloatArray, Floats

_ZENITH_DELAY_M = 2.3
_SCALE_HEIGHT_M = 6000.0


def static_troposphere_shift_m(height_m: Floats, cos_incidence: Floats) -> FloatArray:
    """Metres by which the image shows a target farther away; positive (ATBD eq. 22)."""
    return _ZENITH_DELAY_M * np.exp(-np.asarray(height_m) / _SCALE_HEIGHT_M) / cos_incidence
