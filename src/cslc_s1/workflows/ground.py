"""The ground under a job's grid: its DEM, and where the correction tables' nodes meet it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cslc_s1.dem import Dem
from cslc_s1.ellipsoid import unwrap_longitude
from cslc_s1.errors import CoverageError
from cslc_s1.geocoding.table_nodes import Rays, TableNodes, radar_window
from cslc_s1.geometry import Sighting
from cslc_s1.grid import MapGrid
from cslc_s1.readers.dem import read_dem, read_post_grid
from cslc_s1.window import Window
from cslc_s1.workflows.planning import Job

_SUGGESTED_MARGIN_DEG = 0.1


@dataclass(frozen=True, kw_only=True, eq=False)
class Ground:
    dem: Dem
    nodes: TableNodes
    sighting: Sighting  # of the nodes


def pixels_needed(job: Job, grid: MapGrid) -> Window:
    """The part of the burst that the grid may show."""
    window = radar_window(job.burst, grid)
    if (window & job.burst.valid).empty:
        raise CoverageError(
            f"The grid of {job.burst_id} misses the burst's pixels. "
            "Check processing.geocoding.bbox and the burst database."
        )
    return window


def survey_ground(job: Job, grid: MapGrid) -> Ground:
    """Refuses a DEM that does not hold all the ground that the product shows."""
    burst, tables = job.burst, job.config.processing.correction_luts
    path = job.config.dynamic_ancillary_file_group.dem_file
    posts = read_post_grid(path, burst.centre()[0])
    window = pixels_needed(job, grid)
    nodes = TableNodes.covering(burst, window, tables.azimuth_spacing, tables.range_spacing)
    rays = Rays(burst, nodes, posts)
    dem = read_dem(path, posts, rays.posts_needed())
    ground = Ground(dem=dem, nodes=nodes, sighting=rays.meet(dem))
    _check_cover(job, grid, ground, path)
    return ground


def _check_cover(job: Job, grid: MapGrid, ground: Ground, path: Path) -> None:
    posts, window, burst, seen = ground.dem.posts, ground.dem.window, job.burst, ground.sighting
    if posts.holds(*np.ogrid[window.slices]).all():
        return
    line, sample, valid = burst.line(seen.time_s), burst.sample(seen.range_m), burst.valid
    row, column = grid.pixel(seen.lon_deg, seen.lat_deg)
    shown = (line >= valid.top) & (line < valid.bottom) & (row >= 0) & (row <= grid.shape[0])
    shown &= (
        (sample >= valid.left) & (sample < valid.right) & (column >= 0) & (column <= grid.shape[1])
    )
    lon_deg, lat_deg = unwrap_longitude(seen.lon_deg[shown], burst.centre()[0]), seen.lat_deg[shown]
    if not posts.holds(*posts.post(lon_deg, lat_deg)).all():
        west, south = (values.min() - _SUGGESTED_MARGIN_DEG for values in (lon_deg, lat_deg))
        east, north = (values.max() + _SUGGESTED_MARGIN_DEG for values in (lon_deg, lat_deg))
        raise CoverageError(
            f"DEM {path} does not cover burst {job.burst_id}. Give one that spans longitude "
            f"{west:.2f} to {east:.2f} and latitude {south:.2f} to {north:.2f}."
        )
