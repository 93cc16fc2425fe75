"""The `/metadata` that CSLC and static products share: orbit, inputs, burst and runconfig."""

from collections.abc import Iterable
from datetime import timedelta
from pathlib import Path, PurePosixPath

import h5py
import numpy as np
import yaml

from cslc_s1.ancillary.dem import Dem
from cslc_s1.ancillary.ionex import days_early
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.io.fingerprint import fingerprint
from cslc_s1.io.locations import file_on_disk, with_urls
from cslc_s1.product.datasets import OUTPUT_FILES, PROCESSING, put, put_all, put_time, texts
from cslc_s1.product.identification import ProductContext
from cslc_s1.sentinel1.archive import SafeArchive, companion_member
from cslc_s1.sentinel1.burst import Band, Burst, RangePolynomial
from cslc_s1.sentinel1.state_vectors import evenly_spaced
from cslc_s1.version import __version__

EPOCH_LEAD_S = 172_800.0  # OPERA counts times from two days before the burst's first line

_ORBIT_NAMES = {
    "POEORB": "precise orbit file",
    "RESORB": "restituted orbit file",
    "PREORB": "predicted orbit file",
    "ANNOTATION": "orbit of the annotation",
}

_METRES_A_SECOND = SPEED_OF_LIGHT_M_S / 2  # of two-way range time


def write_metadata(file: h5py.File, context: ProductContext, dem: Dem) -> None:
    """Write the orbit, algorithms, inputs, burst and runconfig."""
    burst, group = context.burst, file.require_group(PROCESSING)
    _write_orbit(file.create_group("metadata/orbit"), burst)
    _write_algorithms(group.require_group("algorithms"), context)
    write_inputs(group.create_group("inputs"), context, dem)
    write_burst_metadata(group.create_group("input_burst_metadata"), burst)
    put(group, "runconfig", texts(_runconfig(context)), "Runconfig with every default, as YAML")
    about = "Names of this file and of those written beside it, one a line"
    put(file, OUTPUT_FILES, "\n".join(context.file_names), about)
    if context.config.quality_assurance.perform_qa:
        quality = file.require_group("quality_assurance/orbit_information")
        put(quality, "orbit_type", _ORBIT_NAMES[burst.orbit.kind], "Type of orbit, in words")


def write_burst_metadata(group: h5py.Group, burst: Burst) -> None:
    """Write `input_burst_metadata`: the burst's timing and the radar's parameters."""
    put_time(group, "sensing_start", burst.start, "Zero-Doppler time of the first line, UTC")
    put_time(group, "sensing_stop", burst.stop, "Zero-Doppler time of the last line, UTC")
    near_time_s = burst.near_range_m / _METRES_A_SECOND
    put_all(
        group,
        ("platform_id", burst.acquisition.platform, "Name of the satellite"),
        ("ipf_version", burst.acquisition.ipf_version, "Version of ESA's processor for the SAFE"),
        ("polarization", burst.polarization, "Polarization of the first image"),
        ("shape", np.array(burst.shape, np.int64), "Burst's size in lines and samples", "pixels"),
        ("center", np.array(burst.centre()), "Longitude and latitude of mid-burst", "degrees"),
        ("azimuth_time_interval", burst.line_interval_s, "Time between lines", "seconds"),
        ("starting_range", burst.near_range_m, "Slant range of the first sample", "meters"),
        ("slant_range_time", near_time_s, "Two-way range time of the first sample", "seconds"),
        ("range_pixel_spacing", burst.range_spacing_m, "Slant range between samples", "meters"),
        ("iw2_mid_range", burst.iw2_mid_range_m, "Slant range of mid-IW2", "meters"),
        (
            "iw2_mid_range_derived",
            burst.iw2_mid_range_derived,
            "Whether that range is derived from this swath's, for lack of IW2's annotation",
        ),
        ("radar_center_frequency", burst.radar_frequency_hz, "Radar carrier frequency", "Hertz"),
        ("wavelength", burst.wavelength_m, "Wavelength of the radar's carrier", "meters"),
        ("range_sampling_rate", burst.range_sampling_rate_hz, "Echo sampling rate", "Hertz"),
        ("range_chirp_rate", burst.chirp_rate_hz_s, "Chirp rate of the pulse", "Hertz/second"),
        ("prf_raw_data", 1 / burst.pri_s, "Pulse repetition frequency of the raw data", "Hertz"),
        ("rank", burst.rank, "Number of pulses sent between a pulse and its echo"),
        (
            "azimuth_steering_rate",
            burst.steering_rate_rad_s,
            "Beam steering rate",
            "radians/second",
        ),
    )
    _write_band(group, "range", burst.range_band)
    _write_band(group, "azimuth", burst.azimuth_band)
    _write_polynomial(
        group.create_group("azimuth_fm_rate"), burst.fm_rate, "azimuth FM rate", "Hertz/second"
    )
    _write_polynomial(
        group.create_group("doppler"), burst.doppler_centroid, "Doppler centroid", "Hertz"
    )


