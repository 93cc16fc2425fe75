"""Reads what a job's corrections need, and computes them."""

from cslc_s1.corrections.shifts import Shifts, compute_shifts
from cslc_s1.readers.ionex import read_ionex
from cslc_s1.workflows.ground import Ground
from cslc_s1.workflows.planning import Job


def shifts_of(job: Job, ground: Ground) -> Shifts:
    """The timing corrections at the tables' nodes."""
    burst, settings = job.burst, job.config.processing.correction_luts
    tec_file = job.config.dynamic_ancillary_file_group.tec_file
    tec = None
    if tec_file and settings.enabled and settings.apply.ionosphere:
        tec = read_ionex(tec_file, burst.utc(burst.mid_time_s))
    return compute_shifts(burst, ground.sighting, settings, tec)
