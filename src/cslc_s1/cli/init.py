"""`cslc_s1 init`: print a commented runconfig."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the closing hint of `cslc_s1 init`, which has no arguments."""
    parser.epilog = "Save it with: cslc_s1 init > runconfig.yaml"


def run(_arguments: argparse.Namespace) -> int:
    """Print the runconfig template and return the exit code."""
    from cslc_s1.config.template import runconfig_template

    print(runconfig_template(), end="")
    return 0
