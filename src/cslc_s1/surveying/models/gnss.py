"""GNSS zenith delays and gradients (SINEX_TRO 0.01, 2.00), and their slant delay.

The seasonal climate GPT2 (Lagler and others, 2013) gives the weather at the ground for them.
"""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.geometry.ellipsoid import to_geodetic
from cslc_s1.geometry.interpolation import J2000, YEAR
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.io.text import lines_of, number_table, numbers_of
from cslc_s1.surveying.models.globe_grid import GlobeGrid
from cslc_s1.surveying.models.vmf import Zenith, mappings_at, place_of

_GRAVITY_M_S2, _DRY_AIR_KG_MOL, _GAS_J_MOL_K = 9.80665, 28.965e-3, 8.3143

_GPT2_COLUMNS = 34
_GPT2W_COLUMNS = 44  # ten more, for water vapour

FILE_NAME = r".*(\.tro|zpd|\.trop)(\.gz|\.Z)?"
_KIND = "a whole SINEX_TRO file"
_REMEDY = "Give a troposphere product of the IGS, CODE or EUREF."
_EPOCH = re.compile(r"(\d{2}|\d{4}):(\d{3}):(\d{5})")
_PLAUSIBLE_M = 0.5, 3.5  # of a zenith delay; other values mark gaps

_Block = list[tuple[int, str]]  # lines with their numbers


@dataclass(frozen=True, kw_only=True)
class Climate:
    """The air at a place, and the coefficients a of VMF1's mapping."""

    pressure_hpa: float
    vapour_hpa: float
    dry_a: float
    wet_a: float


def gpt2_climate(
    grid: GlobeGrid, lon_deg: float, lat_deg: float, height_m: float, when: datetime
) -> Climate:
    """Return the usual state of the air on that day of the year, at an ellipsoidal height."""
    weights, nodes = grid.around(lon_deg, lat_deg, 2)
    turn = 2 * np.pi * ((when - J2000) / YEAR)
    season = np.array([1, np.cos(turn), np.sin(turn), np.cos(2 * turn), np.sin(2 * turn)])
    pressure_pa, temperature_k, humidity_g_kg, dry_a, wet_a = (
        nodes[:, first : first + 5] @ season for first in (0, 5, 10, 22, 27)
    )
    above_node_m = height_m - nodes[:, 20] - nodes[:, 21]  # less the geoid and the terrain
    virtual_k = temperature_k * (1 + 0.6077e-3 * humidity_g_kg)
    scale_height_m = _GAS_J_MOL_K * virtual_k / (_GRAVITY_M_S2 * _DRY_AIR_KG_MOL)
    pressure_hpa = float(weights @ (pressure_pa * np.exp(-above_node_m / scale_height_m))) / 100
    humidity = float(weights @ humidity_g_kg) / 1000
    return Climate(
        pressure_hpa=pressure_hpa,
        vapour_hpa=humidity * pressure_hpa / (0.622 + 0.378 * humidity),
        dry_a=float(weights @ dry_a) / 1000,
        wet_a=float(weights @ wet_a) / 1000,
    )


def read_gpt2(path: Path) -> GlobeGrid:
    """Read a GPT2 grid's 32 columns after latitude and longitude, in the file's units."""
    with lines_of(path, "a GPT2 grid", "Give TU Wien's gpt2_5.grd.") as lines:
        extended = len(lines) > 1 and len(lines[1].split()) == _GPT2W_COLUMNS
        table = number_table(lines, _GPT2W_COLUMNS if extended else _GPT2_COLUMNS)
        return GlobeGrid.of_nodes(table[:, 1], table[:, 0], table[:, 2:_GPT2_COLUMNS])


@dataclass(frozen=True, kw_only=True, eq=False)
class ZenithDelays:
    """A station's total zenith delay by epoch, followed by any gradients east and north."""

    station: str
    position_m: FloatArray
    delays_m: dict[datetime, FloatArray]


def read_sinex_span(path: Path) -> tuple[datetime, datetime]:
    """Read the first and last time of a file's data: all time if its first line does not say."""
    with lines_of(path, _KIND, _REMEDY) as lines:
        words = [word for word in _first_line(lines).split() if _EPOCH.fullmatch(word)][1:]
        if len(words) != 2 or any(":000:" in word for word in words):
            return datetime.min, datetime.max
        return _epoch(words[0]), _epoch(words[1])


def read_sinex_tro(path: Path) -> list[ZenithDelays]:
    """Read every station of a SINEX_TRO file that has both coordinates and delays."""
    with lines_of(path, _KIND, _REMEDY) as lines:
        _first_line(lines)
        blocks = _blocks(lines)
        positions_m = _positions(blocks)
        stations = [
            ZenithDelays(station=station, position_m=positions_m[station], delays_m=delays_m)
            for station, delays_m in _solutions(blocks).items()
            if station in positions_m
        ]
        if not stations:
            raise ValueError("no station has both coordinates and zenith delays near 2.3 m")
        return stations


