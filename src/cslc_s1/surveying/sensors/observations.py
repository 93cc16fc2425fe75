"""Radar times that were measured elsewhere, for any sensor, in the table of docs/survey.md.

A row with a reflector is a measurement, and a row with a position is a state vector.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from pathlib import Path

import numpy as np

from cslc_s1.ancillary.reflectors import Reflector, ReflectorPosition
from cslc_s1.arrays import FloatArray
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.errors import CoverageError, InputError
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.io.tables import Row, read_table
from cslc_s1.reporting.pages import counted
from cslc_s1.reporting.statistics import grouped
from cslc_s1.surveying.look import Look, Origin, Radar
from cslc_s1.surveying.models.ionosphere import electron_share
from cslc_s1.surveying.orbit import ChebyshevOrbit
from cslc_s1.surveying.predictor import Predictor
from cslc_s1.surveying.result import Result

FORMAT_VERSION = 1
_POSITION, _VELOCITY = ("x_m", "y_m", "z_m"), ("vx_m_s", "vy_m_s", "vz_m_s")
_LABELS = ("stack", "swath", "processor")
# Optional numbers, with limits that catch a wrong unit.
_EXTRAS = {
    "troposphere_m": (0.1, 50.0),
    "ionosphere_m": (0.0, 500.0),
    "frequency_hz": (1e8, 1e11),
    "electron_share": (0.0, 1.0),
    "doppler_hz": (-1e5, 1e5),
    "chirp_rate_hz_s": (-1e15, 1e15),
    "fm_rate_hz_s": (-1e5, -1.0),
    "rank": (0, 100),
    "pri_s": (1e-5, 1e-2),
    "mid_range_time_s": (1e-3, 3e-2),
}
_REQUIRED = ("sensor", "date", "time_s")
_KEYS = (*_REQUIRED, "reflector", "range_time_s", *_POSITION, *_VELOCITY, *_LABELS, *_EXTRAS)
_SLOWEST_CHIRP_HZ_S = 1e9
_ORBIT_RADII_M = 6.5e6, 9e6
_ORBIT_SPEEDS_M_S = 5e3, 9e3
# Decimals so few that they cost a centimetre or more.
_TOO_FEW_DECIMALS = {"time_s": 5, "range_time_s": 10, "x_m": 2, "vx_m_s": 3}
_LARGEST_MISS_M = 1000.0  # beyond it, the cause is a slip in the table

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True, kw_only=True)
class Observation:
    """A reflector's peak in one image, uncorrected."""

    where: str  # file and line, to begin a message
    table: Path
    sensor: str
    reflector: str
    day: datetime  # midnight, UTC
    time_s: float
    range_time_s: float  # two-way
    labels: Mapping[str, str]  # the optional columns that are filled in
    extras: Mapping[str, float]


@dataclass(frozen=True, kw_only=True, eq=False)
class StateVectors:
    """One sensor's state vectors, in order. Days and seconds stay apart, to keep nanoseconds."""

    days: FloatArray  # ordinal
    times_s: FloatArray
    positions_m: FloatArray
    velocities_m_s: FloatArray

    def times_from_s(self, day: datetime) -> FloatArray:
        """Return the vectors' times in seconds from the midnight that starts a day."""
        return (self.days - day.toordinal()) * 86400 + self.times_s


def read_observations(
    paths: Sequence[Path], warn: Callable[[str], None] = _log.warning
) -> tuple[list[Observation], dict[str, StateVectors]]:
    """Read the measurements of one or more tables, and each sensor's state vectors."""
    observations: dict[tuple[object, ...], Observation] = {}
    states: dict[str, dict[tuple[int, float], list[float]]] = defaultdict(dict)
    columns = dict.fromkeys((*_KEYS, "format_version"), ())
    for path in paths:
        rows = read_table(path, "Observations", columns, _REQUIRED)
        _check_headings(rows[0])
        _warn_if_rounded(rows)
        repeats = 0
        for row in rows:
            _check_version(row)
            is_state = any(map(row.has, _POSITION + _VELOCITY))
            if is_state:
                _add_state(row, states[row.text("sensor")])
            if row.has("range_time_s") or row.cells.get("reflector") or not is_state:
                new = _observation(row, path)
                key = new.sensor, new.reflector, new.day, new.time_s, new.range_time_s
                repeats += observations.setdefault(key, new) is not new
        if repeats:
            warn(f"{path} repeats {counted(repeats, 'row')}, counted only once.")
    if not observations:
        raise InputError(
            f"Observations {', '.join(map(str, paths))}: there are only state vectors. "
            "Add rows with reflector and range_time_s."
        )
    return list(observations.values()), {name: _in_order(own) for name, own in states.items()}