def write_inputs(group: h5py.Group, context: ProductContext, dem: Dem) -> None:
    """Write `inputs`: the names and fingerprints of the files that the product is made from."""
    burst, ancillary = context.burst, context.config.dynamic_ancillary_file_group
    archive = SafeArchive.open(burst.acquisition.path)
    put_all(
        group,
        ("l1_slc_files", burst.acquisition.name, "Name of the SAFE that holds the burst"),
        ("orbit_files", texts([path.name for path in burst.orbit.files]), "Orbit file names"),
        ("dem_source", ancillary.dem_description, "Description of the DEM, from the runconfig"),
        ("dem_vertical_datum", dem.datum, "Vertical datum of the heights in the DEM's file"),
        ("dem_void_count", dem.void_count, "Number of void DEM pixels under the product"),
    )
    if ancillary.tec_file and (days := days_early(ancillary.tec_file.name)):
        about = "Days by which the provisional IONEX maps precede the acquisition"
        put(group, "provisional_tec_days", days, about)
    for kind in ("calibration", "noise"):
        members = [companion_member(archive, each, kind) for each in context.bursts]
        names = ", ".join(PurePosixPath(member).name for member in members if member)
        put(group, f"{kind}_files", names or "Not available", f"Names of the SAFE's {kind} files")
    _write_location(group.create_group("burst_location_parameters"), burst, archive)
    fingerprints = group.create_group("fingerprints")
    for name, paths in _input_files(context).items():
        names = ", ".join(path.name for path in paths)
        put(fingerprints, name, fingerprints_of(paths), f"Fingerprint of {names}")
    put(
        fingerprints,
        "dem_heights",
        dem.identity,
        "Checksums of the DEM's heights under the product",
    )


def fingerprints_of(paths: Iterable[Path]) -> str:
    """Return the fingerprints of an input's files as a product records them."""
    # GDAL's virtual paths, such as /vsizip/, name nothing that can be opened as a file.
    return " ".join(fingerprint(path) if path.exists() else "Not available" for path in paths)


def _write_orbit(group: h5py.Group, burst: Burst) -> None:
    orbit, epoch = evenly_spaced(burst.orbit), burst.start - timedelta(seconds=EPOCH_LEAD_S)
    put_time(group, "reference_epoch", epoch, "Epoch from which times in seconds count, UTC")
    put_all(
        group,
        ("time", orbit.times_s + EPOCH_LEAD_S, "State vector times from the epoch", "seconds"),
        ("orbit_direction", "Ascending" if burst.ascending else "Descending", "Direction of pass"),
        (
            "orbit_type",
            orbit.kind,
            "Orbit type: POEORB precise, RESORB restituted, PREORB predicted",
        ),
    )
    for i, axis in enumerate("xyz"):
        along = f"of the satellite along the Earth-fixed {axis} axis"
        put_all(
            group,
            (f"position_{axis}", orbit.positions_m[:, i], f"Position {along}", "meters"),
            (f"velocity_{axis}", orbit.velocities_m_s[:, i], f"Velocity {along}", "meters/second"),
        )


