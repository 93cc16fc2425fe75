"""`stack --esd`: gives each task its date's timing offset, and measures those that are new.

The offsets are stored before any product is made, and each product records its own. So they outlive
a kill, a lost catalog and the loss of their own file.
"""

import contextlib
import logging
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Any, Protocol, Self

from cslc_s1.config.model import EsdOffset, RunConfig
from cslc_s1.errors import InputError
from cslc_s1.insar.network import MOST_PARTNERS, REFERENCE, DateOffset, solve_network
from cslc_s1.insar.overlaps import OverlapSample
from cslc_s1.insar.pairs import split_passes
from cslc_s1.insar.spectral_diversity import TimingDifference, measure_difference
from cslc_s1.io.fingerprint import digest
from cslc_s1.product.read import open_hdf5
from cslc_s1.product.traits import CONVENTION, LUTS, config_traits, recorded_runconfig
from cslc_s1.reporting.statistics import grouped
from cslc_s1.sentinel1.orbit_files import ORBIT_KINDS
from cslc_s1.stack.cluster import Cluster
from cslc_s1.stack.offsets import OffsetRecord, has_esd, read_offsets, write_offsets
from cslc_s1.stack.overlaps import BurstOverlap, SampleFile, overlaps_of, sample_files, sample_swath
from cslc_s1.stack.plan import Task
from cslc_s1.stack.records import Key, Product
from cslc_s1.stack.review import Review
from cslc_s1.stack.swaths import Checksums

_DATES_ON_DISK = 3
_ALONG_TRACK = (
    CONVENTION,
    *(f"{LUTS}.apply.{name}" for name in ("bistatic", "fm_rate_mismatch", "solid_earth_tide")),
)

_log = logging.getLogger(__name__)


class Fetcher(Protocol):
    """A source of SAFEs that can be asked for some before their products are made."""

    @property
    def discards(self) -> bool:
        """Whether SAFEs are deleted once they have served."""

    def fetch_bursts(self, tasks: Sequence[Task]) -> Mapping[Key, Task | str]:
        """Return each task with its SAFE on disk, or else why that could not be had."""

    def discard_bursts(self, paths: Iterable[Path]) -> None:
        """Delete the SAFEs that were planned at some paths."""


@dataclass(frozen=True, slots=True)
class _Held:
    """A product that was made with `--esd`."""

    start: datetime
    key: Key
    product: Product


@dataclass(kw_only=True, eq=False)
class _Pass:
    """All that a stack has of one pass of a track."""

    track: int
    start: datetime
    tasks: list[Task]  # selected, and waiting for nothing
    to_do: list[Task]
    held: list[_Held]
    samples: dict[str, SampleFile]  # by the earlier burst
    record: OffsetRecord | None
    is_new: bool = False  # it is still to be measured
    errors: list[str] = field(default_factory=list)  # why overlaps cannot be sampled
    fault: str = ""  # why one was not, though another run may succeed

    @classmethod
    def of(cls, track: int, items: list[Any], to_do: Container[Key]) -> Self:
        tasks = [item for item in items if isinstance(item, Task)]
        return cls(
            track=track,
            start=items[0].start,
            tasks=tasks,
            to_do=[task for task in tasks if task.key in to_do],
            held=[item for item in items if isinstance(item, _Held)],
            samples={item.burst_id: item for item in items if isinstance(item, SampleFile)},
            record=next((item for item in items if isinstance(item, OffsetRecord)), None),
        )

    @property
    def day(self) -> date:
        return self.start.date()


_Wanted = tuple[_Pass, BurstOverlap, SampleFile]


def with_offsets(
    tasks: Sequence[Task],
    review: Review,
    cluster: Cluster,
    checksums: Checksums,
    fetcher: Fetcher | None = None,
) -> Iterator[list[Task]]:
    """Yield a review's tasks in batches, each with its date's offset if its burst has the setting.

    There is one batch, unless SAFEs are discarded: then only a few dates need be on disk at once.
    A task `lacks` its offset if a download or a worker failed, and must then not be done.
    """
    if not any(map(_needs_offset, tasks)):
        yield list(tasks)
        return
    passes = _passes(tasks, review)
    for each in passes:
        each.is_new = _is_new(each, review)
    of_task = {task.key: each for each in passes for task in each.to_do}
    days = sorted({task.start.date() for task in tasks})
    step = _DATES_ON_DISK if fetcher and fetcher.discards else len(days)
    for first in range(0, len(days), step):
        batch = [task for task in tasks if task.start.date() in days[first : first + step]]
        due = {of_task.get(task.key) for task in batch}
        tracks = [
            (track, new)
            for track in grouped(passes, lambda each: each.track).values()
            if (new := [each for each in track if each.is_new and each in due])
        ]
        wanted = [overlap for both in tracks for overlap in _unsampled(*both, review)]
        _sample(wanted, review, cluster, checksums, fetcher)
        for track, new in tracks:
            _solve(track, new, review)
        write_offsets(review.definition.folder, [each.record for each in passes if each.record])
        yield [_with_offset(task, of_task.get(task.key)) for task in batch]


