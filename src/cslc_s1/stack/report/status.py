"""A stack at one moment, as the status table, the page and the JSON report show it."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

from cslc_s1.ancillary.ionex import days_early
from cslc_s1.burst_db.passes import Pass, Tracks
from cslc_s1.errors import InputError
from cslc_s1.reporting.statistics import grouped
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.adoption import read_definition
from cslc_s1.stack.catalog import CATALOG_NAME, Catalog, StoredPair, open_catalog
from cslc_s1.stack.definition import Definition
from cslc_s1.stack.esd.offsets import Offsets, PassOffset
from cslc_s1.stack.products import JobKey, JobState, State, StoredProduct, products_of, reconcile
from cslc_s1.stack.report.warnings import StackWarning, stack_warnings

PAGE_NAME = "index.html"
REPORT_FORMAT_VERSION = 2
_ORBIT_WORDS = {"RESORB": "restituted", "PREORB": "predicted"}


@dataclass(frozen=True, kw_only=True)
class StackState:
    """The jobs, pairs and unreadable SAFEs of a stack at one moment."""

    folder: Path
    jobs: Mapping[JobKey, JobState]
    tracks: Tracks
    pairs: tuple[StoredPair, ...] = ()
    unreadable: tuple[str, ...] = ()  # a message for each SAFE
    definition: Definition | None = None
    offsets: Mapping[Pass, PassOffset] = field(default_factory=dict)  # that products in use hold

    @property
    def page(self) -> Path:
        """The path of the stack's page."""
        return self.folder / PAGE_NAME

    @property
    def counts(self) -> dict[str, int]:
        """The number of jobs in each state."""
        counted = Counter(job.state for job in self.jobs.values())
        return {state: counted[state] for state in get_args(State)}

    @cached_property
    def products(self) -> dict[JobKey, StoredProduct]:
        """The products that are in use, by burst and date."""
        return products_of({k: job for k, job in self.jobs.items() if job.state != "excluded"})

    def tables(self) -> Iterator[tuple[int, list[BurstId], list[str]]]:
        """Yield each track with its bursts, and its passes' dates followed by `STATIC`."""
        by_track = grouped(self._cells, lambda cell: self.tracks.track_of(cell[0]))
        for track, cells in sorted(by_track.items()):
            yield track, sorted({cell[0] for cell in cells}), sorted({cell[1] for cell in cells})

    def word(self, burst_id: BurstId, column: str) -> str:
        """Return a job's state, unless its product is in doubt or awaits a map or an orbit."""
        if not (job := self._cells.get((burst_id, column))):
            return "-"
        if job.state != "done":
            return job.state
        if job.key in self.in_doubt:
            return "doubtful"
        if job.key.static or not job.product:
            return "done"
        if days_early(job.product.ionex or ""):
            return "provisional"
        return _ORBIT_WORDS.get(job.product.orbit_kind, "done")

    def problems(self) -> dict[tuple[State, str], list[JobKey]]:
        """Return the jobs that failed or wait, by state and message."""
        problems = defaultdict(list)
        for key, job in sorted(self.jobs.items()):
            if job.error:
                problems[job.state, job.error].append(key)
        return dict(problems)

    @cached_property
    def warnings(self) -> list[StackWarning]:
        """All that a person should read before using the stack."""
        return stack_warnings(self.products, self.tracks, self.pairs, self.definition, self.offsets)

    @cached_property
    def in_doubt(self) -> set[JobKey]:
        """The products that some warning concerns."""
        return {key for warning in self.warnings for key in warning.keys}

    @property
    def is_sound(self) -> bool:
        """Whether every job in use is done, every SAFE can be read, and nothing is in doubt."""
        is_done = all(job.state in ("done", "excluded") for job in self.jobs.values())
        return is_done and not (self.unreadable or self.warnings)

    def as_json(self) -> dict[str, Any]:
        """Return the report that `cslc_s1 status --json` prints."""
        return {
            "format_version": REPORT_FORMAT_VERSION,
            "folder": str(self.folder),
            "counts": self.counts,
            "jobs": [_job_as_json(job) for _, job in sorted(self.jobs.items())],
            "pairs": [pair.as_row() for pair in self.pairs],
            "timing_offsets": [
                {"track": overpass.track}
                | each.model_dump(mode="json", include={"start", "offset", "cause", "orbit_kind"})
                for overpass, each in self.offsets.items()
            ],
            "unreadable_safes": self.unreadable,
            "warnings": [warning.text for warning in self.warnings],
        }

    @cached_property
    def _cells(self) -> dict[tuple[BurstId, str], JobState]:
        """The jobs by burst and by their column in a table."""
        cells = {}
        for key, job in self.jobs.items():
            start = job.product.start if job.product else job.start
            if start and not key.static:
                key = replace(key, day=self.tracks.pass_of(key.burst_id, start).day)
            cells[key.burst_id, key.day_name] = job
        return cells


def status(folder: Path, catalog_url: str | None = None) -> StackState:
    """Return a stack's state, from its catalog or else from its products.

    This changes nothing, and may be called during a run.
    """
    folder = folder.absolute()
    with open_catalog(folder, catalog_url, create=False) as catalog:
        state = state_of(folder, catalog)
    if not (state.jobs or state.unreadable or (folder / CATALOG_NAME).exists()):
        raise InputError(f"{folder} holds no stack. Give the --working-dir of `cslc_s1 stack`.")
    return state


def state_of(folder: Path, catalog: Catalog) -> StackState:
    """Return a stack's state from an open catalog, set right by the products on disk."""
    jobs = reconcile(folder, catalog.jobs())
    products = products_of(jobs)
    recorded = read_definition(folder, products)
    definition = recorded.moved_to(folder) if recorded else None
    tracks = Tracks([*(key.burst_id for key in jobs), *(definition.bursts if definition else ())])
    offsets = Offsets.read(folder, tracks, products)
    if definition:
        jobs = {key: _judged(job, definition, tracks, offsets) for key, job in jobs.items()}
    used = {key: product for key, product in products.items() if jobs[key].state != "excluded"}
    passes = {tracks.pass_of(key.burst_id, p.start) for key, p in used.items() if p.has_esd}
    return StackState(
        folder=folder,
        jobs=jobs,
        tracks=tracks,
        definition=definition,
        offsets={each: offsets.passes[each] for each in sorted(passes & offsets.passes.keys())},
        pairs=tuple(
            pair for key, pair in sorted(catalog.pairs().items()) if set(key) <= used.keys()
        ),
        unreadable=tuple(sorted(safe.error for safe in catalog.safes().values() if safe.error)),
    )


def _judged(job: JobState, definition: Definition, tracks: Tracks, offsets: Offsets) -> JobState:
    """Return a state that is done only if its product is in use, and as the definition asks."""
    if not (product := job.product):
        return job
    overpass = tracks.pass_of(job.key.burst_id, product.start)
    if not job.key.static and overpass.is_on(definition.excluded_dates):
        return replace(job, state="excluded", error=None, error_class=None)
    if job.state != "done" or not product.ours or definition.leaves_unlike(job.key):
        return job
    if not (reasons := definition.why_stale(job.key, product, offsets.input(overpass))):
        return job
    return replace(job, state="pending", error=f"It is to be made again, since {reasons[0]}.")


def _job_as_json(job: JobState) -> dict[str, Any]:
    row = job.as_row()
    row["finished"] = job.finished and f"{job.finished.isoformat()}Z"
    del row["signature"], row["stamps"], row["start"]
    if row["product"]:
        del row["product"]["record"], row["product"]["read_by"]
    return row
