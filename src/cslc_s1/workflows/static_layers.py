"""One burst to its static layers (ATBD section 2.2.9). Reads no pixels of the SAFE."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import h5py

from cslc_s1.burst import Burst
from cslc_s1.dem import Dem
from cslc_s1.errors import ConfigError, CoverageError
from cslc_s1.geocoding.heights import Terrain
from cslc_s1.geocoding.layover_shadow import Mask
from cslc_s1.geocoding.locating import RadarFrame
from cslc_s1.geocoding.profiles import Cover, Profiles
from cslc_s1.geocoding.radar_lattice import radar_lattice, tiles_with_data
from cslc_s1.geocoding.sight_lattice import sight_lattice
from cslc_s1.geocoding.slopes import Surface
from cslc_s1.geocoding.viewing import Viewpoint, view_tile
from cslc_s1.grid import MapGrid
from cslc_s1.product.identification import Subject, write_identification
from cslc_s1.product.metadata import write_metadata
from cslc_s1.product.names import product_path
from cslc_s1.product.publishing import publishing
from cslc_s1.product.rasters import Layer, Progress, RasterWriter, TileValues
from cslc_s1.product.static_layers import (
    PLACE,
    Summary,
    static_layers,
    stored_values,
    write_quality,
)
from cslc_s1.readers.dem import read_dem
from cslc_s1.window import Window
from cslc_s1.workflows.grids import grid_of
from cslc_s1.workflows.ground import survey_ground
from cslc_s1.workflows.machine import available_cores
from cslc_s1.workflows.planning import Job

# Lines and samples beyond the burst: 55 m and 37 m, more than corrections move a CSLC's edge.
_MARGIN = 4, 16


def make_static_layers(job: Job, progress: Progress | None = None) -> Path:
    """Compute a burst's geometry on its CSLC's grid and publish the product."""
    config = job.config
    layers = static_layers(config.processing.rdr2geo)
    if not layers:
        raise ConfigError("Every static layer is off. Switch one on under processing.rdr2geo.")
    grid, threads = grid_of(job), config.worker.threads or available_cores()
    burst = replace(job.burst, valid=Window.whole(job.burst.shape).grown(*_MARGIN))
    viewpoint, dem = _survey(job, burst, grid, threads)

    made = datetime.now(UTC).replace(tzinfo=None)
    subject = Subject(config=config, burst_id=job.burst_id, bursts=job.bursts, grid=grid, made=made)
    path = product_path(config, job.burst_id, job.burst, made)
    painter = _Painter(viewpoint, grid, layers, summarise=config.quality_assurance.perform_qa)
    with publishing(path) as draft, h5py.File(draft, "w") as file:
        write_identification(file, subject)
        write_metadata(file, subject, dem)
        writer = RasterWriter(file.create_group("data"), grid, layers, config.output)
        tiles = tiles_with_data(writer.tiles(), grid, viewpoint.radar, burst, dem)
        writer.write(tiles, painter.paint, threads=threads, progress=progress)
        summaries = [painter.summaries[tile] for tile in tiles if tile in painter.summaries]
        if not summaries:
            raise CoverageError(
                f"The grid of {job.burst_id} misses the burst's pixels. "
                "Check processing.geocoding.bbox and the burst database."
            )
        if config.quality_assurance.perform_qa:
            write_quality(file, layers, summaries)
    return path


def _survey(job: Job, burst: Burst, grid: MapGrid, threads: int) -> tuple[Viewpoint, Dem]:
    """`burst` is the job's, with every pixel that the product shows as valid."""
    posts = survey_ground(job, grid).dem.posts  # refuses the DEMs that a CSLC would refuse
    profiles = Profiles(burst, burst.valid, grid, posts)
    dem = read_dem(job.config.dynamic_ancillary_file_group.dem_file, posts, profiles.posts_needed())
    with_mask = job.config.processing.rdr2geo.compute_layover_shadow_mask
    viewpoint = Viewpoint(
        radar=radar_lattice(burst, grid, posts),
        sight=sight_lattice(burst, grid, posts),
        surface=Surface.of(Terrain.of(dem)),
        cover=Cover.of(dem),
        frame=RadarFrame.of(burst),
        mask=Mask.of(profiles, dem, threads) if with_mask else Mask.clear(),
    )
    return viewpoint, dem


class _Painter:
    """Computes tiles from any thread, and keeps a summary of each one that has data."""

    def __init__(
        self, viewpoint: Viewpoint, grid: MapGrid, layers: list[Layer], *, summarise: bool
    ) -> None:
        self._viewpoint, self._layers, self._summarise = viewpoint, layers, summarise
        self._x_m, self._y_m = grid.x_centres_m(), grid.y_centres_m()
        self._with_place = any(layer.name in PLACE for layer in layers)
        self.summaries: dict[Window, Summary] = {}

    def paint(self, tile: Window) -> TileValues:
        y_m, x_m = self._y_m[tile.slices[0]], self._x_m[tile.slices[1]]
        view = view_tile(self._viewpoint, x_m, y_m, with_place=self._with_place)
        if view is None:
            return {}
        values = stored_values(view, self._layers)
        self.summaries[tile] = Summary.of(values if self._summarise else {})
        return values
