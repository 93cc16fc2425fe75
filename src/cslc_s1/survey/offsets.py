"""Offsets of the two ends of the radar's path: the antenna, the apex and a change of ITRF."""

import functools
from collections.abc import Collection
from datetime import datetime
from pathlib import Path

import numpy as np
from pyproj import Transformer

from cslc_s1.ancillary.plates import YEAR_S
from cslc_s1.ancillary.reflectors import ReflectorPosition
from cslc_s1.arrays import FloatArray
from cslc_s1.geometry.ellipsoid import length, local_axes
from cslc_s1.io.tables import read_table
from cslc_s1.survey.look import Look
from cslc_s1.survey.request import ITRF_EPSG

_AXES = ("east_m", "north_m", "up_m")
_LONGEST_M = 10.0


def antenna_enu_m(look: Look, offset_m: tuple[float, float, float]) -> FloatArray:
    """Return an offset forward, right and down in orbit as east, north and up at the reflector."""
    time_s = look.los.time_s
    velocity = look.orbit.velocity_m_s(time_s)
    forward = velocity / length(velocity)
    right = np.cross(forward, look.orbit.position_m(time_s))
    right /= length(right)
    return _local(look.position, np.array(offset_m) @ [forward, right, np.cross(forward, right)])


def frame_change_enu_m(
    position: ReflectorPosition, frames: tuple[str, str], when: datetime
) -> FloatArray:
    """Return what a position gains from one ITRF to another, by the IERS's parameters."""
    year = 2000 + (when - datetime(2000, 1, 1)).total_seconds() / YEAR_S
    x, y, z = position.earth_fixed_m
    moved_m = np.array(_transformer(*frames).transform(x, y, z, year)[:3])
    return _local(position, moved_m - position.earth_fixed_m)


@functools.cache
def _transformer(source: str, target: str) -> Transformer:
    return Transformer.from_crs(ITRF_EPSG[source], ITRF_EPSG[target], allow_ballpark=False)


def read_apex_offsets(path: Path, reflectors: Collection[str]) -> dict[str, list[float]]:
    """Read metres east, north and up by reflector. Each name must be among `reflectors`."""
    columns = {"reflector": ("reflector", "Corner reflector ID", "ID"), **dict.fromkeys(_AXES, ())}
    offsets: dict[str, list[float]] = {}
    for row in read_table(path, "Apex offsets", columns, tuple(columns)):
        name, offset_m = (
            row.text("reflector"),
            [row.number(a, -_LONGEST_M, _LONGEST_M) for a in _AXES],
        )
        if name not in reflectors:
            raise row.error(
                f"the reflector table has no reflector {name[:60]!r}. Spell it as there"
            )
        if offsets.setdefault(name, offset_m) != offset_m:
            raise row.error(f"reflector {name!r} is there twice with other values. Remove one")
    return offsets


def _local(position: ReflectorPosition, earth_fixed_m: FloatArray) -> FloatArray:
    return np.array(local_axes(position.lon_deg, position.lat_deg)) @ earth_fixed_m