def survey_observations(
    paths: Sequence[Path],
    reflectors: Sequence[Reflector],
    predictor: Predictor,
    warn: Callable[[str], None],
) -> dict[Path, list[Result]]:
    """Return a result for each measurement, by the table that holds it."""
    observations, states = read_observations(paths, warn)
    by_name = {reflector.name: reflector for reflector in reflectors}
    return {
        table: [_result(observation, states, by_name, predictor) for observation in own]
        for table, own in grouped(observations, lambda observation: observation.table).items()
    }


def _check_headings(row: Row) -> None:
    """Refuse a misspelt optional column, which would silently drop its correction."""
    for heading in row.layout.header:
        known = heading.lstrip("# ") in row.layout.headings.values()
        stem = heading.casefold()[:5]
        if not known and (like := [key for key in _EXTRAS if key[:5] == stem]):
            raise InputError(
                f"{row.layout.source} has the unknown column {heading!r}. "
                f"If it is {like[0]}, in that unit, name it so; if not, remove it."
            )


def _warn_if_rounded(rows: Sequence[Row]) -> None:
    for key, decimals in _TOO_FEW_DECIMALS.items():
        among = [row for row in rows if row.has("range_time_s" if key == "time_s" else key)]
        if among and all(round(value := row.number(key), decimals) == value for row in among):
            _log.warning(
                "%s: no %s has over %d decimals, which is too coarse for centimetres. "
                "A spreadsheet may have rounded them.",
                rows[0].layout.source,
                key,
                decimals,
            )


def _check_version(row: Row) -> None:
    if row.has("format_version") and row.number("format_version") > FORMAT_VERSION:
        raise row.error(f"format_version is above {FORMAT_VERSION}. Use a newer cslc_s1")


def _moment(row: Row) -> tuple[datetime, float]:
    day = row.time("date")
    if day.time() != time() or not 1970 <= day.year <= 2200:
        raise row.error("date must be a UTC day, such as 2024-01-31. The time goes in time_s")
    return day, row.number("time_s", -3600, 90_000)


def _observation(row: Row, path: Path) -> Observation:
    day, time_s = _moment(row)
    extras = {key: row.number(key, *limits) for key, limits in _EXTRAS.items() if row.has(key)}
    if abs(extras.get("chirp_rate_hz_s", np.inf)) < _SLOWEST_CHIRP_HZ_S:
        raise row.error("chirp_rate_hz_s is too small. Give it in hertz a second, as 7.79e11")
    if extras.get("rank", 0) % 1:
        raise row.error("rank is not a whole number. Give the count of travelling pulses")
    return Observation(
        where=f"{row.layout.source}, line {row.line}",
        table=path,
        sensor=row.text("sensor"),
        reflector=row.text("reflector"),
        day=day,
        time_s=time_s,
        range_time_s=row.number("range_time_s", 1e-3, 3e-2),
        labels={key: row.text(key) for key in _LABELS if row.has(key)},
        extras=extras,
    )


def _add_state(row: Row, states: dict[tuple[int, float], list[float]]) -> None:
    day, time_s = _moment(row)
    state = [row.number(key, -1e8, 1e8) for key in _POSITION + _VELOCITY]
    radius_m, speed_m_s = np.linalg.norm(np.reshape(state, (2, 3)), axis=1)
    if not (
        _ORBIT_RADII_M[0] < radius_m < _ORBIT_RADII_M[1]
        and _ORBIT_SPEEDS_M_S[0] < speed_m_s < _ORBIT_SPEEDS_M_S[1]
    ):
        raise row.error("this is no state of a low orbit. Give Earth-fixed metres, and m/s")
    days, time_s = divmod(time_s, 86400)
    if states.setdefault((day.toordinal() + int(days), time_s), state) != state:
        raise row.error("an earlier row has another state vector at this time. Remove one")


