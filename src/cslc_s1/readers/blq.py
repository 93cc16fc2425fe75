"""Ocean loading coefficients in the BLQ format of Onsala's loading service."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.readers.model_text import lines_of, numbers_of

_TIDES = ["M2", "S2", "N2", "K2", "K1", "O1", "P1", "Q1", "MF", "MM", "SSA"]
_LARGEST_AMPLITUDE_M = 0.2  # three times the largest on Earth
_PLACE = re.compile(r"lon/lat:\s*(-?\d+\.?\d*)\s+(-?\d+\.?\d*)")
_REMEDY = "Give displacements in BLQ format, as Onsala's ocean loading service sends them."


@dataclass(frozen=True, kw_only=True, eq=False)
class OceanLoadingSite:
    """Rows are up, west and south; columns are the eleven tides from M2 to Ssa."""

    name: str
    lon_lat_deg: tuple[float, float] | None
    amplitudes_m: FloatArray
    lags_deg: FloatArray


def read_blq(path: Path) -> list[OceanLoadingSite]:
    """Every site: a name, comments that start with $$, and six rows of eleven numbers."""
    with lines_of(path, "a whole BLQ file", _REMEDY) as lines:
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
