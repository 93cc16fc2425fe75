"""Has a review's tasks done on the cluster, and records each as it ends."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from cslc_s1.errors import CslcError, InputError
from cslc_s1.io.clock import utc_now
from cslc_s1.io.files import free_bytes
from cslc_s1.stack.catalog import Catalog
from cslc_s1.stack.cluster import Cluster
from cslc_s1.stack.esd import Fetcher, restore_offsets, with_offsets
from cslc_s1.stack.grids import pin_grids
from cslc_s1.stack.plan import Task
from cslc_s1.stack.products import remove_superseded
from cslc_s1.stack.review import Review
from cslc_s1.stack.settings import DATABASE
from cslc_s1.stack.swaths import Checksums, in_lanes
from cslc_s1.stack.worker import Outcome, do_task, record_of, this_worker

Progress = Callable[[str, int, int], None]  # a label, jobs done and jobs in all

_log = logging.getLogger(__name__)


class Supply(Fetcher, Protocol):
    """A source of SAFEs that are planned before they are there."""

    def approve(self, review: Review) -> None:
        """Raise unless the SAFEs of a review's tasks may be fetched."""

    def do_tasks(
        self, tasks: Sequence[Task], review: Review, cluster: Cluster
    ) -> Iterator[tuple[Task, Outcome | str]]:
        """Yield each task with its result as it ends; a message stands for one that broke."""


def make_tasks(
    review: Review,
    catalog: Catalog,
    cluster: Cluster,
    progress: Progress | None,
    supply: Supply | None = None,
) -> int:
    """Make the products that a review asks for, and return how many were made."""
    folder, tasks = review.definition.folder, review.to_do
    for key in review.checked:  # a run that was killed may have left the older of two
        if (product := review.jobs[key].product) and product.ours:
            _log_removals(remove_superseded(folder, key, folder / product.path, None))
    if not tasks:
        restore_offsets(review)
        return 0
    if review.new_bytes > (free := free_bytes(folder)):
        sizes_gb = review.new_bytes / 1e9, free / 1e9
        _log.warning("The products need about %.1f GB, and %.1f GB are free.", *sizes_gb)
    # A lane fills the cores that the other lanes leave, unless the user has fixed its threads.
    are_apart = supply or any(task.template.worker.threads for task in tasks)
    ready = _with_run_settings(review, cluster.start(len(tasks if are_apart else in_lanes(tasks))))
    checksums, ended, made = Checksums(review.safes, catalog), 0, 0

    def record(task: Task, outcome: Outcome) -> None:
        nonlocal ended, made
        ended, made = ended + 1, made + (outcome.record.state == "done")
        _record(task, outcome, review, catalog, f"{ended} of {len(tasks)}")
        if progress:
            progress(" ".join(task.key), ended, len(tasks))

    for batch in with_offsets(ready, review, cluster, checksums, supply):
        for task in (task for task in batch if task.lacks):
            record(task, _failure(task, f"It needs {task.lacks}", InputError))
        doable = [task for task in batch if not task.lacks]
        results = _do_in_lanes(doable, checksums, cluster)
        for task, result in supply.do_tasks(doable, review, cluster) if supply else results:
            record(task, _failure(task, result) if isinstance(result, str) else result)
    return made


def _with_run_settings(review: Review, threads: int) -> list[Task]:
    """Return the tasks with their number of threads, and a database of the stack's if need be."""
    tasks, folder = review.to_do, review.definition.folder
    derived = {
        task.burst_id: (task.footprint, review.boxes[task.burst_id])
        for task in tasks
        if not task.template.static_ancillary_file_group.burst_database_file
    }
    held = {burst_id for (burst_id, _), job in review.jobs.items() if job.product}
    grids, templates = pin_grids(folder, derived, held), {}
    for task in tasks:
        if task.burst_id not in templates:
            changes: dict[str, object] = {"worker.threads": task.template.worker.threads or threads}
            changes |= {DATABASE: grids} if task.burst_id in derived else {}
            templates[task.burst_id] = task.template.changed(changes)
    return [replace(task, template=templates[task.burst_id]) for task in tasks]


def _do_in_lanes(
    tasks: Sequence[Task], checksums: Checksums, cluster: Cluster
) -> Iterator[tuple[Task, Outcome | str]]:
    """Yield each task with its result as it ends. One worker does those of a zipped swath."""

    def arguments(task: Task, last: Task) -> tuple[Task, str, frozenset[Path]]:
        return task, last.burst_id, checksums.trusted(task)

    for task, result in cluster.map_lanes(do_task, in_lanes(tasks), arguments):
        for swath in () if isinstance(result, str) else result.verified:
            checksums.remember(swath)
        yield task, result


def _failure(task: Task, error: str, kind: type[CslcError] = CslcError) -> Outcome:
    failed = record_of(task, state="failed", error=error, error_class=kind.__name__)
    return Outcome(replace(failed, finished=utc_now()))


def _record(task: Task, outcome: Outcome, review: Review, catalog: Catalog, count: str) -> None:
    record, earlier = outcome.record, review.jobs[task.key]
    if record.product is None and earlier.product:  # whose inputs are still to be remembered
        record = replace(
            record, product=earlier.product, inputs=earlier.inputs, stamps=earlier.stamps
        )
    catalog.put_jobs([record])
    for warning in outcome.warnings if record.worker != this_worker() else ():
        _log.warning("%s", warning)
    if outcome.record.product:
        _log.info("%s: Wrote %s in %.1f s.", count, outcome.record.product.path, record.wall_s)
    else:
        _log.error("%s: %s was not made: %s", count, " ".join(task.key), record.error)
    _log_removals(outcome.removed)


def _log_removals(paths: Iterable[Path]) -> None:
    for path in paths:
        _log.info("Removed %s, which a newer product supersedes.", path)
