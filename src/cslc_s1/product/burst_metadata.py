"""`input_burst_metadata`: what a reader needs to rebuild the radar grid of the burst."""

import math

import h5py
import numpy as np

from cslc_s1.burst import Band, Burst, RangePolynomial
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.product.fields import put_all, put_time

_METRES_A_SECOND = SPEED_OF_LIGHT_M_S / 2  # of two-way range time


def write_burst_metadata(group: h5py.Group, burst: Burst) -> None:
    put_time(group, "sensing_start", burst.start, "Zero-Doppler time of the first line, UTC")
    put_time(group, "sensing_stop", burst.stop, "Zero-Doppler time of the last line, UTC")
    iw2_mid_range_m = math.nan if burst.iw2_mid_range_m is None else burst.iw2_mid_range_m
    near_time_s = burst.near_range_m / _METRES_A_SECOND
    put_all(
        group,
        ("platform_id", burst.acquisition.platform, "The satellite"),
        ("ipf_version", burst.acquisition.ipf_version, "Of the ESA processor that made the SAFE"),
        ("polarization", burst.polarization, "Of the first image; transmitted, then received"),
        ("shape", np.array(burst.shape, np.int64), "Lines and samples of the burst", "pixels"),
        ("center", np.array(burst.centre()), "Longitude and latitude of mid-burst", "degrees"),
        ("azimuth_time_interval", burst.line_interval_s, "From one line to the next", "seconds"),
        ("starting_range", burst.near_range_m, "Slant range of the first sample", "meters"),
        ("slant_range_time", near_time_s, "Two-way range time of the first sample", "seconds"),
        ("range_pixel_spacing", burst.range_spacing_m, "From one sample to the next", "meters"),
        ("iw2_mid_range", iw2_mid_range_m, "Slant range of mid-IW2; NaN if unknown", "meters"),
        ("radar_center_frequency", burst.radar_frequency_hz, "Of the carrier", "Hertz"),
        ("wavelength", burst.wavelength_m, "Of the carrier", "meters"),
        ("range_sampling_rate", burst.range_sampling_rate_hz, "Of the echoes", "Hertz"),
        ("range_chirp_rate", burst.chirp_rate_hz_s, "Of the transmitted pulse", "Hertz/second"),
        ("prf_raw_data", 1 / burst.pri_s, "Pulses a second", "Hertz"),
        ("rank", burst.rank, "Pulses sent between a pulse and its echo"),
        ("azimuth_steering_rate", burst.steering_rate_rad_s, "Of the beam", "radians/second"),
    )
    _write_band(group, "range", burst.range_band)
    _write_band(group, "azimuth", burst.azimuth_band)
    _write_polynomial(group.create_group("azimuth_fm_rate"), burst.fm_rate, "Hertz/second")
    _write_polynomial(group.create_group("doppler"), burst.doppler_centroid, "Hertz")


def _write_band(group: h5py.Group, axis: str, band: Band) -> None:
    put_all(
        group,
        (f"{axis}_bandwidth", band.bandwidth_hz, f"Processed band in {axis}", "Hertz"),
        (f"{axis}_window_type", band.window, f"Weighting of the {axis} spectrum"),
        (f"{axis}_window_coefficient", band.window_coefficient, "Parameter of that weighting"),
    )


def _write_polynomial(group: h5py.Group, polynomial: RangePolynomial, units: str) -> None:
    terms = np.array(polynomial.coefficients)
    put_all(
        group,
        ("coeffs", terms, f"Give {units} from (slant range - mean) / std; lowest power first"),
        ("order", len(terms) - 1, "Highest power"),
        ("mean", polynomial.origin_s * _METRES_A_SECOND, "Slant range of the origin, in meters"),
        ("std", _METRES_A_SECOND, "Scale of the variable: half the speed of light"),
    )
