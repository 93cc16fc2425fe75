"""`cslc_s1 search`: list the tracks that see an area, with their dates and sizes."""

import argparse
import os
from pathlib import Path

from cslc_s1.cli import stack
from cslc_s1.cli.arguments import full_path
from cslc_s1.cli.listing import print_items
from cslc_s1.errors import ConfigError, InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `cslc_s1 search`."""
    stack.add_selection_arguments(parser)
    add = parser.add_argument
    add("--runconfig", type=full_path, metavar="FILE", help="for the polarization and the sizes")
    add("--json", action="store_true", help="print a list of objects")
    add("--geojson", action="store_true", help="print a collection of features")


def run(arguments: argparse.Namespace) -> int:
    """Print what each track offers of the selection, and return the exit code."""
    if arguments.json and arguments.geojson:
        raise ConfigError("Give --json or --geojson, not both.")
    if not (arguments.bbox or arguments.area or arguments.burst_id):
        raise ConfigError("Say where to search: give --bbox, --area or --burst-id.")
    from cslc_s1.stack import NOTHING_FOUND, search

    tracks = search(stack.request_of(arguments, working_dir=Path(os.devnull), download=True))
    if arguments.json or arguments.geojson:
        print_items((track.as_json() for track in tracks), "json" if arguments.json else "geojson")
    elif tracks:
        stack.print_tracks(tracks)
    if not tracks:
        raise InputError(NOTHING_FOUND)
    return 0
