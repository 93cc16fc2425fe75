"""One date's azimuth timing error, as enhanced spectral diversity (ESD) measures it."""

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.corrections.term import Term


def esd_shift_s(esd_offset_s: float) -> FloatArray:
    """Return a timing error as a shift; positive where the image shows the ground late."""
    return np.asarray(esd_offset_s)


TERMS = (
    Term(name="esd_offset", axis="azimuth", shift=esd_shift_s, effect="the date's timing error"),
)
