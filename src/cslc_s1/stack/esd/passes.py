"""The passes of a stack that have spectral diversity, and which of them are due to be measured."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from cslc_s1.burst_db.passes import Pass, next_burst
from cslc_s1.errors import CslcError
from cslc_s1.io.fingerprint import digest
from cslc_s1.product.record import ORBIT, SAFE
from cslc_s1.records import Record, why_stale
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.cluster import Cluster
from cslc_s1.stack.esd.offsets import PassOffset
from cslc_s1.stack.esd.samples import (
    BurstOverlap,
    SampleFile,
    by_swath,
    check_swath,
    overlaps_of,
    sample_files,
    shapes_samples,
)
from cslc_s1.stack.jobs import StackJob
from cslc_s1.stack.products import JobKey, StoredProduct, products_of
from cslc_s1.stack.review import Review
from cslc_s1.stack.selection import ONE_PASS, days_of_pass

_CHECKING_S = 0.3  # of one swath of one pass


@dataclass(kw_only=True, eq=False)
class EsdPass:
    """All that a stack has of one pass, for spectral diversity."""

    folder: Path  # the stack's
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

    def add_sample(self, file: SampleFile) -> None:
        """Take a file as the sample of its overlap, and delete any earlier one."""
        if self.samples.get(file.burst_id, file) != file:
            self.delete_sample(file.burst_id)
        self.samples[file.burst_id] = file

    def delete_sample(self, burst_id: BurstId) -> None:
        """Delete the sample of an overlap."""
        self.samples.pop(burst_id).path(self.folder).unlink(missing_ok=True)

    def complete_record(self, burst_id: BurstId, recorded: Record) -> None:
        """Take a sample's record as the wanted one, with what it lacks from what was found now."""
        found = self.wanted.get(burst_id, Record())
        self.wanted[burst_id] = Record(
            settings=found.settings | recorded.settings, inputs=found.inputs | recorded.inputs
        )


def esd_passes(review: Review) -> dict[Pass, EsdPass]:
    """Return the passes in use that have spectral diversity, by track and date.

    A pass has one offset, so a selected one gets jobs for its products outside the selection too.
    """
    plan, products, passes = review.plan, products_of(review.states), dict[Pass, EsdPass]()

    def entry(overpass: Pass, start: datetime) -> EsdPass:
        new = EsdPass(folder=review.definition.folder, overpass=overpass, start=start)
        return passes.setdefault(overpass, new)

    selected = set(plan.selected.passes())
    jobs = {key: job for key, job in plan.jobs.items() if job.uses_esd}
    for key, product in products.items():
        overpass = plan.selected.tracks.pass_of(key.burst_id, product.start)
        if product.has_esd and not overpass.is_on(plan.definition.excluded_dates):
            entry(overpass, product.start).products[key] = product
            if overpass in selected and key not in plan.jobs and key in plan.selected.at_hand:
                jobs[key] = plan.job_of(plan.selected.at_hand[key], overpass)
    for key, planned in jobs.items():
        job = planned.replacing(products.get(key))
        each = entry(job.overpass, job.burst.start)
        if job.uses_esd and not job.lacks:
            each.jobs[key] = job
    for each in passes.values():
        each.overlaps = overlaps_of(plan, each.jobs.values())
    return dict(sorted(passes.items()))


def find_samples(review: Review, passes: Iterable[EsdPass]) -> None:
    """Give each pass its sample files. Of two for one overlap, as after a kill, the newer stays."""
    tracks, by_day = review.plan.selected.tracks, defaultdict(list)
    for each in passes:
        for day in days_of_pass(each.start):
            by_day[each.overpass.track, day].append(each)
    for file in sample_files(review.definition.folder):
        own = [name for name in (file.burst_id, next_burst(file.burst_id)) if name in tracks]
        if not own:
            continue
        for each in by_day[tracks.track_of(own[0]), file.start.date()]:
            if abs(file.start - each.start) < ONE_PASS:
                each.add_sample(file)


def mark_due(review: Review, passes: Collection[EsdPass], cluster: Cluster) -> None:
    """Mark the passes that are to be measured, and bring the others' records up to date.

    A pass without an offset is tried again if any old pass of its track has changed, or by
    --force, provided that all its products can be made again.
    """
    offsets, force = review.offsets.passes, review.plan.selected.selection.request.force
    old = [each for each in passes if each.jobs and each.overpass in offsets]
    new = [each for each in passes if each.jobs and each.overpass not in offsets]
    changed = [each for each in old if offsets[each.overpass].signature != each.signature]
    changed_tracks = {each.overpass.track for each in changed}
    _find_wanted([*changed, *(each for each in new if each.samples)], cluster)
    for each in new:
        each.is_due = True
    for each in old:
        stored = offsets[each.overpass]
        if stored.offset:
            each.is_due = _is_stale(review, each, stored)
        elif force or each.overpass.track in changed_tracks:
            each.is_due = each.products.keys() <= each.jobs.keys()
        if not each.is_due:
            for name, record in stored.overlaps.items():
                each.complete_record(name, record)
            offsets[each.overpass] = stored.changed(overlaps=each.wanted, signature=each.signature)


def _find_wanted(passes: Collection[EsdPass], cluster: Cluster) -> None:
    """Find what the samples of some passes would be made from now."""
    by_pass = {each.overpass: each for each in passes}
    calls = [(swath,) for each in passes for swath in by_swath(each.overlaps)]
    for (swath,), records in cluster.map(check_swath, calls, _CHECKING_S):
        if not isinstance(records, CslcError):
            by_pass[swath[0].earlier.overpass].wanted |= records


def _is_stale(review: Review, each: EsdPass, stored: PassOffset) -> bool:
    """Return whether an offset's samples have changed, or the same inputs of a product.

    The products speak for an offset whose samples are not recorded, or cannot be read now.
    """
    subjects = {reason.subject for key in each.products for reason in review.reasons.get(key, ())}
    if subjects & {SAFE, ORBIT} or any(map(shapes_samples, subjects)):
        return True
    known = stored.overlaps.keys() & each.wanted.keys()
    return any(why_stale(stored.overlaps[name], each.wanted[name]) for name in known)
