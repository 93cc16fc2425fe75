"""`s1_geocode_stack.py`: COMPASS's flags, runconfigs and run files, from our planner."""

import argparse
import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING

from cslc_s1.cli.arguments import burst_id, day, full_path, typed_words
from cslc_s1.cli.console import EXIT_SOME_FAILED, run_command
from cslc_s1.cli.operation import add_set_argument
from cslc_s1.errors import ConfigError
from cslc_s1.version import __version__

if TYPE_CHECKING:
    import shapely

_log = logging.getLogger(__name__)


def main(argv: Sequence[str] | None = None) -> int:
    """Run `s1_geocode_stack.py` and return the exit code."""
    parser = argparse.ArgumentParser(
        prog="s1_geocode_stack.py",
        description="Write a runconfig and a shell script for each burst and date, as COMPASS "
        "does. It processes nothing; `cslc_s1 stack` does the work too.",
    )
    add = parser.add_argument
    add("-s", "--slc-dir", type=full_path, required=True, help="SAFE folders and zips")
    add("-d", "--dem-file", type=full_path, required=True, help="any GDAL raster of heights")
    add("-o", "--orbit-dir", type=full_path, help="orbit files (default: WORKING_DIR/orbits)")
    add("-w", "--working-dir", type=full_path, default="stack", help="(default: stack)")
    add("-sd", "--start-date", type=day, help="first day, as YYYYMMDD")
    add("-ed", "--end-date", type=day, help="last day")
    add("-exd", "--exclude-dates", type=day, nargs="+", metavar="DATE")
    add("-b", "--burst-id", type=burst_id, nargs="+", metavar="ID")
    add("--common-bursts-only", action="store_true", help="only bursts that every date has")
    add("-p", "--pol", nargs="+", choices=("co-pol", "cross-pol", "dual-pol"))
    add("-dx", "--x-spac", type=float, help="pixel width in metres (5)")
    add("-dy", "--y-spac", type=float, help="pixel height in metres (10)")
    corners = "XMIN", "YMIN", "XMAX", "YMAX"
    add("--bbox", type=float, nargs=4, metavar=corners, help="selects bursts; does not crop")
    add("--bbox-epsg", type=int, default=4326, help="the system of --bbox (4326)")
    add("-e", "--output-epsg", type=int, help="has no effect, as in COMPASS")
    add("--burst-db-file", type=full_path, help="the bursts' grids; without it they are derived")
    add("-nf", "--no-flatten", action="store_true", help="keep the phase of the geometric range")
    add("-nc", "--no-corrections", action="store_true", help="apply no timing corrections")
    add("--unzipped", action="store_true", help="has no effect: both forms are always taken")
    add("--convention", choices=("compass", "papers"), help="(compass)")
    add_set_argument(parser)
    add("--version", action="version", version=f"cslc_s1 {__version__}")
    arguments = parser.parse_args(typed_words(argv))
    return run_command(lambda: _write(arguments))


def _write(arguments: argparse.Namespace) -> int:
    from cslc_s1.cli.stack import request_of
    from cslc_s1.config.assignments import parse_assignments
    from cslc_s1.stack import write_run_files

    orbit_dir = arguments.orbit_dir or arguments.working_dir / "orbits"
    if not (arguments.orbit_dir or orbit_dir.is_dir()):
        raise ConfigError("Orbit files are not downloaded. Give their folder with --orbit-dir.")
    if arguments.output_epsg:
        _log.warning("--output-epsg has no effect: each burst's grid is its burst database's.")
    polarization = None
    if arguments.pol:
        polarization = arguments.pol[0] if len(set(arguments.pol)) == 1 else "dual-pol"
    changes = {
        "processing.polarization": polarization,
        "processing.geocoding.flatten": False if arguments.no_flatten else None,
        "processing.geocoding.x_posting": arguments.x_spac,
        "processing.geocoding.y_posting": arguments.y_spac,
        "processing.correction_luts.enabled": False if arguments.no_corrections else None,
        "processing.correction_luts.convention": arguments.convention,
    }
    settings = {key: value for key, value in changes.items() if value is not None}
    request = request_of(
        arguments,
        orbit_dir=orbit_dir,
        settings=settings | parse_assignments(arguments.assignments),
        bbox=None,
        area=_area(arguments.bbox, arguments.bbox_epsg),
        static_layers=False,
    )
    scripts, complete = write_run_files(request)
    _log.info("Run files written to %s: %d.", scripts[0].parent, len(scripts))
    return 0 if complete else EXIT_SOME_FAILED


def _area(box: list[float] | None, epsg: int) -> "shapely.Geometry | None":
    from cslc_s1.geometry.area import area_of_box

    if box is None:
        return None
    if epsg == 4326:
        return area_of_box(*box)
    from pyproj.exceptions import ProjError

    from cslc_s1.geometry.footprint import footprint
    from cslc_s1.geometry.grid import MapBox

    try:
        edges = MapBox(epsg=epsg, west_m=box[0], south_m=box[1], east_m=box[2], north_m=box[3])
        lon_deg, lat_deg = edges.grid(box[2] - box[0], box[3] - box[1]).outline()
        if not (abs(lat_deg) <= 90).all():
            raise ValueError("off the map")
        return footprint(lon_deg, lat_deg)
    except (ProjError, ValueError) as error:
        raise ConfigError(
            f"--bbox {box} is no box in EPSG:{epsg}. Give XMIN YMIN XMAX YMAX in that system."
        ) from error
