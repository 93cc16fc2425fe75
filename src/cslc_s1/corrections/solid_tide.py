"""Solid Earth tides of the IERS 2010 conventions, tide-free, from pysolid."""

import functools
import importlib.machinery
import importlib.util
import threading
from datetime import datetime
from typing import Any

import numpy as np

from cslc_s1.arrays import FloatArray, Floats
from cslc_s1.ellipsoid import stack_vector, unwrap_longitude
from cslc_s1.interpolation import bilinear
from cslc_s1.window import Window

_STEP_DEG = 0.25  # interpolating over it loses under 0.01 mm
_fortran_in_use = threading.Lock()  # its state is global


def solid_tide_enu_m(lon_deg: Floats, lat_deg: Floats, when: datetime) -> FloatArray:
    """Displacement east, north and up of points in one region, at a UTC time."""
    column = unwrap_longitude(lon_deg, float(np.ravel(lon_deg)[0])) / _STEP_DEG
    row = np.asarray(lat_deg) / _STEP_DEG
    cells = Window.covering(row, column)
    rows = cells.top * _STEP_DEG, _STEP_DEG, cells.shape[0] + 1
    columns = cells.left * _STEP_DEG % 360, _STEP_DEG, cells.shape[1] + 1
    with _fortran_in_use:
        tables = _fortran().solid_grid(*when.timetuple()[:6], *rows, *columns)
    return stack_vector(*(bilinear(t, row - cells.top, column - cells.left) for t in tables))


@functools.cache
def _fortran() -> Any:
    """pysolid's compiled core alone: its Python wrappers import SciPy, which takes 0.4 s."""
    package = importlib.util.find_spec("pysolid")
    folders = package.submodule_search_locations if package else None
    core = folders and importlib.machinery.PathFinder.find_spec("pysolid.solid", folders)
    if not core:
        raise ModuleNotFoundError("No module named 'pysolid'", name="pysolid")
    return importlib.util.module_from_spec(core)
