"""The record of a CSLC's corrections: each term's LUT, and a flag for whether it was applied.

A stored LUT has the sign of the same one in OPERA's product under either convention. Its attribute
`applied_factor` turns it into the shift that was added to the geometric time or range. A flag says
what was done, not what was asked.
"""

from collections.abc import Sequence

import h5py
import numpy as np

from cslc_s1.arrays import Floats
from cslc_s1.compass.convention import CONVENTIONS
from cslc_s1.corrections.phases import Phases
from cslc_s1.corrections.satellite_timing import source_of_constants
from cslc_s1.corrections.shifts import Shifts
from cslc_s1.corrections.term import Axis
from cslc_s1.geocoding.lut import LutGrid
from cslc_s1.product.datasets import PROCESSING, put, put_all, put_time, stored, texts
from cslc_s1.product.identification import ProductContext
from cslc_s1.product.metadata import EPOCH_LEAD_S
from cslc_s1.product.record import applies_satellite_timing, phases_apart, removes_fm_rate_phase
from cslc_s1.product.statistics import Statistics, write_statistics
from cslc_s1.sentinel1.burst import Burst, RangePolynomial

_AXES: dict[Axis, tuple[str, str]] = {
    "range": ("slant range", "meters"),
    "azimuth": ("azimuth time", "seconds"),
}
_TIMING = {  # by dataset, the field of `TermInputs` and its meaning
    "range_timing_offset": ("range_offset_s", "Constant added to two-way range time"),
    "azimuth_timing_offset": ("azimuth_offset_s", "Constant added to azimuth time"),
    "early_range_bias": ("early_range_bias_s", "Bias of early processing, added to range time"),
    "azimuth_carrier_bias": (
        "carrier_bias_s",
        "Time bias that the carrier lacked; -2 pi x Doppler x this is in azimuth_carrier_phase",
    ),
}


def write_correction_luts(
    file: h5py.File, context: ProductContext, nodes: LutGrid, shifts: Shifts
) -> None:
    """Write `timing_corrections`, and its statistics if the runconfig asks for QA."""
    config, group = context.config, file.create_group(f"{PROCESSING}/timing_corrections")

    def write(name: str, values: Floats, description: str, **attributes: object) -> None:
        table = np.broadcast_to(values, shifts.shape).astype(np.float32)
        put(group, name, table, description, **attributes)
        if config.quality_assurance.perform_qa:
            write_statistics(file, f"timing_corrections/{name}", Statistics.of(table))

    for term, shift in shifts.by_term.items():
        if term.table and (term.always_stored or shift is not None):
            axis, units = _AXES[term.axis]
            write(
                term.table,
                0.0 if shift is None else term.table_sign * shift,
                f"Shift in {axis} for {term.effect}, once multiplied by applied_factor",
                units=units,
                applied_factor=term.table_sign if shifts.is_applied(term) else 0,
            )
    total = "Sum of the shifts that were added to the geometric {} to find a point in the image"
    write("total_range_shift", shifts.total_range_m, total.format("range"), units="meters")
    write("total_azimuth_shift", shifts.total_azimuth_s, total.format("time"), units="seconds")
    _write_nodes(group, nodes)
    _write_height_terms(group, shifts)
    coefficients, burst = group.create_group("extended_coefficients"), context.burst
    _write_records(coefficients, "fm_rate", "FM-rate", burst, burst.fm_rates)
    _write_records(
        coefficients, "doppler_centroid", "Doppler centroid", burst, burst.doppler_centroids
    )


def write_phase_luts(file: h5py.File, phases: Phases) -> None:
    """Write each phase correction's share of the total, on the nodes of `timing_corrections`."""
    group = file.create_group(f"{PROCESSING}/phase_corrections")
    for name, phase_rad in phases.by_correction.items():
        description = f"Unwrapped phase that was added to the image for {name}, at each LUT node"
        put(group, name, phase_rad.astype(np.float32), description, units="radians")


