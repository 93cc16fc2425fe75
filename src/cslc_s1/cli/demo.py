"""`cslc_s1 demo`: simulate a burst, geocode it, validate the product and map its subsidence."""

import argparse
from pathlib import Path

from cslc_s1.cli.console import EXIT_REQUIREMENT_MISSED, progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `cslc_s1 demo`."""
    parser.add_argument("folder", metavar="DIR", type=Path, help="a new folder for all the files")


def run(arguments: argparse.Namespace) -> int:
    """Run the demo, print its verdict and files, and return the exit code."""
    from cslc_s1.demo.run import run_demo
    from cslc_s1.insar.pair_folder import PICTURE_NAME
    from cslc_s1.insar.rasters import DISPLACEMENT

    with progress_bar() as progress:
        demo = run_demo(arguments.folder, progress)
    print("The pixels are simulated: this shows that the software works, not how Sentinel-1 does.")
    print(*demo.validation.verdict_lines, sep="\n")
    print(f"\nRunconfig     {demo.scene.runconfig}")
    print(f"Product       {demo.product}")
    print(f"Picture       {demo.product.with_suffix('.png')}")
    print(f"Report        {demo.validation.report}")
    print(f"Displacement  {demo.pair / DISPLACEMENT}")
    print(f"Map           {demo.pair / PICTURE_NAME}")
    return 0 if demo.validation.passed else EXIT_REQUIREMENT_MISSED
