"""A weather model's state of the air, from RAiDER's NetCDF cubes of t, p and e over z, y and x."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from pyproj import CRS

from cslc_s1.arrays import FloatArray, Floats
from cslc_s1.errors import CoverageError, InputError
from cslc_s1.geometry.ellipsoid import unwrap_longitude
from cslc_s1.geometry.projection import LON_LAT, Crs, from_lon_lat, to_lon_lat
from cslc_s1.geometry.window import Window

LONGEST_WAIT = timedelta(hours=3)  # half the step of the coarsest reanalyses
_REACH_DEG = 1.5  # of latitude; a ray at 55 degrees is 100 km up by then
_MOST_VALUES = 100_000_000  # of a field, in the part that is read
_LONGEST_AXIS = 100_000
_REMEDY = "Give the processed NetCDF file that RAiDER leaves in its weather_files folder."
_TIME_FORMAT = "%Y_%m_%dT%H_%M_%S"
_INTERPOLATED_NAME = re.compile(r"(\d{4}_\d\d_\d\dT\d\d_\d\d_\d\d)_timeInterp")
# RAiDER's refractivities are hydro = k1 p / t and wet = (k2 + k3 / t) e / t, with p and e in hPa.
_RAIDER_K1, _RAIDER_K2, _RAIDER_K3 = 77.6, 23.3, 3.75e5

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class WeatherGrid:
    """Evenly spaced nodes, in degrees or in the units of a map projection."""

    crs: Crs
    first_x: float
    first_y: float
    x_step: float
    y_step: float
    shape: tuple[int, int]

    def indices(self, lon_deg: Floats, lat_deg: Floats) -> tuple[FloatArray, FloatArray]:
        """Return the fractional rows and columns of points."""
        x, y = from_lon_lat(self.crs, lon_deg, lat_deg)
        if self.crs == LON_LAT:
            x = unwrap_longitude(x, self.first_x + self.x_step * (self.shape[1] - 1) / 2)
        return (y - self.first_y) / self.y_step, (x - self.first_x) / self.x_step


@dataclass(frozen=True, kw_only=True, eq=False)
class WeatherCube:
    """Temperature and pressures as [row, column, level] over a window of 2 x 2 nodes or more.

    Pressure is zero at levels above the model's top.
    """

    time: datetime
    grid: WeatherGrid
    window: Window
    heights_m: FloatArray  # above the geoid, increasing
    temperature_k: FloatArray
    pressure_hpa: FloatArray
    vapour_hpa: FloatArray


def read_weather(path: Path, when: datetime, lon_deg: Floats, lat_deg: Floats) -> WeatherCube:
    """Return the part of a cube around some points.

    It must cover them, within 3 hours of `when`.
    """
    with _opened(path) as file:
        if abs((time := _time(path, file)) - when) > LONGEST_WAIT:
            raise CoverageError(
                f"{path} has the weather of {time:%F %H:%M} UTC, but the scene is of "
                f"{when:%F %H:%M} UTC. Give a weather model within 3 hours of the scene."
            )
        grid, heights_m = _grid(file), _axis(file, "z")
        if np.any(np.diff(heights_m) <= 0):
            raise ValueError("its heights do not increase")
        window = _window(path, grid, np.asarray(lon_deg), np.asarray(lat_deg))
        shape = (len(heights_m), *grid.shape)
        cube = WeatherCube(
            time=time,
            grid=grid,
            window=window,
            heights_m=heights_m,
            temperature_k=_field(file, "t", shape, window),
            pressure_hpa=_field(file, "p", shape, window) / 100,
            vapour_hpa=_field(file, "e", shape, window) / 100,
        )
        _check_air(cube)
        if _is_interpolated(path, file):
            cube = _with_refractivity(
                cube, *(_field(file, n, shape, window) for n in ("hydro", "wet"))
            )
            _check_air(cube)
    return cube


def read_weather_time(path: Path) -> datetime:
    """Return the UTC time that a cube describes."""
    with _opened(path) as file:
        return _time(path, file)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    if not path.is_file():
        raise InputError(f"Weather model {path} is not a file. {_REMEDY}")
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        cause = str(error)[:200]
        raise InputError(f"{path} is not a RAiDER weather cube ({cause}). {_REMEDY}") from error


def _text(attribute: Any) -> str:
    """Return a NetCDF attribute's text, stored as characters or, if not ASCII, as one string."""
    (value,) = np.ravel(attribute)
    return value.decode() if isinstance(value, bytes) else str(value)


def _time(path: Path, file: h5py.File) -> datetime:
    """Return a cube's time. One that RAiDER interpolated has its own only in its name."""
    if "datetime" not in file.attrs:
        raise ValueError("it has no datetime attribute")
    if named := _INTERPOLATED_NAME.search(path.name) or _INTERPOLATED_NAME.search(
        path.resolve().name
    ):
        return datetime.strptime(named[1], _TIME_FORMAT)
    time = datetime.strptime(_text(file.attrs["datetime"]), _TIME_FORMAT)
    if _is_interpolated(path, file):
        _log.warning(
            "%s was interpolated to a time that only RAiDER's name for it gave, so it is taken "
            "to be of its first epoch, %s UTC. Give it that name again.",
            path,
            f"{time:%F %H:%M}",
        )
    return time


def _is_interpolated(path: Path, file: h5py.File) -> bool:
    """Return whether RAiDER blended epochs in the cube, which it marks with `Date1`."""
    return "Date1" in file.attrs or "_timeInterp" in path.name