def restore_offsets(review: Review) -> None:
    """Add to the stack's file of offsets any that only the products have."""
    if any(map(has_esd, review.jobs.values())):
        records = [each.record for each in _passes([], review) if each.record]
        write_offsets(review.definition.folder, records)


def _with_offset(task: Task, each: _Pass | None) -> Task:
    if each and each.is_new:
        return replace(task, needs=(f"its date's timing offset. {each.fault}",))
    if not (each and each.record and each.record.offset):
        return task
    return replace(task, template=task.template.changed({f"{LUTS}.esd_offset": each.record.offset}))


def _needs_offset(task: Task) -> bool:
    """Return whether a task's product is to hold its date's timing offset."""
    return task.template.processing.correction_luts.esd and not (task.static or task.lacks)


def _passes(tasks: Sequence[Task], review: Review) -> list[_Pass]:
    """Return every pass of the stack, with its record from the file or else from a product."""
    folder = review.definition.folder
    to_do = {task.key: task for task in tasks}
    items: dict[int, list[Any]] = defaultdict(list)
    for task in filter(_needs_offset, (to_do.get(task.key, task) for task in review.plan.tasks)):
        items[int(task.burst_id[1:4])].append(task)
    for key, job in review.jobs.items():
        if job.product and has_esd(job):
            start = datetime.fromisoformat(job.product.start)
            items[int(job.burst_id[1:4])].append(_Held(start, key, job.product))
    for sample in sample_files(folder):
        items[int(sample.burst_id[1:4])].append(sample)
    for record in read_offsets(folder):
        items[record.track].append(record)
    passes = [
        _Pass.of(track, of_pass, to_do)
        for track, of_track in sorted(items.items())
        for of_pass in split_passes(of_track)
    ]
    for each in passes:
        each.record = each.record or _recorded(each, folder)
    return passes


def _settings(config: RunConfig, platform: str) -> str:
    """Return a digest of the settings that move a satellite's image along the track."""
    traits = config_traits(config, platform)
    constants = traits[f"{LUTS}.timing_offsets.{platform}"]
    return digest([traits[name] for name in _ALONG_TRACK], constants["azimuth_s"])


def _record(each: _Pass, review: Review, offset: DateOffset | None, cause: str) -> OffsetRecord:
    """Return the record of a pass as its tasks will make it."""
    task = each.to_do[0]
    return OffsetRecord(
        track=each.track,
        start=task.start,
        offset=EsdOffset(**asdict(offset)) if offset else None,
        cause="" if offset else cause,
        orbit_kind=task.orbit_kinds[0],
        settings=_settings(task.template, review.safes[task.safes[0]].platform),
    )


def _recorded(each: _Pass, folder: Path) -> OffsetRecord | None:
    """Return the record of a pass as its newest product has it."""
    if not (held := max(each.held, key=lambda one: one.product.made, default=None)):
        return None
    config = None
    with contextlib.suppress(InputError), open_hdf5(folder / held.product.path) as file:
        config = recorded_runconfig(file)
    if config is None:
        return None
    offset = config.processing.correction_luts.esd_offset
    is_measured = offset.deviation_s is not None or offset.azimuth_s
    return OffsetRecord(
        track=each.track,
        start=held.start,
        offset=offset if is_measured else None,
        cause="" if is_measured else "Its products were made without one.",
        orbit_kind=held.product.orbit_kind,
        settings=_settings(config, held.product.platform),
    )


def _is_new(each: _Pass, review: Review) -> bool:
    """Return whether a pass is to be measured.

    An offset includes the orbit's own error, and so does not hold for a better orbit. A pass that
    had none is tried again only if none of its products stays.
    """
    if not (each.to_do and each.record):
        return bool(each.to_do)
    wanted, record = _record(each, review, None, ""), each.record
    better = ORBIT_KINDS[: ORBIT_KINDS.index(wanted.orbit_kind) + 1]
    if wanted.settings != record.settings or record.orbit_kind not in better:
        return True
    return not record.offset and {held.key for held in each.held} <= {t.key for t in each.to_do}


def _partners(track: list[_Pass]) -> tuple[list[_Pass], list[_Pass]]:
    """Return the old passes that have an offset, or else those that have products without one."""
    old = [each for each in track if each.record and (each.held or each.tasks) and not each.is_new]
    known = [each for each in old if each.record and each.record.offset]
    return known, [] if known else old


