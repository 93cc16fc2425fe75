"""The `cslc_s1` command.

Each command is a module with `add_arguments(parser)` and `run(arguments) -> int`. Only the chosen
one is imported, and it imports what is slow inside `run`, so that help and mistakes answer at once.
"""

import argparse
import os
from collections.abc import Sequence
from importlib import import_module

from cslc_s1.cli.arguments import Parser, typed_words
from cslc_s1.cli.console import run_command
from cslc_s1.version import __version__

COMMANDS = {
    "run": "make the products of a runconfig; the word `run` may be left out",
    "demo": "simulate a small scene, geocode it, validate the result and map its subsidence",
    "init": "print a commented runconfig",
    "check": "test a runconfig's inputs without processing",
    "crosscheck": "test our pixels and metadata against isce3 and s1reader, on your own data",
    "info": "list the bursts of SAFEs, or describe products",
    "compare": "measure how two products differ",
    "burst-db": "build or query a burst database",
    "stack": "make the products of a folder of SAFEs",
    "status": "show the state of a stack",
    "interferogram": "form and unwrap the interferograms of a stack, and map its displacement",
    "export": "hand interferograms to MintPy, or a stack to dolphin, for a time series",
    "search": "list the tracks, dates and sizes that the archive has for an area",
    "download": "fetch the inputs of a stack without processing them",
    "validate": "measure the location error of products on corner reflectors",
    "survey": "measure a sensor's timing errors on corner reflectors, in radar geometry",
}
_EXIT_CODES = """\
exit codes:
  0 done   2 bad command or runconfig   3 bad input, nothing written
  4 some bursts failed, the rest written   5 accuracy requirement missed   1 a bug of ours
"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `cslc_s1` command and return its exit code."""
    return run_command(lambda: _run(typed_words(argv)))


def _run(words: list[str]) -> int:
    """Import the chosen command, parse its arguments and run it."""
    if words[:1] == ["--"] and COMMANDS.keys() & words[1:2]:  # as a wrapper script may pass it on
        del words[0]
    if _leaves_out_run(words):
        words.insert(0, "run")
    parser = Parser(
        prog="cslc_s1",
        usage="cslc_s1 RUNCONFIG\n       cslc_s1 COMMAND ...",
        description="Geocoded, coregistered SLCs from Sentinel-1 IW bursts.",
        epilog=_EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"cslc_s1 {__version__}")
    commands = parser.add_subparsers(
        title="commands", metavar="COMMAND", required=True, prog="cslc_s1"
    )
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        if words[:1] == [name]:
            module = import_module(f"cslc_s1.cli.{name.replace('-', '_')}")
            module.add_arguments(command)
    arguments = parser.parse_args(words)
    return int(module.run(arguments))


def _leaves_out_run(words: list[str]) -> bool:
    """Return whether words are those of `run`. The PGE puts options before the runconfig."""
    if not words or words[0] in (*COMMANDS, "-h", "--help", "--version"):
        return False
    if words[0].startswith("-"):
        return _is_path(words[-1]) and not COMMANDS.keys() & words
    return _is_path(words[0])


def _is_path(word: str) -> bool:
    """Return whether a word looks like a runconfig's path, and not a misspelt command."""
    return "." in word or "/" in word or os.path.lexists(word)