def write_parameters(
    file: h5py.File, context: ProductContext, shifts: Shifts, *, antenna_phase_added: bool
) -> None:
    """Write `parameters`: which corrections the image holds, and by which models."""
    group, processing = file.create_group(f"{PROCESSING}/parameters"), context.config.processing
    flatten = processing.geocoding.flatten
    for name, applied, effect in (
        *(
            (term.flag, shifts.is_applied(term), term.effect)
            for term in shifts.by_term
            if term.flag
        ),
        ("ellipsoidal_flattening", flatten, "the phase of the ellipsoid"),
        ("topographic_flattening", flatten, "the phase of the terrain"),
    ):
        put(group, f"{name}_applied", applied, f"Whether the image is corrected for {effect}")
    put(
        group,
        "elevation_antenna_pattern_correction_applied",
        "OPERA" if antenna_phase_added else "ESA",
        "Processor that corrected the antenna pattern's phase: ESA's, or this one (OPERA)",
    )
    luts, in_range = processing.correction_luts, shifts.applied("range")
    timing = shifts.ground if luts.enabled else None
    has_esas = applies_satellite_timing(context.config)
    model = CONVENTIONS[luts.convention].ionosphere_model or luts.ionosphere_model
    esd = luts.esd_offset
    put_all(
        group,
        (
            "correction_convention",
            luts.convention,
            "Convention of the corrections, papers or compass; a stack must not mix them",
        ),
        (
            "correction_height",
            "pixel" if shifts.around else "node",
            "Height at which shifts were evaluated: each pixel's own, or that of the LUT's nodes",
        ),
        (
            "phase_corrections",
            " ".join(phases_apart(context.config)) or "none",
            "Effects whose phase was taken out of the image; a stack must not mix them",
        ),
        (
            "ionosphere_model",
            model if "ionosphere" in in_range else "none",
            "Model that maps the ionosphere's vertical delay to the line of sight",
        ),
        *(
            (name, getattr(timing, field, None) or 0.0, about, "seconds")
            for name, (field, about) in _TIMING.items()
        ),
        (
            "satellite_timing",
            source_of_constants(context.burst) if has_esas else "none",
            "Source of the timing constants, unless the runconfig gives the satellite's own",
        ),
        (
            "azimuth_fm_rate_phase_applied",
            removes_fm_rate_phase(context.config),
            "Whether azimuth_carrier_phase holds the phase that cancels the FM-rate mismatch's",
        ),
        (
            "azimuth_esd_offset",
            esd.azimuth_s,
            "This date's timing error by spectral diversity, added to azimuth time",
            "seconds",
        ),
        (
            "azimuth_esd_offset_deviation",
            np.nan if esd.deviation_s is None else esd.deviation_s,
            "Standard deviation of azimuth_esd_offset; NaN if none was given",
            "seconds",
        ),
    )


def _write_nodes(group: h5py.Group, nodes: LutGrid) -> None:
    """Write the times and ranges of the LUTs' nodes."""
    times_s = nodes.times_s() + EPOCH_LEAD_S
    put_all(
        group,
        ("slant_range", nodes.ranges_m(), "Slant range of each column of the LUTs", "meters"),
        ("slant_range_spacing", nodes.range_step_m, "Slant range between LUT columns", "meters"),
        (
            "zero_doppler_time",
            times_s,
            "Zero-Doppler time of each row of the LUTs, from the orbit's epoch",
            "seconds",
        ),
        ("zero_doppler_time_spacing", nodes.time_step_s, "Time between LUT rows", "seconds"),
    )


def _write_height_terms(group: h5py.Group, shifts: Shifts) -> None:
    """Write the nodes' heights, and how the sums change from there to a pixel's height."""
    height_m = shifts.ground.los.height_m.astype(np.float32)
    about = "Height above the ellipsoid of the ground at which each node of the LUTs is evaluated"
    put(group, "height", height_m, about, units="meters")
    for axis, (_, units) in _AXES.items():
        total, name = shifts.total(axis), f"total_{axis}_shift"
        for kind, values, power in (
            ("linear", total.linear, ""),
            ("quadratic", total.quadratic, "^2"),
        ):
            about = f"Factor of (a pixel's height - the node's height){power} that adds to {name}"
            table = values.astype(np.float32)
            put(group, f"{name}_{kind}", table, about, units=f"{units}/meter{power}")


def _write_records(
    group: h5py.Group, name: str, kind: str, burst: Burst, records: Sequence[RangePolynomial]
) -> None:
    """Write the annotated polynomials from the last before the burst to the first after it."""
    times_s = [record.time_s for record in records]
    first = max(int(np.searchsorted(times_s, 0, "right")) - 1, 0)
    kept = records[first : max(int(np.searchsorted(times_s, burst.duration_s)), first) + 1]
    times = texts([stored(burst.utc(record.time_s)).decode() for record in kept])
    origins_s = np.array([record.origin_s for record in kept])
    terms = np.zeros((len(kept), max(len(record.coefficients) for record in kept)))
    for row, record in zip(terms, kept, strict=True):
        row[: len(record.coefficients)] = record.coefficients
    each = f"each annotated {kind} polynomial"
    put_time(group, f"{name}_azimuth_time", times, f"Azimuth time of {each}, UTC")
    put_all(
        group,
        (f"{name}_slant_range_time", origins_s, f"Two-way time at the origin of {each}", "seconds"),
        (f"{name}_coefficients", terms, f"Coefficients of {each}, lowest power first"),
    )
