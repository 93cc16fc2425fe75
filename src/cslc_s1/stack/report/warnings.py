"""What puts a stack's products in doubt: mixes, bad pairs, and the warnings that they record."""

import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from cslc_s1.burst_db.passes import Pass, Tracks
from cslc_s1.config.settings import CROP
from cslc_s1.insar.pair_figures import PairFigures
from cslc_s1.insar.seams import LARGE_STEP_RAD
from cslc_s1.product.traits import Traits, mixes, traits_of, usual_traits
from cslc_s1.records import DEM_FILE, DEM_HEIGHTS, GRID
from cslc_s1.reporting.statistics import grouped
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.catalog import StoredPair
from cslc_s1.stack.definition import Definition
from cslc_s1.stack.esd.offsets import PassOffset
from cslc_s1.stack.products import JobKey, StoredProduct
from cslc_s1.wording import listed

_Products = Mapping[JobKey, StoredProduct]

LOW_COHERENCE_SHARE = 0.5  # of the burst's median
NOISE_MARGIN = 1.25  # a coherence under this many times that of unrelated pixels is all noise
MOST_SPECTRUM_LOST = 0.1  # 20 ms, four times what the mission allows
_OF_ONE_BURST = (GRID, DEM_HEIGHTS, DEM_FILE, CROP)


@dataclass(frozen=True, slots=True)
class StackWarning:
    """A sentence or two, and the products that they put in doubt."""

    text: str
    keys: tuple[JobKey, ...]
    is_recorded: bool = False  # in the products, and so was logged when they were made


def stack_warnings(
    products: _Products,
    tracks: Tracks,
    pairs: Sequence[StoredPair],
    definition: Definition | None,
    offsets: Mapping[Pass, PassOffset],
) -> list[StackWarning]:
    """Return all that a person should read before using a stack, the gravest first."""
    by_burst = grouped(pairs, lambda pair: pair.key[0].burst_id).values()
    return [
        *_mixes(products, definition),
        *_without_offsets(products, tracks, offsets),
        *(warning for pairs in by_burst for warning in _bad_pairs(pairs, products)),
        *_recorded(products),
    ]


def _mixes(products: _Products, definition: Definition | None) -> Iterator[StackWarning]:
    bursts = grouped(products, lambda key: key.burst_id)
    usual: dict[BurstId, Traits] = {}
    for burst_id, keys in bursts.items():
        records = (
            definition.record_of(k, products[k]) if definition else products[k].record for k in keys
        )
        dates = {k.day_name: traits_of(r.settings) for k, r in zip(keys, records, strict=True)}
        for days, mix in mixes(dates):
            yield StackWarning(
                f"{burst_id} is a mix: {mix} Delete those, or make them again with --force.",
                tuple(key for key in keys if key.day_name in days),
            )
        if images := {key: dates[key.day_name] for key in keys if not key.static}:
            traits = images[usual_traits(images)]
            usual[burst_id] = {name: traits[name] for name in traits if name not in _OF_ONE_BURST}
    for burst_ids, mix in mixes(usual):
        yield StackWarning(
            f"The bursts are a mix, so a mosaic of them may have seams: {mix}",
            tuple(key for name in burst_ids for key in bursts[name] if not key.static),
        )


def _without_offsets(
    products: _Products, tracks: Tracks, offsets: Mapping[Pass, PassOffset]
) -> Iterator[StackWarning]:
    with_esd = (key for key, product in products.items() if product.has_esd)
    keys = grouped(with_esd, lambda key: tracks.pass_of(key.burst_id, products[key].start))
    for overpass, each in offsets.items():
        if not each.offset:
            yield StackWarning(
                f"{overpass} has no timing offset. {each.cause}", tuple(keys[overpass])
            )


def _bad_pairs(pairs: list[StoredPair], products: _Products) -> Iterator[StackWarning]:
    coherences = [found for pair in pairs if (found := pair.figures.coherence) is not None]
    usual = statistics.median_high(coherences) if coherences else 0.0
    incoherent = _incoherent_dates(pairs, usual)
    for key, coherence in incoherent.items():
        yield StackWarning(
            f"{key.burst_id}, {key.day_name}: coherence with its neighbours is at most "
            f"{coherence:.2f}, and others reach {max(coherences):.2f}. `cslc_s1 interferogram` "
            "pairs across a date that is all noise, and --exclude-dates leaves it out.",
            (key,),
        )
    for pair in pairs:
        first, second = pair.key
        if first in incoherent or second in incoherent:
            continue
        for fault in _faults(pair.figures, usual, with_esd=products[second].has_esd):
            yield StackWarning(
                f"{first.burst_id}, {first.day_name} to {second.day_name}: {fault}", pair.key
            )


def _incoherent_dates(pairs: list[StoredPair], usual: float) -> dict[JobKey, float]:
    """Return a burst's dates that alone explain their pairs' low coherence, with the best of it."""
    sound: set[JobKey] = set()
    low = defaultdict(list)
    for pair in pairs:
        figures = pair.figures
        least = max(LOW_COHERENCE_SHARE * usual, NOISE_MARGIN * (figures.noise_coherence or 0))
        if figures.coherence is None or (figures.spectrum_lost or 0) > MOST_SPECTRUM_LOST:
            continue
        if figures.coherence >= least:
            sound.update(pair.key)
            continue
        for key, partner in (pair.key, pair.key[::-1]):
            low[key].append((partner, figures.coherence))
    return {
        key: max(coherence for _, coherence in partners)
        for key, partners in low.items()
        if key not in sound and any(partner in sound for partner, _ in partners)
    }


def _faults(pair: PairFigures, usual: float, *, with_esd: bool) -> Iterator[str]:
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
            "If both dates have a timing offset to the same reference date, the ground there has "
            "moved along the track."
            if with_esd
            else "If a date's timing is the cause, `cslc_s1 stack --esd` removes the step."
        )


def _recorded(products: _Products) -> Iterator[StackWarning]:
    keys = defaultdict(list)
    for key, product in products.items():
        for text in product.warnings:
            keys[text].append(key)
    for text, concerned in keys.items():
        yield StackWarning(f"{listed(concerned)}: {text}", tuple(concerned), is_recorded=True)
