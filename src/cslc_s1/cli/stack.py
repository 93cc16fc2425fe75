"""`cslc_s1 stack`: make the products of a folder of SAFEs."""

import argparse
import contextlib
import logging
import math
import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, get_args

from cslc_s1.ancillary.datum_statement import Datum
from cslc_s1.cli.arguments import burst_id, day, degrees, full_path
from cslc_s1.cli.console import EXIT_SOME_FAILED, progress_bar
from cslc_s1.cli.listing import print_table
from cslc_s1.cli.operation import Operation, add_operator_arguments, operate
from cslc_s1.cli.status import add_catalog_argument, print_state
from cslc_s1.corrections import PHASE_CORRECTIONS
from cslc_s1.errors import Bug, ConfigError, InputError
from cslc_s1.geometry.box import AREA_FORMATS
from cslc_s1.io.files import free_bytes
from cslc_s1.wording import size_in_words

if TYPE_CHECKING:
    from cslc_s1.stack import Dialogue, Preview, StackRequest, StackResult, TrackSummary

_REMOVABLE = ("crop", "tec-dir", "weather-dir", "burst-db-file", "esd", "phase-corrections")

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `cslc_s1 stack`."""
    add_input_arguments(parser)
    add_selection_arguments(parser)
    add_download_arguments(parser, switch=True)
    _add_running_arguments(parser)
    add_operator_arguments(parser)


def add_input_arguments(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    """Add the options that name a stack's folder, inputs and settings."""
    add = parser.add_argument_group(
        "files and settings", "Whatever is left out is the stack's own."
    ).add_argument
    folder: dict[str, Any] = {"type": full_path, "metavar": "DIR"}
    file: dict[str, Any] = {"type": full_path, "metavar": "FILE"}
    add(
        "--working-dir",
        **folder,
        required=required,
        help="the stack; alone, this brings it up to date",
    )
    add("--slc-dir", **folder, help="SAFE folders and zips, here or below")
    add("--orbit-dir", **folder, help="orbit files (.EOF)")
    add("--dem-file", **file, help="any GDAL raster of heights")
    add(
        "--dem-datum",
        choices=get_args(Datum),
        help="what the DEM's heights are above, unless the file declares it",
    )
    add("--tec-dir", **folder, help="IONEX files; to do without, give --without tec-dir")
    add("--weather-dir", **folder, help="a RAiDER cube for each date, for the troposphere")
    add("--burst-db-file", **file, help="the bursts' grids; without it they are derived")
    add("--runconfig", **file, help="other settings; it need name no files")
    add(
        "--esd",
        action="store_const",
        const=True,
        help="measure each date's azimuth timing error in the burst overlaps, and remove it",
    )
    add(
        "--phase-corrections",
        nargs="+",
        action="extend",
        choices=("all", *PHASE_CORRECTIONS),
        metavar="NAME",
        help="take these phases out of the images: %(choices)s",
    )
    add(
        "--without",
        nargs="+",
        action="extend",
        choices=_REMOVABLE,
        metavar="NAME",
        help=f"drop a setting that the stack has: {', '.join(_REMOVABLE)}",
    )
    add_catalog_argument(add)


def add_selection_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that select dates, bursts and an area."""
    add = parser.add_argument_group("selection").add_argument
    add("--start-date", type=day, metavar="DATE", help="first day, as YYYYMMDD or YYYY-MM-DD")
    add("--end-date", type=day, metavar="DATE", help="last day")
    days: dict[str, Any] = {"type": day, "nargs": "+", "action": "extend", "metavar": "DATE"}
    add("--exclude-dates", **days, help="leave these out, now and later; their files stay")
    add("--include-dates", **days, help="take excluded dates again")
    add("--burst-id", type=burst_id, nargs="+", action="extend", metavar="ID")
    add("--track", type=int, nargs="+", action="extend", metavar="N", help="from 1 to 175")
    add("--swath", type=_swath, nargs="+", action="extend", metavar="N", help="1, 2 or 3, or IW1")
    add("--pass", type=str.lower, choices=("ascending", "descending"), dest="direction")
    add("--bbox", type=degrees, nargs=4, metavar=("W", "S", "E", "N"), help="an area, in degrees")
    add("--area", type=full_path, metavar="FILE", help=f"in place of --bbox: {AREA_FORMATS}")
    add("--buffer", type=float, metavar="METRES", help="widen the area, or a point or a line")
    add(
        "--crop",
        action="store_const",
        const=True,
        help="cut the products to the box around the area",
    )
    add("--common-bursts-only", action="store_true", help="only bursts that every date has")
    add("--static-layers", action=argparse.BooleanOptionalAction, help="make those too (default)")


def add_download_arguments(parser: argparse.ArgumentParser, *, switch: bool) -> None:
    """Add the options of a download; with `switch`, also those that only `stack` has."""
    add = parser.add_argument_group("downloading").add_argument
    if switch:
        add("--download", action="store_true", help="fetch every input that is not given")
        add(
            "--discard-slcs",
            action=argparse.BooleanOptionalAction,
            help="delete each downloaded burst once its products are written",
        )
    add("--dem-source", type=str.lower, choices=("glo30", "nisar"), help="default: glo30")
    add(
        "--yes",
        action="store_true",
        help="do not ask before fetching over 50 GB, or cutting products down",
    )


def _add_running_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--dry-run", action="store_true", help="print the plan, and write nothing")
    add("--force", action="store_true", help="make the selected products again")
    add("--watch", action="store_true", help="keep taking new inputs until stopped")
    add(
        "--interval",
        type=float,
        metavar="S",
        help="seconds between looks (60; 900 with --download)",
    )
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, in place of local workers")
    add("--workers", type=int, metavar="N", help="local workers (default: by cores and memory)")
    add(
        "--dashboard",
        type=int,
        metavar="PORT",
        help="run them on Dask, with its dashboard on 127.0.0.1",
    )


def run(arguments: argparse.Namespace) -> int:
    """Plan, update or watch a stack, and return the exit code."""
    return operate("stack", arguments, lambda operation: _run(arguments, operation))


def request_of(arguments: argparse.Namespace, **more: object) -> "StackRequest":
    """Return what a command's options ask of a stack."""
    from cslc_s1.config.assignments import parse_assignments
    from cslc_s1.stack import StackRequest

    options = {
        name: value for name, value in vars(arguments).items() if name in StackRequest.model_fields
    }
    settings = parse_assignments(getattr(arguments, "assignments", ()))
    return StackRequest.of(options | {"settings": settings} | more)


