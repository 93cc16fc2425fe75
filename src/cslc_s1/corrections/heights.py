"""How a correction changes with height at one time and range.

A node of the LUT stands on one piece of ground, but in layover the pixels around it lie hundreds of
metres higher or lower. So a term is also evaluated a step below and a step above that ground, and
each pixel takes the parabola through the three values at its own height.
"""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.geometry.ellipsoid import SEMI_MAJOR_AXIS_M
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.geometry.zero_doppler import LineOfSight

# Long enough to span a weather model's layers, and short enough to hold the static troposphere to
# 0.01 mm within it.
HEIGHT_STEP_M = 200.0


class Parabola(NamedTuple):
    """A quantity at each node, as value + linear x d + quadratic x d^2 at d metres above it."""

    height_m: FloatArray  # of the node's ground
    value: FloatArray
    linear: FloatArray
    quadratic: FloatArray

    @classmethod
    def through(cls, height_m: FloatArray, levels: FloatArray) -> Self:
        """Return the parabola through values a step below, on and a step above the ground."""
        below, value, above = levels
        linear = (above - below) / (2 * HEIGHT_STEP_M)
        return cls(height_m, value, linear, ((above + below) / 2 - value) / HEIGHT_STEP_M**2)


def raised(los: LineOfSight, orbit: Orbit, rise_m: float) -> LineOfSight:
    """Return the points of the same time and range that lie higher by `rise_m`.

    They move along the tangent of the range circle, on a sphere. Over a step that errs by 2 m on
    the ground, and so by a micrometre of delay.
    """
    east, north, up = np.moveaxis(np.cross(los.to_sensor_enu, los.velocity_enu_m_s), -1, 0)
    scale_deg = np.degrees(rise_m / (up * SEMI_MAJOR_AXIS_M))
    lon_deg = los.lon_deg + scale_deg * east / np.cos(np.radians(los.lat_deg))
    place = lon_deg, los.lat_deg + scale_deg * north, los.height_m + rise_m
    return LineOfSight.at(orbit, los.time_s, los.range_m, place)
