"""All that a CSLC is made from, read and solved before its file is begun."""

from dataclasses import dataclass

import numpy as np
from isal import isal_zlib

from cslc_s1.arrays import FloatArray
from cslc_s1.corrections.antenna_phase import antenna_correction_rad, needs_antenna_phase
from cslc_s1.corrections.phases import Phases
from cslc_s1.corrections.shifts import Shifts
from cslc_s1.geocoding.dem_interpolation import DemSpline
from cslc_s1.geocoding.geo2rdr import Geo2RdrModel, RadarFrame, radar_lattice
from cslc_s1.geocoding.geocoder import Geocoder
from cslc_s1.geocoding.lattice import Lattice
from cslc_s1.geocoding.lut import CorrectionLut, radar_window
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.jit.kernels import prepare_loader
from cslc_s1.processing.corrections import phases_of, require_maps, shifts_of, tec_of
from cslc_s1.processing.grids import grid_of
from cslc_s1.processing.plan import Job, threads_of
from cslc_s1.processing.terrain import Terrain, first_look, load_terrain
from cslc_s1.product.identification import ProductContext
from cslc_s1.sentinel1.antenna import find_aux_cal, read_elevation_pattern, read_look_angles
from cslc_s1.sentinel1.archive import SafeArchive, companion_member
from cslc_s1.sentinel1.measurement import Pixels
from cslc_s1.sentinel1.pixels import PixelReader
from cslc_s1.sentinel1.radiometry import Calibration, Noise, read_calibration, read_noise
from cslc_s1.sentinel1.rfi import RfiReport, read_rfi
from cslc_s1.threads import thread_pool


@dataclass(frozen=True, kw_only=True, eq=False)
class CslcInputs:
    """The inputs of one CSLC. Lists, and the first axis of arrays, go by polarization."""

    grid: MapGrid
    terrain: Terrain
    shifts: Shifts
    phases: Phases
    geometry: Geo2RdrModel
    window: Window  # of the burst, that the pixels fill
    pixels: Pixels
    checksum: str  # of the pixels and their annotation
    antenna_phase_rad: FloatArray | None
    radiometry: list[tuple[Calibration | None, Noise | None]]
    rfi: list[RfiReport | None]


def gather_inputs(job: Job, reader: PixelReader) -> CslcInputs:
    """Read and solve all that a job's CSLC is made from.

    With two threads or more, the pixels and the DEM are read beside the steps that need neither.
    """
    require_maps(job.config)
    grid = grid_of(job)
    look = first_look(job, grid)
    window = look.window & job.burst.valid
    with thread_pool(threads_of(job.config)) as background:
        loading = background.submit(load_terrain, job, grid, look)
        pixels = background.submit(read_pixels, job, window, reader)
        prepare_loader()
        lattice = radar_lattice(job.burst, grid, look.dem_grid)
        tec, archive = tec_of(job), SafeArchive.open(job.burst.acquisition.path)
        radiometry = [(read_calibration(archive, b), read_noise(archive, b)) for b in job.bursts]
        rfi = [read_rfi(archive, burst) for burst in job.bursts]
        shifts = shifts_of(job, terrain := loading.result(), tec)
        phases = phases_of(job, shifts)
        return CslcInputs(
            grid=grid,
            terrain=terrain,
            shifts=shifts,
            phases=phases,
            geometry=geometry_of(job, lattice, terrain, shifts, phases),
            window=window,
            antenna_phase_rad=antenna_phase_rad(job, window),
            radiometry=radiometry,
            rfi=rfi,
            pixels=pixels.result()[0],
            checksum=pixels.result()[1],
        )


def geocoder_of(job: Job | ProductContext, inputs: CslcInputs) -> Geocoder:
    """Return the geocoder that makes a CSLC's pixels from its inputs."""
    return Geocoder(
        job.burst,
        inputs.grid,
        inputs.geometry,
        inputs.pixels,
        inputs.window,
        flatten=job.config.processing.geocoding.flatten,
        added_phase_rad=0.0 if inputs.antenna_phase_rad is None else inputs.antenna_phase_rad,
    )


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
    return read_pixels(job, radar_window(job.burst, grid) & job.burst.valid, reader)[1]


def read_pixels(job: Job, window: Window, reader: PixelReader) -> tuple[Pixels, str]:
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


def geometry_of(
    job: Job, lattice: Lattice, terrain: Terrain, shifts: Shifts, phases: Phases | None = None
) -> Geo2RdrModel:
    """Return the model by which geo2rdr finds each pixel of a lattice's grid."""
    return Geo2RdrModel(
        lattice=lattice,
        spline=DemSpline.of(terrain.dem.with_blank_gaps()),
        lut=CorrectionLut.of(
            job.burst,
            terrain.nodes,
            shifts.total("azimuth"),
            shifts.total("range"),
            shifts.end,
            phases,
        ),
        frame=RadarFrame.of(job.burst),
    )
