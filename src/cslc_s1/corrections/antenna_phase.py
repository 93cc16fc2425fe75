"""The phase of the elevation antenna pattern, which ESA's processor left in until IPF 2.43.

Without this correction, an interferogram between an older and a newer SLC has a ramp in range.
"""

import math

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.sentinel1.antenna import ElevationPattern, LookAngles

_FIRST_CORRECTED_IPF = (2, 43)

# Sentinel-1's roll steering law, and the model of its altitude that the law is defined on.
_ORBIT_PERIOD_S = 12 * 86400 / 175
_MEAN_ALTITUDE_M = 707_714.8
_ALTITUDE_HARMONICS = (8351.5, 3.1495), (8947.0, -1.5655), (23.32, -3.1297), (11.74, 4.7222)
_REFERENCE_ALTITUDE_M = 711_700.0
_REFERENCE_BORESIGHT_DEG = 29.45
_ROLL_DEG_M = 0.0566e-3


def needs_antenna_phase(ipf_version: str) -> bool:
    """Return whether this version of ESA's processor, written as `2.36`, left the phase in."""
    return tuple(int(part) for part in ipf_version.split(".") if part) < _FIRST_CORRECTED_IPF


def boresight_deg(since_ascending_node_s: float) -> float:
    """Return the angle from nadir to which the satellite rolls its antenna."""
    turned_rad = 2 * math.pi * since_ascending_node_s / _ORBIT_PERIOD_S
    altitude_m = _MEAN_ALTITUDE_M + sum(
        amplitude_m * math.sin(order * turned_rad + phase_rad)
        for order, (amplitude_m, phase_rad) in enumerate(_ALTITUDE_HARMONICS, 1)
    )
    return _REFERENCE_BORESIGHT_DEG - _ROLL_DEG_M * (altitude_m - _REFERENCE_ALTITUDE_M)


def antenna_correction_rad(
    range_m: FloatArray, looks: LookAngles, pattern: ElevationPattern
) -> FloatArray:
    """Return the phase to add to the pixels at each range: the opposite of the pattern's."""
    look_deg = np.interp(range_m, looks.ranges_m, looks.angles_deg)
    off_boresight_deg = look_deg - boresight_deg(looks.since_ascending_node_s)
    return -np.angle(np.interp(off_boresight_deg, pattern.angles_deg, pattern.gains))
