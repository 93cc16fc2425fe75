"""Sets a stack's plan beside what is already there, to find what is left to do."""

import contextlib
import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from cslc_s1.ancillary.dem import read_dem_grid
from cslc_s1.burst_db.lookup import check_layout
from cslc_s1.burst_db.schema import reading
from cslc_s1.sentinel1.orbit_files import OrbitIndex
from cslc_s1.stack.catalog import Catalog, open_catalog
from cslc_s1.stack.cluster import Cluster, ClusterOptions
from cslc_s1.stack.inputs import IndexedSafe, Listing, index_safe
from cslc_s1.stack.plan import Key, StackPlan, Task, plan_stack
from cslc_s1.stack.products import reconcile
from cslc_s1.stack.records import JobRecord
from cslc_s1.stack.request import StackRequest
from cslc_s1.stack.worker import record_of

_FEW_SAFES = 40  # quicker to index here than to start a cluster for

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Review:
    """The tasks left to do, and the catalog as it should stand before they start."""

    plan: StackPlan
    to_do: tuple[Task, ...]  # to make, or to check where a product is there
    jobs: Mapping[Key, JobRecord]
    stored_jobs: Mapping[Key, JobRecord]
    new_safes: tuple[IndexedSafe, ...]
    gone_safes: tuple[Path, ...]

    @property
    def to_check(self) -> int:
        """The number of tasks left whose product exists, and may only need checking."""
        return sum(self.jobs[task.key].product is not None for task in self.to_do)

    @property
    def new_bytes(self) -> int:
        """The estimated size of the products that do not exist yet."""
        return sum(task.size_bytes for task in self.to_do if not self.jobs[task.key].product)

    def save(self, catalog: Catalog) -> None:
        """Write to the catalog the SAFEs and jobs that changed, and drop those that are gone."""
        catalog.put_safes(self.new_safes, drop=self.gone_safes)
        changed = [job for key, job in self.jobs.items() if job != self.stored_jobs.get(key)]
        catalog.put_jobs(changed, drop=self.stored_jobs.keys() - self.jobs.keys())

    def log(self) -> None:
        """Log unreadable SAFEs, missing inputs and the amount of work."""
        for safe in self.plan.unreadable:
            _log.error("%s", safe.error)
        for burst_id in self.plan.absent_ids:
            _log.warning("No SAFE of the chosen dates and area holds %s.", burst_id)
        for lack, count in Counter(task.lacks for task in self.plan.tasks if task.lacks).items():
            _log.warning("Waiting for %s (products: %d).", lack, count)
        counts = len(self.plan.tasks), len(self.to_do) - self.to_check, self.to_check
        _log.info("Products planned: %d; to make: %d; to check for changes: %d.", *counts)


def check_shared_inputs(request: StackRequest) -> None:
    """Refuse a bad DEM or burst database with one message, in place of one for each job."""
    read_dem_grid(request.template.dynamic_ancillary_file_group.dem_file, 0.0)
    if database := request.template.static_ancillary_file_group.burst_database_file:
        with reading(database) as connection:
            check_layout(connection, database)


def preview_stack(request: StackRequest) -> Review:
    """Return what a run would do, without writing anything."""
    check_shared_inputs(request)
    with (
        open_catalog(request.folder, request.catalog_url, create=False) as catalog,
        contextlib.closing(Cluster(ClusterOptions())) as cluster,
    ):
        return review_stack(request, Listing.of(request), catalog, cluster, datetime.max)


def review_stack(
    request: StackRequest,
    listing: Listing,
    catalog: Catalog,
    cluster: Cluster,
    retry_before: datetime,
) -> Review:
    """Index new SAFEs, plan the stack, and compare the plan with the catalog and the products.

    A job whose inputs have not changed is tried again only if it failed before `retry_before`.
    """
    known, orbits = catalog.safes(), OrbitIndex(listing.orbits)
    current = {
        path: known[path]
        for path, stamp in listing.safes.items()
        if path in known and known[path].is_current(stamp, orbits)
    }
    calls = [
        (p, stamp, request.orbit_dir) for p, stamp in listing.safes.items() if p not in current
    ]
    new_safes = _index(calls, cluster)
    plan = plan_stack(request, listing, [*current.values(), *new_safes])
    stored = catalog.jobs()
    found = reconcile(request.folder, stored)
    jobs = {task.key: _before_work(task, found.get(task.key), retry_before) for task in plan.tasks}
    for key in found.keys() - jobs.keys():
        if found[key].product:  # of another selection, or of a SAFE that has been removed
            jobs[key] = replace(found[key], state="done", error=None)
            if found[key].state != "done":
                jobs[key] = replace(jobs[key], signature=None)
    return Review(
        plan=plan,
        to_do=tuple(task for task in plan.tasks if jobs[task.key].state == "pending"),
        jobs=jobs,
        stored_jobs=stored,
        new_safes=tuple(new_safes),
        gone_safes=tuple(known.keys() - listing.safes.keys()),
    )


def _index(calls: list[tuple[Path, str, Path]], cluster: Cluster) -> list[IndexedSafe]:
    if len(calls) <= _FEW_SAFES:
        return [index_safe(*call) for call in calls]
    _log.info("SAFEs to index: %d.", len(calls))
    return [
        IndexedSafe(path=calls[place][0], stamp="", error=f"{calls[place][0]}: {result}")
        if isinstance(result, str)
        else result
        for place, result in cluster.map(index_safe, calls)
    ]


def _before_work(task: Task, known: JobRecord | None, retry_before: datetime) -> JobRecord:
    if known and known.signature == task.signature:
        failed_lately = known.state == "failed" and (known.finished or retry_before) > retry_before
        if known.state == "done" or failed_lately:
            return known
    record = record_of(
        task,
        state="waiting" if task.lacks else "pending",
        error=task.lacks and f"It needs {task.lacks}.",
    )
    if not (known and known.product):
        return record
    made = {name: getattr(known, name) for name in ("product", "worker", "finished", "wall_s")}
    return replace(record, **made)
