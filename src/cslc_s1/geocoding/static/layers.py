"""How the radar sees each map pixel: the values of the static layers (ATBD section 2.2.9)."""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geocoding import geo2rdr
from cslc_s1.geocoding.bicubics import Bicubics
from cslc_s1.geocoding.cells import Cells
from cslc_s1.geocoding.geo2rdr import (
    DEM_COLUMN,
    DEM_ROW,
    RANGE,
    RANGE_TERMS,
    TIME,
    TIME_TERMS,
    RadarFrame,
    at_height,
    is_valid,
    misses_in_time,
)
from cslc_s1.geocoding.lattice import Lattice, interpolate_row
from cslc_s1.geocoding.polynomials import scaled_height
from cslc_s1.geocoding.static import line_of_sight, slopes
from cslc_s1.geocoding.static.layover_shadow import NO_DATA, Mask, place_in
from cslc_s1.geocoding.static.line_of_sight import (
    COLUMNS_EAST,
    COLUMNS_NORTH,
    EAST,
    LAT,
    LON,
    NORTH,
    ROWS_EAST,
    ROWS_NORTH,
    TERMS,
    UP,
)
from cslc_s1.geocoding.static.profiles import DemExtent, is_covered
from cslc_s1.geocoding.static.slopes import (
    BICUBICS,
    COLUMN_RISE,
    ROW_RISE,
    Surface,
    slopes_along,
)
from cslc_s1.geometry.ellipsoid import SEMI_MAJOR_AXIS_M
from cslc_s1.jit import inline, kernel
from cslc_s1.jit.vectors import element, fma, prefetch

# Values are rounded to these. The digits below say nothing true, and would double the file.
LINE_OF_SIGHT_STEP = 2.0**-21
INCIDENCE_STEP_DEG = 2.0**-10

_KEPT_CELLS = 512
_POINTS_A_PROFILE = 4  # or more, of a row at the usual posting
_RUN = 128  # pixels whose working arrays stay in the CPU's nearest cache


class StaticGeometry(NamedTuple):
    """All that decides a pixel's static layers. `frame` bounds the pixels that have any."""

    radar: Lattice
    los: Lattice
    surface: Surface
    extent: DemExtent
    frame: RadarFrame
    mask: Mask


class StaticTile(NamedTuple):
    """A tile's values; NaN, or NO_DATA in the mask, outside the burst."""

    los_east: Array  # of the unit vector from the ground to the sensor
    los_north: Array
    local_incidence_deg: Array
    mask: Array
    lon_deg: Array  # this and the next two have no rows unless they were asked for
    lat_deg: Array
    height_m: Array


def static_tile(
    geometry: StaticGeometry, x_m: FloatArray, y_m: FloatArray, *, with_place: bool
) -> StaticTile | None:
    """Return the static layers at some coordinates of the grid; None if none is in the burst."""
    shape = len(y_m), len(x_m)
    east, north, incidence_deg = np.empty((3, *shape), np.float32)
    place = np.empty((3, shape[0] * with_place, shape[1]), np.float32)
    tile = StaticTile(east, north, incidence_deg, np.empty(shape, np.int8), *place)
    return tile if _fill_tile(geometry, x_m, y_m, _Scratch.allocate(with_place), tile) else None


class _Scratch(NamedTuple):
    """Working arrays for one run of pixels."""

    radar: FloatArray
    los: FloatArray
    heights_m: FloatArray
    times_s: FloatArray
    inverse_ranges: FloatArray  # 1/m; NaN outside the burst, which passes on to every layer
    versines: Array  # 1 less the cosine of the local incidence, as `arc_versine` takes it
    places: Array  # in the mask
    cells: Cells
    bicubics: Bicubics

    @classmethod
    def allocate(cls, with_place: bool) -> Self:
        return cls(
            np.zeros((geo2rdr.QUANTITIES, _RUN)),
            np.zeros((line_of_sight.QUANTITIES if with_place else LON, _RUN)),
            np.zeros(_RUN),
            np.zeros(_RUN),
            np.zeros(_RUN),
            np.zeros(_RUN, np.float32),
            np.zeros(_RUN, np.int32),
            Cells.allocate(_RUN, slopes.QUANTITIES),
            Bicubics.allocate(_KEPT_CELLS, BICUBICS),
        )


@kernel
def _fill_tile(
    geometry: StaticGeometry, x_m: FloatArray, y_m: FloatArray, scratch: _Scratch, out: StaticTile
) -> int:
    """Fill `out` with a tile's layers, and return the count of its pixels in the burst."""
    inside = 0
    for start in range(0, len(x_m), _RUN):
        run = slice(start, start + _RUN)
        for row in range(len(y_m)):
            _geo2rdr_run(geometry, x_m[run], y_m[row], scratch)
            inside += _find_in_mask(geometry.mask, scratch, len(x_m[run]))
            interpolate_row(geometry.los, x_m[run], y_m[row], scratch.los)
            _line_of_sight(scratch, EAST, out.los_east[row, run])
            _line_of_sight(scratch, NORTH, out.los_north[row, run])
            _local_incidence(scratch, out.local_incidence_deg[row, run])
            _read_mask(geometry.mask, scratch.places, out.mask[row, run])
            if len(out.height_m):
                _place(
                    scratch, out.lon_deg[row, run], out.lat_deg[row, run], out.height_m[row, run]
                )
    return inside


