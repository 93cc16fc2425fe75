"""Keeps each pass's timing offset current, and gives it to the jobs of that pass."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import date, datetime, timedelta

import shapely

from cslc_s1.burst_db.grids import derived_box
from cslc_s1.burst_db.passes import Pass, next_burst
from cslc_s1.config.model import EsdOffset
from cslc_s1.errors import CslcError
from cslc_s1.insar.network import MOST_PARTNERS, REFERENCE, DateOffset, solve_network
from cslc_s1.insar.overlaps import OverlapSample
from cslc_s1.insar.spectral_diversity import TimingDifference, measure_difference
from cslc_s1.io.fingerprint import digest
from cslc_s1.product.record import OFFSET, ORBIT, SAFE
from cslc_s1.records import Record, why_stale
from cslc_s1.reporting.statistics import grouped
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.catalog import Checksums
from cslc_s1.stack.cluster import Cluster
from cslc_s1.stack.esd.offsets import PassOffset
from cslc_s1.stack.esd.samples import (
    BurstOverlap,
    SampleFile,
    check_swath,
    overlaps_of,
    sample_files,
    sample_swath,
    shapes_samples,
)
from cslc_s1.stack.jobs import StackJob
from cslc_s1.stack.products import JobKey, StoredProduct, products_of
from cslc_s1.stack.review import Review
from cslc_s1.stack.sources import SafeSource

_CHECKING_S, _SAMPLING_S = 0.3, 1.0  # of one swath of one pass
_ONE_PASS = timedelta(hours=2)

_log = logging.getLogger(__name__)


@dataclass(kw_only=True, eq=False)
class EsdPass:
    """All that a stack has of one pass, for spectral diversity."""

    overpass: Pass
    start: datetime  # of any of its bursts
    jobs: dict[JobKey, StackJob] = field(default_factory=dict)  # none unless it is selected
    products: dict[JobKey, StoredProduct] = field(default_factory=dict)
    overlaps: list[BurstOverlap] = field(default_factory=list)
    samples: dict[BurstId, SampleFile] = field(default_factory=dict)
    wanted: dict[BurstId, Record] = field(default_factory=dict)  # of its samples, if known
    is_due: bool = False  # to be measured
    errors: list[str] = field(default_factory=list)  # why overlaps cannot be sampled
    fault: CslcError | None = None  # why one was not, though another run may succeed

    @property
    def signature(self) -> str:
        """A digest that changes with the settings or the stamps of any of its overlaps."""
        return digest([job.signature for overlap in self.overlaps for job in overlap.jobs])


def esd_passes(review: Review) -> dict[Pass, EsdPass]:
    """Return the passes in use that have spectral diversity, by track and date.

    A pass has one offset, so a selected one gets jobs for its products outside the selection too.
    """
    plan, products, passes = review.plan, products_of(review.states), dict[Pass, EsdPass]()
    selected = set(plan.selected.passes())
    jobs = {key: job for key, job in plan.jobs.items() if job.uses_esd}
    for key, product in products.items():
        overpass = plan.selected.tracks.pass_of(key.burst_id, product.start)
        if product.has_esd and not overpass.is_on(plan.definition.excluded_dates):
            each = passes.setdefault(overpass, EsdPass(overpass=overpass, start=product.start))
            each.products[key] = product
            if overpass in selected and key not in plan.jobs and key in plan.selected.at_hand:
                jobs[key] = plan.job_of(plan.selected.at_hand[key], overpass)
    for key, planned in jobs.items():
        job = planned.replacing(products.get(key))
        each = passes.setdefault(
            job.overpass, EsdPass(overpass=job.overpass, start=job.burst.start)
        )
        if job.uses_esd and not job.lacks:
            each.jobs[key] = job
    for each in passes.values():
        each.overlaps = overlaps_of(plan, each.jobs.values())
    return dict(sorted(passes.items()))


class OffsetUpdate:
    """One run's measuring of the offsets that are new or stale."""

    def __init__(
        self, review: Review, cluster: Cluster, source: SafeSource, checksums: Checksums
    ) -> None:
        self._review, self._cluster, self._source, self._checksums = (
            review,
            cluster,
            source,
            checksums,
        )
        self._folder, self._offsets = review.definition.folder, review.offsets.passes
        self._passes = esd_passes(review)
        self._tracks = grouped(self._passes.values(), lambda each: each.overpass.track)

    def batches(self) -> Iterator[list[tuple[StackJob, CslcError | None]]]:
        """Yield the jobs to do, each with its pass's offset, or else with why that is not known.

        They are the review's, and those whose products have another offset than their pass now
        has. There is one batch, unless the source keeps only a few passes on disk at once.
        """
        if not self._passes:
            yield [(job, None) for job in self._review.to_do]
            return
        self._find_samples()
        self._find_due()
        to_do = grouped(self._review.to_do, lambda job: job.overpass)
        busy = to_do.keys() | {
            overpass
            for overpass, each in self._passes.items()
            if each.is_due or self._outdated(each)
        }
        order = sorted(busy, key=lambda overpass: overpass.day)
        step = self._source.passes_at_once or len(order) or 1
        for first in range(0, len(order), step):
            batch = order[first : first + step]
            self._measure(
                [self._passes[p] for p in batch if p in self._passes and self._passes[p].is_due]
            )
            self._review.offsets.write()
            jobs = {job.key: job for job in self._review.to_do if job.overpass in batch}
            for each in filter(None, map(self._passes.get, batch)):
                jobs = {job.key: job for job in self._outdated(each) if not each.is_due} | jobs
            yield list(map(self._with_offset, sorted(jobs.values(), key=StackJob.order)))
        self._review.offsets.write()

    def _with_offset(self, job: StackJob) -> tuple[StackJob, CslcError | None]:
        if not job.uses_esd:
            return job, None
        if (each := self._passes[job.overpass]).is_due:
            assert each.fault
            return job, type(each.fault)(f"It needs its date's timing offset. {each.fault}")
        return replace(job, offset=self._offsets[job.overpass].offset), None

    def _outdated(self, each: EsdPass) -> list[StackJob]:
        """Return the jobs of a pass's products that hold another offset than the pass has."""
        wanted = Record(
            inputs={OFFSET: offset} if (offset := self._review.offsets.input(each.overpass)) else {}
        )
        return [
            each.jobs[key]
            for key, product in each.products.items()
            if key in each.jobs and product.ours and why_stale(product.record, wanted)
        ]

    def _find_samples(self) -> None:
        """Give each pass its files. Of two for one overlap, a kill has left the older."""
        tracks, by_day = self._review.plan.selected.tracks, defaultdict(list)
        for each in self._passes.values():
            for time in {(each.start - _ONE_PASS).date(), (each.start + _ONE_PASS).date()}:
                by_day[each.overpass.track, time].append(each)
        for file in sample_files(self._folder):
            own = [name for name in (file.burst_id, next_burst(file.burst_id)) if name in tracks]
            for each in by_day[tracks.track_of(own[0]), file.start.date()] if own else ():
                if abs(file.start - each.start) < _ONE_PASS:
                    self._keep(each, file)

    def _keep(self, each: EsdPass, file: SampleFile) -> None:
        if (earlier := each.samples.get(file.burst_id)) and earlier != file:
            earlier.path(self._folder).unlink(missing_ok=True)
        each.samples[file.burst_id] = file

    def _find_due(self) -> None:
        """Mark the passes that are to be measured, and bring the others' records up to date.

        A pass without an offset is tried again if any old pass of its track has changed, or by
        --force, provided that all its products can be made again.
        """
        ready, review = [each for each in self._passes.values() if each.jobs], self._review
        touched = [
            each
            for each in ready
            if (stored := self._offsets.get(each.overpass)) and stored.signature != each.signature
        ]
        self._check(
            [*touched, *(e for e in ready if e.samples and e.overpass not in self._offsets)]
        )
        changed_tracks = {each.overpass.track for each in touched}
        for each in ready:
            stored = self._offsets.get(each.overpass)
            if not stored:
                each.is_due = True
            elif stored.offset:
                each.is_due = self._is_stale(each, stored)
            elif (
                each.overpass.track in changed_tracks
                or review.plan.selected.selection.request.force
            ):
                each.is_due = each.products.keys() <= each.jobs.keys()
            if stored and not each.is_due:
                each.wanted = {
                    name: _completed(stored.overlaps.get(name), each.wanted.get(name))
                    for name in stored.overlaps.keys() | each.wanted.keys()
                }
                self._store(each, overlaps=each.wanted, signature=each.signature)

    def _is_stale(self, each: EsdPass, stored: PassOffset) -> bool:
        """Return whether an offset's samples have changed, or the same inputs of a product.

        The products speak for an offset whose samples are not recorded, or cannot be read now.
        """
        reasons = (reason for key in each.products for reason in self._review.reasons.get(key, ()))
        return any(r.subject in (SAFE, ORBIT) or shapes_samples(r.subject) for r in reasons) or any(
            why_stale(stored.overlaps[name], wanted)
            for name, wanted in each.wanted.items()
            if name in stored.overlaps
        )

    def _store(self, each: EsdPass, **changes: object) -> None:
        self._offsets[each.overpass] = self._offsets[each.overpass].model_copy(update=changes)

    def _check(self, passes: Sequence[EsdPass]) -> None:
        """Find what the samples of some passes would be made from now."""
        calls = [(swath,) for each in passes for swath in _by_swath(each.overlaps)]
        for (swath,), records in self._cluster.map(check_swath, calls, _CHECKING_S):
            if not isinstance(records, CslcError):
                self._passes[swath[0].earlier.overpass].wanted |= records

    def _measure(self, due: Sequence[EsdPass]) -> None:
        tracks = grouped(due, lambda each: each.overpass.track)
        self._sample([item for new in tracks.values() for item in self._unsampled(new)])
        for new in tracks.values():
            self._solve(new)

    def _partners(self, track: int) -> tuple[list[EsdPass], list[EsdPass]]:
        """Return the old passes that have an offset, or else those that have products without."""
        old = [e for e in self._tracks[track] if e.overpass in self._offsets and not e.is_due]
        known = [each for each in old if self._offsets[each.overpass].offset]
        return known, [] if known else old

    def _unsampled(self, new: list[EsdPass]) -> Iterator[BurstOverlap]:
        """Yield the overlaps that have no current sample, of some passes and of those nearest."""
        old = [each for group in self._partners(new[0].overpass.track) for each in group]
        near = {
            other
            for each in new
            for other in sorted(old, key=lambda one: abs(one.start - each.start))[:MOST_PARTNERS]
        }
        for each in sorted({*new, *near}, key=lambda one: one.overpass):
            if each.is_due:
                for name in each.samples.keys() - {overlap.burst_id for overlap in each.overlaps}:
                    each.samples.pop(name).path(self._folder).unlink(missing_ok=True)
            yield from (overlap for overlap in each.overlaps if not self._is_sampled(each, overlap))

    def _is_sampled(self, each: EsdPass, overlap: BurstOverlap) -> bool:
        """Return whether an overlap's sample is current. One that is stale is deleted."""
        name, file = overlap.burst_id, each.samples.get(overlap.burst_id)
        if not (file and (sample := OverlapSample.load(file.path(self._folder)))):
            each.samples.pop(name, None)
            return False
        if not sample.record.inputs:  # it records nothing, so it serves only for want of another
            is_current = not (each.is_due or overlap.is_on_disk)
        else:
            stored = self._offsets.get(each.overpass)
            wanted = each.wanted.get(name) or (stored.overlaps.get(name) if stored else None)
            is_current = not why_stale(sample.record, wanted or Record())
        if is_current:
            each.wanted[name] = _completed(replace(sample.record, files={}), each.wanted.get(name))
        else:
            each.samples.pop(name).path(self._folder).unlink(missing_ok=True)
        return is_current

    def _sample(self, overlaps: list[BurstOverlap]) -> None:
        """Sample overlaps on the cluster. One call does a swath, so that a zip is read once."""
        if not overlaps:
            return
        _log.info("Overlaps to sample for spectral diversity: %d.", len(overlaps))
        epsgs = {name: f.epsg for each in self._passes.values() for name, f in each.samples.items()}
        for overlap in overlaps:
            outline = shapely.from_wkt(overlap.earlier.burst.footprint)
            epsgs.setdefault(overlap.burst_id, derived_box(outline).epsg)
        calls = [
            (
                swath,
                epsgs,
                {path for overlap in swath for path in self._checksums.trusted(overlap.earlier)},
            )
            for of_pass in grouped(self._provided(overlaps), lambda o: o.earlier.overpass).values()
            for swath in _by_swath(of_pass)
        ]
        for (swath, *_), result in self._cluster.map(sample_swath, calls, _SAMPLING_S):
            each = self._passes[swath[0].earlier.overpass]
            if isinstance(result, CslcError):
                each.fault = result
                continue
            each.errors += result.errors
            each.fault = result.fault or each.fault
            self._checksums.remember(result.verified)
            for file, record in result.samples:
                self._keep(each, file)
                each.wanted[file.burst_id] = replace(record, files={})

    def _provided(self, overlaps: list[BurstOverlap]) -> Iterator[BurstOverlap]:
        """Yield overlaps with their SAFEs on disk. One that cannot be had is its pass's fault."""
        jobs = {job.key: job for overlap in overlaps for job in overlap.jobs}
        futures = {key: self._source.provide([job]) for key, job in jobs.items()}
        for overlap in overlaps:
            each = self._passes[overlap.earlier.overpass]
            earlier, later = (futures[job.key].result() for job in overlap.jobs)
            if isinstance(earlier, CslcError) or isinstance(later, CslcError):
                each.fault = CslcError(earlier if isinstance(earlier, CslcError) else later)
                continue
            each.overlaps[each.overlaps.index(overlap)] = provided = BurstOverlap(
                earlier[0], later[0]
            )
            yield provided

    def _solve(self, new: list[EsdPass]) -> None:
        """Give some passes of one track their offsets."""
        track = new[0].overpass.track
        known, unshifted = self._partners(track)
        by_day = {each.overpass.day: each for each in (*new, *known, *unshifted)}
        offsets = solve_network(
            [each.overpass.day for each in new],
            {
                each.overpass.day: DateOffset(
                    azimuth_s=kept.azimuth_s, deviation_s=kept.deviation_s or 0.0
                )
                for each in known
                if (kept := self._offsets[each.overpass].offset)
            },
            lambda first, second: self._difference(by_day[first], by_day[second]),
            [each.overpass.day for each in unshifted],
        )
        if offsets and not known:
            self._begin_anew(track, by_day, offsets)
        for each in new:
            offset = offsets.get(each.overpass.day)
            faults = [one.fault for one in (each, *known, *unshifted) if one.fault]
            if faults and not offset:
                each.fault = faults[0]
                continue
            job, each.is_due = next(iter(each.jobs.values())), False
            self._offsets[each.overpass] = PassOffset(
                burst_id=job.burst.burst_id,
                start=job.burst.start,
                offset=EsdOffset(**asdict(offset)) if offset else None,
                cause="" if offset else _cause(each, is_alone=len(by_day) == 1),
                orbit_kind=next(iter(job.orbits.values())),
                signature=each.signature,
                overlaps=each.wanted,
            )
            _log_offset(each, offset)

    def _begin_anew(
        self, track: int, by_day: dict[date, EsdPass], offsets: dict[date, DateOffset]
    ) -> None:
        """Take a new reference date. The offsets of passes that are not in use were to another."""
        for overpass, stored in self._offsets.items():
            changes: dict[str, object] = {}
            if overpass.track != track:
                continue
            if overpass.day in offsets and not by_day[overpass.day].is_due:
                changes = {"offset": EsdOffset(deviation_s=0.0), "cause": ""}
            elif overpass.day not in by_day and stored.offset:
                changes = {
                    "offset": None,
                    "signature": "",
                    "cause": "The reference date has changed.",
                }
            self._offsets[overpass] = stored.model_copy(update=changes)

    def _difference(self, first: EsdPass, second: EsdPass) -> TimingDifference | None:
        loaded = (
            [OverlapSample.load(each.samples[name].path(self._folder)) for each in (first, second)]
            for name in sorted(first.samples.keys() & second.samples.keys())
        )
        return measure_difference((ours, theirs) for ours, theirs in loaded if ours and theirs)


