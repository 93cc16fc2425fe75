"""What puts a stack's products in doubt: mixes, bad pairs, and the warnings that they record."""

import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from cslc_s1.insar.mosaic import LARGE_STEP_RAD
from cslc_s1.product.traits import (
    DEM_FILE,
    DEM_HEIGHTS,
    GRID,
    GRID_SETTINGS,
    Traits,
    listed,
    mixes,
    usual_traits,
)
from cslc_s1.reporting.statistics import grouped
from cslc_s1.stack.definition import Definition
from cslc_s1.stack.offsets import OffsetRecord, has_esd
from cslc_s1.stack.records import STATIC, JobRecord, Key, PairRecord

LOW_COHERENCE_SHARE = 0.5  # of the burst's median
NOISE_MARGIN = 1.25  # a coherence under this many times that of unrelated pixels is all noise
MOST_SPECTRUM_LOST = 0.1  # 20 ms, four times what the mission allows
_OF_ONE_BURST = (GRID, DEM_HEIGHTS, DEM_FILE, GRID_SETTINGS[-1])


@dataclass(frozen=True, slots=True)
class StackWarning:
    """A sentence or two, and the products that they put in doubt."""

    text: str
    keys: tuple[Key, ...]
    is_recorded: bool = False  # in the products, and so was logged when they were made


def stack_warnings(
    jobs: Mapping[Key, JobRecord],
    pairs: Sequence[PairRecord],
    definition: Definition | None,
    offsets: Sequence[OffsetRecord],
) -> list[StackWarning]:
    """Return all that a person should read before using a stack, the gravest first."""
    by_burst = grouped(pairs, lambda pair: pair.burst_id).values()
    return [
        *_mixes(jobs, definition),
        *_without_offsets(jobs, offsets),
        *(warning for pairs in by_burst for warning in _bad_pairs(pairs, jobs)),
        *_recorded(jobs),
    ]


def _mixes(jobs: Mapping[Key, JobRecord], definition: Definition | None) -> Iterator[StackWarning]:
    bursts: dict[str, dict[str, Traits]] = defaultdict(dict)
    for (burst_id, day), job in sorted(jobs.items()):
        if product := job.product:
            traits = definition.traits_found(burst_id, product) if definition else product.traits
            bursts[burst_id][day] = traits or {}
    usual = {}
    for burst_id, dates in bursts.items():
        for days, mix in mixes(dates):
            yield StackWarning(
                f"{burst_id} is a mix: {mix} Delete those, or make them again with --force.",
                tuple((burst_id, day) for day in days),
            )
        if images := {day: traits for day, traits in dates.items() if day != STATIC}:
            traits = images[usual_traits(images)]
            usual[burst_id] = {name: traits[name] for name in traits if name not in _OF_ONE_BURST}
    for burst_ids, mix in mixes(usual):
        yield StackWarning(
            f"The bursts are a mix, so a mosaic of them may have seams: {mix}",
            tuple((name, day) for name in burst_ids for day in bursts[name] if day != STATIC),
        )


def _without_offsets(
    jobs: Mapping[Key, JobRecord], offsets: Sequence[OffsetRecord]
) -> Iterator[StackWarning]:
    for record in (each for each in offsets if not each.offset):
        keys = tuple(key for key, job in jobs.items() if record.is_of(job))
        yield StackWarning(f"{record.label} has no timing offset. {record.cause}", keys)


def _bad_pairs(pairs: list[PairRecord], jobs: Mapping[Key, JobRecord]) -> Iterator[StackWarning]:
    coherences = [pair.coherence for pair in pairs if pair.coherence is not None]
    usual = statistics.median_high(coherences) if coherences else 0.0
    for pair in pairs:
        keys = (pair.burst_id, pair.first_day), (pair.burst_id, pair.second_day)
        for fault in _faults(pair, usual, with_esd=has_esd(jobs.get(keys[1]))):
            yield StackWarning(
                f"{pair.burst_id}, {pair.first_day} to {pair.second_day}: {fault}", keys
            )


def _faults(pair: PairRecord, usual: float, *, with_esd: bool) -> Iterator[str]:
    if (pair.spectrum_lost or 0) > MOST_SPECTRUM_LOST:
        yield (
            f"poor burst synchronisation. The bursts are {abs(pair.burst_offset_s or 0):.2f} s out "
            f"of step along the track, which loses {100 * (pair.spectrum_lost or 0):.0f} % of the "
            "spectrum. Leave out the date that is out of step with the rest."
        )
    elif pair.error:
        yield pair.error
    elif pair.coherence is None:
        yield "no pixels with data on both dates."
    elif pair.coherence < LOW_COHERENCE_SHARE * usual:
        yield f"coherence is {pair.coherence:.2f}, where {usual:.2f} is usual."
    elif pair.coherence < NOISE_MARGIN * (pair.noise_coherence or 0):
        yield (
            f"coherence is {pair.coherence:.2f}, which is all noise. Either the ground is water, "
            "snow or forest, or the dates are not coregistered."
        )
    if abs(pair.overlap_step_rad or 0) > LARGE_STEP_RAD:
        yield f"the phase steps by {pair.overlap_step_rad:+.2f} rad to the next burst. " + (
            "If both dates have a timing offset, the ground there has moved along the track."
            if with_esd
            else "If a date's timing is the cause, `cslc_s1 stack --esd` removes the step."
        )


def _recorded(jobs: Mapping[Key, JobRecord]) -> Iterator[StackWarning]:
    keys = defaultdict(list)
    for key, job in sorted(jobs.items()):
        for text in job.product.warnings if job.product else ():
            keys[text].append(key)
    for text, products in keys.items():
        yield StackWarning(
            f"{listed([' '.join(key) for key in products])}: {text}",
            tuple(products),
            is_recorded=True,
        )
