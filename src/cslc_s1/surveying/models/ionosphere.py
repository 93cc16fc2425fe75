"""The ionosphere's delay for any sensor, with its uncertainty, and the maps that give it."""

import functools
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from pathlib import Path
from typing import Literal

from cslc_s1.ancillary.ionex import PAST_MIDNIGHT, TecMaps, ionex_by_day, read_ionex
from cslc_s1.corrections.ionosphere import (
    SENTINEL_1_SHARE,
    ionosphere_shift_m,
    pierce_point,
    sin_shell_incidence,
)
from cslc_s1.errors import CoverageError, InputError
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.io.files import walk

_TERRASAR_X_SHARE = 0.75  # protocol table 6
_TERRASAR_X_NAMES = ("TSX", "TDX", "TERRASAR", "TANDEM", "PAZ")  # all at the same height
_DAYS_KEPT = 8

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True, kw_only=True)
class IonosphereDelay:
    """The ionosphere's one-way slant delay, with its uncertainty and the TEC behind it."""

    delay_m: float
    rms_m: float | None = None  # None where the maps have no RMS
    tec_tecu: float | None = None  # vertical, at the pierce point


def electron_share(sensor: str) -> float | None:
    """Return the share of electrons below a sensor's orbit, if the protocol gives it."""
    if sensor.upper().startswith(("S1", "SENTINEL-1")):
        return SENTINEL_1_SHARE
    return _TERRASAR_X_SHARE if sensor.upper().startswith(_TERRASAR_X_NAMES) else None


def ionosphere_delay(
    los: LineOfSight,
    maps: TecMaps,
    when: datetime,
    *,
    frequency_hz: float,
    model: Literal["atbd", "protocol"],
    share: float,
) -> IonosphereDelay:
    """Return the delay that products use, rescaled to the share of electrons below the orbit.

    The ATBD's form takes no share.
    """
    scale = share / SENTINEL_1_SHARE if model == "protocol" else 1.0

    def delay_m(of: TecMaps) -> float:
        shift_m = ionosphere_shift_m(
            los, of, when, frequency_hz=frequency_hz, ionosphere_model=model
        )
        return scale * shift_m.item()

    sin_shell = sin_shell_incidence(
        los.cos_incidence, radius_m=maps.earth_radius_m, shell_height_m=maps.shell_height_m
    )
    rms_maps = None if maps.rms_tecu is None else replace(maps, vertical_tecu=maps.rms_tecu)
    return IonosphereDelay(
        delay_m=delay_m(maps),
        rms_m=delay_m(rms_maps) if rms_maps else None,
        tec_tecu=maps.vertical_at(*pierce_point(los, sin_shell), when).item(),
    )


class IonexIndex:
    """IONEX maps by day. A file in a folder is found by name; a named one serves any day in it."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = paths
        self._named = [path for path in paths if not path.is_dir()]
        found = [file for path in paths if path.is_dir() for file in walk(path)]
        self._by_day = ionex_by_day(found)
        self._by_day |= ionex_by_day(self._named)
        self._search = functools.lru_cache(_DAYS_KEPT)(self._read)

    def maps_at(self, when: datetime) -> TecMaps:
        """Return the maps of a time's day, or just after midnight those of the day before."""
        for day in when.date(), (when - PAST_MIDNIGHT).date():
            if not isinstance(found := self._search(day), str):
                return found
        raise CoverageError(self._search(when.date()))

    def _read(self, day: date) -> TecMaps | str:
        """Return the maps of a day, or why there are none."""
        refusal, damaged = "", []
        for path in dict.fromkeys((*self._by_day.get(day, []), *self._named)):
            try:
                maps = read_ionex(path, datetime.combine(day, time(12)))
            except CoverageError as error:
                refusal = refusal or str(error)
            except InputError as error:
                damaged.append(error)
            else:
                for passed_over in damaged:
                    _log.warning("%s is used, since another failed: %s", path, passed_over)
                return maps
        if damaged:
            raise damaged[0]
        return (
            f"No IONEX file in {', '.join(map(str, self._paths[:3]))} has maps of {day} "
            f"(day {day:%j}). {refusal or 'Add it to --tec.'} Or use --skip ionosphere."
        )
