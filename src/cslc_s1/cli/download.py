"""`cslc_s1 download`: fetch a stack's inputs without processing them, or try the services."""

import argparse
import contextlib

from cslc_s1.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `cslc_s1 download`."""
    add = parser.add_mutually_exclusive_group(required=True).add_argument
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
    return _check_services() if arguments.check else _fetch_geoids(arguments.geoid)


def _check_services() -> int:
    from cslc_s1.download.check import check_services

    code = 0
    for name, fault in check_services():
        print(f"{name:24}{f'FAILS. {fault}' if fault else 'works'}", flush=True)
        code = InputError.exit_code if fault else code
    return code


def _fetch_geoids(choice: str) -> int:
    from cslc_s1.download.geoid import GRIDS, geoid_transfer
    from cslc_s1.download.session import Session
    from cslc_s1.download.transfer import fetch

    with contextlib.closing(Session()) as session:
        for model in GRIDS if choice == "both" else [choice]:
            print(fetch(session, geoid_transfer(model)))
    return 0
