"""The ground at the correction tables' nodes under `convention: compass`."""

from dataclasses import replace

from cslc_s1.corrections.compass import TableEnd
from cslc_s1.geocoding.compass_nodes import CompassRays, region_posts
from cslc_s1.geometry import Sighting
from cslc_s1.readers.dem import read_dem
from cslc_s1.window import Window
from cslc_s1.workflows.ground import Ground
from cslc_s1.workflows.planning import Job

_STENCIL_POSTS = 10


def compass_sighting(job: Job, ground: Ground) -> Sighting:
    """Reads the DEM around the whole burst, so that a crop finds the same ground as the whole."""
    burst, nodes, posts = job.burst, ground.nodes, ground.dem.posts
    end = TableEnd.of(burst, nodes.time_step_s, nodes.range_step_m)
    rays = CompassRays(burst, replace(nodes, window=replace(nodes.window, left=0)), posts)
    region = posts.near_file(region_posts(burst, end, nodes, posts), 0)
    needed = posts.near_file(rays.posts_needed(), _STENCIL_POSTS)
    both = Window(
        min(region.top, needed.top),
        max(region.bottom, needed.bottom),
        min(region.left, needed.left),
        max(region.right, needed.right),
    )
    dem = read_dem(job.config.dynamic_ancillary_file_group.dem_file, posts, both)
    mean_m = float(dem.heights_m[region.within(both).slices].mean(dtype=float))
    return rays.settle(dem, mean_m, nodes.window.left)
