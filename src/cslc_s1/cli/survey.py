"""`cslc_s1 survey`: measure a sensor's timing errors by DLR's protocol."""

import argparse
import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cslc_s1.ancillary.plates import ROTATIONS_MAS_YR
from cslc_s1.cli.console import EXIT_SOME_FAILED, progress_bar
from cslc_s1.surveying.models.inputs import (
    MEAN_POLES,
    TROPOSPHERES,
    option_of,
)
from cslc_s1.surveying.request import (
    ITRF_EPSG,
    LARGEST_ENERGY_DROP_DB,
    LEAST_SCR_DB,
    MODEL_FILES,
    survey_request,
)
from cslc_s1.surveying.terms import TERM_NAMES
from cslc_s1.wording import listed

if TYPE_CHECKING:
    from cslc_s1.surveying.summary import SurveySummary

_MOST_NAMED, _MOST_DATES_NAMED = 50, 10  # in one line of the console
_PATHS: dict[str, Any] = {"type": Path, "nargs": "+", "action": "extend", "default": []}
_WORDS: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `cslc_s1 survey`."""
    parser.usage = (
        "%(prog)s PRODUCT... [--orbit PATH...] --reflectors FILE --out DIR [options]\n"
        "       %(prog)s --observations FILE... --reflectors FILE --out DIR [options]"
    )
    add = parser.add_argument
    add(
        "safes",
        nargs="*",
        type=Path,
        metavar="PRODUCT",
        help="Sentinel-1 IW or stripmap SLCs, or SSCs of TerraSAR-X, TanDEM-X or PAZ; "
        "as folders or archives",
    )
    add(
        "--orbit",
        **_PATHS,
        metavar="PATH",
        help="Sentinel-1 orbit files (.EOF), or folders of them; default: each product's own",
    )
    add("--observations", **_PATHS, metavar="FILE", help="any sensor's times and state vectors")
    add("--reflectors", type=Path, required=True, metavar="FILE", help="UAVSAR, NISAR or SCT table")
    add("--out", type=Path, required=True, metavar="DIR", help="for the tables and the report")
    _add_corrections(parser.add_argument_group("corrections"))
    files = parser.add_argument_group("files of the models")
    for field in MODEL_FILES:
        kind = _PATHS if field.metadata["nargs"] else {"type": Path}
        files.add_argument(
            option_of(field.name), **kind, metavar="PATH", help=field.metadata["help"]
        )
    _add_limits(parser.add_argument_group("checks of a target"))


def _add_corrections(group: Any) -> None:
    add = group.add_argument
    add("--troposphere", choices=TROPOSPHERES, default="static", help="default: static")
    add(
        "--compare",
        **_WORDS,
        choices=TROPOSPHERES,
        metavar="SOURCE",
        help="other tropospheres, to compare in the report",
    )
    add("--tec", **_PATHS, metavar="PATH", help="IONEX files, or folders of them")
    add("--ionosphere", choices=("protocol", "atbd"), default="protocol", help="default: protocol")
    add("--mean-pole", choices=MEAN_POLES, default="2010", help="of the pole tides; default: 2010")
    add(
        "--plate",
        type=str.upper,
        choices=ROTATIONS_MAS_YR,
        metavar="NAME",
        help=f"for reflectors without a velocity: {', '.join(ROTATIONS_MAS_YR)}",
    )
    add(
        "--frames",
        nargs=2,
        type=str.upper,
        choices=ITRF_EPSG,
        metavar=("REFLECTORS", "ORBIT"),
        help=f"where the two differ: {', '.join(ITRF_EPSG)}",
    )
    add(
        "--antenna-offset",
        nargs=3,
        type=float,
        metavar=("FORWARD", "RIGHT", "DOWN"),
        help="metres from the orbit's point to the antenna",
    )
    add("--apex-offsets", type=Path, metavar="FILE", help="reflector, east_m, north_m, up_m")
    add("--calibration", type=Path, metavar="FILE", help="a calibration.yaml, or a runconfig")
    add(
        "--skip",
        **_WORDS,
        type=lambda name: name.replace("-", "_"),
        choices=TERM_NAMES,
        metavar="NAME",
        help=f"leave out: {', '.join(TERM_NAMES)}",
    )


def _add_limits(group: Any) -> None:
    for option, default_db, meaning in (
        ("--min-scr", LEAST_SCR_DB, "least signal to clutter ratio"),
        ("--max-energy-drop", LARGEST_ENERGY_DROP_DB, "largest shortfall from a sound trihedral"),
    ):
        text = f"{meaning}; default: {default_db:g}"
        group.add_argument(option, type=float, default=default_db, metavar="DB", help=text)


def run(arguments: argparse.Namespace) -> int:
    """Run the survey, print its calibration constants and return the exit code."""
    request = survey_request(vars(arguments))
    from cslc_s1.surveying.run import run_survey

    with progress_bar() as progress:
        summary = run_survey(request, progress)
    for source, cause in summary.failures.items():
        _log.error("%s was left out: %s", source, cause)
    for warning in summary.warnings:
        _log.warning("%s", warning)
    _log_left_out(summary)
    rows = ", ".join(f"{count} {status}" for status, count in summary.statuses.items())
    if not summary.calibration:
        _log.error("No reflector could be measured (%s). See %s", rows, request.out / "survey.csv")
        return EXIT_SOME_FAILED
    _log.info("Rows: %s. Outliers: %d. See %s", rows, summary.outliers, request.out / "report.html")
    _print(summary)
    return 0 if summary.is_whole else EXIT_SOME_FAILED


def _log_left_out(summary: "SurveySummary") -> None:
    for cause, rows in summary.left_out.items():
        named = [
            f"{name} ({listed(dict.fromkeys(days), _MOST_DATES_NAMED)})"
            for name, days in rows.dates_by_reflector.items()
        ]
        _log.warning("Left out as %s: %d. %s.", cause, rows.count, listed(named, _MOST_NAMED))
    if unseen := summary.reflectors_not_seen:
        _log.warning("Reflectors in no pass: %d. %s.", len(unseen), listed(unseen, _MOST_NAMED))


def _print(summary: "SurveySummary") -> None:
    """Print errors and constants as YAML, to paste into a runconfig or save for --calibration."""
    from cslc_s1.surveying.calibration import calibration_yaml

    print("# Measured minus predicted, in metres, without outliers: mean +- deviation")
    for group in summary.groups["sensor"]:
        kept, sensor = group.without_outliers, ascii(group.sensor)[1:-1]
        errors = f"range {kept.range_m.spread}, azimuth {kept.azimuth_m.spread}"
        print(f"# {sensor}: {errors}, N = {kept.count}")
    for each in summary.calibration:
        if math.isfinite(each.esa_range_s):
            constants = f"range_s {each.esa_range_s:.4e}, azimuth_s {each.esa_azimuth_s:.4e}"
            print(
                f"# ESA's constants for {each.sensor}, which products take by default: {constants}"
            )
    if summary.not_applied:
        print(f"# Not applied: {', '.join(summary.not_applied)}")
    print(calibration_yaml(summary.calibration), end="")
