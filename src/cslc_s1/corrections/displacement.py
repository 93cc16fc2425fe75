"""The shifts of a target that has moved a little from its mapped position."""

from cslc_s1.arrays import FloatArray
from cslc_s1.geometry.ellipsoid import dot
from cslc_s1.geometry.zero_doppler import LineOfSight


def displacement_shifts(los: LineOfSight, enu_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the shifts in metres of range and seconds of azimuth of a displaced target.

    They are displaced minus undisplaced, so uplift shortens the range.

    The first-order form of ATBD section 2.2.4.4, steps f to h: within 1 micrometre for a metre.
    """
    along_track = dot(los.velocity_enu_m_s, enu_m) / los.effective_speed_squared_m2_s2
    return -dot(los.to_sensor_enu, enu_m), along_track
