"""A job's corrections at the nodes of its LUT, and the models of the air that they need."""

from collections.abc import Sequence
from functools import partial

from cslc_s1.ancillary.dem import read_dem
from cslc_s1.ancillary.ionex import TecMaps, read_ionex
from cslc_s1.arrays import FloatArray
from cslc_s1.compass.convention import CONVENTIONS
from cslc_s1.corrections import CORRECTIONS
from cslc_s1.corrections.heights import HEIGHT_STEP_M, raised
from cslc_s1.corrections.phases import Phases, compute_phases
from cslc_s1.corrections.shifts import Shifts, at_node_height, compute_shifts
from cslc_s1.corrections.term import TermInputs
from cslc_s1.errors import ConfigError
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.processing.plan import Job
from cslc_s1.processing.terrain import Terrain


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
    sights = [los]
    terms = convention.terms if settings.height == "pixel" else at_node_height(convention.terms)
    terms_on = (term for name in terms.keys() - off for term in terms[name])
    if job.config.processing.phase_corrections or any(term.follows_height for term in terms_on):
        sights += [raised(los, burst.orbit, rise_m) for rise_m in (-HEIGHT_STEP_M, HEIGHT_STEP_M)]
    offset = settings.timing_offsets.get(burst.acquisition.platform)
    inputs_at = partial(
        TermInputs.of_burst,
        burst,
        lut_end=lut_end,
        tec=tec,
        ionosphere_model=settings.ionosphere_model,
        range_offset_s=offset and offset.range_s,
        azimuth_offset_s=offset and offset.azimuth_s,
        esd_offset_s=settings.esd_offset.azimuth_s,
    )
    ground, *around = (
        inputs_at(sight, **delays_m)
        for sight, delays_m in zip(sights, weather_of(job, sights), strict=True)
    )
    return compute_shifts(terms, ground, off, around)


def phases_of(job: Job, shifts: Shifts) -> Phases | None:
    """Return the phase corrections at the LUT's nodes, or None if the runconfig asks for none."""
    wanted = job.config.processing.phase_corrections
    return compute_phases(wanted, shifts) if wanted else None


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


def tec_of(job: Job) -> TecMaps | None:
    """Return the TEC maps at the burst's time, or None if the ionosphere is not to be corrected."""
    burst, processing = job.burst, job.config.processing
    path = job.config.dynamic_ancillary_file_group.tec_file
    if not path and "ionosphere" in processing.phase_corrections:
        raise ConfigError(
            "processing.phase_corrections asks for the ionosphere, but there is no tec_file. Give "
            "IONEX maps of the day (to a stack, by --tec-dir), or list only the other phases."
        )
    if not (path and processing.corrects("ionosphere")):
        return None
    return read_ionex(path, burst.utc(burst.mid_time_s))
