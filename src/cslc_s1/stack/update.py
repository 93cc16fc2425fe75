"""One run of a stack, from a request to its reports; and the same in part, or for ever."""

import contextlib
import itertools
import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import wait
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from time import sleep

from cslc_s1 import errors
from cslc_s1.clock import utc_now
from cslc_s1.download.services import LoginError, UnavailableError
from cslc_s1.errors import CslcError, InputError
from cslc_s1.product.names import DEFINITION_NAME
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.adoption import open_definition
from cslc_s1.stack.archive.tracks import TrackSummary, summarise_tracks
from cslc_s1.stack.catalog import Catalog, Checksums, open_catalog
from cslc_s1.stack.cluster import Cluster
from cslc_s1.stack.definition import Definition
from cslc_s1.stack.esd.passes import esd_passes
from cslc_s1.stack.execute import Execution
from cslc_s1.stack.folder import working_in
from cslc_s1.stack.planning import Planning
from cslc_s1.stack.products import JobKey, products_of, reconcile
from cslc_s1.stack.report.pairs import update_pairs
from cslc_s1.stack.report.status import StackState, state_of
from cslc_s1.stack.request import Dialogue, StackRequest
from cslc_s1.stack.review import Review
from cslc_s1.stack.selection import Selected, Selection, select
from cslc_s1.stack.sources import Listing, Stamps

RETRY_AFTER = timedelta(hours=1)  # in a watch, of a job that failed
_MOST_WARNINGS = 5
_NO_USER = Dialogue()

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class StackResult:
    """The outcome of a run. `state` covers the whole folder, and the rest the run's own jobs."""

    state: StackState
    keys: tuple[JobKey, ...]
    made: frozenset[JobKey]
    unfetched: int  # files whose absence no job's state shows
    absent: tuple[BurstId, ...]  # were asked for, and neither a SAFE nor the stack has them

    @property
    def done(self) -> list[JobKey]:
        """The jobs whose products are there and current."""
        return [key for key in self.keys if self.state.jobs[key].state == "done"]

    def failures(self) -> Iterator[tuple[JobKey | None, CslcError]]:
        """Yield each job that is not done with the cause, and then failures of no one job."""
        for job in (self.state.jobs[key] for key in self.keys):
            if job.state == "waiting":
                yield job.key, InputError(job.error)
            elif job.state != "done":
                kind = getattr(errors, job.error_class or "", CslcError)
                yield job.key, kind(job.error or "It was not made.")
        for message in self.state.unreadable:
            yield None, InputError(message)
        for burst_id in self.absent:
            yield None, InputError(f"No SAFE of the chosen dates and area holds {burst_id}.")
        if self.unfetched:
            yield None, InputError(f"{self.unfetched} files were not fetched. See the log.")


@dataclass(frozen=True, kw_only=True)
class Preview:
    """What a run would do. With downloads there is no review, since that needs their files."""

    selected: Selected
    unreadable: list[str]  # a message for each SAFE
    review: Review | None = None
    tracks: Sequence[TrackSummary] = ()
    new_keys: tuple[JobKey, ...] = ()  # of the products that a download would make
    new_bytes: int = 0  # of their bursts

    def state(self) -> StackState:
        """Return the selected jobs as they would stand before the work."""
        assert self.review
        return StackState(
            folder=self.review.definition.folder,
            jobs={key: self.review.states[key] for key in self.review.plan.jobs},
            tracks=self.selected.tracks,
            unreadable=tuple(self.unreadable),
            definition=self.review.definition,
        )


def run(request: StackRequest, dialogue: Dialogue = _NO_USER) -> StackResult:
    """Bring a stack up to date with its inputs, and try again all that failed before."""
    return _update(request, dialogue, datetime.max)


def watch(request: StackRequest, interval_s: float, dialogue: Dialogue = _NO_USER) -> None:
    """Keep a stack up to date until interrupted.

    A user's file is taken once two looks find it the same. Without downloads, a run starts only if
    such files have changed, or a failed job is due another try.
    """
    seen, used, updated = _input_stamps(request), None, None
    _log.info("Watching for new inputs, with a look every %g s.", interval_s)
    for looks in itertools.count():
        # The first run need not wait if it downloads, and has no files of the user's to settle.
        if looks or seen or not request.download:
            sleep(interval_s)
        try:
            earlier, seen = seen, _input_stamps(request)
            settled = {path: mark for path, mark in seen.items() if earlier.get(path) == mark}
            retry_before = utc_now() - RETRY_AFTER
            if not updated or request.download or settled != used or updated < retry_before:
                _update(request, dialogue, retry_before if updated else datetime.max, settled)
                used, updated = settled, utc_now()
                request = request.model_copy(update={"force": False})
                dialogue = replace(dialogue, ask=lambda _: False, limits_downloads=False)
        except CslcError as error:
            may_be_temporary = updated or isinstance(error, UnavailableError)
            if not may_be_temporary or isinstance(error, LoginError):
                raise
            _log.error("%s", error)


def preview(request: StackRequest, *, lenient: bool = True) -> Preview:
    """Return what a run would do, and write nothing. If `lenient`, input folders may be absent."""
    with (
        _opened(request, writes=False) as (catalog, cluster),
        contextlib.ExitStack() as connections,
    ):
        planning = Planning(request, _NO_USER, catalog, cluster, connections, lenient=lenient)
        selected, source = planning.selected, planning.source
        planned = Preview(selected=selected, unreadable=planning.unreadable)
        if not request.download:
            return replace(planned, review=planning.review(datetime.max))
        planning.check_selection()
        if planning.from_archive:
            planned = replace(planned, tracks=summarise_tracks(selected, planning.asked, source))
        new = planning.new_products()
        return replace(planned, new_keys=tuple(new), new_bytes=source.missing_bytes(new.values()))


