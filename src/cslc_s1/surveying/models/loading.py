"""Tidal loading (IERS Conventions 2010, 7.1.2-7.1.3), and tables of non-tidal loading."""

import itertools
import re
import threading
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.errors import InputError
from cslc_s1.geometry.interpolation import epoch_weights
from cslc_s1.io.tables import Row, read_table
from cslc_s1.io.text import lines_of, number_table, numbers_of
from cslc_s1.surveying.models.globe_grid import GlobeGrid

_hardisp_in_use = threading.Lock()  # its state is global

_TIDES = ["M2", "S2", "N2", "K2", "K1", "O1", "P1", "Q1", "MF", "MM", "SSA"]
_LARGEST_AMPLITUDE_M = 0.2  # three times the largest on Earth
_PLACE = re.compile(r"lon/lat:\s*(-?\d+\.?\d*)\s+(-?\d+\.?\d*)")
_BLQ_REMEDY = "Give displacements in BLQ format, as Onsala's ocean loading service sends them."

EVERY_SITE = ""
_AXES = ("east", "north", "up")
_UNITS_A_METRE = {"m": 1, "mm": 1000}
_LARGEST_NON_TIDAL_M = 0.2  # loading stays under 0.05 m; more means millimetres taken for metres
_COLUMNS: dict[str, tuple[str, ...]] = {
    "time": ("date", "datetime", "epoch", "utc", "time_utc"),
    "site": ("reflector", "station", "name"),
    **{f"{axis}_{unit}": () for axis in _AXES for unit in _UNITS_A_METRE},
}


def ocean_loading_enu_m(
    amplitudes_m: FloatArray, lags_deg: FloatArray, when: datetime
) -> FloatArray:
    """Return the displacement east, north and up at a UTC time, from a BLQ record's rows.

    As in the IERS's HARDISP, the ground's response to the eleven tides is interpolated to 342.
    pyhardisp gives those and their phases. Its own sum is not used: in version 0.2.4 it has a
    faulty spline, and misses HARDISP's test case by 1.8 mm.
    """
    from pyhardisp import core

    with _hardisp_in_use:
        core.calculate_tidal_arguments(
            when.year, when.timetuple().tm_yday, when.hour, when.minute, when.second
        )
        cycles_a_day, phases_deg = core.tidal_frequency_and_phase_batch(core.IDD)
    species = core.IDD[:, 0]
    main = (core.HardispComputer.IDT[:, None] == core.IDD).all(-1).argmax(-1)
    response = (amplitudes_m * np.exp(-1j * np.radians(lags_deg)) / np.abs(core.TAMP[main])).T
    forcing = core.TAMP * np.exp(1j * np.radians(phases_deg + 180 - 90 * species))
    total_m = np.zeros(3)
    for band in range(3):  # long-period, diurnal and semidiurnal
        known, wanted = species[main] == band, species == band
        in_band = _response_at(cycles_a_day[main][known], response[known], cycles_a_day[wanted])
        total_m += (forcing[wanted] @ in_band).real
    up, west, south = total_m
    return np.array([-west, -south, up])


def atmospheric_tide_enu_m(
    grid: GlobeGrid, lon_deg: float, lat_deg: float, when: datetime
) -> FloatArray:
    """Return the displacement east, north and up at a UTC time by the S1 and S2 pressure waves."""
    turn = 2 * np.pi * ((when - datetime.combine(when, time())) / timedelta(days=1))
    waves = np.array([np.cos(turn), np.sin(turn), np.cos(2 * turn), np.sin(2 * turn)])
    return grid.at(lon_deg, lat_deg).reshape(3, 4) @ waves


@dataclass(frozen=True, kw_only=True, eq=False)
class OceanLoadingSite:
    """One site's BLQ record. Rows are up, west and south; columns the tides from M2 to Ssa."""

    name: str
    lon_lat_deg: tuple[float, float] | None
    amplitudes_m: FloatArray
    lags_deg: FloatArray


def read_blq(path: Path) -> list[OceanLoadingSite]:
    """Read every site of a BLQ file: a name, $$ comments, and six rows of eleven numbers."""
    with lines_of(path, "a whole BLQ file", _BLQ_REMEDY) as lines:
        sites = []
        rows: list[list[float]] = []
        name, place = "", None
        for number, line in enumerate(map(str.strip, lines), 1):
            if line.startswith("$$"):
                _check_columns(line)
                if name and (match := _PLACE.search(line)):
                    place = float(match[1]), float(match[2])
            elif line and (rows or _holds_numbers(line)):
                if not name:
                    raise ValueError(f"line {number} has numbers where a site's name is due")
                rows.append(numbers_of(line, number, len(_TIDES)))
            elif line:  # of several lines of text, as in an e-mail, the last is the name
                if place:
                    raise ValueError(f"line {number} should hold the amplitudes of {name[:40]!r}")
                name = line
            if len(rows) == 6:
                sites.append(_site(name, place, np.array(rows)))
                name, place, rows = "", None, []
        if rows or place:
            raise ValueError(f"it ends inside the site {name[:40]!r}")
        if not sites:
            raise ValueError("it has no site")
        return sites


