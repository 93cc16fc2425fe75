"""The troposphere's delay, integrated along the line of sight through a weather model."""

import math
from typing import NamedTuple

import numpy as np

from cslc_s1.ancillary.weather import WeatherCube
from cslc_s1.arrays import FloatArray, Floats
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.jit import inline, kernel

_K1, _K2, _K3 = 77.6890, 71.2952, 375463.0  # K/hPa, K/hPa and K2/hPa (protocol eq. 10)
_VAPOUR_TO_DRY_MASS = 0.622
_DELAY_M_PER_HPA = 0.0022768
_OVERHEAD_M = 14e3  # the depth of one last layer for the air above the cube
_EARTH_RADIUS_M = 6371e3
_PROBE_M = 10e3  # the ground distance over which a path's course in the grid is measured


class _Layers(NamedTuple):
    """The zenith delays of a weather cube's layers, as the kernel takes them."""

    zenith_m: FloatArray  # [row, column, layer, dry or wet]
    bounds_m: FloatArray
    top: int  # of the window in the cube's grid
    left: int


def weather_delays_m(
    cube: WeatherCube, los: LineOfSight, *, geoid_m: Floats = 0.0
) -> tuple[FloatArray, FloatArray]:
    """Return the dry (hydrostatic) and wet one-way slant delays; positive.

    Protocol eq. 10, without cloud.

    The cube's heights count from the geoid, which lies `geoid_m` above the ellipsoid. Paths are
    straight, and one that leaves the cube's side goes on through the air of its edge.
    """
    east, north, up = np.moveaxis(los.to_sensor_enu, -1, 0)
    lon_deg, lat_deg = los.lon_deg, los.lat_deg
    probe_deg = math.degrees(_PROBE_M / _EARTH_RADIUS_M)
    row, column = cube.grid.indices(lon_deg, lat_deg)
    next_row, next_column = cube.grid.indices(
        lon_deg + probe_deg * east / np.cos(np.radians(lat_deg)), lat_deg + probe_deg * north
    )
    course = (next_row - row) / _PROBE_M, (next_column - column) / _PROBE_M
    paths = np.stack(np.broadcast_arrays(row, column, *course, los.height_m - geoid_m, up), -1)
    delays_m = np.empty((*paths.shape[:-1], 2))
    _integrate(_layers(cube), np.ascontiguousarray(paths).reshape(-1, 6), delays_m.reshape(-1, 2))
    return delays_m[..., 0], delays_m[..., 1]


def refractivity(
    temperature_k: FloatArray, pressure_hpa: FloatArray, vapour_hpa: FloatArray
) -> FloatArray:
    """Return the dry and wet refractivity, in parts in a million, along a new last axis.

    The dry part is all that goes with the air's density.
    """
    dry = _K1 * (pressure_hpa - (1 - _VAPOUR_TO_DRY_MASS) * vapour_hpa) / temperature_k
    wet = (_K2 - _VAPOUR_TO_DRY_MASS * _K1 + _K3 / temperature_k) * vapour_hpa / temperature_k
    return np.stack([dry, wet], -1)


def _layers(cube: WeatherCube) -> _Layers:
    """Return the zenith delay between each level and the next."""
    at_levels = 1e-6 * refractivity(cube.temperature_k, cube.pressure_hpa, cube.vapour_hpa)
    bounds_m = np.append(cube.heights_m, cube.heights_m[-1] + _OVERHEAD_M)
    zenith_m = np.zeros_like(at_levels)
    zenith_m[:, :, :-1] = (at_levels[:, :, :-1] + at_levels[:, :, 1:]) / 2
    zenith_m *= np.diff(bounds_m)[:, None]
    # The pressure at a column's last level weighs all the air above it.
    topmost = np.ones(cube.pressure_hpa.shape, bool)
    topmost[..., :-1] = cube.pressure_hpa[..., 1:] <= 0
    zenith_m[topmost] = np.outer(cube.pressure_hpa[topmost], [_DELAY_M_PER_HPA, 0])
    return _Layers(zenith_m, bounds_m, cube.window.top, cube.window.left)


@inline
def _cell(index: float, first: int, count: int) -> tuple[int, float]:
    """Return the window's cell at an index, and the fraction across it. NaN gives the first."""
    index = min(index, float(first + count - 1)) if index > first else float(first)
    whole = min(int(index), first + count - 2)
    return whole - first, index - whole


@inline
def _zenith_m(layers: _Layers, row: float, column: float, layer: int, part: int) -> float:
    """Return a layer's dry or wet zenith delay, bilinear between the cube's columns."""
    table = layers.zenith_m
    i, down = _cell(row, layers.top, table.shape[0])
    j, across = _cell(column, layers.left, table.shape[1])
    upper = (1 - across) * table[i, j, layer, part] + across * table[i, j + 1, layer, part]
    lower = (1 - across) * table[i + 1, j, layer, part] + across * table[i + 1, j + 1, layer, part]
    return upper + down * (lower - upper)


@kernel
def _integrate(layers: _Layers, paths: FloatArray, delays_m: FloatArray) -> None:
    """Sum the dry and wet delays of the layers along each path.

    A path is its row and column, their change a metre of path, its height and cos(zenith).
    """
    bounds_m = layers.bounds_m
    for n in range(paths.shape[0]):
        height_m, start_m = paths[n, 4], _EARTH_RADIUS_M + paths[n, 4]
        rise_m = start_m * paths[n, 5]
        dry_m = wet_m = 0.0 * rise_m  # NaN stays NaN
        bottom_m = height_m
        for layer in range(bounds_m.shape[0] - 1):
            top_m = bounds_m[layer + 1]
            if top_m <= height_m:
                continue
            radius_m = _EARTH_RADIUS_M + (bottom_m + top_m) / 2
            reach_m = math.sqrt(radius_m * radius_m - start_m * start_m + rise_m * rise_m)
            weight = radius_m * (top_m - bottom_m) / (reach_m * (top_m - bounds_m[layer]))
            row = paths[n, 0] + paths[n, 2] * (reach_m - rise_m)
            column = paths[n, 1] + paths[n, 3] * (reach_m - rise_m)
            dry_m += weight * _zenith_m(layers, row, column, layer, 0)
            wet_m += weight * _zenith_m(layers, row, column, layer, 1)
            bottom_m = top_m
        delays_m[n, 0], delays_m[n, 1] = dry_m, wet_m
