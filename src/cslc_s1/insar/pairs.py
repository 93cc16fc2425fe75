"""Sorts products into passes of a track, and chooses the pairs of passes to interfere."""

import logging
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from cslc_s1.burst_db.passes import Pass, Tracks, cycles_between
from cslc_s1.errors import InputError
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.io.text import lines_of
from cslc_s1.product.read import ProductInfo
from cslc_s1.product.record import ESD, FLATTEN, OFFSET, read_record
from cslc_s1.product.traits import Traits, mixes, read_traits_together
from cslc_s1.records import DEM_FILE, DEM_HEIGHTS, GRID, GRID_KEYS, differences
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
    wanted_polarization: str | None = None

    @property
    def polarization(self) -> str | None:
        """The wanted polarization if both have it. If none is wanted, co-pol before cross-pol."""
        shared = (p for p in self.first.polarizations if p in self.second.polarizations)
        return next((p for p in shared if self.wanted_polarization in (None, p)), None)

    @property
    def layout(self) -> tuple[object, ...]:
        """What pairs must share to be read together."""
        return self.first.burst_id, self.first.grid, self.second.grid, self.polarization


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

    @property
    def products(self) -> list[ProductInfo]:
        """Each burst's product of the first date, and then that of the second."""
        return [each for burst in self.bursts.values() for each in (burst.first, burst.second)]

    @property
    def middle_burst(self) -> BurstPair:
        """The burst that stands for the pair where one figure is given for all."""
        return list(self.bursts.values())[len(self.bursts) // 2]

    def looks(self, mosaic: MapGrid) -> float:
        """Return the number of pixels in a cell of a mosaic."""
        pixel_m2 = max(each.grid.x_spacing_m * each.grid.y_spacing_m for each in self.products)
        return mosaic.x_spacing_m * mosaic.y_spacing_m / pixel_m2


@dataclass(frozen=True, kw_only=True)
class TrackPasses:
    """The passes of one track in order of time, with one product for each of their bursts."""

    track: int
    passes: Mapping[Pass, Mapping[BurstId, ProductInfo]]
    polarization: str | None = None

    @property
    def name(self) -> str:
        """The track as `t064`."""
        return f"t{self.track:03d}"

    def pass_on(self, day: date) -> Pass | None:
        """Return the pass of a day. One that runs over midnight answers to both its days."""
        by_day = {each.last_day: each for each in self.passes}
        return (by_day | {each.day: each for each in self.passes}).get(day)

    def pair(self, first: Pass, second: Pass) -> DatePair:
        """Return the pair of two passes."""
        ours, theirs = self.passes[first], self.passes[second]
        bursts = {
            b: BurstPair(first=ours[b], second=theirs[b], wanted_polarization=self.polarization)
            for b in sorted(ours.keys() & theirs.keys())
        }
        lone = tuple(sorted(ours.keys() ^ theirs.keys()))
        return DatePair(track=self.track, days=(first.day, second.day), bursts=bursts, lone=lone)

    def named_pairs(self, days: Sequence[Sequence[date]]) -> list[DatePair]:
        """Return those of some pairs of days that are two passes of this track."""
        found = dict.fromkeys((self.pass_on(first), self.pass_on(second)) for first, second in days)
        return [self.pair(a, b) for a, b in found if a and b and a != b]

    def network(
        self,
        connections: int | None = None,
        max_days: int | None = None,
        without: Collection[date] = (),
    ) -> list[DatePair]:
        """Return the pairs of each date with its next few, up to so many days later.

        With neither limit, each date is paired with the next. Dates `without` are passed over.
        """
        passes = [each for each in self.passes if each.day not in without]
        most = connections or (len(passes) if max_days else 1)
        return [
            self.pair(first, second)
            for place, first in enumerate(passes, 1)
            for second in passes[place : place + most]
            if max_days is None or (second.day - first.day).days <= max_days
        ]


def tracks_of(
    products: Sequence[ProductInfo], polarization: str | None = None
) -> list[TrackPasses]:
    """Return the passes of each track."""
    tracks = Tracks(product.burst_id for product in products)
    passes = grouped(products, lambda each: tracks.pass_of(each.burst_id, each.start))
    return [
        TrackPasses(
            track=track,
            passes={each: _latest(passes[each]) for each in its_passes},
            polarization=polarization,
        )
        for track, its_passes in grouped(sorted(passes), lambda each: each.track).items()
    ]


def read_pair_list(path: Path) -> list[tuple[date, date]]:
    """Return the pairs of days in a text file that has one pair a line, and perhaps a heading."""
    remedy = "Write two dates on each line, as 20240106 20240118."
    pairs = []
    with lines_of(path, "a list of pairs", remedy) as lines:
        for number, line in enumerate(lines, 1):
            words = line.partition("#")[0]
            days = re.findall(r"(?<!\d)(?:\d{8}|\d{4}-\d\d-\d\d)(?!\d)", words)
            if len(days) == 2 and len(set(map(date.fromisoformat, days))) == 2:
                pairs.append((date.fromisoformat(days[0]), date.fromisoformat(days[1])))
            elif days or (words.strip() and (pairs or re.search(r"\d\d", words))):
                raise ValueError(f"line {number} does not hold two different dates")
        if not pairs:
            raise ValueError("it holds no dates")
    return pairs


def are_neighbours(first: BurstId, second: BurstId) -> bool:
    """Return whether two bursts may overlap."""
    return abs(second.swath - first.swath) <= 1 and abs(cycles_between(first, second)) <= 1


def check_pair(pair: DatePair) -> None:
    """Refuse a pair whose pixels cannot be multiplied."""
    if not pair.bursts:
        raise InputError(f"{pair.name}: its dates share no burst. Choose others with --dates.")
    for burst in pair.bursts.values():
        names = f"{burst.first.path} and {burst.second.path}"
        if burst.polarization is None:
            lacking = burst.wanted_polarization or "polarization"
            raise InputError(
                f"{names} share no {lacking}. Choose other --dates, or another --polarization."
            )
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
        paths = burst.first.path, burst.second.path
        together = read_traits_together(paths)
        first, second = ({n: each[n] for n in each if n not in _HARMLESS} for each in together)
        if first.get(ESD):
            for day, path in zip(pair.days, paths, strict=True):
                offsets[day].add(read_record(path).inputs.get(OFFSET))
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
    for day, found in offsets.items():
        if len(found - {None}) > 1:
            yield f"The bursts of {day:%Y%m%d} have different timing offsets."
    if not unlike and any(traits.get(FLATTEN) is False for traits in firsts.values()):
        _log.warning("%s is not flattened, so its fringes show the terrain.", pair.name)


def _latest(products: list[ProductInfo]) -> dict[BurstId, ProductInfo]:
    """Return the product of each burst of a pass that was made last."""
    latest = {product.burst_id: product for product in sorted(products, key=lambda p: p.made)}
    for product in products:
        if (used := latest[product.burst_id]) is not product:
            _log.warning("%s is left out, since %s was made after it.", product.path, used.path)
    return latest
