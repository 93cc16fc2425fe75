"""The antenna's pattern in elevation, and where a swath lies in it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cslc_s1.arrays import FloatArray


@dataclass(frozen=True, kw_only=True, eq=False)
class ElevationPattern:
    """Two-way complex gain of one swath and polarization, at angles from the boresight."""

    angles_deg: FloatArray
    gains: NDArray[np.complex128]


@dataclass(frozen=True, kw_only=True, eq=False)
class LookAngles:
    """Angles from nadir across a burst, as annotated."""

    ranges_m: FloatArray
    angles_deg: FloatArray
    since_ascending_node_s: float  # of the burst's first line
