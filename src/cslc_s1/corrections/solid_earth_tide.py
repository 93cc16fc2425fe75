"""Solid Earth tides of the IERS 2010 conventions, tide-free, from pysolid."""

import functools
import importlib.machinery
import importlib.util
import threading
from datetime import datetime
from typing import Any

import numpy as np

from cslc_s1.arrays import FloatArray, Floats
from cslc_s1.corrections.displacement import displacement_shifts
from cslc_s1.corrections.term import Term, path_phase_rad, timing_phase_rad
from cslc_s1.geometry.ellipsoid import stack_vector, unwrap_longitude
from cslc_s1.geometry.interpolation import bilinear
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight

_STEP_DEG = 0.25  # interpolating over it loses under 0.01 mm
_fortran_in_use = threading.Lock()  # its state is global


def solid_tide_enu_m(lon_deg: Floats, lat_deg: Floats, when: datetime) -> FloatArray:
    """Return the displacement east, north and up of points in one region, at a UTC time."""
    column = unwrap_longitude(lon_deg, float(np.ravel(lon_deg)[0])) / _STEP_DEG
    row = np.asarray(lat_deg) / _STEP_DEG
    cells = Window.covering(row, column)
    rows = cells.top * _STEP_DEG, _STEP_DEG, cells.shape[0] + 1
    columns = cells.left * _STEP_DEG % 360, _STEP_DEG, cells.shape[1] + 1
    with _fortran_in_use:
        tables = _fortran().solid_grid(*when.timetuple()[:6], *rows, *columns)
    return stack_vector(*(bilinear(t, row - cells.top, column - cells.left) for t in tables))


def tide_range_shift_m(los: LineOfSight, when: datetime) -> FloatArray:
    """Return the metres by which the tide takes the ground away from the sensor."""
    return _shifts(los, when)[0]


def tide_azimuth_shift_s(los: LineOfSight, when: datetime) -> FloatArray:
    """Return the seconds by which the tide delays the closest approach."""
    return _shifts(los, when)[1]


@functools.lru_cache(maxsize=3)  # both terms ask, at three heights, for their shifts and phases
def _shifts(los: LineOfSight, when: datetime) -> tuple[FloatArray, FloatArray]:
    return displacement_shifts(los, solid_tide_enu_m(los.lon_deg, los.lat_deg, when))


@functools.cache
def _fortran() -> Any:
    """Return pysolid's compiled core alone: its Python wrappers import SciPy, which takes 0.4 s."""
    package = importlib.util.find_spec("pysolid")
    folders = package.submodule_search_locations if package else None
    core = folders and importlib.machinery.PathFinder.find_spec("pysolid.solid", folders)
    if not core:
        raise ModuleNotFoundError("No module named 'pysolid'", name="pysolid")
    return importlib.util.module_from_spec(core)


TERMS = (
    Term(
        name="solid_earth_tide",
        axis="range",
        shift=tide_range_shift_m,
        effect="the solid Earth tide along the line of sight",
        phase=path_phase_rad,
        table="los_solid_earth_tides",
        flag="los_solid_earth_tides",
    ),
    Term(
        name="solid_earth_tide",
        axis="azimuth",
        shift=tide_azimuth_shift_s,
        effect="the solid Earth tide along the track",
        phase=timing_phase_rad,
        table="azimuth_solid_earth_tides",
        flag="azimuth_solid_earth_tides",
    ),
)
