"""Zero-Doppler geometry: when and from how far a right-looking radar sees the ground."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cslc_s1.arrays import FloatArray, Floats
from cslc_s1.geometry.ellipsoid import (
    LocalFrame,
    dot,
    length,
    stack_vector,
    to_earth_fixed,
    to_geodetic,
)
from cslc_s1.geometry.orbit import Trajectory

# Newton's method settles in three steps. A fixed count keeps each point's result independent of
# the other points in the array, and so a crop's pixels equal to the whole product's.
_NEWTON_STEPS = 4


def zero_doppler(
    orbit: Trajectory, position_m: FloatArray, guess_s: float
) -> tuple[FloatArray, FloatArray]:
    """Return the time in seconds and slant range in metres of closest approach (ATBD eq. 3-4).

    The guess must be within a minute or two of the answer.
    """
    time_s = np.full(position_m.shape[:-1], guess_s)
    for _ in range(_NEWTON_STEPS):
        to_sensor_m, velocity = orbit.position_m(time_s) - position_m, orbit.velocity_m_s(time_s)
        slope = dot(velocity, velocity) + dot(to_sensor_m, orbit.acceleration_m_s2(time_s))
        time_s = time_s - dot(to_sensor_m, velocity) / slope
    return time_s, length(orbit.position_m(time_s) - position_m)


def ground_point(
    orbit: Trajectory, time_s: Floats, range_m: Floats, height_m: Floats
) -> tuple[FloatArray, FloatArray]:
    """Return the longitude and latitude, in degrees, seen at a time, range and height."""
    sensor_m, velocity = orbit.position_m(time_s), orbit.velocity_m_s(time_s)
    forward = velocity / length(velocity)[..., None]
    down = forward * dot(sensor_m, forward)[..., None] - sensor_m
    plumb_m = length(down)
    down = down / plumb_m[..., None]
    right = np.cross(down, forward)

    # Meet a sphere, then correct its radius by how far the point misses the wanted height.
    radius_m = length(sensor_m) - to_geodetic(sensor_m)[2] + height_m
    for _ in range(_NEWTON_STEPS + 1):
        drop_m = (dot(sensor_m, sensor_m) + np.square(range_m) - radius_m**2) / (2 * plumb_m)
        across_m = np.sqrt(np.square(range_m) - drop_m**2)
        point_m = sensor_m + drop_m[..., None] * down + across_m[..., None] * right
        lon_deg, lat_deg, reached_m = to_geodetic(point_m)
        radius_m = radius_m + height_m - reached_m
    return lon_deg, lat_deg


@dataclass(frozen=True, kw_only=True, eq=False)
class LineOfSight:
    """Ground points at their closest approach: all that a correction needs to know of geometry.

    The arrays broadcast together. Vectors are east, north and up at each point.
    """

    time_s: FloatArray
    range_m: FloatArray
    lon_deg: FloatArray
    lat_deg: FloatArray
    height_m: FloatArray
    to_sensor_enu: FloatArray  # unit vector
    velocity_enu_m_s: FloatArray  # of the sensor
    effective_speed_squared_m2_s2: FloatArray  # V.V + A.(S - X)

    @classmethod
    def of(
        cls, orbit: Trajectory, lon_deg: Floats, lat_deg: Floats, height_m: Floats, guess_s: float
    ) -> Self:
        """Solve the geometry of ground points."""
        time_s, range_m = zero_doppler(orbit, to_earth_fixed(lon_deg, lat_deg, height_m), guess_s)
        return cls.at(orbit, time_s, range_m, (lon_deg, lat_deg, height_m))

    @classmethod
    def at(
        cls,
        orbit: Trajectory,
        time_s: Floats,
        range_m: Floats,
        place: tuple[Floats, Floats, Floats],
    ) -> Self:
        """Return the geometry of points whose time and range are known.

        `place` is their longitude, latitude and height.
        """
        lon_deg, lat_deg, height_m = place
        frame = LocalFrame.at(lon_deg, lat_deg)
        to_sensor_m = orbit.position_m(time_s) - frame.position_m(height_m)
        velocity, acceleration = orbit.velocity_m_s(time_s), orbit.acceleration_m_s2(time_s)
        return cls(
            time_s=np.asarray(time_s),
            range_m=np.asarray(range_m),
            lon_deg=np.asarray(lon_deg),
            lat_deg=np.asarray(lat_deg),
            height_m=np.asarray(height_m),
            to_sensor_enu=stack_vector(*(part_m / range_m for part_m in frame.parts(to_sensor_m))),
            velocity_enu_m_s=stack_vector(*frame.parts(velocity)),
            effective_speed_squared_m2_s2=dot(velocity, velocity) + dot(acceleration, to_sensor_m),
        )

    @property
    def cos_incidence(self) -> FloatArray:
        """Cosine of the angle between the line of sight and the ellipsoid's normal."""
        return self.to_sensor_enu[..., 2]

    @property
    def beam_speed_m_s(self) -> FloatArray:
        """Speed of the zero-Doppler plane over the ground: metres of azimuth in a second."""
        return self.effective_speed_squared_m2_s2 / length(self.velocity_enu_m_s)
