"""`s1_cslc.py` and `s1_static_layers.py`: the commands that the PGE and COMPASS's users call."""

import argparse
from collections.abc import Sequence
from functools import partial
from typing import Any

from cslc_s1.cli.arguments import Parser
from cslc_s1.cli.console import run_command
from cslc_s1.cli.operation import Operation, operate
from cslc_s1.cli.run import add_run_options, add_runconfig_argument, config_of, make_products
from cslc_s1.errors import ConfigError
from cslc_s1.version import __version__


def s1_cslc(argv: Sequence[str] | None = None) -> int:
    """Run `s1_cslc.py`, which makes the products of a runconfig, and return the exit code."""
    return _run(argv, "s1_cslc.py", "Make the products of a runconfig.", {})


def s1_static_layers(argv: Sequence[str] | None = None) -> int:
    """Run `s1_static_layers.py`, which ignores `product_type`, and return the exit code."""
    static = {"primary_executable.product_type": "CSLC_S1_STATIC"}
    return _run(argv, "s1_static_layers.py", "Make the static layers of a runconfig.", static)


def _run(argv: Sequence[str] | None, name: str, summary: str, changes: dict[str, Any]) -> int:
    parser = Parser(
        prog=name,
        description=f"{summary} Unless it says otherwise, the corrections are COMPASS's, "
        "so that the products fit a stack that COMPASS made. See also `cslc_s1 --help`.",
    )
    add_runconfig_argument(parser)
    parser.add_argument(
        "-g",
        "--grid",
        "--grid-type",
        choices=("geo", "radar"),
        default="geo",
        help="only geo, the default, is supported",
    )
    parser.add_argument("--version", action="version", version=f"cslc_s1 {__version__}")
    add_run_options(parser)
    arguments = parser.parse_args(argv)
    return run_command(lambda: operate("run", arguments, partial(_make, arguments, changes)))


def _make(arguments: argparse.Namespace, changes: dict[str, Any], operation: Operation) -> int:
    if arguments.grid == "radar":
        raise ConfigError(
            "--grid radar is not supported: cslc-s1 makes only geocoded products. "
            "Leave the option out, or use COMPASS for a stack in radar geometry."
        )
    from cslc_s1.config.settings import compass_defaults
    from cslc_s1.processing.plan import AbsentBurst

    config = config_of(arguments)
    unsaid = {
        key: value for key, value in compass_defaults(config).items() if not config.states(key)
    }
    config = config.changed(unsaid | changes)
    return make_products(config, arguments, operation, tolerated=(AbsentBurst,))
