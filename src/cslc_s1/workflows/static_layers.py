"""One burst to its static layers (ATBD section 2.2.9). Reads no pixels of the SAFE."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import h5py

from cslc_s1.burst import Burst
from cslc_s1.config import RunConfig
from cslc_s1.dem import Dem
from cslc_s1.errors import ConfigError
from cslc_s1.geocoding.heights import Terrain
from cslc_s1.geocoding.layover_shadow import Mask
from cslc_s1.geocoding.locating import RadarFrame
from cslc_s1.geocoding.profiles import Cover, Profiles
from cslc_s1.geocoding.radar_lattice import radar_lattice, tiles_with_data
from cslc_s1.geocoding.sight_lattice import sight_lattice
from cslc_s1.geocoding.slopes import Surface
from cslc_s1.geocoding.viewing import Viewpoint, view_tile
from cslc_s1.grid import MapGrid
from cslc_s1.product.creating import create_hdf5
from cslc_s1.product.identification import Subject, write_identification
from cslc_s1.product.metadata import write_metadata
from cslc_s1.product.names import product_path
from cslc_s1.product.publishing import publishing
from cslc_s1.product.quality import quality_json
from cslc_s1.product.rasters import Progress, RasterWriter, TileValues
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
from cslc_s1.workflows.ground import grid_misses, survey_ground
from cslc_s1.workflows.machine import threads_of
from cslc_s1.workflows.planning import Job
from cslc_s1.workflows.scratch import make_scratch

# Lines and samples beyond the burst: 55 m and 37 m, more than corrections move a CSLC's edge.
_MARGIN = 4, 16


def make_static_layers(job: Job, progress: Progress | None = None) -> Path:
    """Compute a burst's geometry on its CSLC's grid and publish the product."""
    config, quality = job.config, job.config.quality_assurance
    check_some_layer(config)
    make_scratch(config)
    grid = grid_of(job)
    viewpoint, dem = _survey(job, grid)
    subject = job.subject(grid)
    path = product_path(config, job.burst_id, job.burst, subject.made)
    with ExitStack() as drafts, create_hdf5(drafts.enter_context(publishing(path))) as file:
        write_identification(file, subject)
        _write_layers(file, subject, viewpoint, dem, progress)
        write_metadata(file, subject, dem)
        if quality.perform_qa and quality.output_to_json:
            draft = drafts.enter_context(publishing(path.with_suffix(".json")))
            draft.write_bytes(quality_json(file).encode())
    return path


def check_some_layer(config: RunConfig) -> None:
    if not static_layers(config.processing.rdr2geo):
        raise ConfigError("Every static layer is off. Switch one on under processing.rdr2geo.")


def _shown(burst: Burst) -> Burst:
    """With all its pixels valid, and a margin: the layers must serve other dates too."""
    return replace(burst, valid=Window.whole(burst.shape).grown(*_MARGIN))


def _survey(job: Job, grid: MapGrid) -> tuple[Viewpoint, Dem]:
    config, burst = job.config, _shown(job.burst)
    dem = survey_ground(job, grid).dem  # refuses the DEMs that a CSLC would refuse
    posts, void_count = dem.posts, dem.void_count
    profiles = Profiles(burst, grid, posts)
    dem = read_dem(config.dynamic_ancillary_file_group.dem_file, posts, profiles.posts_needed())
    with_mask = config.processing.rdr2geo.compute_layover_shadow_mask
    viewpoint = Viewpoint(
        radar=radar_lattice(burst, grid, posts),
        sight=sight_lattice(burst, grid, posts),
        surface=Surface.of(Terrain.of(dem)),
        cover=Cover.of(dem),
        frame=RadarFrame.of(burst),
        mask=Mask.of(profiles, dem, threads_of(config)) if with_mask else Mask.clear(),
    )
    return viewpoint, replace(dem, void_count=void_count)


def _write_layers(
    file: h5py.File, subject: Subject, viewpoint: Viewpoint, dem: Dem, progress: Progress | None
) -> None:
    """The rasters and their statistics."""
    config, grid = subject.config, subject.grid
    layers = static_layers(config.processing.rdr2geo)
    with_quality = config.quality_assurance.perform_qa
    x_m, y_m = grid.x_centres_m(), grid.y_centres_m()
    with_place = any(layer.name in PLACE for layer in layers)
    summaries: dict[Window, Summary] = {}

    def compute(tile: Window) -> TileValues:
        rows, columns = tile.slices
        view = view_tile(viewpoint, x_m[columns], y_m[rows], with_place=with_place)
        if view is None:
            return {}
        values = stored_values(view, layers)
        summaries[tile] = Summary.of(values if with_quality else {})
        return values

    writer = RasterWriter(file.create_group("data"), grid, layers, config.output)
    tiles = tiles_with_data(writer.tiles(), grid, viewpoint.radar, _shown(subject.burst), dem)
    writer.write(tiles, compute, threads=threads_of(config), progress=progress)
    if not summaries:
        raise grid_misses(subject.burst_id)
    if with_quality:
        write_quality(file, layers, [summaries[tile] for tile in tiles if tile in summaries])
