"""`cslc_s1 info PATH...`: list the bursts of SAFEs, or describe products."""

import argparse
import logging
from itertools import groupby
from pathlib import Path

from cslc_s1.cli.console import EXIT_SOME_FAILED
from cslc_s1.cli.listing import Item, add_format_arguments, print_items, print_table
from cslc_s1.errors import CslcError

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `cslc_s1 info`."""
    parser.add_argument(
        "paths", nargs="+", type=Path, metavar="PATH", help="a SAFE folder or zip, or a product"
    )
    parser.add_argument(
        "--orbit",
        action="append",
        default=[],
        type=Path,
        metavar="FILE_OR_DIR",
        help="orbit files to use in place of the annotation's orbit; may be repeated",
    )
    add_format_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Print a description of each SAFE or product, and return the exit code."""
    from cslc_s1.processing.inventory import describe_input

    items, exit_code = [], 0
    for path in dict.fromkeys(arguments.paths):
        try:
            items += describe_input(path, arguments.orbit)
        except CslcError as error:
            _log.error("%s", error)
            exit_code = error.exit_code
    if not items:
        return exit_code
    if arguments.format:
        print_items(items, arguments.format)
    else:
        _print_text(items)
    return EXIT_SOME_FAILED if exit_code else 0


def _print_text(items: list[Item]) -> None:
    for index, (path, group) in enumerate(groupby(items, key=lambda item: item["path"])):
        print(f"\n{path}" if index else path)
        of_path = list(group)
        if of_path[0]["kind"] == "burst":
            _print_bursts(of_path)
        else:
            _print_product(of_path[0])


def _print_bursts(bursts: list[Item]) -> None:
    print("{platform}, orbit {absolute_orbit}, {pass}, IPF {ipf_version}".format_map(bursts[0]))
    print_table(
        ("burst_id", "sensing_start", "polarizations", "west, south, east, north"),
        [
            (b["burst_id"], b["sensing_start"], "+".join(b["polarizations"]), _extent(b))
            for b in bursts
        ],
    )


def _print_product(product: Item) -> None:
    shown = {**product, "footprint": _extent(product)}
    for key, value in shown.items():
        if key != "path" and value not in ([], None):
            print(f"{key:<16} {', '.join(map(str, value)) if isinstance(value, list) else value}")


def _extent(item: Item) -> str:
    """Return the bounds of an item's footprint, as a runconfig's bbox wants them."""
    import numpy as np
    import shapely

    from cslc_s1.geometry.footprint import unwrapped

    west, south, east, north = unwrapped(np.array([shapely.from_wkt(item["footprint"])]))[0].bounds
    if east > 180:
        east -= 360
    return f"{west:.3f}, {south:.3f}, {east:.3f}, {north:.3f}"
