"""Global maps of the ionosphere from IONEX 1.0 files, and the choice among a day's files."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cslc_s1.arrays import FloatArray, Floats
from cslc_s1.errors import CoverageError
from cslc_s1.geometry.interpolation import bilinear
from cslc_s1.io.file_cache import cached_by_file
from cslc_s1.io.text import lines_of

PAST_MIDNIGHT = timedelta(minutes=10)  # that a day's file serves; a slice takes half a minute
PROVISIONAL_DAYS = 3  # by which an earlier day's file may stand in for one that is not out yet
_SUN_DEG_S = 360 / 86400

_NO_VALUE = 9999
_VALUE_WIDTH = 5
_MOST_STEPS = 3600  # along an axis: the format has one decimal
_LEAST_REACH_DEG = 80.0  # north and south, of a global map
_LONGEST_REACH_S = 2 * 3600.0  # before the first map and after the last
_TECU = -100.0, 1000.0  # storms reach 250; fitted maps dip a little below 0
_REMEDY = "Give a global ionosphere map in IONEX format, such as IGS's for that day."

_Lines = Iterator[tuple[int, str]]  # with their numbers
_PACKED = r"(?:\.gz|\.z)?"
_OLD_IONEX = re.compile(rf"(\w{{3}}g|jplr)(\d{{3}})0\.(\d\d)i{_PACKED}", re.IGNORECASE)
_LONG_IONEX = re.compile(
    rf"(\w{{3}})\w{{4}}(\w{{3}})_(\d{{7}})\d{{4}}_\w+_GIM\.INX{_PACKED}", re.IGNORECASE
)
_PROVISIONAL = re.compile(r"provisional_(\d{8})_(.+)")
_FINAL, _RAPID, _PREDICTED = 0, 1, 2  # grades of a map
_RAPID_CENTRES = {
    "JPLR": "JPL",
    "JPR": "JPL",
    "IGR": "IGS",
    "COR": "COD",
    "ESR": "ESA",
    "UPR": "UPC",
}
_PREDICTED_CENTRES = ("C1P", "C2P", "E1P", "E2P", "U2P")


class IonexName(NamedTuple):
    """What an IONEX file's name tells. A day's files sort with the best first."""

    day: date
    grade: int  # a provisional file has `_PREDICTED` plus the days by which it is early
    not_jpl: bool
    not_igs: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class TecMaps:
    """Maps in TEC units as [time, latitude, longitude], each axis increasing, without gaps."""

    epoch: datetime
    times_s: FloatArray
    lats_deg: FloatArray
    lons_deg: FloatArray
    vertical_tecu: FloatArray
    rms_tecu: FloatArray | None
    earth_radius_m: float
    shell_height_m: float

    def vertical_at(self, lon_deg: Floats, lat_deg: Floats, when: datetime) -> FloatArray:
        """Return the vertical total electron content at a place and time, in TEC units.

        It lies between two maps, each rotated with the Sun, as IONEX 1.0 advises.
        """
        maps, time_s = self.vertical_tecu, (when - self.epoch).total_seconds()
        position = float(np.interp(time_s, self.times_s, np.arange(len(self.times_s))))
        before, after = int(position), min(int(position) + 1, len(maps) - 1)
        early, late = (
            self._bilinear(maps[i], lon_deg + (time_s - self.times_s[i]) * _SUN_DEG_S, lat_deg)
            for i in (before, after)
        )
        return early + (position - before) * (late - early)

    def _bilinear(self, values: FloatArray, lon_deg: Floats, lat_deg: Floats) -> FloatArray:
        lats, lons = self.lats_deg, self.lons_deg
        row = (lat_deg - lats[0]) / (lats[1] - lats[0])
        return bilinear(values, row, (lon_deg - lons[0]) % 360 / (lons[1] - lons[0]))


def read_ionex(path: Path, when: datetime, name: str | None = None) -> TecMaps:
    """Return the maps of an IONEX file, which must cover the time `when`.

    A day's file also serves the first minutes of the next, for a slice across midnight. If the
    file's name, or `name`, is a `provisional_name`, its maps serve that day at their times of day.
    """
    maps = _read(path)
    maps = replace(maps, epoch=maps.epoch + timedelta(days_early(name or path.name)))
    first, last = maps.epoch, maps.epoch + timedelta(seconds=maps.times_s[-1])
    # Not every centre's maps run from midnight to midnight; the nearest serves the rest of the day.
    reach, midnight = timedelta(seconds=_LONGEST_REACH_S), datetime.combine(first.date(), time())
    start = max(first - reach, midnight)
    stop = max(last, min(last + reach, midnight + timedelta(days=1))) + PAST_MIDNIGHT
    if not start <= when <= stop:
        raise CoverageError(
            f"{path} has maps from {first:%F %R} to {last:%F %R}, but the scene is of "
            f"{when:%F %R} (day {when:%j}). Give the IONEX file of that day."
        )
    return maps


def provisional_name(day: date, earlier_name: str) -> str:
    """Return the name under which an earlier day's file stands in for a day's own."""
    return f"provisional_{day:%Y%m%d}_{earlier_name}"


def days_early(name: str) -> int:
    """Return by how many days a provisional file precedes the day that it serves; else 0."""
    named = ionex_day(name)
    return max(named.grade - _PREDICTED, 0) if named else 0


def is_final(name: str) -> bool:
    """Return whether a name is that of a final map."""
    named = ionex_day(name)
    return named is not None and named.grade == _FINAL


def ionex_by_day(paths: Iterable[Path], *, provisional: bool = False) -> dict[date, list[Path]]:
    """Return the IONEX files of each day, the best first as far as their names tell.

    Final maps come before rapid before predicted; then JPL's, which OPERA uses; then the IGS's.
    Provisional files come last, the newest first, and only if they are asked for.
    """
    by_day: dict[date, list[Path]] = {}
    for named, path in sorted((found, p) for p in paths if (found := ionex_day(p.name))):
        if provisional or not days_early(path.name):
            by_day.setdefault(named.day, []).append(path)
    return by_day


def ionex_day(name: str) -> IonexName | None:
    """Return the day in an IONEX file's name and its rank, lowest best; None for another name."""
    if match := _PROVISIONAL.fullmatch(name):
        earlier = ionex_day(match[2])
        for days in range(1, PROVISIONAL_DAYS + 1):
            if earlier and f"{(served := earlier.day + timedelta(days)):%Y%m%d}" == match[1]:
                return earlier._replace(day=served, grade=_PREDICTED + days)
        return None
    if match := _LONG_IONEX.fullmatch(name):
        centre, day, pattern = match[1].upper(), match[3], "%Y%j"
        grade = {"FIN": _FINAL, "RAP": _RAPID}.get(match[2].upper(), _PREDICTED)
    elif match := _OLD_IONEX.fullmatch(name):
        centre, day, pattern = match[1].upper().removesuffix("G"), match[3] + match[2], "%y%j"
        if centre in _PREDICTED_CENTRES:
            grade = _PREDICTED
        else:
            grade = _RAPID if centre in _RAPID_CENTRES else _FINAL
        centre = _RAPID_CENTRES.get(centre, centre)
    else:
        return None
    try:
        midnight = datetime.strptime(day, pattern)
    except ValueError:
        return None
    return IonexName(midnight.date(), grade, not_jpl=centre != "JPL", not_igs=centre != "IGS")