def search(request: StackRequest) -> list[TrackSummary]:
    """Return what each track in ASF's archive offers of a selection, as for a new stack."""
    from cslc_s1.download.pool import connected
    from cslc_s1.stack.archive.source import ArchiveSource

    empty = Definition(folder=request.working_dir)
    asked, selection = empty.updated(request), Selection.of(request, empty, from_archive=True)
    with connected() as services:
        source = ArchiveSource(*services, asked, selection, _NO_USER)
    return summarise_tracks(select(selection, asked, source.index().values()), asked, source)


def fetch(request: StackRequest, dialogue: Dialogue = _NO_USER) -> int:
    """Fetch what a run would, and store the definition. Return the number of files that failed."""
    with _opened(request, writes=True) as (catalog, cluster), contextlib.ExitStack() as connections:
        planning = Planning(request, dialogue, catalog, cluster, connections)
        review = planning.prepare(datetime.max)
        jobs = [job for key, job in review.plan.jobs.items() if review.states[key].state != "done"]
        busy = {job.overpass for job in jobs}
        for each in esd_passes(review).values():
            if each.overpass in busy:
                jobs += [job for overlap in each.overlaps for job in overlap.jobs]
        planning.source.approve(job.burst for job in jobs)
        planning.save(review)
        futures = list(map(planning.source.provide, planning.source.lanes(jobs)))
        with dialogue.progress_bar() as progress:
            for done, future in enumerate(futures):
                while progress and wait([future], timeout=0.25).not_done:
                    progress(planning.source.progress(), done, len(futures))
                if isinstance(result := future.result(), CslcError):
                    _log.error("%s", result)
                    planning.unfetched += 1
        return planning.unfetched


def _update(
    request: StackRequest, dialogue: Dialogue, retry_before: datetime, settled: Stamps | None = None
) -> StackResult:
    """Review a stack under its lock, make what is to do, and write its reports.

    `settled` is given by a watch, for which an empty selection is no mistake.
    """
    ended: dict[JobKey, bool] = {}  # whether each job made its product
    keys: list[JobKey] = []
    with _opened(request, writes=True) as (catalog, cluster):
        for _ in range(2):  # the second time only if the pairs have shown a product to be damaged
            with contextlib.ExitStack() as connections:
                planning = Planning(
                    request, dialogue, catalog, cluster, connections, settled=settled
                )
                review = planning.prepare(retry_before)
                planning.source.approve(job.burst for job in review.to_do)
                planning.save(review)
                execution = Execution(
                    review, planning.source, catalog, Checksums(planning.safes, catalog), cluster
                )
                with dialogue.progress_bar() as progress:
                    execution.run(progress)
            ended |= execution.ended
            keys += [*review.plan.jobs, *ended]
            state = state_of(request.working_dir, catalog)
            if not (damaged := update_pairs(state, catalog, cluster)):
                break
            # Without a signature, the next review reads all of a product.
            catalog.put_jobs(
                replace(job, signature=None)
                for key, job in catalog.jobs().items()
                if key in damaged
            )
            request, retry_before = request.model_copy(update={"force": False}), datetime.min
        state = replace(state, pairs=tuple(pair for _, pair in sorted(catalog.pairs().items())))
        write_reports(state)
    with_products = {key.burst_id for key in state.products}
    result = StackResult(
        state=state,
        keys=tuple(key for key in dict.fromkeys(keys) if key in state.jobs),
        made=frozenset(key for key, is_made in ended.items() if is_made),
        unfetched=planning.unfetched,
        absent=tuple(name for name in planning.selected.absent() if name not in with_products),
    )
    _log_result(result)
    return result


def write_reports(state: StackState) -> None:
    """Write the STAC catalog and the page, whose libraries nothing else needs."""
    from cslc_s1.stack.report.page import write_stack_page
    from cslc_s1.stack.report.stac import write_stac

    write_stac(state)
    write_stack_page(state)


def _log_result(result: StackResult) -> None:
    state = result.state
    shown = [warning for warning in state.warnings if not warning.is_recorded][:_MOST_WARNINGS]
    for warning in shown:
        _log.warning("%s", warning.text)
    if len(shown) < len(state.warnings):
        _log.info(
            "Warnings about the stack, which `cslc_s1 status` lists: %d.", len(state.warnings)
        )
    counts = Counter(state.jobs[key].state for key in result.keys)
    _log.info(
        "Made %d. Of the selection, %d are done, %d failed and %d wait. See %s",
        *(len(result.made), counts["done"], counts["failed"], counts["waiting"], state.page),
    )


@contextlib.contextmanager
def _opened(request: StackRequest, *, writes: bool) -> Iterator[tuple[Catalog, Cluster]]:
    """Yield a stack's catalog and cluster; for a run that `writes`, under the folder's lock."""
    cluster = (
        Cluster(request.scheduler, request.workers, request.dashboard) if writes else Cluster()
    )
    with (
        working_in(request.working_dir) if writes else contextlib.nullcontext(),
        open_catalog(request.working_dir, request.catalog, create=writes) as catalog,
        contextlib.closing(cluster),
    ):
        yield catalog, cluster


def _input_stamps(request: StackRequest) -> Stamps:
    """Return the stamps of all the user's own input files."""
    folder = request.working_dir
    products = {} if (folder / DEFINITION_NAME).exists() else products_of(reconcile(folder, {}))
    definition = open_definition(folder, products).moved_to(folder).updated(request)
    return Listing(definition).own_files()
