"""When and where the satellite last crossed the equator northward.

The annotated time may be seconds off or an orbit old, so it is found from state vectors instead.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cslc_s1.geometry.ellipsoid import SEMI_MAJOR_AXIS_M
from cslc_s1.geometry.orbit import Orbit

_GRAVITY_M3_S2 = 3.986004418e14
_J2 = 1.08262668e-3
_EARTH_SPIN_RAD_S = 7.292115e-5
_STEP_S = 60.0
_LONGEST_ORBIT_S = 6100.0

State = Sequence[float]  # Earth-fixed position in metres, then velocity


@dataclass(frozen=True, slots=True)
class Node:
    """The time and longitude of an ascending node."""

    time_s: float  # from the orbit's epoch
    lon_deg: float


def node_in(orbit: Orbit) -> Node | None:
    """Return the last ascending node before the epoch, if the state vectors span it."""
    time_s = orbit.last_ascending_node_s(0.0)
    if time_s is None or time_s < -_LONGEST_ORBIT_S:
        return None
    if np.abs(orbit.times_s - time_s).min() > _STEP_S:  # it lies in a gap between two files
        return None
    x_m, y_m, _ = orbit.position_m(time_s)
    return Node(time_s, math.degrees(math.atan2(y_m, x_m)))


def node_flown_back(orbit: Orbit) -> Node | None:
    """Return the last node before the epoch, by propagating a state vector back under J2.

    Good to 0.03 s on real products. None if it finds none within an orbit.
    """
    nearest = int(np.abs(orbit.times_s).argmin())
    state: State = [*orbit.positions_m[nearest].tolist(), *orbit.velocities_m_s[nearest].tolist()]
    time_s, state = 0.0, flown(state, -float(orbit.times_s[nearest]))
    while time_s > -_LONGEST_ORBIT_S:
        earlier = flown(state, -_STEP_S)
        if earlier[2] < 0 <= state[2]:
            back_s = _STEP_S * state[2] / (state[2] - earlier[2])
            x_m, y_m, *_ = flown(state, -back_s)
            return Node(time_s - back_s, math.degrees(math.atan2(y_m, x_m)))
        time_s, state = time_s - _STEP_S, earlier
    return None


def flown(state: State, step_s: float) -> State:
    """Return the state after one Runge-Kutta step. Plain floats are ten times as fast as NumPy."""

    def along(rates: State, span_s: float) -> State:
        return [value + rate * span_s for value, rate in zip(state, rates, strict=True)]

    first = _rates(state)
    second = _rates(along(first, step_s / 2))
    third = _rates(along(second, step_s / 2))
    stages = zip(first, second, third, _rates(along(third, step_s)), strict=True)
    return along([a + 2 * (b + c) + d for a, b, c, d in stages], step_s / 6)


def _rates(state: State) -> State:
    """Return the state's derivative under gravity with J2, and centrifugal and Coriolis terms."""
    x, y, z, vx, vy, vz = state
    radius_m = math.hypot(x, y, z)
    pull = -_GRAVITY_M3_S2 / radius_m**3
    bulge = 1.5 * _J2 * (SEMI_MAJOR_AXIS_M / radius_m) ** 2
    axial = pull * (1 + bulge * (3 - 5 * (z / radius_m) ** 2))
    radial = axial - 2 * pull * bulge + _EARTH_SPIN_RAD_S**2
    coriolis = 2 * _EARTH_SPIN_RAD_S
    return vx, vy, vz, radial * x + coriolis * vy, radial * y - coriolis * vx, axial * z