def _write_algorithms(group: h5py.Group, context: ProductContext) -> None:
    kept = "Placeholder for the version of {}, which OPERA's readers expect"
    put_all(
        group,
        ("cslc_s1_version", __version__, "Version of cslc-s1 that made the product"),
        (
            "COMPASS_version",
            f"cslc-s1 {__version__}",
            "Name and version of the processor, where OPERA's readers expect COMPASS's",
        ),
        ("ISCE3_version", "not used", kept.format("isce3")),
        ("s1_reader_version", "not used", kept.format("s1reader")),
        (
            "dem_interpolation",
            "biquintic",
            "DEM interpolator: isce3's name for a cubic spline through 6 x 6 pixels",
        ),
    )
    if context.is_static:
        direct = "none: computed at each map pixel"
        put_all(
            group,
            (
                "float_data_geocoding_interpolator",
                direct,
                "Interpolator of the floating-point layers",
            ),
            (
                "uint_data_geocoding_interpolator",
                "nearest neighbor interpolation",
                "Interpolator of the layover and shadow mask",
            ),
            (
                "topography_algorithm",
                "cslc_s1.geocoding",
                "Software that computed the terrain's geometry",
            ),
        )
    else:
        put_all(
            group,
            (
                "float_data_geocoding_interpolator",
                "linear interpolation",
                "Interpolator of the calibration and noise LUTs",
            ),
            (
                "complex_data_geocoding_interpolator",
                "sinc interpolation",
                "Interpolator of the complex image, over 8 lines by 16 samples",
            ),
        )


def _runconfig(context: ProductContext) -> str:
    """Return the runconfig as YAML, with every default."""
    groups = context.config.model_dump(mode="json")
    for keys in groups.values():
        for key, value in keys.items():
            if isinstance(value, str):
                keys[key] = with_urls(value)
            elif key.endswith("_path") and value:
                keys[key] = list(map(with_urls, value))
    document = {"runconfig": {"name": "cslc_s1", "groups": groups}}
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(document, Dumper=dumper, sort_keys=False, allow_unicode=True)


def _write_band(group: h5py.Group, axis: str, band: Band) -> None:
    put_all(
        group,
        (f"{axis}_bandwidth", band.bandwidth_hz, f"Processed bandwidth in {axis}", "Hertz"),
        (f"{axis}_window_type", band.window, f"Window that weights the {axis} spectrum"),
        (f"{axis}_window_coefficient", band.window_coefficient, f"Coefficient of {axis} window"),
    )


def _write_polynomial(
    group: h5py.Group, polynomial: RangePolynomial, quantity: str, units: str
) -> None:
    terms = np.array(polynomial.coefficients)
    put_all(
        group,
        (
            "coeffs",
            terms,
            f"Coefficients of the {quantity} in {units}, as a polynomial in "
            "(slant range - mean) / std, lowest power first",
        ),
        ("order", len(terms) - 1, f"Highest power of the {quantity} polynomial"),
        (
            "mean",
            polynomial.origin_s * _METRES_A_SECOND,
            f"Slant range at the origin of the {quantity} polynomial, in meters",
        ),
        (
            "std",
            _METRES_A_SECOND,
            f"Scale of the {quantity} polynomial's variable: half the speed of light",
        ),
    )


def _write_location(group: h5py.Group, burst: Burst, archive: SafeArchive) -> None:
    """Write where the burst and its valid pixels lie in the SAFE."""
    tiff = f"measurement/{PurePosixPath(burst.annotation_member).stem}.tif"
    tiff += "" if tiff in archive.members else "f"
    put_all(
        group,
        (
            "tiff_path",
            with_urls(archive.gdal_path(tiff)),
            "Path of the swath's TIFF, as GDAL names it",
        ),
        ("burst_index", burst.index, "Index of the burst in its swath, from 0"),
        ("first_valid_line", burst.valid.top, "First valid line of the burst, from 0"),
        ("last_valid_line", burst.valid.bottom - 1, "Last valid line of the burst, from 0"),
        ("first_valid_sample", burst.valid.left, "First valid sample of the burst, from 0"),
        ("last_valid_sample", burst.valid.right - 1, "Last valid sample of the burst, from 0"),
    )


def _input_files(context: ProductContext) -> dict[str, list[Path]]:
    """Return the files to fingerprint, by the name of their dataset."""
    config = context.config
    ancillary = config.dynamic_ancillary_file_group
    files = {
        "safe_file": [context.burst.acquisition.path],
        "orbit_file": list(context.burst.orbit.files),
        "dem_file": [file_on_disk(ancillary.dem_file)],
    }
    optional = {"burst_database_file": config.static_ancillary_file_group.burst_database_file}
    if not context.is_static:
        optional |= {
            "tec_file": ancillary.tec_file,
            "weather_model_file": ancillary.weather_model_file,
        }
    files |= {name: [path] for name, path in optional.items() if path}
    return {name: paths for name, paths in files.items() if paths}
