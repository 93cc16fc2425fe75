"""Sets a stack's plan beside what is already there, to find what is left to do, and why."""

import contextlib
import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from cslc_s1.errors import ConfigError, InputError
from cslc_s1.geometry.grid import MapBox
from cslc_s1.product.traits import listed
from cslc_s1.sentinel1.orbit_files import OrbitIndex
from cslc_s1.stack.catalog import Catalog, open_catalog
from cslc_s1.stack.changes import (
    asked_departures,
    next_definition,
    refuse_mixes,
    without_settled_dates,
)
from cslc_s1.stack.cluster import Cluster, ClusterOptions
from cslc_s1.stack.coverage import bounds_in_words, is_there
from cslc_s1.stack.definition import Definition, write_definition
from cslc_s1.stack.inputs import IndexedSafe, Listing, index_safe
from cslc_s1.stack.plan import StackPlan, Task, plan_stack
from cslc_s1.stack.products import reconcile
from cslc_s1.stack.records import STATIC, JobRecord, Key, State
from cslc_s1.stack.remakes import reasons_to_remake
from cslc_s1.stack.settings import DEM
from cslc_s1.stack.spec import StackSpec
from cslc_s1.stack.worker import record_of

_FEW_SAFES, _FEW_CHECKS = 40, 16  # quicker to do here than to start a cluster for
_FORCED = "--force is given"

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Review:
    """The tasks left to do, and the definition and catalog as they should stand before those."""

    plan: StackPlan
    definition: Definition
    boxes: Mapping[str, MapBox]  # of the bursts that have work
    to_do: tuple[Task, ...]
    reasons: Mapping[Key, list[str]]  # for those of them that have a product
    checked: tuple[Key, ...]  # were looked at again, and are kept
    jobs: Mapping[Key, JobRecord]
    stored_jobs: Mapping[Key, JobRecord]
    safes: Mapping[Path, IndexedSafe]
    stored_safes: Mapping[Path, IndexedSafe]

    @property
    def new_bytes(self) -> int:
        """The estimated size of the products that do not exist yet."""
        return sum(task.size_bytes for task in self.to_do if task.key not in self.reasons)

    def remakes(self) -> Iterator[str]:
        """Yield a sentence for each reason to make products again, with their number."""
        labels: dict[str, list[str]] = {}
        for key, reasons in sorted(self.reasons.items()):
            for reason in reasons:
                labels.setdefault(reason, []).append(" ".join(key))
        for reason, names in labels.items():
            yield f"To make again: {len(names)}, because {reason} ({listed(names)})."

    def save(self, catalog: Catalog) -> None:
        """Store the jobs and then the definition, so that a kill never leaves old products done."""
        new_safes = [
            safe for path, safe in self.safes.items() if safe != self.stored_safes.get(path)
        ]
        changed = [job for key, job in self.jobs.items() if job != self.stored_jobs.get(key)]
        catalog.put_jobs(changed, drop=self.stored_jobs.keys() - self.jobs.keys())
        catalog.put_safes(new_safes, drop=self.stored_safes.keys() - self.safes.keys())
        if self.definition.bursts:
            write_definition(self.definition)

    def require_dem(self) -> None:
        """Refuse a run whose DEM is not there at all, with the bounds that one needs."""
        if not (bounds := self.plan.dem_bounds):
            return
        remedy = f"Give --dem-file one that spans {bounds_in_words(bounds)}."
        for task in self.plan.tasks:
            dem = self.definition.settings_of(task.burst_id)[DEM]
            if not dem:
                raise ConfigError(f"The stack in {task.folder} has no DEM. {remedy}")
            if not is_there(dem):
                raise InputError(f"DEM {dem} does not exist. {remedy}")

    def log(self) -> None:
        """Log unreadable SAFEs, missing inputs, what is made again, and the amount of work."""
        for safe in self.plan.unreadable:
            _log.error("%s", safe.error)
        for warning in self.plan.warnings():
            _log.warning("%s", warning)
        waiting = Counter(job.error for job in self.jobs.values() if job.state == "waiting")
        for need, count in waiting.items():
            _log.warning("Products that wait: %d. %s", count, need)
        for sentence in self.remakes():
            _log.warning("%s", sentence)
        _log.info(
            "Products planned: %d; to make: %d, of which %d again; checked and kept: %d.",
            *(len(self.plan.tasks), len(self.to_do), len(self.reasons), len(self.checked)),
        )


