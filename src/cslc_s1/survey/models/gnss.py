"""GNSS zenith delays and gradients (SINEX_TRO 0.01, 2.00), and the slant delay they give."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.geometry.ellipsoid import to_geodetic
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.io.text import lines_of, numbers_of
from cslc_s1.survey.models.globe_grid import GlobeGrid
from cslc_s1.survey.models.gpt2 import gpt2_climate
from cslc_s1.survey.models.vmf import Zenith, mappings_at, place_of

FILE_NAME = r".*(\.tro|zpd|\.trop)(\.gz|\.Z)?"
_KIND = "a whole SINEX_TRO file"
_REMEDY = "Give a troposphere product of the IGS, CODE or EUREF."
_EPOCH = re.compile(r"(\d{2}|\d{4}):(\d{3}):(\d{5})")
_PLAUSIBLE_M = 0.5, 3.5  # of a zenith delay; other values mark gaps

_Block = list[tuple[int, str]]  # lines with their numbers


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
