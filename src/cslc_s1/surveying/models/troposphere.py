"""The survey protocol's sources of tropospheric delay: each picks its files by time and place."""

import functools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from cslc_s1.ancillary.weather import LONGEST_WAIT, WeatherCube, read_weather, read_weather_time
from cslc_s1.arrays import FloatArray
from cslc_s1.corrections.troposphere import static_troposphere_shift_m
from cslc_s1.corrections.weather_model import weather_delays_m
from cslc_s1.errors import CoverageError, InputError
from cslc_s1.geometry.ellipsoid import length, to_earth_fixed, unwrap_longitude
from cslc_s1.geometry.interpolation import bilinear, epoch_weights
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.io.files import files_among
from cslc_s1.io.rasters import open_raster
from cslc_s1.surveying.models import gnss, vmf
from cslc_s1.surveying.models.globe_grid import GlobeGrid
from cslc_s1.surveying.models.inputs import ModelInputs

_HOUR = timedelta(hours=1)
_GNSS_REACH_M = 10e3  # protocol 2.6.1.3
_FILES_KEPT = 64  # in memory, once parsed

_LARGEST_GEOID_M = 120.0
_GEOID_REMEDY = (
    "Give a raster of geoid heights over longitude and latitude, such as us_nga_egm96_15.tif."
)


@dataclass(frozen=True, kw_only=True)
class SlantDelay:
    """The troposphere's delay: one-way metres by which the image shows a target farther away.

    The parts are "static", or "dry" and "wet", with "gradient" too if a GNSS station has one.
    """

    parts_m: dict[str, float]
    source: str  # the model, station or files, for a report

    @property
    def total_m(self) -> float:
        """The sum of the delay's parts."""
        return sum(self.parts_m.values())


DelaySource = Callable[[str, LineOfSight, datetime], SlantDelay]


def delay_source(inputs: ModelInputs) -> DelaySource:
    """Return the chosen troposphere, as a function of a site's name, line of sight and UTC time.

    Its files are listed now, and read when a pass needs them. The function raises CoverageError
    if they miss its place or time.
    """
    if inputs.troposphere == "vmf" and inputs.orography:
        return _Vmf(inputs.vmf, inputs.orography)
    if inputs.troposphere == "gnss" and inputs.gpt2:
        return _Gnss(inputs.zenith_delays, inputs.gpt2)
    if inputs.troposphere == "weather":
        return _Weather(inputs.weather, inputs.geoid)
    return _static


def _static(site_name: str, los: LineOfSight, when: datetime) -> SlantDelay:
    delay_m = static_troposphere_shift_m(los.height_m, los.cos_incidence)
    return SlantDelay(parts_m={"static": delay_m.item()}, source="static model")