def _in_order(states: Mapping[tuple[int, float], list[float]]) -> StateVectors:
    table = np.array([(*moment, *states[moment]) for moment in sorted(states)])
    return StateVectors(
        days=table[:, 0],
        times_s=table[:, 1],
        positions_m=table[:, 2:5],
        velocities_m_s=table[:, 5:],
    )


def _result(
    observation: Observation,
    states: Mapping[str, StateVectors],
    reflectors: Mapping[str, Reflector],
    predictor: Predictor,
) -> Result:
    if (reflector := reflectors.get(observation.reflector)) is None:
        raise InputError(
            f"{observation.where}: the reflector table has no reflector "
            f"{observation.reflector[:60]!r}. Spell it as there."
        )
    position = reflector.position_on(observation.day + timedelta(seconds=observation.time_s))
    look = _look(observation, _orbit(observation, states), position or reflector.positions[-1])
    if position is None:
        return Result(look=look, status="no_survey")
    return replace(
        predictor(look, observation.extras),
        measured_time_s=observation.time_s,
        measured_range_m=_range_m(observation.range_time_s),
    )


def _orbit(observation: Observation, states: Mapping[str, StateVectors]) -> ChebyshevOrbit:
    try:
        if (own := states.get(observation.sensor)) is None:
            raise ValueError("no row gives a state vector of this sensor")
        times_s = own.times_from_s(observation.day)
        return ChebyshevOrbit.centred(
            times_s, own.positions_m, own.velocities_m_s, observation.time_s
        )
    except ValueError as error:
        raise CoverageError(
            f"{observation.where}: no orbit of {observation.sensor} at that time: {error}. "
            "Add rows with x_m to vz_m_s."
        ) from error


def _look(observation: Observation, orbit: ChebyshevOrbit, position: ReflectorPosition) -> Look:
    place = position.lon_deg, position.lat_deg, position.height_m
    los = LineOfSight.of(orbit, *place, observation.time_s)
    late_s = observation.time_s - float(los.time_s)
    far_m = _range_m(observation.range_time_s - position.delay_s) - float(los.range_m)
    if not math.hypot(late_s * float(los.beam_speed_m_s), far_m) < _LARGEST_MISS_M:
        raise InputError(
            f"{observation.where}: the times are {late_s:.3g} s and {far_m:.3g} m from those of "
            f"reflector {observation.reflector}. Check its name, that time_s is UTC, that "
            "range_time_s is two-way, and that the state vectors are Earth-fixed."
        )
    heading = "ascending" if los.velocity_enu_m_s[1] > 0 else "descending"
    labels, extras = observation.labels, observation.extras
    return Look(
        reflector=observation.reflector,
        position=position,
        origin=Origin(
            sensor=observation.sensor,
            source=observation.table.name,
            stack=labels.get("stack", f"{heading} {labels.get('swath', '')}".strip()),
            swath=labels.get("swath"),
            processor=labels.get("processor"),
        ),
        epoch=observation.day,
        orbit=orbit,
        los=los,
        radar=Radar(
            frequency_hz=extras.get("frequency_hz"),
            electron_share=extras.get("electron_share", electron_share(observation.sensor)),
            doppler_hz=extras.get("doppler_hz"),
            chirp_rate_hz_s=extras.get("chirp_rate_hz_s"),
            fm_rate_hz_s=extras.get("fm_rate_hz_s"),
            rank=int(extras["rank"]) if "rank" in extras else None,
            pri_s=extras.get("pri_s"),
            mid_range_m=_range_m(extras.get("mid_range_time_s", 0.0)) or None,
        ),
    )


def _range_m(two_way_s: float) -> float:
    return two_way_s * SPEED_OF_LIGHT_M_S / 2
