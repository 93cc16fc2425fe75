"""The `/metadata` that CSLC and static products share."""

from collections.abc import Sequence
from datetime import timedelta

import h5py
import yaml

from cslc_s1.burst import Burst
from cslc_s1.dem import Dem
from cslc_s1.product.burst_metadata import write_burst_metadata
from cslc_s1.product.caveats import input_warnings, log_warnings
from cslc_s1.product.fields import PROCESSING, put, put_all, put_time, texts
from cslc_s1.product.identification import Subject
from cslc_s1.product.inputs import write_inputs
from cslc_s1.version import __version__

EPOCH_LEAD_S = 172_800.0  # OPERA counts times from two days before the burst's first line

_ORBIT_NAMES = {
    "POEORB": "precise orbit file",
    "RESORB": "restituted orbit file",
    "PREORB": "predicted orbit file",
    "ANNOTATION": "orbit of the annotation",
}


def write_metadata(
    file: h5py.File, subject: Subject, dem: Dem, warnings: Sequence[str] = ()
) -> None:
    """Orbit, algorithms, inputs, burst, runconfig and warnings, to which `warnings` are added.

    Each warning is also logged.
    """
    burst, group = subject.burst, file.require_group(PROCESSING)
    _write_orbit(file.create_group("metadata/orbit"), burst)
    _write_algorithms(group.require_group("algorithms"), subject)
    write_inputs(group.create_group("inputs"), subject, dem)
    write_burst_metadata(group.create_group("input_burst_metadata"), burst)
    put(
        group, "runconfig", texts(_runconfig(subject)), "The runconfig, with every default, as YAML"
    )
    warnings = [*input_warnings(subject, dem), *warnings]
    put(group, "warnings", "\n".join(warnings), "Doubts about this product, one a line")
    log_warnings(subject, warnings)
    if subject.config.quality_assurance.perform_qa:
        quality = file.require_group("quality_assurance/orbit_information")
        put(quality, "orbit_type", _ORBIT_NAMES[burst.orbit.kind], "The kind of orbit, in words")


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


def _write_algorithms(group: h5py.Group, subject: Subject) -> None:
    kept = "Kept for OPERA's readers"
    put_all(
        group,
        ("cslc_s1_version", __version__, "Of the processor"),
        ("COMPASS_version", f"cslc-s1 {__version__}", f"{kept}: names the processor in its place"),
        ("ISCE3_version", "not used", kept),
        ("s1_reader_version", "not used", kept),
        ("dem_interpolation", "biquintic", "isce3's name for a cubic spline through 6 x 6 posts"),
    )
    if subject.is_static:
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


def _runconfig(subject: Subject) -> str:
    groups = subject.config.model_dump(mode="json")
    document = {"runconfig": {"name": "cslc_s1", "groups": groups}}
    try:
        dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
        return yaml.dump(document, Dumper=dumper, sort_keys=False, allow_unicode=True)
    except UnicodeEncodeError:  # a path that is not UTF-8, which only the slow dumper escapes
        return yaml.safe_dump(document, sort_keys=False, allow_unicode=True)
