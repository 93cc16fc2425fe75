"""`cslc_s1 interferogram`: mosaic the interferograms of a stack's bursts."""

import argparse
import logging
from pathlib import Path

from cslc_s1.cli.arguments import day
from cslc_s1.cli.console import EXIT_SOME_FAILED, progress_bar
from cslc_s1.errors import ConfigError
from cslc_s1.insar.postings import POSTINGS_M, USUAL_POSTING_M

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `cslc_s1 interferogram`."""
    parser.epilog = (
        "Each pair gets a folder with phase.tif (the first date times the conjugate of the second, "
        "in radians), coherence.tif, amplitude.tif and picture.png."
    )
    parser.add_argument(
        "products",
        nargs="+",
        type=Path,
        metavar="STACK",
        help="a stack's folder, or any CSLCs or folders of them, ours or OPERA's",
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="for the folders of the pairs"
    )
    parser.add_argument(
        "--dates",
        nargs=2,
        type=day,
        metavar=("A", "B"),
        help="the first and second date of one pair (default: each date with the next)",
    )
    parser.add_argument(
        "--posting",
        type=_posting,
        default=USUAL_POSTING_M,
        metavar="METRES",
        help="the side of a cell, over which pixels are averaged (default: 40)",
    )
    parser.add_argument(
        "--allow-mixed",
        action="store_true",
        help="warn of products that were not made alike, in place of refusing them",
    )


def run(arguments: argparse.Namespace) -> int:
    """Form the interferograms, print their folders and return the exit code."""
    if arguments.dates and arguments.dates[0] == arguments.dates[1]:
        raise ConfigError(f"--dates names {arguments.dates[0]} twice. Give two dates.")
    from cslc_s1.insar.interferogram import make_interferograms

    with progress_bar() as progress:
        result = make_interferograms(
            arguments.products,
            arguments.out,
            days=arguments.dates,
            posting_m=arguments.posting,
            allow_mixed=arguments.allow_mixed,
            progress=progress,
        )
    for error in result.failures.values():
        _log.error("Left out: %s", error)
    print(*result.folders, sep="\n")
    return EXIT_SOME_FAILED if result.failures else 0


def _posting(text: str) -> float:
    low_m, high_m = POSTINGS_M
    try:
        if low_m <= (posting_m := float(text)) <= high_m:
            return posting_m
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not from {low_m:g} to {high_m:g} metres")