@contextlib.contextmanager
def at_the_terminal() -> Iterator["Dialogue"]:
    """Yield the dialogue with a command's user. If they must choose a track, print the choices."""
    from cslc_s1.stack import Dialogue, SeveralTracksError

    try:
        yield Dialogue(ask=_ask, progress_bar=progress_bar)
    except SeveralTracksError as error:
        print_tracks(error.tracks)
        raise


def print_tracks(tracks: Sequence["TrackSummary"]) -> None:
    """Print a table with a row for each track, and then their gaps."""
    from cslc_s1.stack import COLUMNS

    print_table(COLUMNS, [track.row() for track in tracks])
    for track in tracks:
        for gap in track.gaps_in_words():
            print(f"Gap: {gap}")


def _run(arguments: argparse.Namespace, operation: Operation) -> int:
    interval_s = arguments.interval
    if interval_s is None:
        interval_s = 900.0 if arguments.download else 60.0
    if not 0 < interval_s < math.inf:
        raise ConfigError("Give --interval as seconds above 0.")
    if arguments.watch and arguments.json:
        raise ConfigError("A watch has no end, so give `cslc_s1 status --json`.")
    if arguments.watch and arguments.dry_run:
        raise ConfigError("Give --watch or --dry-run, not both.")
    from cslc_s1 import stack

    request = request_of(arguments)
    with at_the_terminal() as dialogue:
        if arguments.dry_run:
            show = _print_download if request.download else _print_plan
            show(stack.preview(request), operation)
            return 0
        if not arguments.watch:
            return _report(stack.run(request, dialogue), operation)
        try:
            stack.watch(request, interval_s, dialogue)
        except KeyboardInterrupt:
            _log.info("Stopped. What was finished is whole; the next run goes on from there.")
        return 0


def _report(result: "StackResult", operation: Operation) -> int:
    """Note the products and the failures, for `--json` and the PGE, and return the exit code."""
    for key in result.done:
        job, path = result.state.jobs[key], result.state.folder / result.state.products[key].path
        wall_s = (job.wall_s or 0.0) if key in result.made else None
        operation.add_product(path, str(key.burst_id), str(key.day) if key.day else None, wall_s)
    failures = list(result.failures())
    for failed, error in failures:
        operation.add_failure(error, failed.label if failed else None)
    if any(isinstance(error, Bug) for _, error in failures):
        return Bug.exit_code
    if not failures:
        return 0
    return EXIT_SOME_FAILED if result.done else InputError.exit_code


def _ask(warning: str) -> bool:
    if not (sys.stdin and sys.stdin.isatty()):
        return False
    print(f"{warning} Go on? [y/N] ", end="", file=sys.stderr, flush=True)
    try:
        return input().strip().lower() in ("y", "yes")
    except EOFError:
        return False


def _swath(text: str) -> int:
    if (number := text.lower().removeprefix("iw")) not in ("1", "2", "3"):
        raise argparse.ArgumentTypeError(f"{text!r} is not 1, 2 or 3")
    return int(number)


def _print_download(preview: "Preview", operation: Operation) -> None:
    operation.planned = [key.label for key in preview.new_keys]
    if preview.tracks:
        print_tracks(preview.tracks)
    print(
        f"To fetch: {size_in_words(preview.new_bytes)} of bursts for new products, and "
        "whichever other inputs are neither given nor in the cache."
    )


def _print_plan(preview: "Preview", operation: Operation) -> None:
    review, selected = preview.review, preview.selected
    assert review
    print_state(preview.state())
    operation.planned = [job.key.label for job in review.to_do]
    for warning in selected.warnings():
        print(f"Gap: {warning}")
        operation.warnings[warning] = None
    if not selected.bursts:
        raise selected.emptiness()
    inputs = set()
    for job in review.plan.jobs.values():
        if not job.static:
            kinds = job.burst.safes, job.orbits, job.tec_files, job.cubes
            first_names = [next(iter(files)).name for files in kinds if files]
            inputs.add("  ".join([job.key.day_name, *first_names]))
    print("\nInputs:", *sorted(inputs), sep="\n  ")
    for name, overpass in selected.gaps():
        print(f"Gap: no SAFE holds {name} on {overpass.day:%Y%m%d}.")
    for earlier, later in selected.pauses():
        print(
            f"Gap: track {later.track} has no date between {earlier.day:%Y%m%d} and "
            f"{later.day:%Y%m%d}."
        )
    if review.plan.dem_need:
        print(f"Missing: {review.plan.dem_need}. Give it as --dem-file.")
    print("", *review.explanations(), sep="\n")
    if review.shrinking:
        print(f"{review.loss()} That needs --yes.")
    free = free_bytes(review.definition.folder)
    print(
        f"To make: {len(review.to_do)}, about {size_in_words(review.new_bytes)} more "
        f"({size_in_words(free)} free). Of those, made again: {len(review.reasons)}."
    )