@inline
def _geo2rdr_run(geometry: StaticGeometry, x_m: FloatArray, y_m: float, scratch: _Scratch) -> None:
    """Fill `scratch` with the height, slopes, time and inverse range of a run of pixels."""
    quantities, _, heights_m, times_s, inverse_ranges, _, _, cells, bicubics = scratch
    frame = geometry.frame
    interpolate_row(geometry.radar, x_m, y_m, quantities)
    if misses_in_time(frame, 0.0, quantities, x_m):
        for i in range(len(x_m)):
            inverse_ranges[i] = np.nan
        return
    rows, columns = quantities[DEM_ROW], quantities[DEM_COLUMN]
    slopes_along(geometry.surface, (rows, columns), cells, bicubics, heights_m[: len(x_m)])
    for i in range(len(x_m)):
        times_s[i] = at_height(quantities, TIME, TIME_TERMS, i, scaled_height(heights_m[i]))
    for i in range(len(x_m)):
        range_m = at_height(quantities, RANGE, RANGE_TERMS, i, scaled_height(heights_m[i]))
        sample = (range_m - frame.near_range_m) * frame.samples_a_metre
        inside = is_valid(frame, times_s[i] * frame.lines_a_second, sample)
        inside &= is_covered(geometry.extent, rows[i], columns[i])
        inverse_ranges[i] = 1 / range_m if inside else np.nan


@inline
def _find_in_mask(mask: Mask, scratch: _Scratch, points: int) -> int:
    """Find a run's places in the mask, and return its count of pixels in the burst.

    They lie on many profiles, far apart in memory, which is asked for now and read later.
    """
    count, places = 0, scratch.places
    for i in range(points):
        inside = scratch.inverse_ranges[i] > 0
        place = place_in(mask, scratch.times_s[i], scratch.radar[RANGE, i])
        places[i], count = place if inside else np.int32(-1), count + inside
    for i in range(0, points, _POINTS_A_PROFILE):
        prefetch(mask.classes, element(places, i))
    return count


@inline
def _read_mask(mask: Mask, places: Array, out: Array) -> None:
    """Fill a run of the layover and shadow mask."""
    for i in range(len(out)):
        flag = element(mask.classes, max(places[i], 0))
        out[i] = NO_DATA if places[i] < 0 else flag


@inline
def _to_sensor(scratch: _Scratch, axis: int, i: int) -> float:
    """Return one component of the unit vector from the ground to the sensor."""
    level = scaled_height(scratch.heights_m[i])
    return at_height(scratch.los, axis, TERMS, i, level) * scratch.inverse_ranges[i]


@inline
def _line_of_sight(scratch: _Scratch, axis: int, out: Array) -> None:
    """Fill a run of one component of the line of sight."""
    for i in range(len(out)):
        out[i] = _rounded(_to_sensor(scratch, axis, i), LINE_OF_SIGHT_STEP)


@inline
def _local_incidence(scratch: _Scratch, out_deg: Array) -> None:
    """Fill a run of the angle from the terrain's normal to the sensor; over 90 if facing away."""
    rates, rises_m, versines = scratch.los, scratch.cells.found, scratch.versines
    for i in range(len(out_deg)):
        shrink = 1 - scratch.heights_m[i] * (1 / SEMI_MAJOR_AXIS_M)  # the DEM spreads with height
        row_m, column_m = rises_m[ROW_RISE, i] * shrink, rises_m[COLUMN_RISE, i] * shrink
        east = row_m * rates[ROWS_EAST, i] + column_m * rates[COLUMNS_EAST, i]
        north = row_m * rates[ROWS_NORTH, i] + column_m * rates[COLUMNS_NORTH, i]
        facing = east * _to_sensor(scratch, EAST, i) + north * _to_sensor(scratch, NORTH, i)
        length = np.sqrt(1 + east * east + north * north)
        versines[i] = np.float32(length - _to_sensor(scratch, UP, i) + facing) / np.float32(length)
    step_deg, half = np.float32(INCIDENCE_STEP_DEG), np.float32(0.5)
    for i in range(len(out_deg)):
        steps = arc_versine(versines[i]) * np.float32(180 / np.pi / INCIDENCE_STEP_DEG)
        out_deg[i] = (np.floor(steps) + half) * step_deg  # as `_rounded`, in single precision


@inline
def _place(scratch: _Scratch, lon_deg: Array, lat_deg: Array, height_m: Array) -> None:
    """Fill a run of longitude, latitude and height."""
    for i in range(len(height_m)):
        blank = 0 * scratch.inverse_ranges[i]
        turns = np.floor((scratch.los[LON, i] + 180) / 360)
        lon_deg[i] = scratch.los[LON, i] - 360 * turns + blank
        lat_deg[i] = scratch.los[LAT, i] + blank
        height_m[i] = scratch.heights_m[i] + blank


@inline
def _rounded(value: float, step: float) -> float:
    """Round to the middle of a step, and so never to 0, which readers take for no data."""
    return (np.floor(value * (1 / step)) + 0.5) * step


@inline
def arc_versine(versine: float) -> float:
    """Return the angle in radians whose cosine is 1 less a number, in a form that vectorises.

    Unlike the cosine, that number resolves a small angle in single precision. The error is under
    5e-7 up to 150 degrees. Abramowitz and Stegun, 4.4.46.
    """
    one = np.float32(1)
    rest = abs(np.float32(one + one - versine if versine > one else versine))
    x = one - rest
    series = fma(fma(fma(-0.0012624911, x, 0.0066700901), x, -0.0170881256), x, 0.0308918810)
    series = fma(fma(fma(series, x, -0.0501743046), x, 0.0889789874), x, -0.2145988016)
    angle = np.sqrt(rest) * fma(series, x, 1.5707963050)
    return np.float32(np.pi) - angle if versine > one else angle
