"""`cslc_s1 check RUNCONFIG`: tests a runconfig's inputs without making a product."""

import argparse
import logging
from pathlib import Path

from cslc_s1.cli.console import progress_bar

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("runconfig", type=Path, help="a YAML file; `cslc_s1 init` prints one")
    parser.add_argument(
        "--checksums",
        action="store_true",
        help="also test every member of a zip by its CRC, and a folder by its manifest's MD5s",
    )


def run(arguments: argparse.Namespace) -> int:
    """Print every problem and warning, and return the exit code."""
    from cslc_s1.config.loader import load_runconfig

    config = load_runconfig(arguments.runconfig)
    from cslc_s1.processing.check import check_inputs

    with progress_bar() as progress:
        result = check_inputs(config, progress, checksums=arguments.checksums)
    for warning in result.warnings:
        _log.warning("%s", warning)
    for problem in sorted(result.problems):  # those of one file together
        _log.error("%s", problem)
    if result.problems:
        print(f"Problems: {len(result.problems)}. Bursts checked: {len(result.bursts)}.")
        return min(problem.exit_code for problem in result.problems.values())
    print(f"No problems. Bursts to process: {len(result.bursts)}.", *result.bursts, sep="\n  ")
    return 0
