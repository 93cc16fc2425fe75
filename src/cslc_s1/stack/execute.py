"""Runs a review's jobs on the cluster, and records each result."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from cslc_s1.config.settings import DATABASE, Settings
from cslc_s1.download.services import DownloadError
from cslc_s1.errors import CslcError
from cslc_s1.io.files import free_bytes
from cslc_s1.reporting.statistics import grouped
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.catalog import Catalog, Checksums
from cslc_s1.stack.cluster import Cluster
from cslc_s1.stack.esd.update import jobs_with_offsets
from cslc_s1.stack.ground import pin_grid
from cslc_s1.stack.jobs import StackJob
from cslc_s1.stack.lanes import zipped_swaths
from cslc_s1.stack.products import JobKey, products_of, remove_superseded
from cslc_s1.stack.review import Review
from cslc_s1.stack.sources import SafeSource
from cslc_s1.stack.worker import Outcome, failed, run_job, this_worker
from cslc_s1.wording import Progress, listed

# Roughly what one core takes for a job: to start, to write, and to reach a burst in a zip.
_JOB_S, _WRITTEN_BYTES_S, _ZIPPED_BYTES_S = 0.1, 60e6, 2e9

_log = logging.getLogger(__name__)


class Execution:
    """Makes the products that a review found to be missing or stale."""

    def __init__(
        self,
        review: Review,
        source: SafeSource,
        catalog: Catalog,
        checksums: Checksums,
        cluster: Cluster,
    ) -> None:
        self._review, self._source, self._catalog = review, source, catalog
        self._checksums, self._cluster, self._folder = checksums, cluster, review.definition.folder
        products = products_of(review.states)
        self._products = grouped(products.items(), lambda item: item[0].burst_id)
        self._unmade = {job.key: job for job in review.to_do}  # whose SAFEs are still needed
        self._settings: dict[BurstId, Settings] = {}
        self._progress: Progress | None = None
        self._total = len(review.to_do)
        self.ended: dict[JobKey, bool] = {}  # whether each job made its product

    def run(self, progress: Progress | None) -> None:
        """Make the products, each with its pass's timing offset."""
        review, self._progress = self._review, progress
        for key in review.checked:  # a run that was killed may have left the older of two
            if (product := review.states[key].product) and product.ours:
                _log_removals(remove_superseded(self._folder, key, product, None))
        if review.new_bytes > (free := free_bytes(self._folder)):
            sizes_gb = review.new_bytes / 1e9, free / 1e9
            _log.warning("The products need about %.1f GB, and %.1f GB are free.", *sizes_gb)
        self._start(review.to_do)
        for batch in jobs_with_offsets(review, self._cluster, self._source, self._checksums):
            if added := {job.key: job for job, _ in batch if job.key not in self._unmade}:
                _log.warning(
                    "To make again: %d, because their date's timing offset has changed (%s).",
                    len(added),
                    listed(added),
                )
                self._unmade |= added
                self._total += len(added)
            self._release()
            for job, error in batch:
                if error:
                    self._record(job, error)
            self._run_jobs([job for job, error in batch if not error])
        self._release(key for key in review.plan.jobs if review.states[key].state == "done")

    def _start(self, jobs: Sequence[StackJob]) -> int:
        """Get the cluster ready, and return the threads of each job."""
        # A lane fills the cores that the other lanes leave, unless the user has fixed its threads.
        has_fixed_threads = any(job.settings.worker.threads for job in jobs)
        zipped_bytes = sum(
            swath.path.stat().st_size for job in jobs for swath in zipped_swaths(job)[:1]
        )
        work_s = len(jobs) * _JOB_S + zipped_bytes / _ZIPPED_BYTES_S
        work_s += self._review.plan.size_bytes(jobs) / _WRITTEN_BYTES_S
        calls = len(jobs) if has_fixed_threads else len(self._source.lanes(jobs))
        return self._cluster.start(calls, work_s)

    def _run_jobs(self, jobs: Sequence[StackJob], *, may_retry: bool = True) -> None:
        """Run jobs in lanes. Static layers whose burst cannot be had come from another date."""
        threads = self._start(jobs)
        unfetched, failed_statics = set(), []

        def arguments(job: StackJob, last: StackJob) -> tuple[Any, ...]:
            ready = replace(job, settings=self._run_settings(job, threads))
            return ready, last.burst.burst_id, self._checksums.trusted(job)

        source = self._source
        for job, result in self._cluster.map_lanes(
            run_job,
            source.lanes(jobs),
            arguments,
            provide=source.provide,
            ahead=source.lanes_ahead,
            tick=self._show_progress,
        ):
            if isinstance(result, DownloadError):
                unfetched.add(job.burst.key)
                result = CslcError(str(result))
                if job.static and may_retry:
                    failed_statics.append((job, result))
                    continue
            self._record(job, result)
        plan, again = self._review.plan, []
        for job, error in failed_statics:
            dates = (each for key, each in plan.jobs.items() if key.burst_id == job.key.burst_id)
            if other := next((e for e in dates if e.orbits and e.burst.key not in unfetched), None):
                again.append(replace(plan.static_job_of(other), replaces=job.replaces))
                self._unmade[job.key] = again[-1]
            else:
                self._record(job, error)
        if again:
            self._run_jobs(again, may_retry=False)

    def _run_settings(self, job: StackJob, threads: int) -> Settings:
        """Return a job's settings with its threads, and the stack's own grids if need be."""
        name, settings = job.burst.burst_id, job.settings
        if name not in self._settings:
            changes: dict[str, object] = {"worker.threads": settings.worker.threads or threads}
            if not settings.burst_db_file:
                products = [product for _, product in self._products.get(name, ())]
                changes[DATABASE] = pin_grid(
                    self._folder, settings, name, job.burst.footprint, products
                )
            self._settings[name] = settings.changed(changes)
        return self._settings[name]

    def _record(self, job: StackJob, result: Outcome | CslcError) -> None:
        outcome = Outcome(failed(job, result)) if isinstance(result, CslcError) else result
        state, earlier = outcome.state, self._review.states[job.key]
        if earlier.product and not state.product:  # whose inputs are still to be remembered
            state = replace(
                state, product=earlier.product, inputs=earlier.inputs, stamps=earlier.stamps
            )
        self._catalog.put_jobs([state])
        self._checksums.remember(outcome.verified)
        self.ended[job.key] = state.state == "done"
        if not (self._cluster.logs_here or state.worker == this_worker()):
            for warning in outcome.warnings:
                _log.warning("%s", warning)
        count = f"{len(self.ended)} of {self._total}"
        if outcome.state.product:
            _log.info("%s: Wrote %s in %.1f s.", count, outcome.state.product.path, state.wall_s)
            del self._unmade[job.key]
            self._release()
        else:
            _log.error("%s: %s was not made: %s", count, job.key, state.error)
        _log_removals(outcome.removed)
        self._show_progress(str(job.key))

    def _release(self, done: Iterable[JobKey] = ()) -> None:
        if self._source.lanes_ahead is not None:
            self._source.release({job.burst.key for job in self._unmade.values()}, done)

    def _show_progress(self, label: str = "") -> None:
        if self._progress and (label := self._source.progress() or label):
            self._progress(label, len(self.ended), self._total)


def _log_removals(paths: Iterable[Path]) -> None:
    for path in paths:
        _log.info("Removed %s, which a newer product supersedes.", path)