class _Header:
    """The records up to END OF HEADER."""

    def __init__(self, lines: _Lines) -> None:
        self._records = {}
        for _, line in lines:
            if (label := line[60:].strip()) == "END OF HEADER":
                return
            self._records[label] = line[:60]
        raise ValueError("it has no END OF HEADER from column 61")

    def number(
        self, label: str, low: float, high: float, field: slice = slice(60), default: str = ""
    ) -> float:
        if not (record := self._records.get(label, default)):
            raise ValueError(f"its header has no {label}")
        try:
            if low <= (value := float(record[field])) <= high:
                return value
        except ValueError:
            pass
        raise ValueError(f"its {label} is {record.strip()!r}")

    def axis(self, label: str, largest_deg: float) -> FloatArray:
        first, last, step = (
            self.number(label, -largest_deg, largest_deg, slice(at, at + 6)) for at in (2, 8, 14)
        )
        steps = (last - first) / step if step else 0
        if not 1 <= steps <= _MOST_STEPS + 0.5 or abs(steps - round(steps)) > 1e-6:
            raise ValueError(f"its {label} do not make a grid")
        return np.linspace(first, last, round(steps) + 1)


@cached_by_file(2)
def _read(path: Path) -> TecMaps:
    with lines_of(path, "a whole IONEX file", _REMEDY) as lines:
        return _parse(enumerate(lines, 1))


