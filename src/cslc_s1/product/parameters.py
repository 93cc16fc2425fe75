"""`parameters`: which corrections a CSLC holds. A flag says what was done, not what was asked."""

import h5py

from cslc_s1.config import TimingOffset
from cslc_s1.corrections.shifts import Shifts
from cslc_s1.product.fields import PROCESSING, put, put_all
from cslc_s1.product.identification import Subject


def write_parameters(
    file: h5py.File, subject: Subject, shifts: Shifts, *, antenna_phase_added: bool
) -> None:
    group, processing = file.create_group(f"{PROCESSING}/parameters"), subject.config.processing
    in_range, in_azimuth, flatten = shifts.range_m, shifts.azimuth_s, processing.geocoding.flatten
    for name, applied, effect in (
        ("azimuth_fm_rate", "fm_rate_mismatch" in in_azimuth, "the FM-rate mismatch"),
        ("bistatic_delay", "bistatic" in in_azimuth, "the bistatic delay"),
        ("azimuth_solid_earth_tides", "solid_earth_tide" in in_azimuth, "the tide in azimuth"),
        ("los_solid_earth_tides", "solid_earth_tide" in in_range, "the tide in range"),
        ("geometry_doppler", "doppler" in in_range, "the Doppler shift in range"),
        ("ionosphere_tec", "ionosphere" in in_range, "the ionosphere's delay"),
        ("static_troposphere", "static_troposphere" in in_range, "the static troposphere"),
        ("dry_troposphere_weather_model", "dry_troposphere" in in_range, "a modelled dry delay"),
        ("wet_troposphere_weather_model", "wet_troposphere" in in_range, "a modelled wet delay"),
        ("ellipsoidal_flattening", flatten, "the phase of the ellipsoid"),
        ("topographic_flattening", flatten, "the phase of the terrain"),
    ):
        put(group, f"{name}_applied", applied, f"Whether the image is corrected for {effect}")
    put(
        group,
        "elevation_antenna_pattern_correction_applied",
        "OPERA" if antenna_phase_added else "ESA",
        "Who corrected the antenna's phase: ESA in the SAFE, or this processor (OPERA)",
    )
    tables, offset = processing.correction_luts, TimingOffset()
    if "timing_offset" in in_range:
        offset = tables.timing_offsets[subject.burst.acquisition.platform]
    model = "compass" if tables.convention == "compass" else tables.ionosphere_model
    put_all(
        group,
        (
            "correction_convention",
            tables.convention,
            "papers or compass; a stack must not mix them",
        ),
        ("ionosphere_model", model if "ionosphere" in in_range else "none", "Vertical to slant"),
        ("range_timing_offset", offset.range_s, "Constant added to two-way time", "seconds"),
        ("azimuth_timing_offset", offset.azimuth_s, "Constant added to azimuth time", "seconds"),
    )