def _unsampled(track: list[_Pass], new: list[_Pass], review: Review) -> Iterator[_Wanted]:
    """Yield the new passes' overlaps, and any that the passes nearest to them lack."""
    folder = review.definition.folder
    epsgs = {name: file.epsg for each in track for name, file in each.samples.items()}
    old = [each for group in _partners(track) for each in group]
    near = {
        other
        for each in new
        for other in sorted(old, key=lambda one: abs(one.day - each.day))[:MOST_PARTNERS]
    }
    for each in (one for one in track if one in new or one in near):
        earlier = set(each.samples.values())
        each.samples = {} if each.is_new else each.samples
        for overlap in overlaps_of(each.tasks, review.safes.values()):
            name = overlap.earlier.burst_id
            file = each.samples.setdefault(name, overlap.sample_file(epsgs.get(name)))
            epsgs[name] = file.epsg
            if OverlapSample.load(file.path(folder)) is None:
                yield each, overlap, file
        for outdated in earlier - set(each.samples.values()):
            outdated.path(folder).unlink(missing_ok=True)


def _sample(
    wanted: list[_Wanted],
    review: Review,
    cluster: Cluster,
    checksums: Checksums,
    fetcher: Fetcher | None,
) -> None:
    """Sample overlaps on the cluster, each swath of a pass in one call, so a zip is read once."""
    if not wanted:
        return
    _log.info("Overlaps to sample for spectral diversity: %d.", len(wanted))
    tasks = {t.key: t for _, overlap, _ in wanted for t in (overlap.earlier, overlap.later)}
    arrived = fetcher.fetch_bursts(list(tasks.values())) if fetcher else tasks
    swaths = defaultdict(list)
    for each, overlap, file in wanted:
        earlier, later = arrived[overlap.earlier.key], arrived[overlap.later.key]
        if isinstance(earlier, Task) and isinstance(later, Task):
            swaths[each, file.burst_id[-1]].append((BurstOverlap(earlier, later), file))
        else:
            each.fault = earlier if isinstance(earlier, str) else str(later)
    owners = [each for each, _ in swaths]
    calls = [
        (swath, {path for overlap, _ in swath for path in checksums.trusted(overlap.earlier)})
        for swath in swaths.values()
    ]
    for place, result in cluster.map(sample_swath, calls):
        if isinstance(result, str):
            owners[place].fault = result
            continue
        owners[place].errors += result.errors
        owners[place].fault = result.fault or owners[place].fault
        for swath in result.verified:
            checksums.remember(swath)
    if fetcher and fetcher.discards:
        needed = {task.safes[0] for task in review.to_do}
        fetcher.discard_bursts({task.safes[0] for task in tasks.values()} - needed)


def _solve(track: list[_Pass], new: list[_Pass], review: Review) -> None:
    """Give some new passes of a track their records."""
    known, unshifted = _partners(track)
    offsets = solve_network(
        [each.day for each in new],
        {
            each.day: DateOffset(azimuth_s=kept.azimuth_s, deviation_s=kept.deviation_s or 0.0)
            for each in known
            if each.record and (kept := each.record.offset)
        },
        partial(_measure, review.definition.folder, {each.day: each for each in track}),
        [each.day for each in unshifted],
    )
    for each in unshifted:
        if each.record and each.day in offsets:
            reference = {"offset": EsdOffset(deviation_s=0.0), "cause": ""}
            each.record = each.record.model_copy(update=reference)
    for each in new:
        offset, is_alone = offsets.get(each.day), len(new + known + unshifted) == 1
        if not offset and (
            faults := [one.fault for one in (each, *known, *unshifted) if one.fault]
        ):
            each.fault = faults[0]
            continue
        each.record = _record(each, review, offset, _cause(each, is_alone=is_alone))
        if offset == REFERENCE:
            _log.info("%s is the reference for spectral diversity.", each.record.label)
        elif offset:
            figures_us = 1e6 * offset.azimuth_s, 1e6 * offset.deviation_s
            _log.info("%s is %+.2f us late, give or take %.2f us.", each.record.label, *figures_us)
        else:
            _log.info("%s gets no timing offset.", each.record.label)  # the stack warns of it
        for error in filter(None, [*each.errors, each.fault] if offset else ()):
            _log.warning("Spectral diversity leaves out an overlap: %s", error)
        each.is_new = False


def _measure(
    folder: Path, passes: dict[date, _Pass], first: date, second: date
) -> TimingDifference | None:
    ours, theirs = passes[first].samples, passes[second].samples
    loaded = (
        (OverlapSample.load(ours[name].path(folder)), OverlapSample.load(theirs[name].path(folder)))
        for name in sorted(ours.keys() & theirs.keys())
    )
    return measure_difference((a, b) for a, b in loaded if a and b)


def _cause(each: _Pass, *, is_alone: bool) -> str:
    """Return why a pass would have no offset."""
    if not each.samples:
        return "No overlap is usable: its SAFEs hold no two consecutive bursts."
    if len(each.errors) == len(each.samples):
        return f"No overlap is usable: {each.errors[0]}"
    if is_alone:
        return "It is the track's only date, and can be the reference for later ones."
    return "No overlap is usable: none is coherent with a date that has an offset."