def _by_swath(overlaps: list[BurstOverlap]) -> list[list[BurstOverlap]]:
    return list(grouped(overlaps, lambda overlap: overlap.burst_id.swath).values())


def _completed(recorded: Record | None, found: Record | None) -> Record:
    """Return a record with what it lacks taken from one that agrees with it."""
    recorded, found = recorded or Record(), found or Record()
    return Record(
        settings=found.settings | recorded.settings, inputs=found.inputs | recorded.inputs
    )


def _cause(each: EsdPass, *, is_alone: bool) -> str:
    """Return why a pass has no offset."""
    if not each.overlaps:
        return "No overlap is usable: its SAFEs hold no two consecutive bursts."
    if each.errors and not each.samples:
        return f"No overlap is usable: {each.errors[0]}"
    if is_alone:
        return "It is the track's only date, and can be the reference for later ones."
    return "No overlap is usable: none is coherent with a date that has an offset."


def _log_offset(each: EsdPass, offset: DateOffset | None) -> None:
    if not offset:
        _log.info("%s gets no timing offset.", each.overpass)  # the stack warns of it
        return
    if offset == REFERENCE:
        _log.info("%s is the reference for spectral diversity.", each.overpass)
    else:
        figures_us = 1e6 * offset.azimuth_s, 1e6 * offset.deviation_s
        _log.info("%s is %+.2f us late, give or take %.2f us.", each.overpass, *figures_us)
    for error in filter(None, [*each.errors, each.fault]):
        _log.warning("Spectral diversity leaves out an overlap: %s", error)