def gnss_delays_m(
    station_m: FloatArray,
    observed_m: FloatArray,
    gpt2: GlobeGrid,
    los: LineOfSight,
    when: datetime,
) -> dict[str, float]:
    """Return the parts of the slant delay from a station's zenith delay (protocol eq. 18-20).

    `observed_m` is the zenith delay, then any gradients east and north.
    """
    lon_deg, lat_deg, height_m = place_of(los)
    station_lon_deg, station_lat_deg, station_height_m = map(float, to_geodetic(station_m))
    air = gpt2_climate(gpt2, station_lon_deg, station_lat_deg, station_height_m, when)
    dry_m = 0.002277 * (air.pressure_hpa - 0.155471 * air.vapour_hpa)
    zenith = Zenith(dry_m=dry_m, wet_m=float(observed_m[0]) - dry_m, height_m=station_height_m)
    zenith = zenith.at_height(height_m, lat_deg)
    air = gpt2_climate(gpt2, lon_deg, lat_deg, height_m, when)
    dry, wet = mappings_at(air.dry_a, air.wet_a, los, when)
    parts_m = {"dry": dry * zenith.dry_m, "wet": wet * zenith.wet_m}
    if len(observed_m) > 1:
        east, north, up = los.to_sensor_enu.ravel()
        parts_m["gradient"] = float(dry * (observed_m[1] * east + observed_m[2] * north) / up)
    return parts_m


def _first_line(lines: list[str]) -> str:
    first = next((line for line in lines if line.strip()), "")
    if not first.startswith("%=TRO"):
        raise ValueError("it does not start with %=TRO")
    return first


def _blocks(lines: list[str]) -> dict[str, _Block]:
    blocks: dict[str, _Block] = {}
    name = None
    for number, line in enumerate(lines, 1):
        if line.startswith(("+", "-")):
            name = line[1:].strip() if line[0] == "+" else None
        elif name and line.strip():
            blocks.setdefault(name, []).append((number, line))
    if name:
        raise ValueError(f"it ends inside {name[:40]}")
    return blocks


def _data(block: _Block) -> list[tuple[int, list[str]]]:
    return [(number, line.split()) for number, line in block if not line.startswith("*")]


def _epoch(word: str) -> datetime:
    if not (match := _EPOCH.fullmatch(word)):
        raise ValueError(f"{word[:40]!r} is not an epoch")
    year, day, second = map(int, match.groups())
    if len(match[1]) == 2:
        year += 2000 if year <= 50 else 1900
    return datetime(year, 1, 1) + timedelta(days=day - 1, seconds=second)


def _positions(blocks: dict[str, _Block]) -> dict[str, FloatArray]:
    positions_m = {}
    block = blocks.get("TROP/STA_COORDINATES", []) + blocks.get("SITE/COORDINATES", [])
    for number, words in _data(block):
        decimals = [word for word in words[1:] if "." in word][:3]
        positions_m[words[0].upper()] = np.array(numbers_of(" ".join(decimals), number, 3))
    return positions_m


def _described(blocks: dict[str, _Block], *keywords: str) -> list[str]:
    lines = [" ".join(words) for _, words in _data(blocks.get("TROP/DESCRIPTION", []))]
    values = (line.removeprefix(key) for key in keywords for line in lines if line.startswith(key))
    return " ".join(values).split()


def _columns(blocks: dict[str, _Block]) -> tuple[list[int], FloatArray]:
    """Return the wanted values' columns after station and epoch, and their units to a metre."""
    headings = (line for _, line in blocks["TROP/SOLUTION"] if line.startswith("*"))
    names = (
        _described(blocks, "TROPO PARAMETER NAMES")
        or _described(blocks, "SOLUTION_FIELDS_1", "SOLUTION_FIELDS_2")
        or [word.strip("_") for word in next(headings, "").split()[2:]]
    )
    if "TROTOT" not in names:
        raise ValueError("it has no column TROTOT")
    wanted = ["TROTOT", "TGETOT", "TGNTOT"] if {"TGETOT", "TGNTOT"} <= {*names} else ["TROTOT"]
    columns = [names.index(name) for name in wanted]
    units = np.array(_described(blocks, "TROPO PARAMETER UNITS") or ["1e3"] * len(names), float)
    if len(units) != len(names) or not np.all(units[columns] > 0):
        raise ValueError("its units do not match its parameters")
    return columns, units[columns]


def _solutions(blocks: dict[str, _Block]) -> dict[str, dict[datetime, FloatArray]]:
    if "TROP/SOLUTION" not in blocks:
        raise ValueError("it has no TROP/SOLUTION")
    columns, units = _columns(blocks)
    solutions: dict[str, dict[datetime, FloatArray]] = {}
    for number, words in _data(blocks["TROP/SOLUTION"]):
        if len(words) < max(columns) + 3:
            raise ValueError(f"line {number} has too few values")
        delays_m = numbers_of(" ".join(words[2 + column] for column in columns), number) / units
        if _PLAUSIBLE_M[0] < delays_m[0] < _PLAUSIBLE_M[1] and np.all(np.abs(delays_m[1:]) < 0.05):
            solutions.setdefault(words[0].upper(), {})[_epoch(words[1])] = delays_m
    return solutions