def _with_refractivity(cube: WeatherCube, hydro: FloatArray, wet: FloatArray) -> WeatherCube:
    """Return the cube with the pressures that give RAiDER's refractivities at its temperatures.

    RAiDER blends only `hydro` and `wet` between epochs, and leaves t, p and e as at the first.
    Going back to pressures lets one set of constants serve blended and plain cubes alike.
    """
    if not np.isfinite(hydro + wet).all():
        raise ValueError("hydro or wet has gaps around the scene")
    temperature_k = cube.temperature_k
    # A column's last level weighs the air above it, and may lie above the other epoch's top.
    below_top = np.zeros(hydro.shape, bool)
    below_top[..., :-1] = cube.pressure_hpa[..., 1:] > 0
    pressure_hpa = hydro * temperature_k / _RAIDER_K1
    vapour_hpa = wet * temperature_k / (_RAIDER_K2 + _RAIDER_K3 / temperature_k)
    return replace(
        cube,
        pressure_hpa=np.where(below_top, pressure_hpa, cube.pressure_hpa),
        vapour_hpa=np.where(below_top, vapour_hpa, cube.vapour_hpa),
    )


def _variable(file: h5py.File, name: str) -> h5py.Dataset:
    if not isinstance(variable := file.get(name), h5py.Dataset):
        raise ValueError(f"it has no variable {name!r}")
    return variable


def _axis(file: h5py.File, name: str) -> FloatArray:
    variable = _variable(file, name)
    if variable.ndim != 1 or not 2 <= variable.size <= _LONGEST_AXIS:
        raise ValueError(f"its axis {name} has the shape {variable.shape}")
    if not np.isfinite(values := variable[()].astype(float)).all():
        raise ValueError(f"its axis {name} has gaps")
    return values


def _step(axis: FloatArray) -> float:
    step = float(axis[-1] - axis[0]) / (len(axis) - 1)
    if not np.all(np.abs(np.diff(axis) - step) < 0.01 * abs(step)):
        raise ValueError("its nodes are not evenly spaced")
    return step


def _crs(file: h5py.File) -> Crs:
    if "proj" not in file or "crs_wkt" not in file["proj"].attrs:
        return LON_LAT
    wkt = _text(file["proj"].attrs["crs_wkt"])
    return LON_LAT if CRS.from_wkt(wkt).is_geographic else wkt


def _grid(file: h5py.File) -> WeatherGrid:
    x, y = _axis(file, "x"), _axis(file, "y")
    return WeatherGrid(
        crs=_crs(file),
        first_x=float(x[0]),
        first_y=float(y[0]),
        x_step=_step(x),
        y_step=_step(y),
        shape=(len(y), len(x)),
    )


def _window(path: Path, grid: WeatherGrid, lon_deg: FloatArray, lat_deg: FloatArray) -> Window:
    """Return the nodes that rays from the points can pass.

    A point may lie one cell beyond the cube.
    """
    rows, columns = grid.indices(lon_deg, lat_deg)
    if not np.all(
        (rows >= -1) & (rows <= grid.shape[0]) & (columns >= -1) & (columns <= grid.shape[1])
    ):
        x = grid.first_x + grid.x_step * np.array([0, grid.shape[1] - 1])
        y = grid.first_y + grid.y_step * np.array([[0], [grid.shape[0] - 1]])
        raise CoverageError(
            f"{path} covers {_extent(*to_lon_lat(grid.crs, x, y))}, but "
            f"{_extent(lon_deg, lat_deg)} is needed. Prepare the weather model for that area."
        )
    if grid.crs == LON_LAT:
        reach_x, reach_y = _REACH_DEG / np.cos(np.radians(np.abs(lat_deg).max())), _REACH_DEG
    else:
        reach_x = reach_y = _REACH_DEG * 111e3
    margin = math.ceil(reach_y / abs(grid.y_step)) + 2, math.ceil(reach_x / abs(grid.x_step)) + 2
    return Window.covering(rows, columns).grown(*margin) & Window.whole(grid.shape)


def _extent(lon_deg: FloatArray, lat_deg: FloatArray) -> str:
    return (
        f"longitude {lon_deg.min():.2f} to {lon_deg.max():.2f}, "
        f"latitude {lat_deg.min():.2f} to {lat_deg.max():.2f}"
    )


def _field(file: h5py.File, name: str, shape: tuple[int, int, int], window: Window) -> FloatArray:
    variable = _variable(file, name)
    if variable.shape != shape:
        raise ValueError(f"{name} has the shape {variable.shape}, where z, y and x give {shape}")
    if shape[0] * math.prod(window.shape) > _MOST_VALUES:
        raise ValueError(f"over {_MOST_VALUES:,} values of {name} lie around the scene")
    return np.ascontiguousarray(np.moveaxis(variable[:, *window.slices], 0, -1), dtype=float)


def _check_air(cube: WeatherCube) -> None:
    pressure_hpa, vapour_hpa = cube.pressure_hpa, cube.vapour_hpa
    if not np.isfinite(pressure_hpa + vapour_hpa + cube.temperature_k).all():
        raise ValueError("t, p or e has gaps around the scene")
    if not np.all((pressure_hpa[..., 0] > 250) & (pressure_hpa[..., 0] < 1300)):
        raise ValueError("p at its lowest level is not a surface pressure in pascals")
    if np.any(cube.temperature_k[pressure_hpa > 100] < 100) or np.any(cube.temperature_k <= 0):
        raise ValueError("t is not in kelvins")
