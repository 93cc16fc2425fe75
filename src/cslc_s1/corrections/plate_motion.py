"""Where a reflector has drifted since its position's epoch: by its velocity, or with its plate."""

from datetime import datetime

import numpy as np

from cslc_s1.ancillary.plates import ROTATIONS_MAS_YR, YEAR_S
from cslc_s1.ancillary.reflectors import ReflectorPosition
from cslc_s1.arrays import FloatArray
from cslc_s1.geometry.ellipsoid import local_axes


def plate_velocity_m_s(plate: str, position_m: FloatArray) -> FloatArray:
    """Return the Earth-fixed velocity of a point on a rigid plate."""
    rotation_rad_s = np.radians(np.array(ROTATIONS_MAS_YR[plate]) / 3.6e6) / YEAR_S
    return np.cross(rotation_rad_s, position_m)


def drift_enu_m(position: ReflectorPosition, when: datetime) -> FloatArray | None:
    """Return the displacement east, north and up from a position's epoch to a UTC time.

    None if the position has no epoch, or neither a velocity nor a plate. Its own velocity wins.
    """
    if position.epoch is None:
        return None
    elapsed_s = (when - position.epoch).total_seconds()
    if position.velocity_enu_m_s is not None:
        return np.array(position.velocity_enu_m_s) * elapsed_s
    if position.plate is None:
        return None
    axes = np.array(local_axes(position.lon_deg, position.lat_deg))
    return axes @ plate_velocity_m_s(position.plate, position.earth_fixed_m) * elapsed_s


def position_on_m(position: ReflectorPosition, when: datetime) -> FloatArray:
    """Return the tide-free Earth-fixed position at a UTC time, unmoved if its drift is unknown."""
    drift_m = drift_enu_m(position, when)
    if drift_m is None:
        return position.earth_fixed_m
    return position.earth_fixed_m + drift_m @ np.array(
        local_axes(position.lon_deg, position.lat_deg)
    )
