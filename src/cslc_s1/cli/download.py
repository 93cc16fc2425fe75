"""`cslc_s1 download`: fetch the inputs of a run or of a stack, or try the services."""

import argparse
import contextlib
import logging

from cslc_s1.cli import stack
from cslc_s1.cli.arguments import full_path
from cslc_s1.cli.console import EXIT_SOME_FAILED
from cslc_s1.errors import ConfigError, InputError

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `cslc_s1 download`."""
    parser.add_argument(
        "single_run",
        nargs="?",
        type=full_path,
        metavar="RUNCONFIG",
        help="a runconfig, or a SAFE: fetch what it lacks, and print the completed runconfig",
    )
    stack.add_input_arguments(parser, required=False)
    stack.add_selection_arguments(parser)
    stack.add_download_arguments(parser, switch=False)
    add = parser.add_argument_group("in place of a stack").add_argument
    add("--check", action="store_true", help="try each service with one small request")
    add(
        "--geoid",
        nargs="?",
        const="both",
        type=str.lower,
        choices=("egm2008", "egm96", "both"),
        help="fetch the grid that a DEM of heights above that geoid needs (default: both)",
    )


def run(arguments: argparse.Namespace) -> int:
    """Fetch or check what is asked for, and return the exit code."""
    modes = arguments.single_run, arguments.working_dir, arguments.geoid, arguments.check
    if sum(map(bool, modes)) != 1:
        raise ConfigError(
            "Give one of a runconfig, --working-dir with a selection, --geoid and --check."
        )
    if arguments.single_run:
        return _complete_runconfig(arguments)
    if arguments.check:
        return _check_services()
    if arguments.geoid:
        return _fetch_geoids(arguments.geoid)
    from cslc_s1.stack import fetch

    with stack.at_the_terminal() as dialogue:
        failures = fetch(stack.request_of(arguments, download=True), dialogue)
    if failures:
        _log.error("Downloads that failed: %d. Run the command again.", failures)
        return EXIT_SOME_FAILED
    _log.info("To make the products, run: cslc_s1 stack --working-dir %s", arguments.working_dir)
    return 0


def _complete_runconfig(arguments: argparse.Namespace) -> int:
    given = {name for name, value in vars(arguments).items() if value not in (None, False)}
    if given - {"single_run", "dem_source", "yes"}:
        raise ConfigError(
            "With a runconfig the only option is --dem-source. Put the rest into the runconfig."
        )
    from cslc_s1.download.runconfig import completed_runconfig

    print(completed_runconfig(arguments.single_run, arguments.dem_source), end="")
    return 0


def _check_services() -> int:
    from cslc_s1.download.check import check_services

    code = 0
    for name, fault, delay, is_optional in check_services():
        if not fault:
            verdict = "works"
        elif is_optional:
            verdict = f"FAILS, and is optional. {fault}"
        else:
            verdict, code = f"FAILS. {fault}", InputError.exit_code
        if delay:
            verdict += f". {delay}"
        print(f"{name:24}{verdict}", flush=True)
    return code


def _fetch_geoids(choice: str) -> int:
    from cslc_s1.download.pinned import GEOID_GRIDS, geoid_transfer
    from cslc_s1.download.session import Session
    from cslc_s1.download.transfer import fetch

    with contextlib.closing(Session()) as session:
        for model in GEOID_GRIDS if choice == "both" else [choice]:
            print(fetch(session, geoid_transfer(model)))
    return 0
