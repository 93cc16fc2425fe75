"""`cslc_s1 status DIR`: show the state of a stack."""

import argparse
import json
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from cslc_s1.cli.console import EXIT_SOME_FAILED
from cslc_s1.cli.listing import print_table
from cslc_s1.wording import listed

if TYPE_CHECKING:
    from cslc_s1.stack import StackState

_NAME_WIDTH, _CELL_WIDTH = 15, 13  # at most


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `cslc_s1 status`."""
    parser.add_argument("folder", type=Path, metavar="DIR", help="the stack's working folder")
    parser.add_argument("--json", action="store_true", help="print every record as JSON")
    parser.add_argument(
        "--strict", action="store_true", help="exit 4 if anything failed, waits or is in doubt"
    )
    add_catalog_argument(parser.add_argument)


def add_catalog_argument(add: Callable[..., object]) -> None:
    """Add `--catalog` through the `add_argument` of a parser or group."""
    add(
        "--catalog",
        metavar="URL",
        help="a database URL (default: $CSLC_S1_CATALOG, or SQLite in the working folder)",
    )


def run(arguments: argparse.Namespace) -> int:
    """Print a stack's state as a table or as JSON, and return the exit code."""
    from cslc_s1.stack import status

    state = status(arguments.folder, arguments.catalog)
    if arguments.json:
        print(json.dumps(state.as_json(), indent=2))
    else:
        print_state(state)
    return EXIT_SOME_FAILED if arguments.strict and not state.is_sound else 0


def print_state(state: "StackState") -> None:
    """Print a table for each track, in blocks that fit the terminal, and then what is wrong."""
    fitting = max((shutil.get_terminal_size((100, 0)).columns - _NAME_WIDTH) // _CELL_WIDTH, 1)
    for track, burst_ids, days in state.tables():
        for first in range(0, len(days), fitting):
            shown = days[first : first + fitting]
            rows = [[name, *(state.word(name, day) for day in shown)] for name in burst_ids]
            print_table([f"Track {track}", *shown], rows)
            print()
    counts = [f"{count} {word}" for word, count in state.counts.items() if count]
    print(f"Products: {', '.join(counts) or 'none'}.")
    for (word, message), keys in state.problems().items():
        print(f"{word.capitalize()}, {listed(keys, 1)}: {message}")
    for message in state.unreadable:
        print(f"Unreadable: {message}")
    for warning in state.warnings:
        print(f"Warning: {warning.text}")
