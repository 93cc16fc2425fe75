"""A corner reflector, as its surveys describe it."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.ellipsoid import to_earth_fixed

# A triangular trihedral returns half its peak power 20 degrees off its boresight, and next to
# nothing once the line of sight leaves the octant of its plates, 35 to 55 degrees off.
_WIDEST_VIEW_DEG = 45.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Survey:
    """One measurement of a reflector's apex, tide-free, on WGS 84. None stands for not given."""

    lon_deg: float
    lat_deg: float
    height_m: float
    boresight_azimuth_deg: float | None = None  # clockwise from north
    boresight_elevation_deg: float | None = None
    side_m: float | None = None
    delay_s: float = 0.0  # a transponder's own, two-way
    epoch: datetime | None = None  # when the position held, UTC
    valid_from: datetime | None = None
    valid_until: datetime | None = None
    fit_for_geometry: bool = True
    velocity_enu_m_s: tuple[float, float, float] | None = None
    plate: str | None = None

    @property
    def position_m(self) -> FloatArray:
        """Earth-fixed, at the epoch."""
        return to_earth_fixed(self.lon_deg, self.lat_deg, self.height_m)

    def off_boresight_deg(self, to_sensor_enu: FloatArray) -> float | None:
        """The angle between the boresight and a line of sight; in azimuth if no tilt is known."""
        if self.boresight_azimuth_deg is None:
            return None
        east, north, up = to_sensor_enu
        turn = np.arctan2(east, north) - np.radians(self.boresight_azimuth_deg)
        cosine = np.cos(turn)
        if self.boresight_elevation_deg is not None:
            elevation = np.radians(self.boresight_elevation_deg)
            cosine = up * np.sin(elevation) + np.hypot(east, north) * np.cos(elevation) * cosine
        return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))

    def faces(self, to_sensor_enu: FloatArray) -> bool:
        """Whether a sensor in that direction sees it. One with no known boresight faces all."""
        return (self.off_boresight_deg(to_sensor_enu) or 0.0) <= _WIDEST_VIEW_DEG


@dataclass(frozen=True, slots=True, kw_only=True)
class Reflector:
    name: str
    surveys: tuple[Survey, ...]  # oldest first

    def survey_on(self, when: datetime) -> Survey | None:
        """The latest survey in force at a UTC time, unless it is marked unfit for geometry."""
        in_force = [
            survey
            for survey in self.surveys
            if (survey.valid_from or when) <= when <= (survey.valid_until or when)
        ]
        return in_force[-1] if in_force and in_force[-1].fit_for_geometry else None
