"""`cslc_s1 init`."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Save it with: cslc_s1 init > runconfig.yaml"


def run(_arguments: argparse.Namespace) -> int:
    from cslc_s1.config.template import runconfig_template

    print(runconfig_template(), end="")
    return 0
