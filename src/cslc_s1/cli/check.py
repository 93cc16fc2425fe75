"""`cslc_s1 check RUNCONFIG`: tests a runconfig's inputs without making a product."""

import argparse
import logging

from cslc_s1.cli.console import progress_bar
from cslc_s1.cli.operation import Operation, add_operator_arguments, operate
from cslc_s1.cli.run import add_runconfig_argument, config_of

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_runconfig_argument(parser)
    parser.add_argument(
        "--checksums",
        action="store_true",
        help="also test every member of a zip by its CRC, and a folder by its manifest's MD5s",
    )
    add_operator_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Print every problem and warning, and return the exit code."""
    return operate("check", arguments, lambda operation: _check(arguments, operation))


def _check(arguments: argparse.Namespace, operation: Operation) -> int:
    config = config_of(arguments)
    from cslc_s1.processing.check import check_inputs

    with progress_bar() as progress:
        result = check_inputs(config, progress, checksums=arguments.checksums)
    for warning in result.warnings:
        _log.warning("%s", warning)
    for problem in sorted(result.problems):  # those of one file together
        _log.error("%s", problem)
        operation.add_failure(result.problems[problem])
    operation.planned = result.bursts
    if result.problems:
        print(f"Problems: {len(result.problems)}. Bursts checked: {len(result.bursts)}.")
        return min(problem.exit_code for problem in result.problems.values())
    print(f"No problems. Bursts to process: {len(result.bursts)}.", *result.bursts, sep="\n  ")
    return 0
