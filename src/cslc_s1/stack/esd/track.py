"""The offsets of one track's passes that are due, from the samples of their overlaps."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from datetime import date

from cslc_s1.burst_db.passes import Pass
from cslc_s1.config.model import EsdOffset
from cslc_s1.insar.network import DateOffset, partners_of, solve_network
from cslc_s1.insar.overlaps import OverlapSample
from cslc_s1.insar.spectral_diversity import NoDifference, TimingDifference, measure_difference
from cslc_s1.records import Record, why_stale
from cslc_s1.stack.esd.offsets import PassOffset
from cslc_s1.stack.esd.passes import EsdPass
from cslc_s1.stack.esd.samples import BurstOverlap

_ONLY_DATE = "It was the track's only date, and can be the reference for later ones."
_CAUSES = {
    NoDifference.DISAGREEMENT: (
        "The overlaps disagree on its timing against {}, so parts of the ground have moved along "
        "the track, or the ionosphere was disturbed."
    ),
    NoDifference.UNKNOWN_CYCLE: (
        "The overlaps' phase gives its timing against {} but for whole cycles, and their "
        "amplitudes do not tell how many."
    ),
}

_log = logging.getLogger(__name__)


class TrackMeasurement:
    """Some new passes of a track, and the old ones to which they can be tied."""

    def __init__(
        self, new: list[EsdPass], passes: Iterable[EsdPass], offsets: dict[Pass, PassOffset]
    ) -> None:
        self._new, self._offsets, self._track = new, offsets, new[0].overpass.track
        self._passes = {each.overpass.day: each for each in new}
        self._known: dict[date, DateOffset] = {}
        self._unshifted: list[date] = []  # old dates whose products have no offset
        self._failures: dict[date, dict[date, NoDifference]] = defaultdict(dict)  # of each pair
        for each in passes:
            if each.overpass.track != self._track or each.is_due or each.overpass not in offsets:
                continue
            day = each.overpass.day
            self._passes[day] = each
            if kept := offsets[each.overpass].offset:
                self._known[day] = DateOffset(
                    azimuth_s=kept.azimuth_s,
                    deviation_s=kept.deviation_s or 0.0,
                    reference_date=kept.reference_date,
                )
            else:
                self._unshifted.append(day)

    def unsampled(self) -> Iterator[BurstOverlap]:
        """Yield the overlaps that have no current sample, of the new passes and their partners."""
        days = {each.overpass.day for each in self._new}
        for each in self._new:
            days |= partners_of(each.overpass.day, self._known, self._unshifted)
            for name in each.samples.keys() - {overlap.burst_id for overlap in each.overlaps}:
                each.delete_sample(name)
        for each in (self._passes[day] for day in sorted(days)):
            yield from (overlap for overlap in each.overlaps if not self._is_sampled(each, overlap))

    def solve(self) -> None:
        """Store each new pass's offset, or why it has none.

        One that gets none while any pass has a fault stays due, since another run may succeed.
        """
        days = [each.overpass.day for each in self._new]
        found = solve_network(days, self._known, self._difference, self._unshifted)
        faults = [each.fault for each in self._passes.values() if each.fault and not each.is_due]
        self._update_old_passes(found)
        for each in self._new:
            offset = found.get(each.overpass.day)
            if not offset and (each.fault or faults):
                each.fault = each.fault or faults[0]
                continue
            job, each.is_due = next(iter(each.jobs.values())), False
            self._offsets[each.overpass] = PassOffset(
                burst_id=job.burst.burst_id,
                start=job.burst.start,
                offset=EsdOffset(**asdict(offset)) if offset else None,
                cause="" if offset else self._cause(each),
                orbit_kind=next(iter(job.orbits.values())),
                signature=each.signature,
                overlaps=each.wanted,
            )
            _log_offset(each, offset)

    def _is_sampled(self, each: EsdPass, overlap: BurstOverlap) -> bool:
        """Return whether an overlap's sample is current. One that is stale is deleted."""
        name, file = overlap.burst_id, each.samples.get(overlap.burst_id)
        if not (file and (sample := OverlapSample.load(file.path(each.folder)))):
            each.samples.pop(name, None)
            return False
        if not sample.record.inputs:  # it records nothing, so it serves only for want of another
            is_current = not (each.is_due or overlap.is_on_disk)
        else:
            stored = self._offsets.get(each.overpass)
            wanted = each.wanted.get(name) or (stored.overlaps.get(name) if stored else None)
            is_current = not why_stale(sample.record, wanted or Record())
        if is_current:
            each.complete_record(name, sample.record)
        else:
            each.delete_sample(name)
        return is_current

    def _difference(self, first: date, second: date) -> TimingDifference | NoDifference:
        both = self._passes[first], self._passes[second]
        loaded = (
            [OverlapSample.load(each.samples[name].path(each.folder)) for each in both]
            for name in sorted(both[0].samples.keys() & both[1].samples.keys())
        )
        found = measure_difference((ours, theirs) for ours, theirs in loaded if ours and theirs)
        if isinstance(found, NoDifference):
            self._failures[first][second] = self._failures[second][first] = found
        return found

    def _update_old_passes(self, found: dict[date, DateOffset]) -> None:
        """Record which old passes have become references, and which have lost theirs."""
        for day in self._unshifted:
            each = self._passes[day]
            stored = self._offsets[each.overpass]
            if day in found:
                stored = stored.changed(offset=EsdOffset(**asdict(found[day])), cause="")
            elif stored.cause == _ONLY_DATE:
                stored = stored.changed(cause=self._cause(each))
            self._offsets[each.overpass] = stored
        if not any(offset.reference_date == day for day, offset in found.items()):
            return
        # A pass that is not in use may be all that is left of a group which has begun anew.
        references = {offset.reference_date for offset in self._known.values()}
        for overpass, stored in self._offsets.items():
            is_unused = overpass.track == self._track and overpass.day not in self._passes
            if is_unused and stored.offset and stored.offset.reference_date not in references:
                self._offsets[overpass] = stored.changed(
                    offset=None, signature="", cause="The reference date has changed."
                )

    def _cause(self, each: EsdPass) -> str:
        """Return why a pass has no offset."""
        if not (each.overlaps or each.samples):
            return "No overlap is usable: its SAFEs hold no two consecutive bursts."
        if each.errors and not each.samples:
            return f"No overlap is usable: {each.errors[0]}"
        if len(self._passes) == 1:
            return _ONLY_DATE
        failures = self._failures[each.overpass.day]
        for failure, cause in _CAUSES.items():
            if others := [day for day in failures if failures[day] is failure]:
                nearest = min(others, key=lambda day: abs(day - each.overpass.day))
                return cause.format(f"{nearest:%Y%m%d}")
        return "No overlap is usable: none is coherent with another date's."


def _log_offset(each: EsdPass, offset: DateOffset | None) -> None:
    if not offset:
        _log.info("%s gets no timing offset.", each.overpass)  # the stack warns of it
        return
    if offset == DateOffset(reference_date=each.overpass.day):
        _log.info("%s is a reference for spectral diversity.", each.overpass)
    else:
        figures_us = 1e6 * offset.azimuth_s, 1e6 * offset.deviation_s
        _log.info("%s is %+.2f us late, give or take %.2f us.", each.overpass, *figures_us)
    for error in filter(None, [*each.errors, each.fault]):
        _log.warning("Spectral diversity leaves out an overlap: %s", error)
