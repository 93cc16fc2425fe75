"""All that a CSLC is made from, read and solved before its file is begun."""

from dataclasses import dataclass

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.corrections.shifts import Shifts
from cslc_s1.geocoding.heights import Terrain
from cslc_s1.geocoding.locating import Geometry, RadarFrame
from cslc_s1.geocoding.radar_lattice import radar_lattice
from cslc_s1.geocoding.shift_table import ShiftTable
from cslc_s1.grid import MapGrid
from cslc_s1.radiometry import Calibration, Noise
from cslc_s1.readers.archive import SafeArchive
from cslc_s1.readers.measurement import PixelReader, Pixels
from cslc_s1.readers.radiometry import read_calibration, read_noise
from cslc_s1.readers.rfi import RfiReport, read_rfi
from cslc_s1.threads import thread_pool
from cslc_s1.window import Window
from cslc_s1.workflows.corrections import antenna_phase_rad, shifts_of
from cslc_s1.workflows.grids import grid_of
from cslc_s1.workflows.ground import Ground, pixels_needed, survey_ground
from cslc_s1.workflows.machine import threads_of
from cslc_s1.workflows.planning import Job


@dataclass(frozen=True, kw_only=True, eq=False)
class CslcInputs:
    """Lists, and the first axis of arrays, go by polarization."""

    grid: MapGrid
    ground: Ground
    shifts: Shifts
    geometry: Geometry
    window: Window  # of the burst, that the pixels fill
    pixels: Pixels
    antenna_phase_rad: FloatArray | None
    radiometry: list[tuple[Calibration | None, Noise | None]]
    rfi: list[RfiReport | None]


def gather_inputs(job: Job, reader: PixelReader) -> CslcInputs:
    """With two threads or more, the pixels are read while the geometry is solved."""
    grid = grid_of(job)
    window = pixels_needed(job, grid) & job.burst.valid
    with thread_pool(threads_of(job.config)) as background:
        pixels = background.submit(_read_pixels, job, window, reader)
        ground = survey_ground(job, grid)
        shifts = shifts_of(job, ground)
        archive = SafeArchive.open(job.burst.acquisition.path)
        return CslcInputs(
            grid=grid,
            ground=ground,
            shifts=shifts,
            geometry=_geometry(job, grid, ground, shifts),
            window=window,
            antenna_phase_rad=antenna_phase_rad(job, window),
            radiometry=[(read_calibration(archive, b), read_noise(archive, b)) for b in job.bursts],
            rfi=[read_rfi(archive, burst) for burst in job.bursts],
            pixels=pixels.result(),
        )


def _read_pixels(job: Job, window: Window, reader: PixelReader) -> Pixels:
    pixels = np.empty((len(job.bursts), *window.shape, 2), np.int16)
    for burst, out in zip(job.bursts, pixels, strict=True):
        reader.read(burst, window, out)
    return pixels


def _geometry(job: Job, grid: MapGrid, ground: Ground, shifts: Shifts) -> Geometry:
    return Geometry(
        lattice=radar_lattice(job.burst, grid, ground.dem.posts),
        terrain=Terrain.of(ground.dem),
        shifts=ShiftTable.of(
            job.burst, ground.nodes, shifts.total_azimuth_s, shifts.total_range_m, shifts.end
        ),
        frame=RadarFrame.of(job.burst),
    )
