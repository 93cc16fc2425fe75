"""`timing_corrections`: the tables as OPERA stores them, and the totals as they were applied.

A stored table has the sign of the same table in OPERA's product under either convention. Its
attribute `applied_factor` turns it into the shift that was added to the geometric time or range.
"""

from collections.abc import Sequence
from typing import NamedTuple

import h5py
import numpy as np

from cslc_s1.arrays import Floats
from cslc_s1.burst import Burst, RangePolynomial
from cslc_s1.corrections.shifts import Shifts
from cslc_s1.geocoding.table_nodes import TableNodes
from cslc_s1.product.fields import PROCESSING, put, put_all, put_time, stored, texts
from cslc_s1.product.identification import Subject
from cslc_s1.product.metadata import EPOCH_LEAD_S
from cslc_s1.product.statistics import Statistics, write_statistics


class _Table(NamedTuple):
    name: str
    term: str  # its name in `Shifts`
    effect: str
    papers_sign: int = 1  # of the applied shift, against the stored table
    compass_sign: int = 1
    optional: bool = False  # absent, and not zero, where it is not applied


_RANGE_TABLES = (
    _Table("geometry_steering_doppler", "doppler", "the Doppler centroid", papers_sign=-1),
    _Table("los_solid_earth_tides", "solid_earth_tide", "the solid Earth tide"),
    _Table("los_ionospheric_delay", "ionosphere", "the ionosphere"),
    _Table("static_los_troposphere_delay", "static_troposphere", "the static troposphere"),
    _Table("dry_los_troposphere_delay", "dry_troposphere", "the model's dry air", optional=True),
    _Table("wet_los_troposphere_delay", "wet_troposphere", "the model's vapour", optional=True),
)
_AZIMUTH_TABLES = (
    _Table("bistatic_delay", "bistatic", "the bistatic delay", papers_sign=-1, compass_sign=-1),
    _Table("azimuth_fm_rate_mismatch", "fm_rate_mismatch", "FM-rate mismatch", compass_sign=-1),
    _Table("azimuth_solid_earth_tides", "solid_earth_tide", "the solid Earth tide"),
)


def write_timing_tables(
    file: h5py.File, subject: Subject, nodes: TableNodes, shifts: Shifts
) -> None:
    """With their statistics, if the runconfig asks for quality assurance."""
    config, group = subject.config, file.create_group(f"{PROCESSING}/timing_corrections")
    compass = config.processing.correction_luts.convention == "compass"

    def write(name: str, values: Floats, description: str, **attributes: object) -> None:
        table = np.broadcast_to(values, shifts.shape).astype(np.float32)
        put(group, name, table, description, **attributes)
        if config.quality_assurance.perform_qa:
            write_statistics(file, f"timing_corrections/{name}", Statistics.of(table))

    for axis, units, tables, applied, unapplied in (
        ("slant range", "meters", _RANGE_TABLES, shifts.range_m, {}),
        ("azimuth time", "seconds", _AZIMUTH_TABLES, shifts.azimuth_s, shifts.unapplied_azimuth_s),
    ):
        for table in tables:
            if table.optional and table.term not in applied:
                continue
            sign = table.compass_sign if compass else table.papers_sign
            shift = (applied | unapplied).get(table.term)
            write(
                table.name,
                0.0 if shift is None else sign * shift,
                f"Times applied_factor, the shift in {axis} for {table.effect}",
                units=units,
                applied_factor=sign if table.term in applied else 0,
            )
    total = "All that was added to the geometric {} to find a point in the image"
    write("total_range_shift", shifts.total_range_m, total.format("range"), units="meters")
    write("total_azimuth_shift", shifts.total_azimuth_s, total.format("time"), units="seconds")
    _write_nodes(group, nodes)
    coefficients, burst = group.create_group("extended_coefficients"), subject.burst
    _write_records(coefficients, "fm_rate", burst, burst.fm_rates)
    _write_records(coefficients, "doppler_centroid", burst, burst.doppler_centroids)


def _write_nodes(group: h5py.Group, nodes: TableNodes) -> None:
    times_s = nodes.times_s() + EPOCH_LEAD_S
    put_all(
        group,
        ("slant_range", nodes.ranges_m(), "Of each column of the tables", "meters"),
        ("slant_range_spacing", nodes.range_step_m, "From one column to the next", "meters"),
        ("zero_doppler_time", times_s, "Of each row, from the orbit's epoch", "seconds"),
        ("zero_doppler_time_spacing", nodes.time_step_s, "From one row to the next", "seconds"),
    )


def _write_records(
    group: h5py.Group, name: str, burst: Burst, records: Sequence[RangePolynomial]
) -> None:
    """The annotated polynomials from the last before the burst to the first after it."""
    times_s = [record.time_s for record in records]
    first = max(int(np.searchsorted(times_s, 0, "right")) - 1, 0)
    kept = records[first : max(int(np.searchsorted(times_s, burst.duration_s)), first) + 1]
    times = texts([stored(burst.utc(record.time_s)).decode() for record in kept])
    origins_s = np.array([record.origin_s for record in kept])
    terms = np.zeros((len(kept), max(len(record.coefficients) for record in kept)))
    for row, record in zip(terms, kept, strict=True):
        row[: len(record.coefficients)] = record.coefficients
    put_time(group, f"{name}_azimuth_time", times, "Of each annotated polynomial, UTC")
    put_all(
        group,
        (f"{name}_slant_range_time", origins_s, "Two-way time at each one's origin", "seconds"),
        (f"{name}_coefficients", terms, "A row for each polynomial, lowest power first"),
    )
