"""Sorts products into passes of a track, and chooses the pairs of passes to interfere."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

from cslc_s1.burst_db.passes import Pass, Tracks
from cslc_s1.errors import InputError
from cslc_s1.product.read import ProductInfo
from cslc_s1.product.record import ESD, FLATTEN, OFFSET, read_record
from cslc_s1.product.traits import Traits, mixes, traits_of
from cslc_s1.records import DEM_FILE, DEM_HEIGHTS, GRID, GRID_KEYS, Record, differences
from cslc_s1.reporting.statistics import grouped
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.wording import listed

# These change no phase. Grids need only line up, as a crop's does with the whole product's.
_HARMLESS = (GRID, *GRID_KEYS, "processing.polarization", "output.cslc_data_type")

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class BurstPair:
    """One burst's products of two dates."""

    first: ProductInfo
    second: ProductInfo

    @property
    def polarization(self) -> str | None:
        """The polarization that both have, co-pol before cross-pol."""
        return next((p for p in self.first.polarizations if p in self.second.polarizations), None)


@dataclass(frozen=True, kw_only=True)
class DatePair:
    """Two passes of a track."""

    track: int
    days: tuple[date, date]
    bursts: Mapping[BurstId, BurstPair]
    lone: tuple[BurstId, ...]  # bursts that only one of the passes has

    @property
    def name(self) -> str:
        """The track and both days, as `t064_20240101_20240113`."""
        return f"t{self.track:03d}_{self.days[0]:%Y%m%d}_{self.days[1]:%Y%m%d}"


def passes_of(products: Sequence[ProductInfo]) -> dict[Pass, list[ProductInfo]]:
    """Return the products of each pass, by track and date."""
    tracks = Tracks(product.burst_id for product in products)
    return dict(sorted(grouped(products, lambda p: tracks.pass_of(p.burst_id, p.start)).items()))


def choose_pairs(
    passes: Mapping[Pass, list[ProductInfo]], days: Sequence[date] | None = None
) -> list[DatePair]:
    """Return each track's pairs of neighbouring dates, or its pair of two given days.

    Without `days`, a track of one date gives no pair.
    """
    chosen: list[tuple[Pass, Pass]] = []
    for track in grouped(passes, lambda each: each.track).values():
        by_day = {each.last_day: each for each in track} | {each.day: each for each in track}
        if days is None:
            chosen += pairwise(track)
        elif set(days) <= by_day.keys() and by_day[days[0]] != by_day[days[1]]:
            chosen.append((by_day[days[0]], by_day[days[1]]))
    if days and not chosen:
        known = sorted({f"{each.day:%Y%m%d}" for each in passes})
        raise InputError(
            f"No track has a pass on {days[0]} and another on {days[1]}. Choose --dates from "
            f"{', '.join(known)}."
        )
    return [_pair(first, second, passes) for first, second in chosen]


def check_pair(pair: DatePair) -> None:
    """Refuse a pair whose pixels cannot be multiplied."""
    if not pair.bursts:
        raise InputError(f"{pair.name}: its dates share no burst. Choose others with --dates.")
    for burst in pair.bursts.values():
        names = f"{burst.first.path} and {burst.second.path}"
        if burst.polarization is None:
            raise InputError(f"{names} share no polarization. Choose other dates with --dates.")
        if burst.first.grid.window_of(burst.second.grid) is None:
            raise InputError(
                f"{names} lie on grids whose pixels do not coincide. "
                "Make both with the same posting and burst database."
            )


def find_mixes(pair: DatePair) -> Iterator[str]:
    """Yield a sentence on each way in which a pair's products were not made alike."""
    firsts: dict[str, Traits] = {}
    unlike, offsets = defaultdict(list), defaultdict(set)
    for burst_id, burst in pair.bursts.items():
        records = read_record(burst.first.path), read_record(burst.second.path)
        first, second = map(_phase_traits, records)
        for day, record in zip(pair.days, records, strict=True):
            offsets[day].add(record.inputs.get(OFFSET) if first.get(ESD) else None)
        for difference in differences(first, second):
            about = (
                "the DEM changes" if difference.setting in (DEM_FILE, DEM_HEIGHTS) else difference
            )
            unlike[str(about)].append(str(burst_id))
        # Each burst has heights of its own, and may have a DEM file of its own.
        firsts[str(burst_id)] = {n: v for n, v in first.items() if n not in (DEM_FILE, DEM_HEIGHTS)}
        firsts[str(burst_id)]["the polarization"] = burst.polarization
    for about, burst_ids in unlike.items():
        yield f"In {listed(burst_ids)}, {about} between the dates."
    yield from (sentence for _, sentence in mixes(firsts))
    for day in (day for day, found in offsets.items() if len(found - {None}) > 1):
        yield f"The bursts of {day:%Y%m%d} have different timing offsets."
    if not unlike and any(traits.get(FLATTEN) is False for traits in firsts.values()):
        _log.warning("%s is not flattened, so its fringes show the terrain.", pair.name)


def _phase_traits(record: Record) -> Traits:
    return {n: value for n, value in traits_of(record.settings).items() if n not in _HARMLESS}


def _pair(first: Pass, second: Pass, passes: Mapping[Pass, list[ProductInfo]]) -> DatePair:
    ours, theirs = _latest(passes[first]), _latest(passes[second])
    return DatePair(
        track=first.track,
        days=(first.day, second.day),
        bursts={
            burst_id: BurstPair(first=ours[burst_id], second=theirs[burst_id])
            for burst_id in sorted(ours.keys() & theirs.keys())
        },
        lone=tuple(sorted(ours.keys() ^ theirs.keys())),
    )


def _latest(products: list[ProductInfo]) -> dict[BurstId, ProductInfo]:
    """Return the product of each burst of a pass that was made last."""
    latest = {product.burst_id: product for product in sorted(products, key=lambda p: p.made)}
    for product in products:
        if (used := latest[product.burst_id]) is not product:
            _log.warning("%s is left out, since %s was made after it.", product.path, used.path)
    return latest
