"""A run of a stack: index, plan, make what is missing, measure and report; once or for ever."""

import contextlib
import fcntl
import logging
import os
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import shapely

from cslc_s1.burst_db.build import add_bursts
from cslc_s1.burst_db.local import local_box, local_databases
from cslc_s1.burst_db.lookup import find_box
from cslc_s1.burst_db.records import Records
from cslc_s1.errors import CslcError, InputError, OutputError
from cslc_s1.io.atomic import remove_abandoned_drafts
from cslc_s1.io.clock import utc_now
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.catalog import Catalog, open_catalog
from cslc_s1.stack.cluster import Cluster, ClusterOptions
from cslc_s1.stack.inputs import Listing
from cslc_s1.stack.page import write_stack_page
from cslc_s1.stack.pairs import measure_pair, plan_pairs
from cslc_s1.stack.plan import Task
from cslc_s1.stack.products import reconcile
from cslc_s1.stack.request import StackRequest
from cslc_s1.stack.review import Review, check_shared_inputs, review_stack
from cslc_s1.stack.stac import STAC_FOLDER, write_stac
from cslc_s1.stack.status import StackState, state_of
from cslc_s1.stack.worker import Outcome, do_task, record_of

Progress = Callable[[str, int, int], None]  # a label, jobs done and jobs in all

LOCK_NAME = ".lock"
GRIDS_NAME = "grids.sqlite3"
_RETRY_AFTER = timedelta(hours=1)
_FEW_PAIRS = 8  # quicker to measure here than to start a cluster for

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class StackResult:
    """The outcome of a run: `counts` covers its selection, and `state` the whole folder."""

    made: int
    counts: Mapping[str, int]
    state: StackState


def run_stack(
    request: StackRequest, options: ClusterOptions, progress: Progress | None = None
) -> StackResult:
    """Bring the stack up to date with its inputs, and try again all that failed before."""
    _check(request)
    listing = Listing.of(request)
    if not (listing.safes or request.folder.exists()):
        raise InputError(f"{request.slc_dir} holds no SAFE folder or zip. Check --slc-dir.")
    return _update(request, options, listing, datetime.max, progress)


def watch_stack(
    request: StackRequest,
    options: ClusterOptions,
    interval_s: float,
    progress: Progress | None = None,
) -> None:
    """Keep a stack up to date until interrupted.

    An input is taken once two listings find it the same.
    """
    _check(request)
    seen, used, updated = Listing.of(request), None, None
    _log.info("Watching %s, with a look every %g s.", request.slc_dir, interval_s)
    while True:
        time.sleep(interval_s)
        try:
            earlier, seen = seen, Listing.of(request)
            settled = seen.unchanged_since(earlier)
            if updated is None or settled != used or utc_now() - updated > _RETRY_AFTER:
                retry_before = datetime.max if updated is None else utc_now() - _RETRY_AFTER
                _update(request, options, settled, retry_before, progress)
                used, updated = settled, utc_now()
        except CslcError as error:
            if updated is None:
                raise
            _log.error("%s", error)


def _check(request: StackRequest) -> None:
    check_shared_inputs(request)
    if found := BurstId.find(str(request.folder)):
        _log.warning(
            "The working folder's path holds %s, and dolphin would take every product for that "
            "burst. Choose a path without a burst ID.",
            found,
        )


def _update(
    request: StackRequest,
    options: ClusterOptions,
    listing: Listing,
    retry_before: datetime,
    progress: Progress | None,
) -> StackResult:
    folder = request.folder
    with (
        _locked(folder),
        open_catalog(folder, request.catalog_url, create=True) as catalog,
        _swept(folder),
        contextlib.closing(Cluster(options)) as cluster,
    ):
        review = review_stack(request, listing, catalog, cluster, retry_before)
        review.save(catalog)
        review.log()
        made = _make(request, review, catalog, cluster, progress)
        _measure(folder, catalog, cluster)
        cluster.close()
        state = state_of(folder, catalog)
        write_stac(state)
        page = write_stack_page(state)
    keys = [task.key for task in review.plan.tasks if task.key in state.jobs]
    counts = replace(state, jobs={key: state.jobs[key] for key in keys}).counts
    if warnings := state.warnings():
        _log.warning("Warnings about the stack: %d. The first: %s", len(warnings), warnings[0])
    _log.info(
        "Made %d. Of the selection, %d are done, %d failed and %d wait. See %s",
        *(made, counts["done"], counts["failed"], counts["waiting"], page),
    )
    return StackResult(made=made, counts=counts, state=state)


