"""One burst to one CSLC product (ATBD sections 2.2.1 to 2.2.8)."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np

from cslc_s1.corrections.shifts import Shifts
from cslc_s1.geocoding.geocoder import Geocoder
from cslc_s1.geocoding.heights import Terrain
from cslc_s1.geocoding.locating import Geometry, RadarFrame
from cslc_s1.geocoding.radar_lattice import radar_lattice, tiles_with_data
from cslc_s1.geocoding.shift_table import ShiftTable
from cslc_s1.grid import MapGrid
from cslc_s1.product.identification import Subject, write_identification
from cslc_s1.product.image_layers import image_layers, stored_values
from cslc_s1.product.names import product_path
from cslc_s1.product.publishing import publishing
from cslc_s1.product.rasters import Progress, RasterWriter, TileValues
from cslc_s1.readers.measurement import PixelReader, Pixels
from cslc_s1.window import Window
from cslc_s1.workflows.corrections import shifts_of
from cslc_s1.workflows.grids import grid_of
from cslc_s1.workflows.ground import Ground, pixels_needed, survey_ground
from cslc_s1.workflows.machine import available_cores
from cslc_s1.workflows.planning import Job


def make_cslc(job: Job, reader: PixelReader, progress: Progress | None = None) -> Path:
    """Geocode a burst and publish its product."""
    config, burst, grid = job.config, job.burst, grid_of(job)
    window = pixels_needed(job, grid) & burst.valid
    with ThreadPoolExecutor(1) as background:
        pixels = background.submit(_read_pixels, job, window, reader)
        ground = survey_ground(job, grid)
        shifts = shifts_of(job, ground)
        geometry = _geometry(job, grid, ground, shifts)
    flatten = config.processing.geocoding.flatten
    geocoder = Geocoder(burst, grid, geometry, pixels.result(), window, flatten=flatten)
    polarizations = [burst.polarization for burst in job.bursts]

    def compute(tile: Window) -> TileValues:
        geocoded = geocoder.geocode(tile)
        return stored_values(geocoded, polarizations, config.output) if geocoded else {}

    made = datetime.now(UTC).replace(tzinfo=None)
    subject = Subject(config=config, burst_id=job.burst_id, bursts=job.bursts, grid=grid, made=made)
    path = product_path(config, job.burst_id, burst, made)
    with publishing(path) as draft, h5py.File(draft, "w") as file:
        write_identification(file, subject)
        layers = image_layers(polarizations, config.output)
        writer = RasterWriter(file.create_group("data"), grid, layers, config.output)
        tiles = tiles_with_data(writer.tiles(), grid, geometry.lattice, burst, ground.dem)
        threads = config.worker.threads or available_cores()
        writer.write(tiles, compute, threads=threads, progress=progress)
    return path


def _read_pixels(job: Job, window: Window, reader: PixelReader) -> Pixels:
    pixels = np.empty((len(job.bursts), *window.shape, 2), np.int16)
    for burst, out in zip(job.bursts, pixels, strict=True):
        reader.read(burst, window, out)
    return pixels


def _geometry(job: Job, grid: MapGrid, ground: Ground, shifts: Shifts) -> Geometry:
    return Geometry(
        lattice=radar_lattice(job.burst, grid, ground.dem.posts),
        terrain=Terrain.of(ground.dem),
        shifts=ShiftTable.of(job.burst, ground.nodes, shifts.total_azimuth_s, shifts.total_range_m),
        frame=RadarFrame.of(job.burst),
    )
