"""A job's corrections at the nodes of its LUT, and the models of the air that they need."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from cslc_s1.ancillary.dem import read_dem
from cslc_s1.ancillary.ionex import TecMaps, read_ionex
from cslc_s1.arrays import FloatArray
from cslc_s1.compass.convention import CONVENTIONS
from cslc_s1.config.model import RunConfig
from cslc_s1.config.settings import IONOSPHERE
from cslc_s1.corrections import CORRECTIONS
from cslc_s1.corrections.heights import HEIGHT_STEP_M, raised
from cslc_s1.corrections.phases import Phases, compute_phases
from cslc_s1.corrections.satellite_timing import (
    calibration_of,
    carrier_bias_s,
    early_range_bias_s,
)
from cslc_s1.corrections.shifts import Shifts, at_node_height, compute_shifts
from cslc_s1.corrections.term import TermInputs
from cslc_s1.errors import ConfigError
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.processing.plan import Job
from cslc_s1.processing.terrain import Terrain
from cslc_s1.product.record import applies_satellite_timing, phases_apart, removes_fm_rate_phase


def shifts_of(job: Job, terrain: Terrain, tec: TecMaps | None) -> Shifts:
    """Return the timing corrections at the LUT's nodes, in the runconfig's convention."""
    burst, settings = job.burst, job.config.processing.correction_luts
    convention, dem_grid = CONVENTIONS[settings.convention], terrain.dem.grid
    los, lut_end, off = terrain.los, None, list(convention.terms)
    if settings.enabled:
        read = partial(read_dem, job.config.dynamic_ancillary_file_group.dem_file, dem_grid)
        los = convention.lut_line_of_sight(burst, terrain.nodes, los, dem_grid, read)
        lut_end = convention.lut_end(burst, terrain.nodes)
        off = [name for name in CORRECTIONS if not settings.applies(name)]
    sights = [los]  # to the ground, and if a term needs them to below and above it
    terms = convention.terms if settings.height == "pixel" else at_node_height(convention.terms)
    terms_on = (term for name in terms.keys() - off for term in terms[name])
    has_phase = job.config.processing.phase_corrections or removes_fm_rate_phase(job.config)
    if has_phase or any(term.follows_height for term in terms_on):
        sights += [raised(los, burst.orbit, rise_m) for rise_m in (-HEIGHT_STEP_M, HEIGHT_STEP_M)]
    known = _satellite_timing(job) | {
        "lut_end": lut_end,
        "tec": tec,
        "ionosphere_model": settings.ionosphere_model,
        "esd_offset_s": settings.esd_offset.azimuth_s,
    }
    ground, *around = (
        TermInputs.of_burst(burst, sight, **known, **delays_m)
        for sight, delays_m in zip(sights, weather_of(job, sights), strict=True)
    )
    return compute_shifts(terms, ground, off, around)


def _satellite_timing(job: Job) -> dict[str, Any]:
    """Return the satellite's timing errors that are to be corrected, named as in `TermInputs`."""
    burst, timing = job.burst, dict[str, float]()
    if applies_satellite_timing(job.config):
        calibration = calibration_of(burst)
        timing = {
            "range_offset_s": calibration.range_s,
            "azimuth_offset_s": calibration.azimuth_s,
            "early_range_bias_s": early_range_bias_s(burst),
            "carrier_bias_s": carrier_bias_s(burst),
        }
    if own := job.config.processing.correction_luts.timing_offsets.get(burst.acquisition.platform):
        given = {"range_offset_s": own.range_s, "azimuth_offset_s": own.azimuth_s}
        timing |= {name: seconds for name, seconds in given.items() if seconds is not None}
    return timing


def phases_of(job: Job, shifts: Shifts) -> Phases:
    """Return the phases to add at the LUT's nodes."""
    with_carrier = ["fm_rate_mismatch"] if removes_fm_rate_phase(job.config) else []
    return compute_phases(phases_apart(job.config), shifts, with_carrier)


def weather_of(job: Job, sights: Sequence[LineOfSight]) -> list[dict[str, FloatArray]]:
    """Return the weather model's delays along each line of sight, named as in `TermInputs`.

    The model must cover the first, and the others must lie close to that.
    """
    burst, processing = job.burst, job.config.processing
    path = job.config.dynamic_ancillary_file_group.weather_model_file
    if not (path and processing.corrects("troposphere")):
        return [{} for _ in sights]
    from cslc_s1.ancillary.weather import read_weather
    from cslc_s1.corrections.weather_model import weather_delays_m

    cube = read_weather(path, burst.utc(burst.mid_time_s), sights[0].lon_deg, sights[0].lat_deg)
    parts = processing.correction_luts.troposphere.delay_type.split("_")
    return [
        {
            f"{part}_delay_m": delay_m
            for part, delay_m in zip(("dry", "wet"), weather_delays_m(cube, los), strict=True)
            if part in parts
        }
        for los in sights
    ]


def require_maps(config: RunConfig) -> None:
    """Refuse to make an image without IONEX maps, unless the ionosphere is declined by name."""
    if config.processing.corrects("ionosphere") and not config.has_ionex:
        remedy = f"set {IONOSPHERE} to false"
        if "ionosphere" in config.processing.phase_corrections:
            remedy += ", and list only the other phases"
        raise ConfigError(
            "There is no tec_file, and the ionosphere can put dates a metre apart. "
            "`cslc_s1 download RUNCONFIG` fetches the day's maps, with no login. To do without, "
            f"{remedy}."
        )


def tec_of(job: Job) -> TecMaps | None:
    """Return the TEC maps at the burst's time, or None if the ionosphere is not to be corrected."""
    require_maps(job.config)
    path = job.config.dynamic_ancillary_file_group.tec_file
    if not (path and job.config.processing.corrects("ionosphere")):
        return None
    return read_ionex(path, job.burst.utc(job.burst.mid_time_s))