def _make(
    request: StackRequest,
    review: Review,
    catalog: Catalog,
    cluster: Cluster,
    progress: Progress | None,
) -> int:
    tasks, template, made = review.to_do, request.template, 0
    if not tasks:
        return 0
    if review.new_bytes > (free_bytes := shutil.disk_usage(request.folder).free):
        sizes_gb = review.new_bytes / 1e9, free_bytes / 1e9
        _log.warning("The products need about %.1f GB, and %.1f GB are free.", *sizes_gb)
    if template.static_ancillary_file_group.burst_database_file is None:
        grids = _pin_grids(request.folder, tasks)
        template = template.changed({"static_ancillary_file_group.burst_database_file": grids})
    threads = cluster.start(len(tasks))
    template = template.changed({"worker.threads": template.worker.threads or threads})
    results = cluster.map(do_task, [(task, template) for task in tasks])
    for count, (place, result) in enumerate(results, 1):
        task = tasks[place]
        if isinstance(result, str):
            result = Outcome(
                record_of(task, state="failed", error=result, finished=utc_now()), False
            )
        _record(task, result, review, catalog)
        made += result.made
        if progress:
            progress(" ".join(task.key), count, len(tasks))
    return made


def _pin_grids(folder: Path, tasks: Iterable[Task]) -> Path:
    """Store the tasks' grids in a burst database in the stack's folder, and return its path.

    They are the grids that single runs by this user get.
    Left to themselves, workers on different machines would each derive their own.
    """
    path = folder / GRIDS_NAME
    for name, footprint in {task.burst_id: task.footprint for task in tasks}.items():
        burst_id, outline = BurstId.parse(name), shapely.from_wkt(footprint)
        if not (path.exists() and path.stat().st_size and find_box(path, burst_id)):
            box, _ = local_box([*local_databases(None, folder), path], burst_id, outline)
            add_bursts(path, [Records.of("safe", [burst_id], [outline], [box])])
    return path


def _record(task: Task, outcome: Outcome, review: Review, catalog: Catalog) -> None:
    record, earlier = outcome.record, review.jobs[task.key]
    for warning in outcome.warnings:
        _log.warning("%s", warning)
    if record.product is None:
        _log.error("%s was not made: %s", " ".join(task.key), record.error)
        record = replace(record, product=earlier.product)
    elif outcome.made:
        _log.info("Wrote %s in %.1f s.", record.product.path, record.wall_s)
    else:  # the time and place are those of the making, if they are still known
        record = replace(
            record, worker=earlier.worker, finished=earlier.finished, wall_s=earlier.wall_s
        )
    catalog.put_jobs([record])


def _measure(folder: Path, catalog: Catalog, cluster: Cluster) -> None:
    known = catalog.pairs()
    pairs = {
        pair.record.key: pair for pair in plan_pairs(folder, reconcile(folder, catalog.jobs()))
    }
    catalog.put_pairs([], drop=known.keys() - pairs.keys())
    fresh = [
        pair
        for key, pair in pairs.items()
        if key not in known or known[key].signature != pair.record.signature or known[key].error
    ]
    if len(fresh) <= _FEW_PAIRS:
        catalog.put_pairs(map(measure_pair, fresh))
        return
    for place, result in cluster.map(measure_pair, [(pair,) for pair in fresh]):
        if isinstance(result, str):
            result = replace(fresh[place].record, error=result)
        catalog.put_pairs([result])


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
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
    for top in (*folder.glob("t[0-9][0-9][0-9]_*_iw[123]"), folder / STAC_FOLDER):
        for below, _, _ in os.walk(top, topdown=False):
            remove_abandoned_drafts(Path(below))
            with contextlib.suppress(OSError):
                Path(below).rmdir()
