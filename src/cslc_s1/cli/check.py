"""`cslc_s1 check RUNCONFIG`."""

import argparse
import logging
from pathlib import Path

from cslc_s1.cli.console import progress_bar

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("runconfig", type=Path, help="a YAML file; `cslc_s1 init` prints one")


def run(arguments: argparse.Namespace) -> int:
    from cslc_s1.config.loader import load_runconfig

    config = load_runconfig(arguments.runconfig)
    from cslc_s1.processing.check import check_inputs

    with progress_bar() as progress:
        findings = check_inputs(config, progress)
    for warning in findings.warnings:
        _log.warning("%s", warning)
    for problem in sorted(findings.problems):  # those of one file together
        _log.error("%s", problem)
    if findings.problems:
        print(f"Problems: {len(findings.problems)}. Bursts checked: {len(findings.bursts)}.")
        return min(problem.exit_code for problem in findings.problems.values())
    print(f"No problems. Bursts to process: {len(findings.bursts)}.", *findings.bursts, sep="\n  ")
    return 0
