"""Small vectors that turn a survey and an orbit into the two ends of the radar's path."""

import functools
from datetime import datetime

import numpy as np
from pyproj import Transformer

from cslc_s1.arrays import FloatArray
from cslc_s1.ellipsoid import length, local_axes
from cslc_s1.plates import YEAR_S
from cslc_s1.reflector import Survey
from cslc_s1.validation.survey.look import Look
from cslc_s1.validation.survey.terms import ITRF_EPSG


def antenna_enu_m(look: Look, offset_m: tuple[float, float, float]) -> FloatArray:
    """East, north and up at the reflector, of an offset forward, right and down in the orbit."""
    time_s = look.sighting.time_s
    velocity = look.orbit.velocity_m_s(time_s)
    forward = velocity / length(velocity)
    right = np.cross(forward, look.orbit.position_m(time_s))
    right /= length(right)
    return _local(look.survey, np.array(offset_m) @ [forward, right, np.cross(forward, right)])


def frame_change_enu_m(survey: Survey, frames: tuple[str, str], when: datetime) -> FloatArray:
    """What a position gains from the first ITRF realisation to the second, by IERS's parameters."""
    year = 2000 + (when - datetime(2000, 1, 1)).total_seconds() / YEAR_S
    x, y, z = survey.position_m
    moved_m = np.array(_transformer(*frames).transform(x, y, z, year)[:3])
    return _local(survey, moved_m - survey.position_m)


@functools.cache
def _transformer(source: str, target: str) -> Transformer:
    return Transformer.from_crs(ITRF_EPSG[source], ITRF_EPSG[target], allow_ballpark=False)


def _local(survey: Survey, earth_fixed_m: FloatArray) -> FloatArray:
    return np.array(local_axes(survey.lon_deg, survey.lat_deg)) @ earth_fixed_m
