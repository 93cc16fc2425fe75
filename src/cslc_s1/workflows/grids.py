"""The grid on which a job's product lies."""

from cslc_s1.burst_db.boxes import read_box
from cslc_s1.errors import ConfigError, CoverageError
from cslc_s1.grid import MapGrid
from cslc_s1.workflows.planning import Job


def grid_of(job: Job) -> MapGrid:
    """The burst's box at the runconfig's posting, snapped and cropped as it asks."""
    database = job.config.static_ancillary_file_group.burst_database_file
    if database is None:
        raise ConfigError("Give static_ancillary_file_group.burst_database_file.")
    settings = job.config.processing.geocoding
    box = read_box(database, job.burst_id).snapped(settings.x_snap, settings.y_snap)
    grid = box.grid(settings.x_posting, settings.y_posting)
    if settings.bbox is None:
        return grid
    window = grid.window_over(settings.bbox)
    if window.empty:
        raise CoverageError(
            f"processing.geocoding.bbox {list(settings.bbox)} lies outside burst {job.burst_id}. "
            "Give it as [west, south, east, north] in degrees."
        )
    return grid.cut(window)
