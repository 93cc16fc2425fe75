"""Sorts products into passes of a track, and chooses the pairs of passes to interfere."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import Protocol, TypeVar

from cslc_s1.errors import InputError
from cslc_s1.product.read import ProductInfo
from cslc_s1.product.traits import (
    DEM_FILE,
    DEM_HEIGHTS,
    GRID,
    GRID_SETTINGS,
    Traits,
    differences,
    listed,
    mixes,
    read_traits,
)
from cslc_s1.sentinel1.burst_id import BurstId

BETWEEN_PASSES = timedelta(hours=3)
_FLATTEN = "processing.geocoding.flatten"
# These change no phase. Grids need only line up, as a crop's does with the whole product's.
_HARMLESS = (GRID, *GRID_SETTINGS, "processing.polarization", "output.cslc_data_type")

_log = logging.getLogger(__name__)


class _Timed(Protocol):
    @property
    def start(self) -> datetime: ...


T = TypeVar("T", bound=_Timed)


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
    """Two passes of a track. A pass that runs over midnight has the day of its first burst."""

    track: int
    days: tuple[date, date]
    bursts: Mapping[BurstId, BurstPair]
    lone: tuple[BurstId, ...]  # bursts that only one of the passes has

    @property
    def name(self) -> str:
        """The track and both days, as `t064_20240101_20240113`."""
        return f"t{self.track:03d}_{self.days[0]:%Y%m%d}_{self.days[1]:%Y%m%d}"


def split_passes(bursts: Iterable[T]) -> list[list[T]]:
    """Return the bursts of one track in order of time, in a list for each pass."""
    passes: list[list[T]] = []
    for burst in sorted(bursts, key=lambda each: each.start):
        if not passes or burst.start - passes[-1][-1].start > BETWEEN_PASSES:
            passes.append([])
        passes[-1].append(burst)
    return passes


def choose_pairs(
    products: Iterable[ProductInfo], days: Sequence[date] | None = None
) -> list[DatePair]:
    """Return each track's pairs of neighbouring dates, or its pair of two given days.

    Without `days`, a track of one date gives no pair.
    """
    tracks = defaultdict(list)
    for product in products:
        tracks[product.burst_id.track].append(product)
    pairs: list[DatePair] = []
    known: set[date] = set()
    for track, of_track in sorted(tracks.items()):
        passes = split_passes(of_track)
        by_day = {product.start.date(): seen for seen in passes for product in seen}
        known |= by_day.keys()
        if days is None:
            pairs += [_pair(track, *both) for both in pairwise(passes)]
        elif set(days) <= by_day.keys() and by_day[days[0]] is not by_day[days[1]]:
            pairs.append(_pair(track, by_day[days[0]], by_day[days[1]]))
    if days and not pairs:
        raise InputError(
            f"No track has a pass on {days[0]} and another on {days[1]}. Choose --dates from "
            f"{', '.join(f'{day:%Y%m%d}' for day in sorted(known))}."
        )
    return pairs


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
    unlike = defaultdict(list)
    for burst_id, burst in pair.bursts.items():
        first, second = (_phase_traits(product) for product in (burst.first, burst.second))
        for difference in differences(first, second):
            about = "the DEM changes" if difference.trait in (DEM_FILE, DEM_HEIGHTS) else difference
            unlike[str(about)].append(str(burst_id))
        # Each burst has heights of its own, and may have a DEM file of its own.
        firsts[str(burst_id)] = {n: v for n, v in first.items() if n not in (DEM_FILE, DEM_HEIGHTS)}
        firsts[str(burst_id)]["the polarization"] = burst.polarization
    for about, burst_ids in unlike.items():
        yield f"In {listed(burst_ids)}, {about} between the dates."
    yield from (sentence for _, sentence in mixes(firsts))
    if not unlike and any(traits.get(_FLATTEN) is False for traits in firsts.values()):
        _log.warning("%s is not flattened, so its fringes show the terrain.", pair.name)


def _phase_traits(product: ProductInfo) -> Traits:
    return {n: value for n, value in read_traits(product.path).items() if n not in _HARMLESS}


def _pair(track: int, first: list[ProductInfo], second: list[ProductInfo]) -> DatePair:
    ours, theirs = _latest(first), _latest(second)
    return DatePair(
        track=track,
        days=(first[0].start.date(), second[0].start.date()),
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
