"""A run of a stack: index, plan, make what is missing, measure and report; once or for ever."""

import contextlib
import fcntl
import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path

from cslc_s1.errors import CslcError, InputError, OutputError
from cslc_s1.io.atomic import remove_abandoned_drafts
from cslc_s1.io.clock import utc_now
from cslc_s1.reporting.plots import load_plotting
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.catalog import open_catalog
from cslc_s1.stack.cluster import Cluster, ClusterOptions
from cslc_s1.stack.coverage import is_there
from cslc_s1.stack.fringes import FRINGES_FOLDER
from cslc_s1.stack.inputs import Listing
from cslc_s1.stack.making import Progress, Supply, make_tasks
from cslc_s1.stack.measuring import measure_new_pairs
from cslc_s1.stack.offsets import ESD_FOLDER
from cslc_s1.stack.page import write_stack_page
from cslc_s1.stack.records import Key
from cslc_s1.stack.request import StackRequest
from cslc_s1.stack.review import preview_stack, review_stack
from cslc_s1.stack.settings import DEM
from cslc_s1.stack.spec import StackSpec
from cslc_s1.stack.stac import STAC_FOLDER, write_stac
from cslc_s1.stack.status import StackState, state_of

LOCK_NAME = ".lock"
RETRY_AFTER = timedelta(hours=1)
_MOST_WARNINGS = 5

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class StackResult:
    """The outcome of a run: `counts` covers its selection, and `state` the whole folder."""

    made: int
    counts: Mapping[str, int]
    state: StackState
    selected: Mapping[Key, bool] = field(default_factory=dict)  # whether this run took each job up


def run_stack(
    request: StackRequest, options: ClusterOptions, progress: Progress | None = None
) -> StackResult:
    """Bring the stack up to date with its inputs, and try again all that failed before."""
    spec = _checked_spec(request)
    if not request.folder.exists():  # so that a mistake in a first command leaves no folder behind
        listing = Listing.of(spec)
        if not listing.safes:
            raise InputError(f"{spec.slc_dir} holds no SAFE folder or zip. Check --slc-dir.")
        if not is_there(spec.settings(None)[DEM]):
            preview_stack(spec, listing).require_dem()
    return update_stack(spec, options, Listing.of, datetime.max, progress)


def watch_stack(
    request: StackRequest,
    options: ClusterOptions,
    interval_s: float,
    progress: Progress | None = None,
) -> None:
    """Keep a stack up to date until interrupted.

    An input is taken once two listings find it the same.
    """
    spec = _checked_spec(request)
    seen, used, updated = Listing.of(spec), None, None
    _log.info("Watching %s, with a look every %g s.", spec.slc_dir, interval_s)
    while True:
        time.sleep(interval_s)
        try:
            earlier, seen = seen, Listing.of(spec)
            settled = seen.unchanged_since(earlier)
            if updated is None or settled != used or utc_now() - updated > RETRY_AFTER:
                retry_before = datetime.max if updated is None else utc_now() - RETRY_AFTER
                update_stack(spec, options, lambda _, found=settled: found, retry_before, progress)  # type: ignore[misc]
                used, updated = settled, utc_now()
                spec = replace(spec, request=replace(request, force=False)).refreshed()
        except CslcError as error:
            if updated is None:
                raise
            _log.error("%s", error)


def _checked_spec(request: StackRequest) -> StackSpec:
    check_folder_name(request.folder)
    return StackSpec.of(request)


def check_folder_name(folder: Path) -> None:
    """Warn of a working folder whose path would mislead dolphin."""
    if found := BurstId.find(str(folder)):
        _log.warning(
            "The working folder's path holds %s, and dolphin would take every product for that "
            "burst. Choose a path without a burst ID.",
            found,
        )


def update_stack(
    spec: StackSpec,
    options: ClusterOptions,
    list_inputs: Callable[[StackSpec], Listing],
    retry_before: datetime,
    progress: Progress | None,
    supply: Supply | None = None,
) -> StackResult:
    """Review a stack under its lock, make what is to do, and write its reports."""
    folder = spec.folder
    with (
        locked(folder),
        open_catalog(folder, spec.request.catalog_url, create=True) as catalog,
        _swept(folder),
        contextlib.closing(Cluster(options)) as cluster,
        ThreadPoolExecutor(1) as aside,
    ):
        made, taken_up = 0, set[Key]()
        for _ in range(2):  # the second time only if the pairs have shown a product to be damaged
            spec = spec.refreshed()
            review = review_stack(spec, list_inputs(spec), catalog, cluster, retry_before)
            review.require_dem()
            review.log()
            if supply:
                supply.approve(review)
            review.save(catalog)
            taken_up |= {task.key for task in review.to_do}
            aside.submit(load_plotting)
            made += make_tasks(review, catalog, cluster, progress, supply)
            if not measure_new_pairs(folder, catalog, cluster):
                break
            spec, retry_before = (
                replace(spec, request=replace(spec.request, force=False)),
                datetime.min,
            )
        state = state_of(folder, catalog)
        stopping = aside.submit(cluster.close)
        write_stac(state)
        page = write_stack_page(state)
        stopping.result()
    keys = [task.key for task in review.plan.tasks if task.key in state.jobs]
    counts = replace(state, jobs={key: state.jobs[key] for key in keys}).counts
    shown = [warning for warning in state.warnings if not warning.is_recorded][:_MOST_WARNINGS]
    for warning in shown:
        _log.warning("%s", warning.text)
    if len(shown) < len(state.warnings):
        _log.warning("`cslc_s1 status` lists all %d warnings about the stack.", len(state.warnings))
    _log.info(
        "Made %d. Of the selection, %d are done, %d failed and %d wait. See %s",
        *(made, counts["done"], counts["failed"], counts["waiting"], page),
    )
    selected = {key: key in taken_up for key in keys}
    return StackResult(made=made, counts=counts, state=state, selected=selected)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, so that runs take turns. The system frees a killed run's."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / LOCK_NAME).open("ab")
    except OSError as error:
        raise OutputError(
            f"{folder} cannot be written ({error.strerror}). Choose another working folder."
        ) from error
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            _log.info("Another run is at work in %s. Waiting for it.", folder)
            fcntl.flock(file, fcntl.LOCK_EX)
        except OSError:
            _log.warning("%s has no file locks, so start only one run at a time there.", folder)
        yield


@contextlib.contextmanager
def _swept(folder: Path) -> Iterator[None]:
    """Remove abandoned drafts before the block, to free space, and after it, for lost workers."""
    _sweep(folder)
    try:
        yield
    finally:
        _sweep(folder)


def _sweep(folder: Path) -> None:
    """Remove drafts and empty folders, entering only folders that a stack makes."""
    remove_abandoned_drafts(folder)
    others = (folder / name for name in (STAC_FOLDER, ESD_FOLDER, FRINGES_FOLDER))
    for top in (*folder.glob("t[0-9][0-9][0-9]_*_iw[123]"), *others):
        for below, _, _ in os.walk(top, topdown=False):
            remove_abandoned_drafts(Path(below))
            with contextlib.suppress(OSError):
                Path(below).rmdir()
