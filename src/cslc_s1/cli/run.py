"""`cslc_s1 RUNCONFIG`: make the products of a runconfig."""

import argparse
import gc
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from cslc_s1.cli.console import EXIT_SOME_FAILED, progress_bar

if TYPE_CHECKING:
    from cslc_s1.config.model import RunConfig

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `cslc_s1 run`."""
    parser.add_argument("runconfig", type=Path, help="a YAML file; `cslc_s1 init` prints one")


def run(arguments: argparse.Namespace) -> int:
    """Load a runconfig, make its products and return the exit code."""
    from cslc_s1.config.loader import load_runconfig

    return make_products(load_runconfig(arguments.runconfig))


def make_products(config: "RunConfig") -> int:
    """Make the products of a checked runconfig, and return the exit code."""
    # Libraries leave no garbage as they load. Not looking for any, then or at exit, saves 0.1 s.
    gc.disable()
    from cslc_s1.processing.run import run_config

    gc.freeze()
    gc.enable()
    with progress_bar() as progress:
        result = run_config(config, progress)
    for label, error in result.failures.items():
        _log.error("%s was not made: %s", label, error)
    return EXIT_SOME_FAILED if result.failures else 0
