"""`cslc_s1 interferogram`: form and unwrap a network of a stack's dates."""

import argparse
import dataclasses
import logging
from collections.abc import Callable
from pathlib import Path

from cslc_s1.cli.arguments import day, degrees
from cslc_s1.cli.console import EXIT_SOME_FAILED, progress_bar
from cslc_s1.insar.request import POLARIZATIONS, USUAL_POSTING_M, InterferogramRequest

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `cslc_s1 interferogram`."""
    parser.epilog = (
        "Each pair gets a folder with displacement.tif (metres towards the satellite), its phase "
        "and coherence, and picture.png. Each track gets one with its geometry and index.html."
    )
    add_stack_argument(parser)
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="for the folders of the pairs")
    add = parser.add_argument_group("pairs (default: each date with the next)").add_argument
    add("--connections", type=int, metavar="N", help="pair each date with its next N")
    add("--max-days", type=int, metavar="DAYS", help="the longest pair; alone, all pairs up to it")
    add("--dates", nargs=2, type=day, metavar=("A", "B"), help="the dates of one pair")
    add("--pairs", type=Path, metavar="FILE", help="a text file with two dates on each line")
    add = parser.add_argument_group("mosaics").add_argument
    add_mosaic_arguments(add)
    add("--no-unwrap", action="store_false", dest="unwrap", help="stop at the wrapped phase")


def add_stack_argument(parser: argparse.ArgumentParser) -> None:
    """Add the products to read, which `export dolphin` takes too."""
    parser.add_argument(
        "products",
        nargs="+",
        type=Path,
        metavar="STACK",
        help="a stack's folder, or any CSLCs or folders of them, ours or OPERA's",
    )


def add_mosaic_arguments(add: Callable[..., object]) -> None:
    """Add the arguments that `export dolphin` has too."""
    add("--bbox", type=degrees, nargs=4, metavar=("W", "S", "E", "N"), help="cut to this area")
    add("--polarization", type=str.upper, choices=POLARIZATIONS, help="(default: co-polarized)")
    add(
        "--posting",
        type=float,
        default=USUAL_POSTING_M,
        metavar="METRES",
        help="the side of a cell, over which pixels are averaged (default: 40)",
    )
    add(
        "--reference",
        nargs=2,
        type=degrees,
        metavar=("LON", "LAT"),
        help="the place of no displacement (default: the last one, or a stable, coherent place)",
    )
    add(
        "--water-mask",
        type=Path,
        metavar="FILE",
        help="a raster that is 1 on water (default: the last one, or that of `stack --download`)",
    )
    add(
        "--allow-mixed",
        action="store_true",
        help="warn of products that were not made alike, in place of refusing them",
    )


def request_of(arguments: argparse.Namespace) -> InterferogramRequest:
    """Return the request that some of a command's arguments make."""
    names = {field.name for field in dataclasses.fields(InterferogramRequest)}
    return InterferogramRequest(**{k: v for k, v in vars(arguments).items() if k in names})


def run(arguments: argparse.Namespace) -> int:
    """Form the interferograms, print their folders and return the exit code."""
    request = request_of(arguments)
    from cslc_s1.insar.run import make_interferograms

    with progress_bar() as progress:
        result = make_interferograms(arguments.products, arguments.out, request, progress)
    for error in result.failures.values():
        _log.error("Left out: %s", error)
    print(*result.folders, sep="\n")
    return EXIT_SOME_FAILED if result.failures else 0
