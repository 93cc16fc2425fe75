"""`cslc_s1 search`: list the tracks that see an area, with their dates and sizes."""

import argparse
import contextlib
from pathlib import Path

from cslc_s1.cli import stack
from cslc_s1.cli.arguments import full_path
from cslc_s1.cli.listing import print_items
from cslc_s1.cli.tracks import print_tracks
from cslc_s1.errors import ConfigError, InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `cslc_s1 search`."""
    stack.add_selection_arguments(parser, area_flags=("--area",))
    add = parser.add_argument
    add("--runconfig", type=full_path, metavar="FILE", help="for the polarization and the sizes")
    add("--json", action="store_true", help="print a list of objects")
    add(
        "--geojson",
        nargs="?",
        const=True,
        dest="features",
        metavar="FILE",
        help="print a collection of features; with a file, the same as --area",
    )
    parser.set_defaults(working_dir=Path("/"), **dict.fromkeys(stack.INPUTS))


def run(arguments: argparse.Namespace) -> int:
    """Print what each track offers of the selection, and return the exit code."""
    if isinstance(arguments.features, str):
        arguments.geojson, arguments.features = full_path(arguments.features), None
    if arguments.json and arguments.features:
        raise ConfigError("Give --json or --geojson, not both.")
    if not (arguments.bbox or arguments.geojson or arguments.burst_id):
        raise ConfigError("Say where to search: give --bbox, --area or --burst-id.")
    request = stack.request_of(arguments)
    from cslc_s1.download.session import Session
    from cslc_s1.stack.offers import NOTHING_ON_OFFER, search_tracks
    from cslc_s1.stack.track_table import track_item

    with contextlib.closing(Session()) as session:
        tracks = search_tracks(session, request)
    if arguments.json or arguments.features:
        print_items(map(track_item, tracks), "json" if arguments.json else "geojson")
    elif tracks:
        print_tracks(tracks)
    if not tracks:
        raise InputError(NOTHING_ON_OFFER)
    return 0
