"""A Sun-synchronous orbit that repeats in 12 days on Sentinel-1's own tracks."""

import functools
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Any, Self

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import newton

from cslc_s1.arrays import FloatArray, Floats
from cslc_s1.geometry.ellipsoid import SEMI_MAJOR_AXIS_M, dot, length, stack_vector, to_earth_fixed
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.simulation.spec import SceneSpec

TRACKS = 175
PERIOD_S = 12 * 86400 / TRACKS
_NODE_RADIUS_M = 7_077_000.0
_INCLINATION = np.radians(98.18)
_FIRST_NODE_LON = np.radians(0.146)
_TRACK_STEP = -2 * np.pi * 12 / TRACKS  # of longitude, from one node to the next
_GM, _J2, _EARTH_TURN_RAD_S = 3.986004418e14, 1.08263e-3, 7.292115e-5
_IW2_MID_RANGE_M = 875_000.0
_VECTOR_STEP_S, _MARGIN_S = 10, 400.0


def _rates(_time_s: float, state: FloatArray) -> FloatArray:
    """Return the state's rate: gravity with the Earth's flattening, in the turning frame."""
    (x, y, z), (vx, vy, _) = position, velocity = state[:3], state[3:]
    radius_m, turn = np.linalg.norm(position), _EARTH_TURN_RAD_S
    bulge = 1.5 * _J2 * (SEMI_MAJOR_AXIS_M / radius_m) ** 2
    level = 1 + bulge * (1 - 5 * (z / radius_m) ** 2)
    gravity = -_GM / radius_m**3 * np.array([x * level, y * level, z * (level + 2 * bulge)])
    return np.r_[velocity, gravity + turn * np.array([turn * x + 2 * vy, turn * y - 2 * vx, 0])]


def _fly(speed_m_s: float, until_s: float) -> Any:
    """Return the state as a function of time from an ascending node at longitude 0."""
    east_m_s = speed_m_s * np.cos(_INCLINATION) - _EARTH_TURN_RAD_S * _NODE_RADIUS_M
    node = [_NODE_RADIUS_M, 0, 0, 0, east_m_s, speed_m_s * np.sin(_INCLINATION)]
    return solve_ivp(
        _rates, (0, until_s), node, "DOP853", dense_output=True, rtol=1e-13, atol=1e-9
    ).sol


@functools.cache
def _revolution() -> tuple[Any, Any]:
    """Return the flight around a node, at the speed that reaches the next in one period."""
    speed_m_s = newton(lambda speed: _fly(speed, PERIOD_S)(PERIOD_S)[2], 7505.0, tol=1e-4)
    return _fly(speed_m_s, -PERIOD_S - 2 * _MARGIN_S), _fly(speed_m_s, PERIOD_S + 2 * _MARGIN_S)


def _state(orbits: Floats, since_node_s: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return Earth-fixed position and velocity, from the node after so many orbits of a cycle."""
    before, after = _revolution()
    states = np.where(
        since_node_s < 0, before(since_node_s.clip(max=0)), after(since_node_s.clip(0))
    )
    turn = np.exp(1j * (_FIRST_NODE_LON + orbits * _TRACK_STEP))

    def turned(x: FloatArray, y: FloatArray, z: FloatArray) -> FloatArray:
        flat = (x + 1j * y) * turn
        return stack_vector(flat.real, flat.imag, z)

    return turned(*states[:3]), turned(*states[3:])


@dataclass(frozen=True, kw_only=True)
class Flight:
    """The pass of one cycle that has the place nearest the middle of IW2."""

    cycle_start: datetime  # track 1's ascending node, at 18:00 local time
    overhead_s: float  # roughly when the place is seen, from `cycle_start`

    @classmethod
    def over(cls, spec: SceneSpec) -> Self:
        """Return the pass over a scene's place, in the scene's cycle."""
        orbits, since_node_s = (
            np.arange(TRACKS, dtype=float)[:, None],
            np.arange(0, PERIOD_S + 10, 10.0),
        )
        position_m, velocity = _state(orbits, since_node_s)
        look_m = to_earth_fixed(spec.lon_deg, spec.lat_deg, 0.0) - position_m
        ahead = dot(look_m, velocity)
        passing = (
            (ahead > 0)
            & (np.roll(ahead, -1, axis=1) <= 0)
            & ((velocity[..., 2] > 0) == spec.ascending)
        )
        passing &= dot(look_m, np.cross(velocity, position_m)) > 0  # on the right
        miss_m = np.where(passing, abs(length(look_m) - _IW2_MID_RANGE_M), np.inf)
        start = datetime.combine(spec.first_day, time(18)) + timedelta(days=12 * spec.cycle)
        times_s = orbits * PERIOD_S + since_node_s
        return cls(cycle_start=start, overhead_s=float(times_s.flat[miss_m.argmin()]))

    def utc(self, cycle_time_s: float) -> datetime:
        """Return the UTC time that lies so many seconds into the cycle."""
        return self.cycle_start + timedelta(seconds=cycle_time_s)

    def orbit(self) -> Orbit:
        """Return state vectors from over an orbit before the scene, as COMPASS asks, to after."""
        orbits = (self.overhead_s + 1) // PERIOD_S
        node_s, step_s = orbits * PERIOD_S, _VECTOR_STEP_S
        times_s = np.arange(
            (self.overhead_s - PERIOD_S - _MARGIN_S) // step_s * step_s,
            self.overhead_s + _MARGIN_S,
            step_s,
        )
        positions_m, velocities_m_s = _state(orbits, times_s - node_s)
        return Orbit(
            epoch=self.cycle_start,
            times_s=times_s,
            positions_m=positions_m,
            velocities_m_s=velocities_m_s,
            kind="POEORB",
        )
