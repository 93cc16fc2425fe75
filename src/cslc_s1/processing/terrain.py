"""The terrain under a job's grid: its DEM, and rdr2geo at the nodes of the correction LUT."""

import contextlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from cslc_s1.ancillary.datum_statement import DatumStatement
from cslc_s1.ancillary.dem import Dem, DemGrid, read_dem, read_dem_grid, read_dem_pixels_m
from cslc_s1.ancillary.dem_identity import DemIdentity, whole_tiles
from cslc_s1.ancillary.dem_warnings import FAR_M, FEWEST_ANNOTATED_POINTS, annotation_warnings
from cslc_s1.arrays import FloatArray
from cslc_s1.errors import CoverageError, InputError
from cslc_s1.geocoding.dem_coverage import (
    bounds_needed,
    dem_pixels_under,
    misses_nodes,
    plainly_misses,
)
from cslc_s1.geocoding.lut import LutGrid, radar_window
from cslc_s1.geocoding.rdr2geo import RangeCircles
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight, ground_point
from cslc_s1.processing.plan import Job
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.burst_id import BurstId

_EDGE_PIXELS = 10  # beyond the file: more than the spline reads, so further ones would add nothing


@dataclass(frozen=True, kw_only=True, eq=False)
class Terrain:
    """A job's DEM, the nodes of its correction LUT, and the ground that each node sees."""

    dem: Dem
    nodes: LutGrid
    los: LineOfSight  # of the nodes


class FirstLook(NamedTuple):
    """What a job's grid needs, as far as that is known without any height."""

    window: Window  # of the burst, that the grid may show
    dem_grid: DemGrid


def load_terrain(job: Job, grid: MapGrid, look: FirstLook | None = None) -> Terrain:
    """Read the DEM under a grid, and solve rdr2geo at the LUT's nodes.

    A DEM that does not hold all the ground that the product shows is refused.
    """
    burst, luts = job.burst, job.config.processing.correction_luts
    window, dem_grid = look or first_look(job, grid)
    nodes = LutGrid.covering(burst, window, luts.azimuth_spacing, luts.range_spacing)
    circles = RangeCircles(burst, nodes, dem_grid)
    needed = dem_grid.near_file(circles.dem_window(), _EDGE_PIXELS)
    if min(needed.shape) < _EDGE_PIXELS:
        raise _too_small(job, grid)
    needed = dem_grid.near_file(whole_tiles(dem_grid, needed), _EDGE_PIXELS)
    path = job.config.dynamic_ancillary_file_group.dem_file
    dem = read_dem(path, dem_grid, needed)
    los = circles.meet(dem)
    if misses_nodes(dem, burst, grid, los):
        raise _too_small(job, grid)
    shown = _in_dem(dem_grid, los.lon_deg, los.lat_deg) & _in_dem(dem_grid, *grid.outline())
    warnings = dem.warnings + annotation_warnings(path, _above_annotation_m(path, dem, burst))
    dem = replace(dem, identity=str(DemIdentity.of(dem, shown)), warnings=warnings)
    return Terrain(dem=_with_voids_counted(job, grid, dem, los), nodes=nodes, los=los)


def dem_identity_under(path: Path, statement: DatumStatement, grid: MapGrid) -> DemIdentity | None:
    """Return the identity of a DEM under a whole grid, or None if it lies elsewhere."""
    lon_deg, lat_deg = grid.outline()
    dem_grid = read_dem_grid(path, float(lon_deg[0]), statement)
    rows, columns = dem_grid.pixel(lon_deg, lat_deg)
    if not np.isfinite([rows, columns]).all():
        return None
    window = dem_grid.near_file(whole_tiles(dem_grid, Window.covering(rows, columns)), 0)
    if window.empty:
        return None
    return DemIdentity.of(read_dem(path, dem_grid, window), _in_dem(dem_grid, lon_deg, lat_deg))