def preview_stack(spec: StackSpec, listing: Listing) -> Review:
    """Return what a run would do, without writing anything."""
    with (
        open_catalog(spec.folder, spec.request.catalog_url, create=False) as catalog,
        contextlib.closing(Cluster(ClusterOptions())) as cluster,
    ):
        return review_stack(spec, listing, catalog, cluster, datetime.max)


def review_stack(
    spec: StackSpec, listing: Listing, catalog: Catalog, cluster: Cluster, retry_before: datetime
) -> Review:
    """Index new SAFEs, plan the stack, and compare the plan with the catalog and the products.

    A job whose inputs have not changed is tried again only if it failed before `retry_before`.
    Raises a `ConfigError` if the run would leave a burst's dates unlike each other.
    """
    stored_safes, stored = catalog.safes(), catalog.jobs()
    safes = indexed_safes(spec, listing, {**stored_safes, **listing.index}, cluster)
    plan = plan_stack(spec, listing, safes.values())
    found = {
        key: _with_stamp(job, stored_safes) for key, job in reconcile(spec.folder, stored).items()
    }
    unsettled = [
        _no_worse(task, found.get(task.key))
        for task in plan.tasks
        if not _is_settled(spec, task, found.get(task.key), retry_before)
    ]
    wanted, boxes = next_definition(spec, plan, found, {task.burst_id for task in unsettled})
    held = {t.key: t for t in unsettled if t.key in found and found[t.key].product}
    ours = {key: task for key, task in held.items() if (p := found[key].product) and p.ours}
    growing = {task.burst_id for task in unsettled if task.key not in held and not task.lacks}
    refuse_mixes(spec.stored, wanted, _staying(found, plan, ours), growing)
    verdicts = _verdicts(spec, wanted, [(task, found[key]) for key, task in ours.items()], cluster)

    # Outside the selection, only the records of products are kept, each in the state that it has.
    planned = {task.key for task in plan.tasks}
    jobs = {key: job for key, job in found.items() if job.product or key in planned}
    jobs |= {t.key: _before_work(t, found.get(t.key), verdicts.get(t.key)) for t in unsettled}
    to_do = [
        _replacing(task, stored.get(task.key))
        for task in unsettled
        if jobs[task.key].state == "pending"
    ]
    again = {
        task.key: [f"{task.replaces.relative_to(spec.folder)} is damaged"]
        for task in to_do
        if task.replaces and task.replaces.exists()
    } | {task.key: reasons for task in to_do if (reasons := verdicts.get(task.key))}
    return Review(
        plan=plan,
        definition=without_settled_dates(
            wanted, {k: j for k, j in found.items() if k not in again}
        ),
        boxes=boxes,
        to_do=tuple(to_do),
        reasons=again,
        checked=tuple(task.key for task in unsettled if jobs[task.key].state == "done"),
        jobs=jobs,
        stored_jobs=stored,
        safes=safes,
        stored_safes=stored_safes,
    )


def indexed_safes(
    spec: StackSpec, listing: Listing, known: Mapping[Path, IndexedSafe], cluster: Cluster
) -> dict[Path, IndexedSafe]:
    """Return the index entry of each SAFE, from the catalog where that still holds."""
    orbits = OrbitIndex(listing.orbits)
    safes = {
        path: known[path]
        for path, stamp in listing.safes.items()
        if path in known and known[path].is_current(stamp, orbits)
    }
    calls = [(p, stamp, spec.orbit_dir) for p, stamp in listing.safes.items() if p not in safes]
    if len(calls) > _FEW_SAFES:
        _log.info("SAFEs to index: %d.", len(calls))
    for place, result in cluster.map(index_safe, calls, here_up_to=_FEW_SAFES):
        path = calls[place][0]
        if isinstance(result, str):
            result = IndexedSafe(path=path, stamp="", error=f"{path}: {result}")
        safes[path] = result
    return safes