def read_atmospheric_tides(path: Path) -> GlobeGrid:
    """Read a grid of metres east, north and up; for each, cosine and sine of S1, then of S2."""
    remedy = "Give s1_s2_def_ce.dat or s1_s2_def_cm.dat, from Ray and Ponte's model."
    with lines_of(path, "a grid of atmospheric tidal loading", remedy) as lines:
        table = number_table(lines, 14)
        up, north, east = np.hsplit(table[:, 2:] / 1000, 3)
        return GlobeGrid.of_nodes(table[:, 0], table[:, 1], np.hstack([east, north, up]))


def _response_at(known: FloatArray, values: Array, wanted: FloatArray) -> Array:
    """Interpolate the response to the main tides at other frequencies.

    Three values are joined by lines, and more by a spline that ends as a parabola would.
    """
    from scipy.interpolate import make_interp_spline

    known, values = np.sort(known), values[np.argsort(known)]
    wanted = wanted.clip(known[0], known[-1])
    if len(known) <= 3:
        return make_interp_spline(known, values, k=1)(wanted)
    first, last = np.gradient(values, known, axis=0, edge_order=2)[[0, -1]]
    return make_interp_spline(known, values, bc_type=([(1, first)], [(1, last)]))(wanted)


def _holds_numbers(line: str) -> bool:
    return re.match(r"(-?\d*[.,]\d+\s+){2}", line + " ") is not None


def _check_columns(comment: str) -> None:
    _, found, order = comment.upper().partition("COLUMN ORDER:")
    if found and order.split() != _TIDES:
        raise ValueError(f"its tides are {' '.join(order.split())[:90]}, not {' '.join(_TIDES)}")


def _site(name: str, place: tuple[float, float] | None, rows: FloatArray) -> OceanLoadingSite:
    if np.any(rows[:3] < 0) or np.any(rows[:3] > _LARGEST_AMPLITUDE_M):
        raise ValueError(f"the first three rows of {name[:40]!r} are not amplitudes in metres")
    return OceanLoadingSite(name=name, lon_lat_deg=place, amplitudes_m=rows[:3], lags_deg=rows[3:])


@dataclass(frozen=True, eq=False)
class LoadingSeries:
    """One site's displacements by UTC time, in metres east, north and up."""

    enu_m: dict[datetime, FloatArray]

    @cached_property
    def _epochs(self) -> list[datetime]:
        return sorted(self.enu_m)

    @cached_property
    def _usual_step(self) -> timedelta:
        steps = sorted(later - earlier for earlier, later in itertools.pairwise(self._epochs))
        return steps[(len(steps) - 1) // 2] if steps else timedelta(0)

    def at(self, when: datetime) -> FloatArray | None:
        """Return the displacement at a time, or None if the series does not cover it.

        It is linear across one missing row at most. At an end, the last row lasts half a step.
        """
        step = self._usual_step
        weights = epoch_weights(self._epochs, when, longest_gap=2.5 * step, hold=step / 2)
        if not weights:
            return None
        return np.sum([weight * self.enu_m[epoch] for epoch, weight in weights.items()], axis=0)


def read_loading_series(path: Path) -> dict[str, LoadingSeries]:
    """Read series by casefolded site name. With no site column, the key is `EVERY_SITE`."""
    rows = read_table(path, "Loading series", _COLUMNS, ["time"])
    headings = rows[0].layout.headings
    units = [u for u in _UNITS_A_METRE if all(f"{axis}_{u}" in headings for axis in _AXES)]
    if not units:
        raise InputError(
            f"Loading series {path} needs the columns east_m, north_m and up_m, "
            "or east_mm, north_mm and up_mm. Name them so."
        )
    sites: dict[str, dict[datetime, FloatArray]] = {}
    for row in rows:
        site = row.text("site").casefold() if "site" in headings else EVERY_SITE
        time, enu_m = row.time("time"), _displacement_m(row, units[0])
        if not np.array_equal(sites.setdefault(site, {}).setdefault(time, enu_m), enu_m):
            raise row.error(
                f"an earlier row has other values for {time:%F %T}. "
                "Remove one, or tell them apart in a column named site"
            )
    return {site: LoadingSeries(enu_m) for site, enu_m in sites.items()}


def _displacement_m(row: Row, unit: str) -> FloatArray:
    limit = _LARGEST_NON_TIDAL_M * _UNITS_A_METRE[unit]
    values = [row.number(f"{axis}_{unit}", -limit, limit) for axis in _AXES]
    return np.array(values) / _UNITS_A_METRE[unit]
