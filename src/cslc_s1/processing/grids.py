"""The grid on which a job's product lies."""

import logging
import math
from pathlib import Path

from cslc_s1.burst_db.grids import TOLERATED_OVERHANG_M, burst_box, is_at_nominal_place, overhang_m
from cslc_s1.burst_db.ids import synchronisation_offset_s, synchronisation_warning
from cslc_s1.burst_db.lookup import kept_box, local_databases, read_box
from cslc_s1.config.model import Geocoding
from cslc_s1.errors import ConfigError, CoverageError
from cslc_s1.geometry.footprint import footprint
from cslc_s1.geometry.grid import MapBox, MapGrid
from cslc_s1.processing.plan import Job
from cslc_s1.sentinel1.burst_id import BurstId

MOST_PIXELS = 10**10  # a hundred times a burst at 5 m by 10 m
_MOST_PIXELS_A_SIDE = 10**6  # before any crop
_LONGEST_STEP_M = 100_000.0
_GROUND_SPEED_M_S = 6900.0

_log = logging.getLogger(__name__)


def grid_of(job: Job) -> MapGrid:
    """Return a job's grid: its box at the runconfig's posting, snapped and cropped as it asks."""
    if job.kept_grid:
        return job.kept_grid
    box, database = _box_of(job)
    _check_holds_burst(box, job, database)
    return grid_in(box, job.config.processing.geocoding, job.burst_id)


def grid_in(box: MapBox, settings: Geocoding, burst_id: BurstId) -> MapGrid:
    """Return a burst's grid in a given box, at the runconfig's posting, snapped and cropped."""
    _check_steps(box, settings)
    grid = box.snapped(settings.x_snap, settings.y_snap).grid(
        settings.x_posting, settings.y_posting
    )
    if settings.bbox is not None:
        window = grid.window_over(settings.bbox)
        if window.empty:
            raise CoverageError(
                f"processing.geocoding.bbox {list(settings.bbox)} lies outside burst "
                f"{burst_id}. Give it as [west, south, east, north] in degrees."
            )
        grid = grid.cut(window)
    if math.prod(grid.shape) > MOST_PIXELS:
        raise ConfigError(
            f"{_posting(settings)} make a grid of {grid.shape[1]:,} by {grid.shape[0]:,} pixels, "
            f"over the limit of {MOST_PIXELS:,}. Give a coarser posting, or crop with bbox."
        )
    return grid


def _box_of(job: Job) -> tuple[MapBox, Path | None]:
    """Return the burst's box, and the database that it comes from, unless it is derived."""
    if database := job.config.static_ancillary_file_group.burst_database_file:
        return read_box(database, job.burst_id), database
    paths = job.config.product_path_group
    for database in local_databases(paths.scratch_path, paths.product_path):
        if box := kept_box(database, job.burst_id):
            _log.info("The grid of %s is the one kept in %s.", job.burst_id, database)
            return box, database
    outline = footprint(*job.burst.outline())
    if not is_at_nominal_place(job.burst_id, outline):
        _log.warning(
            "%s is not where Sentinel-1's reference orbit puts its ID, so its grid follows its own "
            "footprint. Give all its dates one burst_database_file, from `cslc_s1 burst-db build`.",
            job.label,
        )
    return burst_box(job.burst_id, outline), None


def _check_holds_burst(box: MapBox, job: Job, database: Path | None) -> None:
    """Refuse a box that the burst overhangs by much, and warn if by a little.

    A wrong ID or a wrong row would otherwise give a product that is cut short or empty.
    """
    beyond_m = overhang_m(box, *job.burst.outline())
    if not beyond_m <= TOLERATED_OVERHANG_M:
        slipped_m = abs(synchronisation_offset_s(job.burst)) * _GROUND_SPEED_M_S
        cause = synchronisation_warning(job.burst)
        if cause and beyond_m - slipped_m <= TOLERATED_OVERHANG_M:
            raise CoverageError(
                f"{job.burst_id} in {job.burst.acquisition.path} lies {beyond_m / 1000:,.0f} km "
                f"beyond its box. {cause}"
            )
        raise CoverageError(
            f"The footprint of {job.burst_id} in {job.burst.acquisition.path} is not in its box in "
            f"{database}: it lies {beyond_m / 1000:,.0f} km beyond it. Give another database; "
            "`cslc_s1 burst-db build` makes one from the SAFE. "
            "To crop, use processing.geocoding.bbox."
        )
    if beyond_m > 0:
        _log.warning(
            "%s reaches about %.0f m beyond its box%s, and is cut there.",
            job.burst_id,
            beyond_m,
            f" in {database}" if database else "",
        )


def _check_steps(box: MapBox, settings: Geocoding) -> None:
    """Refuse a posting or snap that is far too coarse or too fine."""
    for key in ("x_posting", "y_posting", "x_snap", "y_snap"):
        if (getattr(settings, key) or 0) > _LONGEST_STEP_M:
            raise ConfigError(
                f"processing.geocoding.{key} is {getattr(settings, key):g} m, more than a burst's "
                f"width. Give at most {_LONGEST_STEP_M:g}."
            )
    columns = (box.east_m - box.west_m) / settings.x_posting
    rows = (box.north_m - box.south_m) / settings.y_posting
    if max(columns, rows) > _MOST_PIXELS_A_SIDE:
        raise ConfigError(
            f"{_posting(settings)} make a grid of {columns:.3g} by {rows:.3g} pixels, "
            f"over the limit of {_MOST_PIXELS_A_SIDE:,} a side. "
            "Give the posting in metres; 5 and 10 are usual."
        )


def _posting(settings: Geocoding) -> str:
    return (
        f"processing.geocoding.x_posting ({settings.x_posting:g} m) and "
        f"y_posting ({settings.y_posting:g} m)"
    )