def _parse(lines: _Lines) -> TecMaps:
    header = _Header(lines)
    header.number("MAP DIMENSION", 2, 2, default="2")
    lats_deg = header.axis("LAT1 / LAT2 / DLAT", 90)
    lons_deg = header.axis("LON1 / LON2 / DLON", 360)
    rows, columns = lats_deg.argsort(), _around_the_globe(lats_deg, lons_deg)
    exponent = round(header.number("EXPONENT", -9, 9, default="-1"))

    maps: dict[str, dict[datetime, FloatArray]] = {"TEC": {}, "RMS": {}}
    for number, line in lines:
        if (label := line[60:].strip()) == "EXPONENT":
            exponent = _exponent(line, number)
        elif (kind := label.removeprefix("START OF ").removesuffix(" MAP")) in maps:
            epoch = _epoch(lines, number)
            values, exponent = _map(lines, exponent, lats_deg, len(lons_deg))
            if kind == "TEC" and not _TECU[0] <= values.min() <= values.max() <= _TECU[1]:
                raise ValueError(f"the map from line {number} has no values, or impossible ones")
            if maps[kind] and epoch < max(maps[kind]):
                raise ValueError(f"the map from line {number} is out of order")
            maps[kind][epoch] = values[np.ix_(rows, columns)]
    epochs = list(maps["TEC"])
    if len(epochs) < (count := header.number("# OF MAPS IN FILE", 1, 1e6)):
        raise ValueError(f"it has {len(epochs)} of its {count:.0f} maps")
    times_s = np.array([(epoch - epochs[0]).total_seconds() for epoch in epochs])
    if np.any(np.diff(times_s) > 86400):
        raise ValueError("its maps are more than a day apart")
    has_rms = list(maps["RMS"]) == epochs and np.isfinite(list(maps["RMS"].values())).all()
    return TecMaps(
        epoch=epochs[0],
        times_s=times_s,
        lats_deg=lats_deg[rows],
        lons_deg=lons_deg.min() + np.linspace(0, 360, len(columns)),
        vertical_tecu=np.array([maps["TEC"][epoch] for epoch in epochs]),
        rms_tecu=np.array([maps["RMS"][epoch] for epoch in epochs]) if has_rms else None,
        earth_radius_m=1000 * header.number("BASE RADIUS", 6300, 7000),
        shell_height_m=1000 * header.number("HGT1 / HGT2 / DHGT", 50, 2000, slice(2, 8)),
    )


def _around_the_globe(lats_deg: FloatArray, lons_deg: FloatArray) -> np.ndarray:
    """Return the columns from west to east, ending on the meridian that they start from."""
    columns, step_deg = lons_deg.argsort(), abs(lons_deg[1] - lons_deg[0])
    missing = (360 - np.ptp(lons_deg)) / step_deg
    if min(-lats_deg.min(), lats_deg.max()) < _LEAST_REACH_DEG or round(missing, 6) not in (0, 1):
        raise ValueError("its maps do not span the globe")
    return np.append(columns, columns[: round(missing)])


def _exponent(line: str, number: int) -> int:
    if (text := line[:60].strip()) not in map(str, range(-9, 10)):
        raise ValueError(f"the EXPONENT on line {number} is {text!r}")
    return int(text)


def _epoch(lines: _Lines, start: int) -> datetime:
    number, line = next(((n, line) for n, line in lines if line.strip()), (start + 1, ""))
    try:
        year, month, day, hours, minutes, seconds = map(float, line[:60].split())
        if 1990 <= year < 2200 and 0 <= hours <= 24 and 0 <= minutes < 60 and 0 <= seconds <= 60:
            midnight = datetime(int(year), int(month), int(day))
            return midnight + timedelta(hours=hours, minutes=minutes, seconds=seconds)
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"line {number} should hold a map's epoch, not {line[:60].strip()!r}")


def _map(
    lines: _Lines, exponent: int, lats_deg: FloatArray, columns: int
) -> tuple[FloatArray, int]:
    """Read one map in TEC units; return it with the exponent that stays in force after it."""
    rows: list[str] = []
    heads: list[tuple[int, str, int]] = []  # of each row: line number, latitude, exponent
    for number, line in lines:
        if "LAT/LON1" in line:
            heads.append((number, line[2:8], exponent))
            rows.append("")
        elif "END OF" in line:
            break
        elif "EXPONENT" in line:
            exponent = _exponent(line, number)
        elif rows and "COMMENT" not in line:
            rows[-1] += line.rstrip()
    else:
        raise ValueError("it ends inside a map")
    if len(rows) != len(lats_deg):
        raise ValueError(f"the map up to line {number} has {len(rows)} of {len(lats_deg)} rows")
    for (start, latitude, _), row, lat_deg in zip(heads, rows, lats_deg.tolist(), strict=True):
        if len(row) != columns * _VALUE_WIDTH or not abs(float(latitude) - lat_deg) < 0.06:
            wanted = f"{columns} whole numbers for latitude {lat_deg:g}"
            raise ValueError(f"the row from line {start} should hold {wanted}")
    try:
        fields = np.frombuffer("".join(rows).encode(), f"S{_VALUE_WIDTH}")
        counts = fields.astype(int).reshape(len(rows), columns)
    except ValueError:
        raise ValueError(f"the map up to line {number} should hold only whole numbers") from None
    scales = 10.0 ** np.array([[head[2]] for head in heads])
    return _filled(np.where(counts == _NO_VALUE, np.nan, counts * scales)), exponent


def _filled(values: FloatArray) -> FloatArray:
    """Fill cells without a value from their neighbours: along the row, or else the column."""
    if not np.isnan(values).any():
        return values
    for line in (*values, *values.T):
        if (known := np.isfinite(line)).any():
            line[:] = np.interp(np.arange(len(line)), np.flatnonzero(known), line[known])
    return values