def _with_stamp(job: JobRecord, safes: Mapping[Path, IndexedSafe]) -> JobRecord:
    """Return a record of catalog format 1 with the stamp of its SAFE, which only the index has."""
    path = job.inputs.get("safe", "")
    if job.stamps or job.state != "done" or Path(path) not in safes:
        return job
    return replace(job, stamps={path: safes[Path(path)].stamp})


def _is_settled(
    spec: StackSpec, task: Task, known: JobRecord | None, retry_before: datetime
) -> bool:
    """Return whether the catalog's record of a task still holds, so that nothing need be read."""
    if not known or known.signature != task.signature or spec.request.force:
        return False
    if known.state == "done":
        return task.burst_id in spec.stored.bursts and not spec.stored.departures(known)
    return known.state == "failed" and (known.finished or retry_before) > retry_before


def _no_worse(task: Task, known: JobRecord | None) -> Task:
    product = known and known.product
    return task.no_worse_than(product.orbit_kind, product.ionex) if product else task


def _staying(
    found: Mapping[Key, JobRecord], plan: StackPlan, ours: Mapping[Key, Task]
) -> Iterator[tuple[JobRecord, str]]:
    """Yield each product that this run cannot make again, and why."""
    planned = {task.key for task in plan.tasks}
    for key, job in sorted(found.items()):
        if job.product and not job.product.ours:
            yield job, "a product that another program made or renamed is never replaced"
        elif key in ours and ours[key].lacks:
            yield job, f"making it again needs {ours[key].lacks}"
        elif key not in planned and key[1] == STATIC:
            yield job, "static layers are not selected (--static-layers)"
        elif key not in planned:
            yield job, "it is not selected, or no readable SAFE holds it"


def _verdicts(
    spec: StackSpec, wanted: Definition, held: list[tuple[Task, JobRecord]], cluster: Cluster
) -> dict[Key, list[str] | None]:
    """Return the reasons to make each product again: none if it is sound, and None if unknown.

    Only those that their traits do not decide are opened and compared with their inputs.
    """
    verdicts: dict[Key, list[str] | None] = {}
    calls = []
    for task, job in held:
        departures = list(map(str, asked_departures(spec, wanted, job)))
        if departures or spec.request.force:
            verdicts[task.key] = departures or [_FORCED]
        elif job.day not in wanted.bursts[job.burst_id].unlike_dates:
            calls.append((task, job))
    if len(calls) > _FEW_CHECKS:
        _log.info("Products to check against their inputs: %d.", len(calls))
    for place, result in cluster.map(reasons_to_remake, calls, here_up_to=_FEW_CHECKS):
        if isinstance(result, str):
            result = [f"it cannot be checked: {result}"]
        verdicts[calls[place][0].key] = result
    return verdicts


def _before_work(task: Task, known: JobRecord | None, reasons: list[str] | None) -> JobRecord:
    """Return a task's record: done if its product is kept, and else pending or waiting."""
    if known and known.product and not reasons:
        kept = replace(known, state="done", error=None, error_class=None, signature=task.signature)
        if reasons is None or task.static or kept.stamps == task.stamps:
            return kept
        fresh = record_of(task, state="done")  # it has been found to be made from these inputs
        return replace(kept, inputs=fresh.inputs, stamps=fresh.stamps)
    state: State = "waiting" if task.lacks else "pending"
    error = f"It needs {task.lacks}." if task.lacks else None
    if known and known.product:  # the record stays that of the product, until another is there
        return replace(known, state=state, error=error, signature=None)
    return record_of(task, state=state, error=error)


def _replacing(task: Task, stored: JobRecord | None) -> Task:
    """Return a task with the path of the product that the catalog has for it, if any."""
    product = stored.product if stored else None
    return replace(task, replaces=task.folder / product.path) if product else task
