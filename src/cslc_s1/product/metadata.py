"""The `/metadata` that CSLC and static products share: orbit, inputs, burst and runconfig."""

import math
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path, PurePosixPath

import h5py
import numpy as np
import yaml

from cslc_s1.ancillary.dem import Dem
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.io.fingerprint import fingerprint
from cslc_s1.product.datasets import PROCESSING, put, put_all, put_time, texts
from cslc_s1.product.identification import ProductContext
from cslc_s1.product.warnings import input_warnings, log_warnings
from cslc_s1.sentinel1.archive import SafeArchive, companion_member
from cslc_s1.sentinel1.burst import Band, Burst, RangePolynomial
from cslc_s1.version import __version__

EPOCH_LEAD_S = 172_800.0  # OPERA counts times from two days before the burst's first line

_ORBIT_NAMES = {
    "POEORB": "precise orbit file",
    "RESORB": "restituted orbit file",
    "PREORB": "predicted orbit file",
    "ANNOTATION": "orbit of the annotation",
}

_METRES_A_SECOND = SPEED_OF_LIGHT_M_S / 2  # of two-way range time


def write_metadata(
    file: h5py.File, context: ProductContext, dem: Dem, warnings: Sequence[str] = ()
) -> None:
    """Orbit, algorithms, inputs, burst, runconfig and warnings, to which `warnings` are added.

    Each warning is also logged.
    """
    burst, group = context.burst, file.require_group(PROCESSING)
    _write_orbit(file.create_group("metadata/orbit"), burst)
    _write_algorithms(group.require_group("algorithms"), context)
    write_inputs(group.create_group("inputs"), context, dem)
    write_burst_metadata(group.create_group("input_burst_metadata"), burst)
    put(
        group, "runconfig", texts(_runconfig(context)), "The runconfig, with every default, as YAML"
    )
    warnings = [*input_warnings(context, dem), *warnings]
    put(group, "warnings", "\n".join(warnings), "Doubts about this product, one a line")
    log_warnings(context, warnings)
    if context.config.quality_assurance.perform_qa:
        quality = file.require_group("quality_assurance/orbit_information")
        put(quality, "orbit_type", _ORBIT_NAMES[burst.orbit.kind], "The kind of orbit, in words")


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


def write_inputs(group: h5py.Group, context: ProductContext, dem: Dem) -> None:
    burst, ancillary = context.burst, context.config.dynamic_ancillary_file_group
    archive = SafeArchive.open(burst.acquisition.path)
    put_all(
        group,
        ("l1_slc_files", burst.acquisition.name, "The SAFE"),
        ("orbit_files", texts([path.name for path in burst.orbit.files]), "The orbit files used"),
        ("dem_source", ancillary.dem_description, "The DEM, as the runconfig describes it"),
        ("dem_vertical_datum", dem.datum, "What the heights in the DEM's file are above"),
        ("dem_void_count", dem.void_count, "Posts under the product that had no height"),
    )
    for kind in ("calibration", "noise"):
        members = [companion_member(archive, each, kind) for each in context.bursts]
        names = ", ".join(PurePosixPath(member).name for member in members if member)
        put(group, f"{kind}_files", names or "Not available", f"The SAFE's {kind} annotation")
    _write_location(group.create_group("burst_location_parameters"), burst, archive)
    fingerprints = group.create_group("fingerprints")
    for name, paths in _input_files(context).items():
        # GDAL's virtual paths, such as /vsizip/, name nothing that can be opened as a file.
        digests = [fingerprint(path) if path.exists() else "Not available" for path in paths]
        put(fingerprints, name, " ".join(digests), f"Of {', '.join(path.name for path in paths)}")


def _write_orbit(group: h5py.Group, burst: Burst) -> None:
    orbit, epoch = burst.orbit, burst.start - timedelta(seconds=EPOCH_LEAD_S)
    put_time(group, "reference_epoch", epoch, "What times in seconds count from, UTC")
    put_all(
        group,
        ("time", orbit.times_s + EPOCH_LEAD_S, "Of each state vector, from the epoch", "seconds"),
        ("orbit_direction", "Ascending" if burst.ascending else "Descending", "Of the pass"),
        ("orbit_type", orbit.kind, "POEORB is precise, RESORB restituted, PREORB predicted"),
    )
    for i, axis in enumerate("xyz"):
        description = f"Of the satellite, along the Earth-fixed {axis} axis"
        put_all(
            group,
            (f"position_{axis}", orbit.positions_m[:, i], description, "meters"),
            (f"velocity_{axis}", orbit.velocities_m_s[:, i], description, "meters/second"),
        )


def _write_algorithms(group: h5py.Group, context: ProductContext) -> None:
    kept = "Kept for OPERA's readers"
    put_all(
        group,
        ("cslc_s1_version", __version__, "Of the processor"),
        ("COMPASS_version", f"cslc-s1 {__version__}", f"{kept}: names the processor in its place"),
        ("ISCE3_version", "not used", kept),
        ("s1_reader_version", "not used", kept),
        ("dem_interpolation", "biquintic", "isce3's name for a cubic spline through 6 x 6 posts"),
    )
    if context.is_static:
        direct = "none: computed at each map pixel"
        put_all(
            group,
            ("float_data_geocoding_interpolator", direct, "For the layers of real numbers"),
            ("uint_data_geocoding_interpolator", "nearest neighbor interpolation", "For the mask"),
            ("topography_algorithm", "cslc_s1.geocoding", "What found the terrain's geometry"),
        )
    else:
        put_all(
            group,
            ("float_data_geocoding_interpolator", "linear interpolation", "For calibration, noise"),
            ("complex_data_geocoding_interpolator", "sinc interpolation", "8 lines by 16 samples"),
        )


def _runconfig(context: ProductContext) -> str:
    groups = context.config.model_dump(mode="json")
    document = {"runconfig": {"name": "cslc_s1", "groups": groups}}
    try:
        dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
        return yaml.dump(document, Dumper=dumper, sort_keys=False, allow_unicode=True)
    except UnicodeEncodeError:  # a path that is not UTF-8, which only the slow dumper escapes
        return yaml.safe_dump(document, sort_keys=False, allow_unicode=True)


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


def _write_location(group: h5py.Group, burst: Burst, archive: SafeArchive) -> None:
    tiff = f"measurement/{PurePosixPath(burst.annotation_member).stem}.tif"
    tiff += "" if tiff in archive.members else "f"
    put_all(
        group,
        ("tiff_path", archive.gdal_path(tiff), "The swath's pixels, as GDAL names them"),
        ("burst_index", burst.index, "Place of the burst in its swath, from 0"),
        ("first_valid_line", burst.valid.top, "Counted from the burst's first line"),
        ("last_valid_line", burst.valid.bottom - 1, "Counted from the burst's first line"),
        ("first_valid_sample", burst.valid.left, "Counted from 0"),
        ("last_valid_sample", burst.valid.right - 1, "Counted from 0"),
    )


def _input_files(context: ProductContext) -> dict[str, list[Path]]:
    config = context.config
    ancillary = config.dynamic_ancillary_file_group
    files = {
        "safe_file": [context.burst.acquisition.path],
        "orbit_file": list(context.burst.orbit.files),
        "dem_file": [ancillary.dem_file],
    }
    optional = {"burst_database_file": config.static_ancillary_file_group.burst_database_file}
    if not context.is_static:
        optional |= {
            "tec_file": ancillary.tec_file,
            "weather_model_file": ancillary.weather_model_file,
        }
    files |= {name: [path] for name, path in optional.items() if path}
    return {name: paths for name, paths in files.items() if paths}
