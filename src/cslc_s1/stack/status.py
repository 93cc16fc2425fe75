"""A stack at one moment, as the status table, the page and the JSON report show it."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

from cslc_s1.errors import InputError
from cslc_s1.stack.catalog import CATALOG_NAME, Catalog, open_catalog
from cslc_s1.stack.definition import Definition, read_definition
from cslc_s1.stack.offsets import OffsetRecord, offsets_in_use
from cslc_s1.stack.products import reconcile
from cslc_s1.stack.records import STATIC, JobRecord, Key, PairRecord, State
from cslc_s1.stack.warnings import StackWarning, stack_warnings

REPORT_FORMAT_VERSION = 1
_ORBIT_WORDS = {"RESORB": "restituted", "PREORB": "predicted"}


@dataclass(frozen=True, kw_only=True)
class StackState:
    """The jobs, pairs and unreadable SAFEs of a stack at one moment."""

    folder: Path
    jobs: Mapping[Key, JobRecord]
    pairs: tuple[PairRecord, ...] = ()
    unreadable: tuple[str, ...] = ()  # a message for each SAFE
    definition: Definition | None = None
    offsets: tuple[OffsetRecord, ...] = ()  # of the passes whose products have the setting

    @property
    def counts(self) -> dict[str, int]:
        """The number of jobs in each state."""
        counted = Counter(job.state for job in self.jobs.values())
        return {state: counted[state] for state in get_args(State)}

    def tracks(self) -> Iterator[tuple[int, list[str], list[str]]]:
        """Yield each track with its burst IDs and its days, of which `STATIC` is the last."""
        keys: dict[int, list[Key]] = defaultdict(list)
        for key in sorted(self.jobs):
            keys[int(key[0][1:4])].append(key)
        for track, cells in keys.items():
            yield track, sorted({cell[0] for cell in cells}), sorted({cell[1] for cell in cells})

    def word(self, burst_id: str, day: str) -> str:
        """Return a job's state, unless its product is in doubt or awaits a precise orbit."""
        job = self.jobs.get((burst_id, day))
        if job and job.state == "done" and job.key in self.in_doubt:
            return "doubtful"
        if job and job.state == "done" and job.product and day != STATIC:
            return _ORBIT_WORDS.get(job.product.orbit_kind, "done")
        return job.state if job else "-"

    def problems(self) -> dict[tuple[State, str], list[Key]]:
        """Return the jobs that failed or wait, by state and message."""
        grouped = defaultdict(list)
        for key, job in sorted(self.jobs.items()):
            if job.error:
                grouped[job.state, job.error].append(key)
        return dict(grouped)

    @cached_property
    def warnings(self) -> list[StackWarning]:
        """All that a person should read before using the stack."""
        return stack_warnings(self.jobs, self.pairs, self.definition, self.offsets)

    @cached_property
    def in_doubt(self) -> set[Key]:
        """The products that some warning concerns."""
        return {key for warning in self.warnings for key in warning.keys}

    @property
    def is_sound(self) -> bool:
        """Whether every job is done, every SAFE can be read, and nothing is in doubt."""
        return self.counts["done"] == len(self.jobs) and not (self.unreadable or self.warnings)

    def as_json(self) -> dict[str, Any]:
        """Return the report that `cslc_s1 status --json` prints."""
        jobs: list[dict[str, Any]] = [
            asdict(job) | {"finished": job.finished and f"{job.finished.isoformat()}Z"}
            for _, job in sorted(self.jobs.items())
        ]
        pairs = list(map(asdict, self.pairs))
        for record in (*jobs, *pairs):
            del record["signature"]
        for job in jobs:
            del job["stamps"]
            if job["product"]:
                del job["product"]["traits"]
        return {
            "format_version": REPORT_FORMAT_VERSION,
            "folder": str(self.folder),
            "counts": self.counts,
            "jobs": jobs,
            "pairs": pairs,
            "timing_offsets": [
                each.model_dump(mode="json", exclude={"settings"}) for each in self.offsets
            ],
            "unreadable_safes": self.unreadable,
            "doubts": [warning.text for warning in self.warnings],  # the key's name in format 1
        }


def state_of(folder: Path, catalog: Catalog) -> StackState:
    """Return a stack's state from an open catalog, set right by the products on disk."""
    definition, jobs = read_definition(folder), reconcile(folder, catalog.jobs())
    return StackState(
        folder=folder,
        definition=definition,
        offsets=tuple(offsets_in_use(folder, jobs.values())),
        jobs={key: _judged(job, definition) for key, job in jobs.items()} if definition else jobs,
        pairs=tuple(sorted(catalog.pairs().values(), key=lambda pair: pair.key)),
        unreadable=tuple(sorted(safe.error for safe in catalog.safes().values() if safe.error)),
    )


def read_state(folder: Path, catalog_url: str | None = None) -> StackState:
    """Return a stack's state, from its catalog or else from its products.

    This changes nothing, and may be called during a run.
    """
    folder = folder.absolute()
    with open_catalog(folder, catalog_url, create=False) as catalog:
        state = state_of(folder, catalog)
    if not (state.jobs or state.unreadable or (folder / CATALOG_NAME).exists()):
        raise InputError(f"{folder} holds no stack. Give the --working-dir of `cslc_s1 stack`.")
    return state


def _judged(job: JobRecord, definition: Definition) -> JobRecord:
    """Return a record that is done only if its product is what the definition asks for."""
    if job.state != "done" or not (job.product and job.product.ours):
        return job
    departures = definition.departures(job)
    if not departures or job.day in definition.bursts[job.burst_id].unlike_dates:
        return job
    return replace(job, state="pending", error=f"It is to be made again, since {departures[0]}.")
