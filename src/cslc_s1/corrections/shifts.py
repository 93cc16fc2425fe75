"""Every correction of a burst at a set of points, and their sums."""

from dataclasses import dataclass, field

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.burst import Burst
from cslc_s1.config import CorrectionLuts
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.corrections.bistatic import bistatic_shift_s
from cslc_s1.corrections.compass import (
    TableEnd,
    compass_doppler_shift_m,
    compass_fm_mismatch_shift_s,
    compass_ionosphere_shift_m,
)
from cslc_s1.corrections.displacement import displacement_shifts
from cslc_s1.corrections.doppler import doppler_shift_m
from cslc_s1.corrections.fm_rate import fm_mismatch_shift_s, true_fm_rate_hz_s
from cslc_s1.corrections.ionosphere import ionosphere_shift_m
from cslc_s1.corrections.solid_tide import solid_tide_enu_m
from cslc_s1.corrections.troposphere import static_troposphere_shift_m
from cslc_s1.geometry import Sighting
from cslc_s1.tec import TecMaps
from cslc_s1.tops import doppler_centroid_hz


@dataclass(frozen=True, kw_only=True, eq=False)
class Shifts:
    """The terms that are applied, by name; each broadcasts to `shape`."""

    shape: tuple[int, ...]
    range_m: dict[str, FloatArray]
    azimuth_s: dict[str, FloatArray]
    unapplied_azimuth_s: dict[str, FloatArray] = field(default_factory=dict)  # only recorded
    end: TableEnd | None = None  # pixels beyond it are not shifted

    @property
    def total_range_m(self) -> FloatArray:
        return sum(self.range_m.values(), np.zeros(self.shape))

    @property
    def total_azimuth_s(self) -> FloatArray:
        return sum(self.azimuth_s.values(), np.zeros(self.shape))


def compute_shifts(
    burst: Burst,
    sighting: Sighting,
    settings: CorrectionLuts,
    tec: TecMaps | None,
    weather_m: dict[str, FloatArray] | None = None,
) -> Shifts:
    """The terms that are switched on and whose inputs are at hand.

    `weather_m` holds a weather model's slant delays, which replace the static troposphere.
    """
    shape = sighting.cos_incidence.shape
    if not settings.enabled:
        return Shifts(shape=shape, range_m={}, azimuth_s={})
    end = None
    if settings.convention == "compass":
        end = TableEnd.of(burst, settings.azimuth_spacing, settings.range_spacing)
    shifts = Shifts(shape=shape, range_m={}, azimuth_s={}, end=end)
    _add_focusing(shifts, burst, sighting, settings)
    if settings.apply.solid_earth_tide:
        _add_tide(shifts, burst, sighting, settings)
    if settings.apply.ionosphere and tec is not None:
        shifts.range_m["ionosphere"] = _ionosphere_m(burst, sighting, settings, tec)
    if settings.apply.troposphere:
        static_m = static_troposphere_shift_m(sighting.height_m, sighting.cos_incidence)
        shifts.range_m.update(weather_m or {"static_troposphere": static_m})
    if offset := settings.timing_offsets.get(burst.acquisition.platform):
        shifts.range_m["timing_offset"] = np.asarray(offset.range_s * SPEED_OF_LIGHT_M_S / 2)
        shifts.azimuth_s["timing_offset"] = np.asarray(offset.azimuth_s)
    return shifts


def _add_focusing(
    shifts: Shifts, burst: Burst, sighting: Sighting, settings: CorrectionLuts
) -> None:
    """The three shifts that ESA's processor leaves."""
    wanted = settings.apply
    doppler_hz = doppler_centroid_hz(burst, sighting.time_s, sighting.range_m)
    if wanted.doppler:
        shift_m = compass_doppler_shift_m if settings.convention == "compass" else doppler_shift_m
        shifts.range_m["doppler"] = shift_m(doppler_hz, chirp_rate_hz_s=burst.chirp_rate_hz_s)
    if wanted.bistatic and burst.iw2_mid_range_m is not None:
        shifts.azimuth_s["bistatic"] = bistatic_shift_s(
            sighting.range_m,
            iw2_mid_range_m=burst.iw2_mid_range_m,
            rank=burst.rank,
            pri_s=burst.pri_s,
        )
    if wanted.fm_rate_mismatch and shifts.end:
        mismatch_s = compass_fm_mismatch_shift_s(burst, sighting, shifts.end)
        shifts.azimuth_s["fm_rate_mismatch"] = mismatch_s
    elif wanted.fm_rate_mismatch:
        shifts.azimuth_s["fm_rate_mismatch"] = fm_mismatch_shift_s(
            doppler_hz,
            true_rate_hz_s=true_fm_rate_hz_s(sighting, wavelength_m=burst.wavelength_m),
            annotated_rate_hz_s=burst.fm_rate(sighting.range_m),
        )


def _add_tide(shifts: Shifts, burst: Burst, sighting: Sighting, settings: CorrectionLuts) -> None:
    """COMPASS records the azimuth part, but does not apply it."""
    tide_m = solid_tide_enu_m(sighting.lon_deg, sighting.lat_deg, burst.utc(burst.mid_time_s))
    azimuth_s = shifts.unapplied_azimuth_s if settings.convention == "compass" else shifts.azimuth_s
    name = "solid_earth_tide"
    shifts.range_m[name], azimuth_s[name] = displacement_shifts(sighting, tide_m)


def _ionosphere_m(
    burst: Burst, sighting: Sighting, settings: CorrectionLuts, tec: TecMaps
) -> FloatArray:
    when, frequency_hz = burst.utc(burst.mid_time_s), burst.radar_frequency_hz
    if settings.convention == "compass":
        return compass_ionosphere_shift_m(sighting, tec, when, frequency_hz=frequency_hz)
    return ionosphere_shift_m(
        sighting, tec, when, frequency_hz=frequency_hz, model=settings.ionosphere_model
    )
