"""`cslc_s1 export`: hand interferograms to MintPy, or a stack to dolphin."""

import argparse
from pathlib import Path

from cslc_s1.cli.console import progress_bar
from cslc_s1.cli.interferogram import add_mosaic_arguments, add_stack_argument, request_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `cslc_s1 export`."""
    programs = parser.add_subparsers(dest="program", metavar="PROGRAM", required=True)
    mintpy = programs.add_parser("mintpy", help="write MintPy's input files and mintpy.cfg")
    mintpy.epilog = "Then run `smallbaselineApp.py mintpy.cfg` in DIR."
    mintpy.add_argument(
        "interferograms", type=Path, metavar="INTERFEROGRAMS", help="the --out of `interferogram`"
    )
    dolphin = programs.add_parser("dolphin", help="write dolphin_config.yaml and its masks")
    dolphin.epilog = "Then run `dolphin run DIR/dolphin_config.yaml`."
    add_stack_argument(dolphin)
    for each in (mintpy, dolphin):
        each.add_argument("--out", type=Path, required=True, metavar="DIR", help="to work in")
        each.add_argument("--track", type=int, metavar="N", help="where there are several")
    add_mosaic_arguments(dolphin.add_argument)


def run(arguments: argparse.Namespace) -> int:
    """Write the program's input, print the path of its settings and return the exit code."""
    if arguments.program == "mintpy":
        from cslc_s1.export.mintpy import export_mintpy

        print(export_mintpy(arguments.interferograms, arguments.out, arguments.track))
        return 0
    request = request_of(arguments)
    from cslc_s1.export.dolphin import export_dolphin

    with progress_bar() as progress:
        path = export_dolphin(arguments.products, arguments.out, request, arguments.track, progress)
    print(path)
    return 0
