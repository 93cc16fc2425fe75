"""All that a CSLC is made from, read and solved before its file is begun."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from isal import isal_zlib

from cslc_s1.ancillary.dem import read_dem
from cslc_s1.ancillary.ionex import TecMaps, read_ionex
from cslc_s1.arrays import FloatArray
from cslc_s1.compass.convention import CONVENTIONS
from cslc_s1.corrections import CORRECTIONS
from cslc_s1.corrections.antenna_phase import antenna_correction_rad, needs_antenna_phase
from cslc_s1.corrections.shifts import Shifts, compute_shifts
from cslc_s1.corrections.term import TermInputs
from cslc_s1.geocoding.dem_interpolation import DemSpline
from cslc_s1.geocoding.geo2rdr import Geo2RdrModel, RadarFrame, radar_lattice
from cslc_s1.geocoding.lut import CorrectionLut, radar_window
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.jit.threads import thread_pool
from cslc_s1.processing.grids import grid_of
from cslc_s1.processing.plan import Job, threads_of
from cslc_s1.processing.terrain import Terrain, load_terrain, pixels_needed
from cslc_s1.sentinel1.antenna import find_aux_cal, read_elevation_pattern, read_look_angles
from cslc_s1.sentinel1.archive import SafeArchive, companion_member
from cslc_s1.sentinel1.pixels import PixelReader, Pixels
from cslc_s1.sentinel1.radiometry import Calibration, Noise, read_calibration, read_noise
from cslc_s1.sentinel1.rfi import RfiReport, read_rfi


@dataclass(frozen=True, kw_only=True, eq=False)
class CslcInputs:
    """The inputs of one CSLC. Lists, and the first axis of arrays, go by polarization."""

    grid: MapGrid
    terrain: Terrain
    shifts: Shifts
    geometry: Geo2RdrModel
    window: Window  # of the burst, that the pixels fill
    pixels: Pixels
    checksum: str  # of the pixels and their annotation
    antenna_phase_rad: FloatArray | None
    radiometry: list[tuple[Calibration | None, Noise | None]]
    rfi: list[RfiReport | None]


def gather_inputs(job: Job, reader: PixelReader) -> CslcInputs:
    """Read and solve all that a job's CSLC is made from.

    With two threads or more, the pixels are read while the geometry is solved.
    """
    grid = grid_of(job)
    window = pixels_needed(job, grid) & job.burst.valid
    with thread_pool(threads_of(job.config)) as background:
        pixels = background.submit(_read_pixels, job, window, reader)
        terrain = load_terrain(job, grid)
        shifts = shifts_of(job, terrain)
        archive = SafeArchive.open(job.burst.acquisition.path)
        return CslcInputs(
            grid=grid,
            terrain=terrain,
            shifts=shifts,
            geometry=_geometry(job, grid, terrain, shifts),
            window=window,
            antenna_phase_rad=antenna_phase_rad(job, window),
            radiometry=[(read_calibration(archive, b), read_noise(archive, b)) for b in job.bursts],
            rfi=[read_rfi(archive, burst) for burst in job.bursts],
            pixels=pixels.result()[0],
            checksum=pixels.result()[1],
        )


def shifts_of(job: Job, terrain: Terrain) -> Shifts:
    """Return the timing corrections at the LUT's nodes, in the runconfig's convention."""
    burst, settings = job.burst, job.config.processing.correction_luts
    convention, dem_grid = CONVENTIONS[settings.convention], terrain.dem.grid
    if not settings.enabled:
        inputs = TermInputs.of_burst(burst, terrain.los)
        return compute_shifts(convention.terms, inputs, off=convention.terms)
    read = partial(read_dem, job.config.dynamic_ancillary_file_group.dem_file, dem_grid)
    los = convention.lut_line_of_sight(burst, terrain.nodes, terrain.los, dem_grid, read)
    offset = settings.timing_offsets.get(burst.acquisition.platform)
    inputs = TermInputs.of_burst(
        burst,
        los,
        lut_end=convention.lut_end(burst, terrain.nodes),
        tec=tec_of(job),
        ionosphere_model=settings.ionosphere_model,
        range_offset_s=offset and offset.range_s,
        azimuth_offset_s=offset and offset.azimuth_s,
        esd_offset_s=settings.esd_offset.azimuth_s,
        **weather_of(job, los),
    )
    off = [name for name in CORRECTIONS if not settings.applies(name)]
    return compute_shifts(convention.terms, inputs, off)


def weather_of(job: Job, los: LineOfSight) -> dict[str, FloatArray]:
    """Return the weather model's delays that are to be applied, named as in `TermInputs`."""
    burst, settings = job.burst, job.config.processing.correction_luts
    path = job.config.dynamic_ancillary_file_group.weather_model_file
    if not (path and settings.applies("troposphere")):
        return {}
    from cslc_s1.ancillary.weather import read_weather
    from cslc_s1.corrections.weather_model import weather_delays_m

    cube = read_weather(path, burst.utc(burst.mid_time_s), los.lon_deg, los.lat_deg)
    delays_m = dict(zip(("dry", "wet"), weather_delays_m(cube, los), strict=True))
    parts = settings.troposphere.delay_type.split("_")
    return {f"{part}_delay_m": delays_m[part] for part in parts}


def tec_of(job: Job) -> TecMaps | None:
    """Return the TEC maps at the burst's time, or None if the ionosphere is not to be corrected."""
    burst, settings = job.burst, job.config.processing.correction_luts
    path = job.config.dynamic_ancillary_file_group.tec_file
    if not (path and settings.applies("ionosphere")):
        return None
    return read_ionex(path, burst.utc(burst.mid_time_s))


def antenna_phase_rad(job: Job, window: Window) -> FloatArray | None:
    """Return the antenna phase to add, as [polarization, sample of the window]; None if ESA did."""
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


def burst_checksum(job: Job, grid: MapGrid, reader: PixelReader) -> str:
    """Return the checksum that a product of this job records of its pixels and annotation."""
    return _read_pixels(job, radar_window(job.burst, grid) & job.burst.valid, reader)[1]


def _read_pixels(job: Job, window: Window, reader: PixelReader) -> tuple[Pixels, str]:
    """Return a window's pixels, and a checksum of every byte of them and of their annotation."""
    pixels = np.empty((len(job.bursts), *window.shape, 2), np.int16)
    for burst, out in zip(job.bursts, pixels, strict=True):
        reader.read(burst, window, out)
    archive, checksum = SafeArchive.open(job.burst.acquisition.path), 0
    for burst in job.bursts:
        companions = (companion_member(archive, burst, kind) for kind in ("calibration", "noise"))
        for member in filter(None, (burst.annotation_member, *companions)):
            checksum = isal_zlib.crc32(archive.read(member), checksum)
    return pixels, f"crc32:{checksum:08x}{isal_zlib.crc32(pixels.data):08x}"


def _geometry(job: Job, grid: MapGrid, terrain: Terrain, shifts: Shifts) -> Geo2RdrModel:
    """Return the model by which geo2rdr finds each pixel of the grid."""
    return Geo2RdrModel(
        lattice=radar_lattice(job.burst, grid, terrain.dem.grid),
        spline=DemSpline.of(terrain.dem),
        lut=CorrectionLut.of(
            job.burst, terrain.nodes, shifts.total_azimuth_s, shifts.total_range_m, shifts.end
        ),
        frame=RadarFrame.of(job.burst),
    )
