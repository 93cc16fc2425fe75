"""A circular Sun-synchronous orbit that repeats in 12 days on Sentinel-1's own tracks."""

from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Self

import numpy as np

from cslc_s1.arrays import FloatArray, Floats
from cslc_s1.ellipsoid import dot, length, stack_vector, to_earth_fixed
from cslc_s1.orbit import Orbit
from cslc_s1.simulation.spec import SceneSpec

TRACKS = 175
PERIOD_S = 12 * 86400 / TRACKS
_RADIUS_M = 7_071_000.0
_INCLINATION = np.radians(98.18)
_FIRST_NODE_LON = np.radians(0.146)
_EARTH_TURN_RAD_S = 2 * np.pi / 86400  # against a plane that follows the Sun
_IW2_MID_RANGE_M = 875_000.0
_VECTOR_STEP_S = 10


def state(cycle_time_s: Floats) -> tuple[FloatArray, FloatArray]:
    """Earth-fixed position and velocity, at seconds from track 1's ascending node."""
    rate = 2 * np.pi / PERIOD_S
    along = rate * np.asarray(cycle_time_s)
    turn = np.exp(1j * (_FIRST_NODE_LON - _EARTH_TURN_RAD_S * cycle_time_s))
    # The equatorial plane as complex numbers.
    flat = (np.cos(along) + 1j * np.cos(_INCLINATION) * np.sin(along)) * turn
    flat_rate = rate * (1j * np.cos(_INCLINATION) * np.cos(along) - np.sin(along)) * turn
    flat_rate -= 1j * _EARTH_TURN_RAD_S * flat
    z, z_rate = np.sin(_INCLINATION) * np.array([np.sin(along), rate * np.cos(along)])
    position = stack_vector(flat.real, flat.imag, z)
    return _RADIUS_M * position, _RADIUS_M * stack_vector(flat_rate.real, flat_rate.imag, z_rate)


@dataclass(frozen=True, kw_only=True)
class Flight:
    """The pass of one cycle that has the place nearest the middle of IW2."""

    cycle_start: datetime  # track 1's ascending node, at 18:00 local time
    overhead_s: float  # roughly when the place is seen, from `cycle_start`

    @classmethod
    def over(cls, spec: SceneSpec) -> Self:
        times_s = np.arange(0, TRACKS * PERIOD_S, 20.0)
        position_m, velocity = state(times_s)
        look_m = to_earth_fixed(spec.lon_deg, spec.lat_deg, 0.0) - position_m
        ahead = dot(look_m, velocity)
        passing = (ahead > 0) & (np.roll(ahead, -1) <= 0) & ((velocity[:, 2] > 0) == spec.ascending)
        passing &= dot(look_m, np.cross(velocity, position_m)) > 0  # on the right
        miss_m = np.where(passing, abs(length(look_m) - _IW2_MID_RANGE_M), np.inf)
        start = datetime.combine(spec.first_day, time(18)) + timedelta(days=12 * spec.cycle)
        return cls(cycle_start=start, overhead_s=float(times_s[miss_m.argmin()]))

    def utc(self, cycle_time_s: float) -> datetime:
        return self.cycle_start + timedelta(seconds=cycle_time_s)

    def orbit(self) -> Orbit:
        """State vectors from before the last ascending node until well after the scene."""
        first_s = self.overhead_s // PERIOD_S * PERIOD_S - 300
        steps = np.arange(first_s // _VECTOR_STEP_S, (self.overhead_s + 600) // _VECTOR_STEP_S)
        positions_m, velocities_m_s = state(steps * _VECTOR_STEP_S)
        return Orbit(
            epoch=self.cycle_start,
            times_s=steps * _VECTOR_STEP_S,
            positions_m=positions_m,
            velocities_m_s=velocities_m_s,
            kind="POEORB",
        )
