"""A stack at one moment, as the status table, the page and the JSON report show it."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, get_args

from cslc_s1.errors import InputError
from cslc_s1.stack.catalog import CATALOG_NAME, Catalog, open_catalog
from cslc_s1.stack.plan import STATIC, Key
from cslc_s1.stack.products import reconcile
from cslc_s1.stack.records import JobRecord, PairRecord, State

REPORT_FORMAT_VERSION = 1
LOW_COHERENCE_SHARE = 0.5  # of the burst's median
LARGE_STEP_RAD = 0.5  # about 12 cm of misregistration along the track
_ORBIT_WORDS = {"RESORB": "restituted", "PREORB": "predicted"}


@dataclass(frozen=True, kw_only=True)
class StackState:
    """The jobs, pairs and unreadable SAFEs of a stack at one moment."""

    folder: Path
    jobs: Mapping[Key, JobRecord]
    pairs: tuple[PairRecord, ...] = ()
    unreadable: tuple[str, ...] = ()  # a message for each SAFE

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
        """Return a job's state; for a product that awaits a precise orbit, the kind that it has."""
        job = self.jobs.get((burst_id, day))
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

    def warnings(self) -> list[str]:
        """Return warnings of bad pairs and mixed conventions, to read before using the stack."""
        by_burst = defaultdict(list)
        for pair in self.pairs:
            by_burst[pair.burst_id].append(pair)
        warnings = [warning for pairs in by_burst.values() for warning in _warnings_of_burst(pairs)]
        images = [job.product for job in self.jobs.values() if job.product and job.day != STATIC]
        if len({product.convention for product in images}) > 1:
            warnings.append(
                "Some products follow the convention `papers` and some `compass`, so they lie up "
                "to a metre apart. Set processing.correction_luts.convention to match the earlier."
            )
        return warnings

    def as_json(self) -> dict[str, Any]:
        """Return the report that `cslc_s1 status --json` prints."""
        jobs = [
            asdict(job) | {"finished": job.finished and f"{job.finished.isoformat()}Z"}
            for _, job in sorted(self.jobs.items())
        ]
        pairs = list(map(asdict, self.pairs))
        for record in (*jobs, *pairs):
            del record["signature"]
        return {
            "format_version": REPORT_FORMAT_VERSION,
            "folder": str(self.folder),
            "counts": self.counts,
            "jobs": jobs,
            "pairs": pairs,
            "unreadable_safes": self.unreadable,
            "doubts": self.warnings(),  # the key's name in format 1
        }


def state_of(folder: Path, catalog: Catalog) -> StackState:
    """Return a stack's state from an open catalog, set right by the products on disk."""
    return StackState(
        folder=folder,
        jobs=reconcile(folder, catalog.jobs()),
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


def _warnings_of_burst(pairs: list[PairRecord]) -> Iterator[str]:
    coherences = [pair.coherence for pair in pairs if pair.coherence is not None]
    usual = statistics.median_high(coherences) if coherences else 0.0
    for pair in pairs:
        name = f"{pair.burst_id}, {pair.first_day} to {pair.second_day}"
        if pair.error:
            yield f"{name}: {pair.error}"
        elif pair.coherence is None:
            yield f"{name}: no pixels with data on both dates."
        elif pair.coherence < LOW_COHERENCE_SHARE * usual:
            yield f"{name}: coherence is {pair.coherence:.2f}, where {usual:.2f} is usual."
        if abs(pair.overlap_step_rad or 0) > LARGE_STEP_RAD:
            yield f"{name}: the phase steps by {pair.overlap_step_rad:+.2f} rad to the next burst."
