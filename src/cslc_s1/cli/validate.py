"""`cslc_s1 validate`: measure the location error of products against OPERA's requirements."""

import argparse
import logging
from pathlib import Path
from typing import get_args

from cslc_s1.ancillary.datum_statement import Datum
from cslc_s1.ancillary.plates import ROTATIONS_MAS_YR
from cslc_s1.cli.arguments import day
from cslc_s1.cli.console import EXIT_REQUIREMENT_MISSED, EXIT_SOME_FAILED, progress_bar

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `cslc_s1 validate`."""
    parser.epilog = "Exits with 5 unless every product is shown to meet OPERA's requirements."
    parser.add_argument(
        "products",
        nargs="+",
        type=Path,
        metavar="PRODUCT_OR_DIR",
        help="CSLCs, ours or OPERA's, or folders to search for them",
    )
    parser.add_argument(
        "--reflectors",
        type=Path,
        metavar="FILE",
        help="a UAVSAR, NISAR, SCT or GECORIS table; without one, dates are only compared",
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="for the report and the tables"
    )
    parser.add_argument(
        "--dem",
        type=Path,
        metavar="FILE",
        help="the products' DEM, if it is no longer where they record it",
    )
    parser.add_argument(
        "--dem-datum",
        choices=get_args(Datum),
        help="what its heights are above, unless the file or the products tell",
    )
    parser.add_argument(
        "--method",
        choices=("fit", "fft"),
        default="fit",
        help="fit the known response (default), or oversample as the ATBD does",
    )
    parser.add_argument(
        "--plate",
        type=str.upper,
        choices=ROTATIONS_MAS_YR,
        metavar="NAME",
        help="move dated positions that have no velocity with this plate: %(choices)s",
    )
    parser.add_argument(
        "--reference-date",
        type=day,
        metavar="DATE",
        help="what the other dates are compared with (default: the first that is no outlier)",
    )


def run(arguments: argparse.Namespace) -> int:
    """Validate the products, print the verdict and return the exit code."""
    from cslc_s1.validation.run import validate

    with progress_bar() as progress:
        result = validate(
            arguments.products,
            arguments.out,
            reflectors=arguments.reflectors,
            dem=arguments.dem,
            dem_datum=arguments.dem_datum,
            method=arguments.method,
            plate=arguments.plate,
            reference_date=arguments.reference_date,
            progress=progress,
        )
    for warning in result.summary.warnings:
        _log.info("%s", warning)
    for problem in result.summary.unreadable.values():
        _log.error("Passed over: %s", problem)
    print(*result.verdict_lines, f"Report: {result.report}", sep="\n")
    if not result.readable_passed:
        return EXIT_REQUIREMENT_MISSED
    return EXIT_SOME_FAILED if result.summary.unreadable else 0
