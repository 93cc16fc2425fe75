"""The ground under a job's grid: its DEM, and where the correction tables' nodes meet it."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from cslc_s1.burst_id import BurstId
from cslc_s1.dem import Dem, PostGrid
from cslc_s1.errors import CoverageError
from cslc_s1.geocoding.dem_cover import bounds_needed, misses_nodes, plainly_misses, posts_under
from cslc_s1.geocoding.table_nodes import Rays, TableNodes, radar_window
from cslc_s1.geometry import Sighting
from cslc_s1.grid import MapGrid
from cslc_s1.readers.dem import read_dem, read_post_grid
from cslc_s1.window import Window
from cslc_s1.workflows.planning import Job

_EDGE_POSTS = 10  # beyond the file: more than the spline reads, so further ones would add nothing

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, eq=False)
class Ground:
    dem: Dem
    nodes: TableNodes
    sighting: Sighting  # of the nodes


def pixels_needed(job: Job, grid: MapGrid) -> Window:
    """The part of the burst that the grid may show.

    Reading it is long work, so a DEM whose header shows it to be unfit is refused here.
    """
    return _first_look(job, grid)[0]


def survey_ground(job: Job, grid: MapGrid) -> Ground:
    """Refuses a DEM that does not hold all the ground that the product shows."""
    burst, tables = job.burst, job.config.processing.correction_luts
    window, posts = _first_look(job, grid)
    nodes = TableNodes.covering(burst, window, tables.azimuth_spacing, tables.range_spacing)
    rays = Rays(burst, nodes, posts)
    needed = posts.near_file(rays.posts_needed(), _EDGE_POSTS)
    if min(needed.shape) < _EDGE_POSTS:
        raise _too_small(job, grid)
    dem = read_dem(job.config.dynamic_ancillary_file_group.dem_file, posts, needed)
    sighting = rays.meet(dem)
    if misses_nodes(dem, burst, grid, sighting):
        raise _too_small(job, grid)
    return Ground(dem=_with_voids_counted(job, grid, dem, sighting), nodes=nodes, sighting=sighting)


def _first_look(job: Job, grid: MapGrid) -> tuple[Window, PostGrid]:
    window = radar_window(job.burst, grid)
    if (window & job.burst.valid).empty:
        raise grid_misses(job.burst_id)
    posts = read_post_grid(job.config.dynamic_ancillary_file_group.dem_file, job.burst.centre()[0])
    if plainly_misses(posts, job.burst, grid):
        raise _too_small(job, grid)
    return window, posts


def _with_voids_counted(job: Job, grid: MapGrid, dem: Dem, nodes: Sighting) -> Dem:
    """Only the voids under the product count. Refuses a DEM that has nothing else there."""
    path = job.config.dynamic_ancillary_file_group.dem_file
    if dem.voids is None:
        if not any(row.any() for row in dem.heights_m):
            _log.warning("DEM %s is 0 m all over %s. Is a tile missing?", path, job.burst_id)
        return dem
    under = posts_under(dem, job.burst, grid, nodes)
    count = int(np.count_nonzero(under & dem.voids))
    if count and count == np.count_nonzero(under):
        raise CoverageError(
            f"DEM {path} has only voids under burst {job.burst_id}. {_remedy(job, grid)} "
            "If all of it is sea, fill the voids with the sea's height."
        )
    return replace(dem, void_count=count)


def grid_misses(burst_id: BurstId) -> CoverageError:
    return CoverageError(
        f"The grid of {burst_id} misses the burst's pixels. "
        "Check processing.geocoding.bbox and the burst database."
    )


def _too_small(job: Job, grid: MapGrid) -> CoverageError:
    path = job.config.dynamic_ancillary_file_group.dem_file
    return CoverageError(f"DEM {path} does not cover burst {job.burst_id}. {_remedy(job, grid)}")


def _remedy(job: Job, grid: MapGrid) -> str:
    west, south, east, north = bounds_needed(job.burst, grid)
    return (
        f"Give one that spans longitude {west:.2f} to {east:.2f} "
        f"and latitude {south:.2f} to {north:.2f}."
    )
