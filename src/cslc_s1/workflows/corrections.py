"""Reads what a job's corrections need, and computes them."""

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.corrections.antenna_phase import antenna_correction_rad, needs_antenna_phase
from cslc_s1.corrections.shifts import Shifts, compute_shifts
from cslc_s1.geometry import Sighting
from cslc_s1.readers.antenna import find_aux_cal, read_elevation_pattern, read_look_angles
from cslc_s1.readers.ionex import read_ionex
from cslc_s1.tec import TecMaps
from cslc_s1.window import Window
from cslc_s1.workflows.ground import Ground
from cslc_s1.workflows.planning import Job


def shifts_of(job: Job, ground: Ground) -> Shifts:
    """The timing corrections at the tables' nodes."""
    settings, sighting = job.config.processing.correction_luts, ground.sighting
    if settings.enabled and settings.convention == "compass":
        from cslc_s1.workflows.compass_ground import compass_sighting

        sighting = compass_sighting(job, ground)
    return compute_shifts(job.burst, sighting, settings, tec_of(job), weather_of(job, sighting))


def weather_of(job: Job, sighting: Sighting) -> dict[str, FloatArray] | None:
    """One-way delays of the weather model, if any, for the parts that are to be applied."""
    burst, settings = job.burst, job.config.processing.correction_luts
    path = job.config.dynamic_ancillary_file_group.weather_model_file
    if not (path and settings.enabled and settings.apply.troposphere):
        return None
    from cslc_s1.corrections.weather_model import weather_delays_m
    from cslc_s1.readers.weather import read_weather

    cube = read_weather(path, burst.utc(burst.mid_time_s), sighting.lon_deg, sighting.lat_deg)
    delays_m = dict(zip(("dry", "wet"), weather_delays_m(cube, sighting), strict=True))
    parts = settings.troposphere.delay_type.split("_")
    return {f"{part}_troposphere": delays_m[part] for part in parts}


def tec_of(job: Job) -> TecMaps | None:
    """The ionosphere at the burst's time, if it is to be corrected."""
    burst, settings = job.burst, job.config.processing.correction_luts
    path = job.config.dynamic_ancillary_file_group.tec_file
    if not (path and settings.enabled and settings.apply.ionosphere):
        return None
    return read_ionex(path, burst.utc(burst.mid_time_s))


def antenna_phase_rad(job: Job, window: Window) -> FloatArray | None:
    """Phase to add to the pixels, as [polarization, sample of the window]; None if ESA did."""
    if not needs_antenna_phase(job.burst.acquisition.ipf_version):
        return None
    aux_cal = find_aux_cal(job.burst)
    return np.array(
        [
            antenna_correction_rad(
                burst.range_m(np.arange(window.left, window.right, dtype=float)),
                read_look_angles(burst),
                read_elevation_pattern(aux_cal, burst.swath, burst.polarization),
            )
            for burst in job.bursts
        ]
    )
