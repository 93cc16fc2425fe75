"""`cslc_s1 RUNCONFIG`: make the products of a runconfig."""

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from cslc_s1.cli.console import EXIT_SOME_FAILED, progress_bar
from cslc_s1.cli.operation import Operation, add_operator_arguments, operate
from cslc_s1.errors import ConfigError, CslcError

if TYPE_CHECKING:
    from cslc_s1.config.model import RunConfig

_BURST_ID = "input_file_group.burst_id"

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `cslc_s1 run`."""
    add_runconfig_argument(parser)
    add_run_options(parser)


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `cslc_s1 run` shares with COMPASS's commands."""
    add_burst_argument(parser)
    parser.add_argument(
        "--skip-existing",
        action="store_true",
        help="keep each product that is whole and was made from these inputs and settings",
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace a product by a different or a lesser one"
    )
    parser.add_argument(
        "--allow-mixed", action="store_true", help="add a date that is unlike its burst's others"
    )
    add_operator_arguments(parser)


def add_runconfig_argument(parser: argparse.ArgumentParser) -> None:
    """Add the runconfig's path, which `config_of` reads."""
    parser.add_argument("runconfig", type=Path, help="a YAML file; `cslc_s1 init` prints one")


def add_burst_argument(parser: argparse.ArgumentParser) -> None:
    """Add `--burst-id`, which `config_of` reads."""
    parser.add_argument(
        "--burst-id",
        action="append",
        metavar="ID[,ID...]",
        help="process these bursts in place of the runconfig's; may be repeated",
    )


def run(arguments: argparse.Namespace) -> int:
    """Load a runconfig, make its products and return the exit code."""
    return operate(
        "run",
        arguments,
        lambda operation: make_products(config_of(arguments), arguments, operation),
    )


def config_of(arguments: argparse.Namespace) -> "RunConfig":
    """Return the runconfig of a command, with the changes of `--set` and `--burst-id`."""
    from cslc_s1.config.assignments import parse_assignments
    from cslc_s1.config.loader import load_runconfig

    changes = parse_assignments(arguments.assignments)
    if given := getattr(arguments, "burst_id", None):
        if _BURST_ID in changes:
            raise ConfigError(f"Give --burst-id or --set {_BURST_ID}, not both.")
        changes[_BURST_ID] = " ".join(given).replace(",", " ").split()
        if not changes[_BURST_ID]:
            raise ConfigError("--burst-id is empty. Give an ID like t064_135523_iw2.")
    config = load_runconfig(arguments.runconfig, changes=changes)
    if _log.isEnabledFor(logging.DEBUG):
        for key, value in config.flat(exclude_defaults=True).items():
            _log.debug("%s: %s", key, value)
    return config


def make_products(
    config: "RunConfig",
    arguments: argparse.Namespace,
    operation: Operation,
    *,
    tolerated: tuple[type[CslcError], ...] = (),
) -> int:
    """Make the products of a checked runconfig, and return the exit code.

    A failure of a `tolerated` kind is only warned of.
    """
    from cslc_s1.processing.run import Existing, Finished, run_config

    def note(label: str, outcome: Finished | CslcError) -> None:
        if isinstance(outcome, tolerated):
            _log.warning("%s", outcome)
        elif isinstance(outcome, CslcError):
            operation.add_failure(outcome, label)
        else:
            burst_id, day = label.split()
            operation.add_product(outcome.path, burst_id, day, outcome.wall_s)

    existing = Existing(
        skip=arguments.skip_existing,
        overwrite=arguments.overwrite,
        allow_mixed=arguments.allow_mixed,
    )
    with progress_bar() as progress:
        result = run_config(config, progress, existing=existing, watcher=note)
    failures = {k: e for k, e in result.failures.items() if not isinstance(e, tolerated)}
    for label, error in failures.items():
        _log.error("%s was not made: %s", label, error)
    return EXIT_SOME_FAILED if failures else 0
