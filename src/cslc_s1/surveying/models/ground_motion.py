"""How tides and loading move a reflector: the protocol's models, loaded from a user's files."""

import importlib.util
import math
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from cslc_s1.arrays import FloatArray
from cslc_s1.corrections.solid_earth_tide import solid_tide_enu_m
from cslc_s1.errors import ConfigError
from cslc_s1.geometry.ellipsoid import length, to_earth_fixed
from cslc_s1.surveying.models.inputs import EFFECTS, ModelInputs, option_of
from cslc_s1.surveying.models.loading import (
    EVERY_SITE,
    OceanLoadingSite,
    atmospheric_tide_enu_m,
    ocean_loading_enu_m,
    read_atmospheric_tides,
    read_blq,
    read_loading_series,
)
from cslc_s1.surveying.models.pole_tide import (
    ocean_pole_tide_enu_m,
    pole_tide_enu_m,
    read_ocean_pole_tide,
    read_polar_motion,
    wobble_arcsec,
)

_BLQ_REACH_M = 10e3


class _Site(NamedTuple):
    name: str
    lon_deg: float
    lat_deg: float


class _NotApplied(Exception):
    """Raised, with the reason as its message, where an effect cannot be applied."""


_Effect = Callable[[_Site, datetime], FloatArray]


class GroundMotion:
    """The models of `EFFECTS`. The files of those that are skipped are not read."""

    def __init__(self, inputs: ModelInputs) -> None:
        self._effects: dict[str, _Effect] = {}
        self._not_applied: dict[str, str] = {}
        for name in EFFECTS:
            if name in inputs.skip:
                self._not_applied[name] = "skipped"
                continue
            try:
                self._effects[name] = _LOADERS[name](inputs)
            except _NotApplied as reason:
                self._not_applied[name] = str(reason)

    def at(
        self, site_name: str, lon_deg: float, lat_deg: float, when: datetime
    ) -> tuple[dict[str, FloatArray], dict[str, str]]:
        """Return a site's metres east, north and up by effect, and why the others are not applied.

        `when` is naive UTC. No effect changes measurably with height.
        """
        site = _Site(site_name, float(lon_deg), float(lat_deg))
        enu_m, not_applied = {}, dict(self._not_applied)
        for name, effect in self._effects.items():
            try:
                enu_m[name] = effect(site, when)
            except _NotApplied as reason:
                not_applied[name] = str(reason)
        return enu_m, not_applied


def _given(inputs: ModelInputs, name: str) -> Path:
    if (path := getattr(inputs, name)) is None:
        raise _NotApplied(f"no {option_of(name)} file was given")
    return path


def _solid_tide(inputs: ModelInputs) -> _Effect:
    return lambda site, when: solid_tide_enu_m(site.lon_deg, site.lat_deg, when)


def _ocean_loading(inputs: ModelInputs) -> _Effect:
    path = _given(inputs, "ocean_loading")
    if importlib.util.find_spec("pyhardisp") is None:
        raise ConfigError(
            "--ocean-loading needs the package pyhardisp. Run `pip install pyhardisp`."
        )
    records = read_blq(path)

    def effect(site: _Site, when: datetime) -> FloatArray:
        if (record := _record_for(site, records)) is None:
            raise _NotApplied(f"{path.name} has no site within 10 km")
        return ocean_loading_enu_m(record.amplitudes_m, record.lags_deg, when)

    return effect


def _record_for(site: _Site, records: list[OceanLoadingSite]) -> OceanLoadingSite | None:
    """Return the BLQ record of a site's name, or else the nearest; never one known to be far."""
    site_m, name = to_earth_fixed(site.lon_deg, site.lat_deg, 0.0), site.name.strip().casefold()
    candidates = []
    for record in records:
        named = name in (record.name.casefold(), record.name.casefold().split()[0])
        if record.lon_lat_deg:
            distance_m = float(length(to_earth_fixed(*record.lon_lat_deg, 0.0) - site_m))
        else:
            distance_m = _BLQ_REACH_M if named else math.inf
        if distance_m <= _BLQ_REACH_M:
            candidates.append(((not named, distance_m), record))
    return min(candidates, key=lambda each: each[0])[1] if candidates else None


def _atmospheric_tide(inputs: ModelInputs) -> _Effect:
    grid = read_atmospheric_tides(_given(inputs, "atmospheric_tidal_loading"))
    return lambda site, when: atmospheric_tide_enu_m(grid, site.lon_deg, site.lat_deg, when)


def _wobble(inputs: ModelInputs) -> Callable[[datetime], complex]:
    path = inputs.earth_orientation or _packaged_earth_orientation()
    motion = read_polar_motion(path)

    def wobble(when: datetime) -> complex:
        if (pole_arcsec := motion.at(when)) is None:
            remedy = "give --earth-orientation a finals2000A file that has it"
            if not inputs.earth_orientation:
                remedy = f"run `pip install --upgrade astropy-iers-data`, or {remedy}"
            raise _NotApplied(f"{path.name} lacks that day; {remedy}")
        return wobble_arcsec(pole_arcsec, when, inputs.mean_pole)

    return wobble


def _packaged_earth_orientation() -> Path:
    try:
        import astropy_iers_data
    except ImportError:
        raise _NotApplied("give --earth-orientation, or install astropy-iers-data") from None
    return Path(astropy_iers_data.IERS_A_FILE)


def _pole_tide(inputs: ModelInputs) -> _Effect:
    wobble = _wobble(inputs)
    return lambda site, when: pole_tide_enu_m(site.lon_deg, site.lat_deg, wobble(when))


def _ocean_pole_tide(inputs: ModelInputs) -> _Effect:
    grid, wobble = read_ocean_pole_tide(_given(inputs, "ocean_pole_tide")), _wobble(inputs)
    return lambda site, when: ocean_pole_tide_enu_m(grid, site.lon_deg, site.lat_deg, wobble(when))


def _non_tidal_loading(inputs: ModelInputs) -> _Effect:
    path = _given(inputs, "non_tidal_loading")
    sites = read_loading_series(path)

    def effect(site: _Site, when: datetime) -> FloatArray:
        if (series := sites.get(site.name.casefold(), sites.get(EVERY_SITE))) is None:
            raise _NotApplied(f"{path.name} has no rows for this reflector")
        if (enu_m := series.at(when)) is None:
            raise _NotApplied(f"{path.name} has no rows around this time")
        return enu_m

    return effect


_LOADERS: dict[str, Callable[[ModelInputs], _Effect]] = {
    "solid_tide": _solid_tide,
    "ocean_loading": _ocean_loading,
    "atmospheric_tidal_loading": _atmospheric_tide,
    "pole_tide": _pole_tide,
    "ocean_pole_tide": _ocean_pole_tide,
    "non_tidal_loading": _non_tidal_loading,
}