def _above_annotation_m(path: Path, dem: Dem, burst: Burst) -> FloatArray:
    """Return the DEM's height less the annotated one, at the points along a burst's first line."""
    annotated_m = np.array(burst.terrain_heights_m)
    if not annotated_m.any():  # the annotation has no geolocation grid
        return np.empty(0)
    if not np.ptp(annotated_m):  # one height for the whole scene may be that of any part of it
        lowest_m, highest_m = dem.heights_m.min() - FAR_M, dem.heights_m.max() + FAR_M
        if lowest_m <= annotated_m[0] <= highest_m:
            return np.empty(0)
    range_m = burst.range_m(np.linspace(0, burst.shape[1] - 1, len(annotated_m)))
    row, column = dem.grid.pixel(*ground_point(burst.orbit, 0.0, range_m, annotated_m))
    held = dem.grid.holds(row, column)
    rows, columns = (np.floor(index[held] + 0.5).astype(int) for index in (row, column))
    pixels = [Window(i, i + 1, j, j + 1) for i, j in zip(rows, columns, strict=True)]
    heights_m = np.full(len(pixels), np.nan)
    for n, pixel in enumerate(pixels):
        if not (pixel & dem.window).empty:
            at = pixel.within(dem.window).slices
            is_void = dem.voids is not None and dem.voids[at].item()
            heights_m[n] = np.nan if is_void else dem.heights_m[at].item()
    if np.isfinite(heights_m).sum() < FEWEST_ANNOTATED_POINTS <= len(pixels):  # as for a crop
        with contextlib.suppress(InputError, ValueError):  # the product needs none of these pixels
            heights_m = read_dem_pixels_m(path, dem.grid, pixels)
    return (heights_m - annotated_m[held])[np.isfinite(heights_m)]


def _in_dem(dem_grid: DemGrid, lon_deg: FloatArray, lat_deg: FloatArray) -> shapely.Geometry:
    """Return the hull, in a DEM's rows and columns, of a ring or a table of points."""
    if lon_deg.ndim == 2:
        lon_deg, lat_deg = (np.r_[v[0], v[-1], v[:, 0], v[:, -1]] for v in (lon_deg, lat_deg))
    return shapely.linestrings(*dem_grid.pixel(lon_deg, lat_deg)).convex_hull


def first_look(job: Job, grid: MapGrid) -> FirstLook:
    """Return the burst's window and the DEM's grid.

    Reading the pixels is long work, so a DEM whose header shows it to be unfit is refused here.
    """
    window = radar_window(job.burst, grid)
    if (window & job.burst.valid).empty:
        raise grid_misses(job.burst_id)
    dem_grid = dem_grid_of(job)
    if plainly_misses(dem_grid, job.burst, grid):
        raise _too_small(job, grid)
    return FirstLook(window, dem_grid)


def dem_grid_of(job: Job) -> DemGrid:
    """Return the layout of a job's DEM."""
    path = job.config.dynamic_ancillary_file_group.dem_file
    return read_dem_grid(path, job.burst.centre()[0], job.config.datum_statement)


def _with_voids_counted(job: Job, grid: MapGrid, dem: Dem, nodes: LineOfSight) -> Dem:
    """Return the DEM with its voids under the product counted; refuse it if all there are void."""
    path = job.config.dynamic_ancillary_file_group.dem_file
    if dem.voids is None:
        return dem
    under = dem_pixels_under(dem, job.burst, grid, nodes)
    dem = replace(dem, void_count=int(np.count_nonzero(under & dem.voids)))
    fills = dem.grid.statement.fills_voids
    unknown = dem.gaps if fills else dem.voids
    count = 0 if unknown is None else int(np.count_nonzero(under & unknown))
    if count and count == np.count_nonzero(under):
        raise CoverageError(
            f"DEM {path} has only voids under burst {job.burst_id}. {_remedy(job, grid)} "
            "If all of it is sea, fill the voids with the sea's height."
        )
    if count:
        effect = (
            "lie in large voids on land, so the product is empty there. Give a DEM without them."
            if fills
            else "have no height and were put at 0 m. On land, location and phase are wrong there."
        )
        dem = replace(dem, warnings=(*dem.warnings, f"{count} pixels of the DEM {effect}"))
    return dem


def grid_misses(burst_id: BurstId) -> CoverageError:
    """Return the error for a grid that holds none of its burst's pixels."""
    return CoverageError(
        f"The grid of {burst_id} misses the burst's pixels. "
        "Check processing.geocoding.bbox and the burst database."
    )


def _too_small(job: Job, grid: MapGrid) -> CoverageError:
    """Return the error for a DEM that does not cover the burst."""
    path = job.config.dynamic_ancillary_file_group.dem_file
    return CoverageError(f"DEM {path} does not cover burst {job.burst_id}. {_remedy(job, grid)}")


def _remedy(job: Job, grid: MapGrid) -> str:
    """Return the sentence that gives the bounds which a DEM needs."""
    west, south, east, north = bounds_needed(job.burst, grid)
    return (
        f"Give one that spans longitude {west:.2f} to {east:.2f} "
        f"and latitude {south:.2f} to {north:.2f}."
    )
