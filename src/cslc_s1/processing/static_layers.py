"""One burst to its static layers (ATBD section 2.2.9). Reads no pixels of the SAFE."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import h5py

from cslc_s1.ancillary.dem import Dem, read_dem
from cslc_s1.config.model import RunConfig
from cslc_s1.errors import ConfigError
from cslc_s1.geocoding.dem_interpolation import DemSpline
from cslc_s1.geocoding.geo2rdr import RadarFrame, radar_lattice, tiles_with_data
from cslc_s1.geocoding.static.layers import StaticGeometry, static_tile
from cslc_s1.geocoding.static.layover_shadow import Mask
from cslc_s1.geocoding.static.line_of_sight import line_of_sight_lattice
from cslc_s1.geocoding.static.profiles import DemExtent, Profiles
from cslc_s1.geocoding.static.slopes import Surface
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.io.atomic import publishing
from cslc_s1.io.hdf5 import create_hdf5
from cslc_s1.processing.grids import grid_of
from cslc_s1.processing.plan import Job, threads_of
from cslc_s1.processing.terrain import first_look, grid_misses, load_terrain
from cslc_s1.product.identification import ProductContext, write_identification
from cslc_s1.product.metadata import write_metadata
from cslc_s1.product.names import quality_path
from cslc_s1.product.publish import publish_product
from cslc_s1.product.quality import quality_json
from cslc_s1.product.rasters import RasterWriter, TileProgress, TileValues
from cslc_s1.product.static_layers import (
    PLACE,
    LayerStatistics,
    static_layers,
    stored_static_values,
    write_quality,
)
from cslc_s1.product.warnings import write_warnings
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.threads import thread_pool

# Lines and samples beyond the burst: 55 m and 37 m, more than corrections move a CSLC's edge.
_MARGIN = 4, 16


def make_static_layers(job: Job, progress: TileProgress | None = None) -> Path:
    """Compute a burst's geometry on its CSLC's grid and publish the product."""
    config, quality = job.config, job.config.quality_assurance
    check_some_layer(config)
    grid = grid_of(job)
    geometry, dem = _static_geometry(job, grid)
    context = job.product_context(grid)
    companions = {}
    with ExitStack() as drafts:
        with create_hdf5(
            drafts.enter_context(publishing(context.path)), threads_of(config)
        ) as file:
            _write_layers(file, context, geometry, dem, progress)
            write_warnings(file, context, dem)
            if quality.perform_qa and quality.output_to_json:
                companions[quality_path(context.path)] = quality_json(file).encode()
        publish_product(context, drafts, companions)
    return context.path


def check_some_layer(config: RunConfig) -> None:
    """Refuse a runconfig that switches every static layer off."""
    if not static_layers(config.processing.rdr2geo):
        raise ConfigError("Every static layer is off. Switch one on under processing.rdr2geo.")


def _shown(burst: Burst) -> Burst:
    """Return the burst with all its pixels valid, and a margin: the layers serve other dates."""
    return replace(burst, valid=Window.whole(burst.shape).grown(*_MARGIN))


def _static_geometry(job: Job, grid: MapGrid) -> tuple[StaticGeometry, Dem]:
    """Return the geometry of the static layers, and the DEM that it was computed from."""
    config, burst = job.config, _shown(job.burst)
    look, threads = first_look(job, grid), threads_of(config)
    with thread_pool(threads) as background:
        terrain = background.submit(load_terrain, job, grid, look)
        radar = background.submit(radar_lattice, burst, grid, look.dem_grid)
        los = background.submit(line_of_sight_lattice, burst, grid, look.dem_grid)
        try:
            profiles = Profiles(burst, grid, look.dem_grid)
            path = config.dynamic_ancillary_file_group.dem_file
            dem = read_dem(path, look.dem_grid, profiles.dem_window())
            with_mask = config.processing.rdr2geo.compute_layover_shadow_mask
            mask = Mask.of(profiles, dem, threads) if with_mask else Mask.clear()
        except Exception:
            terrain.result()  # a DEM that a CSLC would refuse is refused in the same words
            raise
    checked = terrain.result().dem
    geometry = StaticGeometry(
        radar=radar.result(),
        los=los.result(),
        surface=Surface.of(DemSpline.of(dem.with_blank_gaps())),
        extent=DemExtent.of(dem),
        frame=RadarFrame.of(burst),
        mask=mask,
    )
    return geometry, replace(
        dem, void_count=checked.void_count, identity=checked.identity, warnings=checked.warnings
    )


def _write_layers(
    file: h5py.File,
    context: ProductContext,
    geometry: StaticGeometry,
    dem: Dem,
    progress: TileProgress | None,
) -> None:
    """Write the rasters and their statistics, and the metadata meanwhile."""
    config, grid = context.config, context.grid
    layers = static_layers(config.processing.rdr2geo)
    with_quality = config.quality_assurance.perform_qa
    x_m, y_m = grid.x_centres_m(), grid.y_centres_m()
    with_place = any(layer.name in PLACE for layer in layers)
    statistics: dict[Window, LayerStatistics] = {}

    def compute(tile: Window) -> TileValues:
        rows, columns = tile.slices
        computed = static_tile(geometry, x_m[columns], y_m[rows], with_place=with_place)
        if computed is None:
            return {}
        values = stored_static_values(computed, layers)
        statistics[tile] = LayerStatistics.of(values if with_quality else {})
        return values

    def describe() -> None:
        write_identification(file, context)
        write_metadata(file, context, dem)

    writer = RasterWriter(file.create_group("data"), grid, layers, config.output)
    tiles = tiles_with_data(writer.tiles(), grid, geometry.radar, geometry.frame, dem)
    writer.write(tiles, compute, threads=threads_of(config), progress=progress, meanwhile=describe)
    if not statistics:
        raise grid_misses(context.burst_id)
    if with_quality:
        write_quality(file, layers, [statistics[tile] for tile in tiles if tile in statistics])
