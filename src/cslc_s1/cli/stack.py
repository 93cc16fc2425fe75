"""`cslc_s1 stack`: make the products of a folder of SAFEs."""

import argparse
import logging
import math
from typing import TYPE_CHECKING, Any

from cslc_s1.cli import stack_download
from cslc_s1.cli.arguments import burst_id, day, degrees, full_path
from cslc_s1.cli.console import EXIT_SOME_FAILED, progress_bar
from cslc_s1.cli.operation import Operation, add_operator_arguments, operate
from cslc_s1.cli.status import add_catalog_argument, print_state
from cslc_s1.corrections import PHASE_CORRECTIONS
from cslc_s1.errors import ConfigError, InputError
from cslc_s1.io.files import free_bytes
from cslc_s1.io.sizes import size_in_words

if TYPE_CHECKING:
    from cslc_s1.stack.request import StackRequest
    from cslc_s1.stack.run import StackResult

INPUTS = (
    *("slc_dir", "orbit_dir", "dem_file", "tec_dir", "weather_dir", "burst_db_file"),
    *("esd", "phase_corrections", "without", "catalog", "force"),
)
_REMOVABLE = ("crop", "tec-dir", "weather-dir", "burst-db-file", "esd", "phase-corrections")

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `cslc_s1 stack`."""
    add_input_arguments(parser)
    add_selection_arguments(parser)
    stack_download.add_arguments(parser, switch=True)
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
    add("--tec-dir", **folder, help="IONEX files; without it the ionosphere is not corrected")
    add("--weather-dir", **folder, help="a RAiDER cube for each date, for the troposphere")
    add("--burst-db-file", **file, help="the bursts' grids; without it they are derived")
    add("--runconfig", **file, help="other settings; it need name no files")
    add(
        "--esd",
        action="store_true",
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


def add_selection_arguments(
    parser: argparse.ArgumentParser, area_flags: tuple[str, ...] = ("--geojson", "--area")
) -> None:
    """Add the options that select dates, bursts and an area."""
    add = parser.add_argument_group("selection").add_argument
    add("--start-date", type=day, metavar="DATE", help="first day, as YYYYMMDD or YYYY-MM-DD")
    add("--end-date", type=day, metavar="DATE", help="last day")
    add("--exclude-dates", type=day, nargs="+", action="extend", metavar="DATE")
    add("--burst-id", type=burst_id, nargs="+", action="extend", metavar="ID")
    add("--track", type=int, nargs="+", action="extend", metavar="N", help="from 1 to 175")
    add("--swath", type=_swath, nargs="+", action="extend", metavar="N", help="1, 2 or 3, or IW1")
    add("--pass", type=str.lower, choices=("ascending", "descending"), dest="direction")
    add("--bbox", type=degrees, nargs=4, metavar=("W", "S", "E", "N"), help="an area, in degrees")
    add(
        *area_flags,
        type=full_path,
        metavar="FILE",
        dest="geojson",
        help="an area, in place of --bbox",
    )
    add("--crop", action="store_true", help="cut the products to the box around the area")
    add("--common-bursts-only", action="store_true", help="only bursts that every date has")
    add("--static-layers", action=argparse.BooleanOptionalAction, help="make those too (default)")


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
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, in place of a local cluster")
    add("--workers", type=int, metavar="N", help="local workers (default: by cores and memory)")
    add("--dashboard", type=int, metavar="PORT", help="serve the local dashboard on 127.0.0.1")


def run(arguments: argparse.Namespace) -> int:
    """Plan, update or watch a stack, and return the exit code."""
    return operate("stack", arguments, lambda operation: _run(arguments, operation))


def _run(arguments: argparse.Namespace, operation: Operation) -> int:
    if arguments.interval is None:
        arguments.interval = 900.0 if arguments.download else 60.0
    _check(arguments)
    stack_download.check(arguments)
    request = request_of(arguments)
    if arguments.dry_run and arguments.download:
        operation.planned = stack_download.preview(arguments, request)
        return 0
    if arguments.dry_run:
        return _print_plan(request, operation)
    from cslc_s1.stack.cluster import ClusterOptions
    from cslc_s1.stack.outcome import check_some_selected
    from cslc_s1.stack.run import run_stack, watch_stack

    options = ClusterOptions(
        scheduler=arguments.scheduler, workers=arguments.workers, dashboard_port=arguments.dashboard
    )
    if arguments.watch:
        try:
            if arguments.download:
                stack_download.watch(arguments, request, options)
            else:
                watch_stack(request, options, arguments.interval)
        except KeyboardInterrupt:
            _log.info("Stopped. What was finished is whole; the next run goes on from there.")
        return 0
    if arguments.download:
        result, failures = stack_download.update(arguments, request, options)
    else:
        with progress_bar() as progress:
            result, failures = run_stack(request, options, progress), 0
    _record(result, failures, operation)
    check_some_selected(result, request, download=arguments.download)
    planned, done = sum(result.counts.values()), result.counts["done"]
    if done == planned and not (result.state.unreadable or failures):
        return 0
    return EXIT_SOME_FAILED if done else InputError.exit_code


def _record(result: "StackResult", unfetched: int, operation: Operation) -> None:
    """Note the products and the failures of the selection, for `--json` and the PGE."""
    from cslc_s1.stack.outcome import job_label, stack_failures

    for key, taken_up in result.selected.items():
        job = result.state.jobs[key]
        if job.state == "done" and job.product:
            day = None if key[1] == "static" else job_label(key).split()[1]
            path, wall_s = result.state.folder / job.product.path, job.wall_s or 0.0
            operation.add_product(path, job.burst_id, day, wall_s if taken_up else None)
    for label, error in stack_failures(result, unfetched):
        operation.add_failure(error, label)


def _swath(text: str) -> int:
    if (number := text.lower().removeprefix("iw")) not in ("1", "2", "3"):
        raise argparse.ArgumentTypeError(f"{text!r} is not 1, 2 or 3")
    return int(number)


def _check(arguments: argparse.Namespace) -> None:
    local = arguments.workers is not None or arguments.dashboard is not None
    for wrong, message in (
        (
            arguments.watch and arguments.json,
            "A watch has no end, so give `cslc_s1 status --json`.",
        ),
        (arguments.watch and arguments.dry_run, "Give --watch or --dry-run, not both."),
        (
            arguments.scheduler and local,
            "--workers and --dashboard are for a local cluster. Leave them out with --scheduler.",
        ),
        (arguments.workers is not None and arguments.workers < 1, "Give --workers 1 or more."),
        (not 0 <= (arguments.dashboard or 0) < 65536, "Give --dashboard a port up to 65535."),
        (not 0 < arguments.interval < math.inf, "Give --interval as seconds above 0."),
    ):
        if wrong:
            raise ConfigError(message)


def request_of(arguments: argparse.Namespace) -> "StackRequest":
    """Return what the options for inputs and selection ask of a stack."""
    from cslc_s1.config.assignments import parse_assignments
    from cslc_s1.stack.options import StackOptions

    assigned = parse_assignments(getattr(arguments, "assignments", ()))
    return StackOptions.among(vars(arguments) | {"assigned": assigned}).request()


def _print_plan(request: "StackRequest", operation: Operation) -> int:
    from cslc_s1.stack.coverage import bounds_in_words
    from cslc_s1.stack.inputs import Listing
    from cslc_s1.stack.outcome import job_label, nothing_selected
    from cslc_s1.stack.review import preview_stack
    from cslc_s1.stack.spec import StackSpec
    from cslc_s1.stack.status import StackState

    spec = StackSpec.of(request)
    review = preview_stack(spec, Listing.of(spec, lenient=True))
    plan = review.plan
    jobs = {task.key: review.jobs[task.key] for task in plan.tasks}
    unreadable = tuple(safe.error for safe in plan.unreadable if safe.error)
    print_state(
        StackState(
            folder=spec.folder, jobs=jobs, unreadable=unreadable, definition=review.definition
        )
    )
    operation.planned = [job_label(task.key) for task in review.to_do]
    for warning in plan.warnings():
        print(f"Gap: {warning}")
        operation.warnings[warning] = None
    if not plan.tasks:
        raise nothing_selected(request)

    images = [task for task in plan.tasks if not task.static]
    files = {
        (t.key[1], (t.safes[0], *t.orbits[:1], *t.tec_files[:1], *t.cubes[:1])) for t in images
    }
    inputs = ("  ".join([day, *(path.name for path in paths)]) for day, paths in files)
    print("\nInputs:", *sorted(inputs), sep="\n  ")
    for name, missing in plan.gaps:
        print(f"Gap: no SAFE holds {name} on {missing}.")
    for track, earlier, later in plan.pauses():
        print(f"Gap: track {track} has no date between {earlier:%Y%m%d} and {later:%Y%m%d}.")
    if plan.dem_bounds:
        print(
            f"Missing: a DEM that spans {bounds_in_words(plan.dem_bounds)}. Give it as --dem-file."
        )
    print("", *review.remakes(), sep="\n")
    free = free_bytes(request.folder)
    print(
        f"To make: {len(review.to_do)}, about {size_in_words(review.new_bytes)} more "
        f"({size_in_words(free)} free). Of those, made again: {len(review.reasons)}."
    )
    return 0
