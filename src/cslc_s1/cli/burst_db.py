"""The commands `cslc_s1 burst-db build` and `cslc_s1 burst-db query`."""

import argparse
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cslc_s1.cli.arguments import burst_id, degrees
from cslc_s1.cli.listing import Item, add_format_arguments, print_items, print_table
from cslc_s1.errors import ConfigError, CoverageError
from cslc_s1.geometry.box import AREA_FORMATS
from cslc_s1.sentinel1.burst_id import BurstId

if TYPE_CHECKING:
    from cslc_s1.burst_db.query import BurstDatabase, Entry

_SHOWN = ("burst_id", "epsg", "xmin", "ymin", "xmax", "ymax")
_OUTLINES_AT_ONCE = 10_000

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the actions `build` and `query`, with their arguments."""
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    summary = "make a database, or add to one; a grid that is there never changes"
    build = actions.add_parser("build", help=summary, description=f"{summary.capitalize()}.")
    build.set_defaults(action=_build)
    build.add_argument("database", type=Path, metavar="OUT", help="the SQLite file to write")
    build.add_argument(
        "sources",
        nargs="+",
        type=Path,
        metavar="SOURCE",
        help="ESA's burst map (SQLite, its zip, or CSV with WKT) or a SAFE, to derive grids from; "
        "a product or another burst database, whose grids are adopted",
    )
    summary = "list the bursts that meet every condition given"
    query = actions.add_parser("query", help=summary, description=f"{summary.capitalize()}.")
    query.set_defaults(action=_query)
    _add_query_arguments(query)


def run(arguments: argparse.Namespace) -> int:
    """Build or query a burst database, and return the exit code."""
    arguments.action(arguments)
    return 0


def _add_query_arguments(query: argparse.ArgumentParser) -> None:
    query.add_argument("database", type=Path, metavar="DB", help="ours or OPERA's")
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    query.add_argument(
        "--burst-id", type=burst_id, metavar="ID", help="like t064_135523_iw2", **several
    )
    query.add_argument("--track", type=_track, metavar="N", help="from 1 to 175", **several)
    place = query.add_mutually_exclusive_group()
    place.add_argument("--point", nargs=2, type=degrees, metavar=("LON", "LAT"), help="in degrees")
    place.add_argument(
        "--bbox",
        nargs=4,
        type=degrees,
        metavar=("WEST", "SOUTH", "EAST", "NORTH"),
        help="in degrees; WEST beyond EAST crosses the antimeridian",
    )
    place.add_argument("--area", type=Path, metavar="FILE", help=AREA_FORMATS)
    query.add_argument(
        "--buffer", type=float, metavar="METRES", help="widen the point, the box or the area"
    )
    add_format_arguments(query)


def _build(arguments: argparse.Namespace) -> None:
    from cslc_s1.processing.burst_database import build_database

    added = build_database(arguments.database, arguments.sources)
    _log.info("Bursts in %s: %d, of which %d are new.", arguments.database, added.total, added.new)


def _query(arguments: argparse.Namespace) -> None:
    from cslc_s1.burst_db.query import open_database

    area = _area(arguments)
    with open_database(arguments.database) as database:
        _check_present(database, arguments.burst_id)
        if area is not None and not database.indexed:
            _log.info("%s has no R-tree, so every box is tested.", database.path)
        entries = database.find(arguments.burst_id, arguments.track, area)
        if not entries:
            _log.info("No burst of %s meets the conditions.", database.path)
        if arguments.format:
            print_items(_items(database, entries), arguments.format)
        else:
            print_table(_SHOWN, [entry[: len(_SHOWN)] for entry in entries])


def _check_present(database: "BurstDatabase", burst_ids: list[BurstId]) -> None:
    """Warn of burst IDs that the database lacks, or raise if it lacks them all."""
    held = {entry.burst_id for entry in database.find(burst_ids)} if burst_ids else set()
    if missing := sorted(set(map(str, burst_ids)) - held):
        message = f"{database.path} has no burst {' or '.join(missing)}."
        if not held:
            raise CoverageError(f"{message} Check the ID, or give a database that holds it.")
        _log.warning("%s", message)


def _area(arguments: argparse.Namespace) -> Any:
    from cslc_s1.geometry.area import buffered

    place = _place(arguments)
    if arguments.buffer is None:
        return place
    if place is None:
        raise ConfigError("--buffer needs a place. Give --point, --bbox or --area.")
    return buffered(place, arguments.buffer)


def _place(arguments: argparse.Namespace) -> Any:
    import shapely

    from cslc_s1.geometry.area import area_of_box, read_area
    from cslc_s1.geometry.footprint import cut_at_antimeridian

    if arguments.point:
        if abs(arguments.point[1]) > 90:
            raise ConfigError(
                "--point takes the longitude first, then a latitude within 90 degrees."
            )
        return cut_at_antimeridian(shapely.Point(arguments.point))
    if arguments.bbox:
        return area_of_box(*arguments.bbox)
    return read_area(arguments.area) if arguments.area else None


def _items(database: "BurstDatabase", entries: list["Entry"]) -> Iterator[Item]:
    import shapely

    for start in range(0, len(entries), _OUTLINES_AT_ONCE):
        some = entries[start : start + _OUTLINES_AT_ONCE]
        for entry, wkt in zip(some, shapely.to_wkt(database.outlines(some), 6), strict=True):
            yield entry._asdict() | {"footprint": wkt, "footprint_is_box": not entry.footprint}


def _track(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= 175):
        raise argparse.ArgumentTypeError(f"{text!r} is not a track; give a number from 1 to 175")
    return int(text)
