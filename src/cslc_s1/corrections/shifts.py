"""Every correction of a burst at a set of points, and their sums."""

from dataclasses import dataclass, field

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.burst import Burst
from cslc_s1.config import CorrectionLuts
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.corrections.bistatic import bistatic_shift_s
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

    @property
    def total_range_m(self) -> FloatArray:
        return sum(self.range_m.values(), np.zeros(self.shape))

    @property
    def total_azimuth_s(self) -> FloatArray:
        return sum(self.azimuth_s.values(), np.zeros(self.shape))


def compute_shifts(
    burst: Burst, sighting: Sighting, settings: CorrectionLuts, tec: TecMaps | None
) -> Shifts:
    """The terms that are switched on and whose inputs are at hand."""
    range_m: dict[str, FloatArray] = {}
    azimuth_s: dict[str, FloatArray] = {}
    shifts = Shifts(shape=sighting.cos_incidence.shape, range_m=range_m, azimuth_s=azimuth_s)
    if not settings.enabled:
        return shifts
    wanted, when = settings.apply, burst.utc(burst.mid_time_s)
    doppler_hz = doppler_centroid_hz(burst, sighting.time_s, sighting.range_m)

    if wanted.doppler:
        range_m["doppler"] = doppler_shift_m(doppler_hz, chirp_rate_hz_s=burst.chirp_rate_hz_s)
    if wanted.bistatic and burst.iw2_mid_range_m is not None:
        azimuth_s["bistatic"] = bistatic_shift_s(
            sighting.range_m,
            iw2_mid_range_m=burst.iw2_mid_range_m,
            rank=burst.rank,
            pri_s=burst.pri_s,
        )
    if wanted.fm_rate_mismatch:
        azimuth_s["fm_rate_mismatch"] = fm_mismatch_shift_s(
            doppler_hz,
            true_rate_hz_s=true_fm_rate_hz_s(sighting, wavelength_m=burst.wavelength_m),
            annotated_rate_hz_s=burst.fm_rate(sighting.range_m),
        )
    if wanted.solid_earth_tide:
        tide_m = solid_tide_enu_m(sighting.lon_deg, sighting.lat_deg, when)
        range_m["solid_earth_tide"], azimuth_s["solid_earth_tide"] = displacement_shifts(
            sighting, tide_m
        )
    if wanted.ionosphere and tec is not None:
        range_m["ionosphere"] = ionosphere_shift_m(
            sighting,
            tec,
            when,
            frequency_hz=burst.radar_frequency_hz,
            model=settings.ionosphere_model,
        )
    if wanted.troposphere:
        range_m["static_troposphere"] = static_troposphere_shift_m(
            sighting.height_m, sighting.cos_incidence
        )
    if offset := settings.timing_offsets.get(burst.acquisition.platform):
        range_m["timing_offset"] = np.asarray(offset.range_s * SPEED_OF_LIGHT_M_S / 2)
        azimuth_s["timing_offset"] = np.asarray(offset.azimuth_s)
    return shifts