class _Vmf:
    def __init__(self, paths: tuple[Path, ...], orography: Path) -> None:
        files = files_among(paths, vmf.FILE_NAME, "VMFG_20160601.H06")
        self._files = {vmf.read_vmf_epoch(file): file for file in files}
        self._epochs = sorted(self._files)
        self._read = functools.lru_cache(_FILES_KEPT)(vmf.read_vmf)
        first = self._epochs[0]
        self._orography = vmf.read_orography(orography, self._read(self._files[first], first))

    def __call__(self, site_name: str, los: LineOfSight, when: datetime) -> SlantDelay:
        weights = epoch_weights(
            self._epochs, when, longest_gap=6 * _HOUR, hold=_HOUR / 4, cubic=True
        )
        if not weights:
            last = datetime(when.year, when.month, when.day, when.hour // 6 * 6)
            absent = [e for e in (last, last + 6 * _HOUR) if e not in self._files]
            raise CoverageError(
                f"The VMF grids do not enclose {when:%F %H:%M} UTC. "
                f"Add {' and '.join(f'{epoch:%Y%m%d.H%H}' for epoch in absent)} to --vmf."
            )
        grids = [(weight, self._grid(epoch)) for epoch, weight in weights.items()]
        return SlantDelay(
            parts_m=vmf.vmf_delays_m(grids, self._orography, los, when),
            source=", ".join(self._files[epoch].name for epoch in weights),
        )

    def _grid(self, epoch: datetime) -> GlobeGrid:
        grid = self._read(self._files[epoch], epoch)
        if grid.values.shape[:2] != self._orography.values.shape[:2]:
            raise InputError(
                f"{self._files[epoch]} has other nodes than {self._files[self._epochs[0]]}. "
                "Give --vmf grids of one kind and spacing."
            )
        return grid


class _Gnss:
    def __init__(self, paths: tuple[Path, ...], gpt2: Path) -> None:
        files = files_among(paths, gnss.FILE_NAME, "COD19030.TRO or wtzr1780.16zpd")
        self._spans = {file: gnss.read_sinex_span(file) for file in files}
        self._gpt2 = gnss.read_gpt2(gpt2)
        self._read = functools.lru_cache(_FILES_KEPT)(gnss.read_sinex_tro)
        self._observed_at = functools.lru_cache(_FILES_KEPT)(self._observed)

    def __call__(self, site_name: str, los: LineOfSight, when: datetime) -> SlantDelay:
        stations = self._observed_at(when.replace(microsecond=0))
        if not stations:
            raise CoverageError(
                f"No GNSS station has zenith delays at {when:%F %H:%M} UTC. "
                f"Add the SINEX_TRO file of day {when:%j} to --zenith-delays."
            )
        site_m = to_earth_fixed(los.lon_deg, los.lat_deg, los.height_m).ravel()
        name = min(stations, key=lambda station: float(length(stations[station][0] - site_m)))
        position_m, observed_m = stations[name]
        if (distance_m := float(length(position_m - site_m))) > _GNSS_REACH_M:
            raise CoverageError(
                f"{name}, the nearest GNSS station with zenith delays at {when:%F %H:%M} UTC, is "
                f"{distance_m / 1e3:,.1f} km from {site_name}. "
                "Add a station within 10 km to --zenith-delays, or choose another troposphere."
            )
        parts_m = gnss.gnss_delays_m(position_m, observed_m, self._gpt2, los, when)
        return SlantDelay(parts_m=parts_m, source=f"GNSS station {name}")

    def _observed(self, when: datetime) -> dict[str, tuple[FloatArray, FloatArray]]:
        """Return the position and interpolated delays of each station that covers a time."""
        positions_m: dict[str, FloatArray] = {}
        series: dict[str, dict[datetime, FloatArray]] = {}
        for file, (first, last) in self._spans.items():
            if first <= when + 4 * _HOUR and last >= when - 4 * _HOUR:
                for each in self._read(file):
                    positions_m[each.station] = each.position_m
                    series.setdefault(each.station, {}).update(each.delays_m)
        observed = {}
        for name, delays_m in series.items():
            weights = epoch_weights(
                sorted(delays_m), when, longest_gap=2 * _HOUR, hold=_HOUR, cubic=True
            )
            if weights:
                shared = min(len(delays_m[epoch]) for epoch in weights)  # gradients, if all have
                terms = [weight * delays_m[epoch][:shared] for epoch, weight in weights.items()]
                observed[name] = positions_m[name], np.sum(terms, axis=0)
        return observed


class _Weather:
    def __init__(self, paths: tuple[Path, ...], geoid: Path | None) -> None:
        files = files_among(paths, r".*\.nc4?", "ERA-5_2020_01_30.nc")
        self._times = {file: read_weather_time(file) for file in files}
        self._geoid = geoid

    def __call__(self, site_name: str, los: LineOfSight, when: datetime) -> SlantDelay:
        lon_deg, lat_deg = los.lon_deg.item(), los.lat_deg.item()
        cubes = self._cubes_around(lon_deg, lat_deg, when)
        weights = epoch_weights(
            sorted(cubes), when, longest_gap=2 * LONGEST_WAIT, hold=LONGEST_WAIT
        )
        if not weights:
            raise CoverageError(
                f"No weather cube covers {site_name} (longitude {lon_deg:.2f}, latitude "
                f"{lat_deg:.2f}) within 3 hours of {when:%F %H:%M} UTC. Add one to --weather."
            )
        geoid_m = read_geoid_height_m(self._geoid, lon_deg, lat_deg) if self._geoid else 0.0
        each_m = [weather_delays_m(cubes[time][1], los, geoid_m=geoid_m) for time in weights]
        dry_m, wet_m = np.array([*weights.values()]) @ np.reshape(each_m, (-1, 2))
        names = ", ".join(cubes[time][0].name for time in weights)
        return SlantDelay(
            parts_m={"dry": float(dry_m), "wet": float(wet_m)},
            source=names if self._geoid else f"{names}, with no geoid",
        )

    def _cubes_around(
        self, lon_deg: float, lat_deg: float, when: datetime
    ) -> dict[datetime, tuple[Path, WeatherCube]]:
        cubes = {}
        for file, time in self._times.items():
            if abs(time - when) <= 2 * LONGEST_WAIT:
                with suppress(CoverageError):  # another site's cube
                    cubes[time] = file, read_weather(file, time, lon_deg, lat_deg)
        return cubes


def read_geoid_height_m(path: Path, lon_deg: float, lat_deg: float) -> float:
    """Return the geoid's height at a place, interpolated between the four pixels around it."""
    with open_raster(str(path), f"Geoid {path}", _GEOID_REMEDY) as raster:
        west, across, _, north, _, down = raster.transform.to_gdal()
        rows, columns = raster.shape
        column = (float(unwrap_longitude(lon_deg, west + across * columns / 2)) - west) / across
        row = (lat_deg - north) / down
        if not (0 <= row <= rows and 0 <= column <= columns and min(rows, columns) > 1):
            raise CoverageError(
                f"Geoid {path} does not cover longitude {lon_deg:.2f}, latitude {lat_deg:.2f}. "
                f"{_GEOID_REMEDY}"
            )
        top = min(max(math.floor(row - 0.5), 0), rows - 2)
        left = min(max(math.floor(column - 0.5), 0), columns - 2)
        pixels = raster.read([1], window=((top, top + 2), (left, left + 2)))[0].astype(float)
        heights_m = pixels * (raster.scales[0] or 1) + (raster.offsets[0] or 0)
        if not np.all(np.abs(heights_m) < _LARGEST_GEOID_M) or raster.nodatavals[0] in pixels:
            raise InputError(f"Geoid {path} has no geoid height at the reflector. {_GEOID_REMEDY}")
    return float(bilinear(heights_m, row - 0.5 - top, column - 0.5 - left))
