"""Which bursts and passes a run takes, out of those that its source of SAFEs has."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import Self

import shapely

from cslc_s1.burst_db.passes import Pass, Tracks
from cslc_s1.errors import ConfigError, InputError
from cslc_s1.reporting.statistics import grouped
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.definition import Definition
from cslc_s1.stack.ground import shown_area
from cslc_s1.stack.jobs import Acquired
from cslc_s1.stack.products import JobKey
from cslc_s1.stack.request import StackRequest
from cslc_s1.stack.sources import IndexedSafe
from cslc_s1.wording import listed

_REPEAT_CYCLE, _DAY = timedelta(12), timedelta(1)
ONE_PASS = timedelta(hours=2)  # from its first burst to its last, at most


@dataclass(frozen=True, kw_only=True)
class Selection:
    """A request's dates and bursts, and the stack's own for what it leaves out. Empty means all."""

    request: StackRequest
    first_day: date
    last_day: date
    excluded_days: frozenset[date]
    burst_ids: frozenset[BurstId]
    tracks: frozenset[int]
    area: shapely.Geometry | None
    is_full: bool  # it is from all that a folder or the archive holds, and not from the stack

    @classmethod
    def of(cls, request: StackRequest, stored: Definition, *, from_archive: bool) -> Self:
        """Return what a request selects for a stack that has some definition."""
        given = cls(
            request=request,
            first_day=request.start_date,
            last_day=request.end_date,
            excluded_days=request.exclude_dates,
            burst_ids=request.burst_id,
            tracks=request.track,
            area=request.selected_area,
            is_full=from_archive or request.slc_dir is not None,
        )
        if request.slc_dir:
            return given
        own = replace(given, excluded_days=request.exclude_dates | stored.excluded_dates)
        if from_archive:
            return own._in_archive(stored)
        if request.start_date == date.min and stored.first_date:
            first_day = min(stored.first_date, request.end_date, *request.include_dates)
            own = replace(own, first_day=first_day)
        names_bursts = own.burst_ids or own.area is not None
        return own if names_bursts else replace(own, burst_ids=frozenset(stored.bursts))

    def takes(self, overpass: Pass) -> bool:
        """Return whether a pass is selected. Both end days count."""
        is_excluded = overpass.is_on(self.excluded_days)
        is_included = overpass.is_on(self.request.include_dates)
        return self.first_day <= overpass.day <= self.last_day and (is_included or not is_excluded)

    def may_take(self, burst: Acquired) -> bool:
        """Return whether a burst is selected by its ID, swath and direction."""
        swaths, direction = self.request.swath, self.request.direction
        return (
            (not self.burst_ids or burst.burst_id in self.burst_ids)
            and (not swaths or burst.burst_id.swath in swaths)
            and (not direction or burst.ascending == (direction == "ascending"))
        )

    def _in_archive(self, stored: Definition) -> Self:
        first_day, last_day = stored.days_to_search(self.request)
        if first_day > last_day:
            raise ConfigError(
                f"The stack ends on {last_day}, before --start-date. Give --end-date too."
            )
        dated = replace(self, first_day=first_day, last_day=last_day)
        own_tracks = frozenset(map(Tracks(stored.bursts).track_of, stored.bursts))
        if self.burst_ids:
            return dated
        if self.area is not None:
            names_tracks = self.tracks or self.request.direction
            return dated if names_tracks else replace(dated, tracks=own_tracks)
        if stored.area and not self.tracks <= own_tracks:
            return replace(dated, area=shapely.from_wkt(stored.area))
        if not stored.bursts:
            raise ConfigError("Say where to download: give --bbox, --area or --burst-id.")
        return replace(dated, burst_ids=frozenset(stored.bursts))


@dataclass(frozen=True, kw_only=True)
class Selected:
    """The bursts that a selection takes, and what its source lacks."""

    selection: Selection
    bursts: Mapping[BurstId, Mapping[Pass, Acquired]]  # each burst's passes in order of time
    areas: Mapping[BurstId, shapely.Geometry]  # that their products show
    tracks: Tracks  # of these bursts and the stack's
    beside_crop: tuple[BurstId, ...]  # were asked for, but lie beside the stack's crop
    at_hand: Mapping[JobKey, Acquired]  # all that the source has, selected or not

    def each(self) -> Iterator[tuple[Pass, Acquired]]:
        """Yield every selected burst on every selected pass."""
        return (item for passes in self.bursts.values() for item in passes.items())

    def passes(self) -> list[Pass]:
        """Return the selected passes, by track and date."""
        return sorted({overpass for overpass, _ in self.each()})

    def find(self, burst_id: BurstId, near: datetime) -> Acquired | None:
        """Return any burst of the source, on the pass that went on at some time."""
        for day in days_of_pass(near):
            burst = self.at_hand.get(JobKey(burst_id, day))
            if burst and abs(burst.start - near) < ONE_PASS:
                return burst
        return None

    def gaps(self) -> list[tuple[BurstId, Pass]]:
        """Return each burst that a pass of its track lacks."""
        passes = grouped(self.passes(), lambda overpass: overpass.track)
        return [
            (burst_id, overpass)
            for burst_id, seen in self.bursts.items()
            for overpass in passes[self.tracks.track_of(burst_id)]
            if overpass not in seen
        ]

    def pauses(self) -> list[tuple[Pass, Pass]]:
        """Return the passes of a track between which a whole repeat cycle is missing."""
        return [
            (earlier, later)
            for earlier, later in pairwise(self.passes())
            if earlier.track == later.track and later.day - earlier.day > _REPEAT_CYCLE + _DAY
        ]

    def emptiness(self) -> InputError:
        """Return the error for a selection that no burst fits."""
        return InputError(
            f"No burst in {self.selection.request.slc_dir or 'the stack'} fits the selection. "
            "`cslc_s1 info` lists a SAFE's bursts."
        )

    def absent(self) -> list[BurstId]:
        """Return the bursts that were asked for by ID, and that no selected SAFE holds."""
        request = self.selection.request
        found = self.areas if request.common_bursts_only else self.bursts
        return sorted(request.burst_id - {*found, *self.beside_crop})

    def warnings(self) -> Iterator[str]:
        """Yield a warning for the bursts that were asked for and are not taken."""
        for burst_id in sorted(self.selection.request.burst_id - {*self.bursts, *self.beside_crop}):
            yield f"No SAFE of the chosen dates and area holds {burst_id}."
        if self.beside_crop:
            yield (
                f"Left out, as the stack's crop misses them: {listed(self.beside_crop)}. "
                "Give --crop with their area, or --without crop."
            )


def select(selection: Selection, definition: Definition, safes: Iterable[IndexedSafe]) -> Selected:
    """Return the bursts and passes that a selection takes from indexed SAFEs. None is opened."""
    at_hand = _acquired(safes)
    dates = grouped(filter(selection.may_take, at_hand.values()), lambda burst: burst.burst_id)
    outlines = {n: list(dict.fromkeys(b.footprint for b in seen)) for n, seen in dates.items()}
    if selection.area is not None:  # a burst that touches it on one date is taken on all
        shapely.prepare(selection.area)
        outlines = {
            name: wkts
            for name, wkts in outlines.items()
            if shapely.intersects(selection.area, shapely.from_wkt(wkts)).any()
        }
    areas = {
        name: shown_area(definition.settings_of(name), *outlines[name])
        for name in _of_tracks(outlines, selection.tracks, definition.bursts)
    }
    beside_crop = tuple(name for name, area in areas.items() if area.is_empty)
    tracks = Tracks([*areas.keys() - beside_crop, *definition.bursts])
    bursts: dict[BurstId, dict[Pass, Acquired]] = defaultdict(dict)
    for name in sorted(areas.keys() - beside_crop):
        for burst in dates[name]:
            if selection.takes(overpass := tracks.pass_of(name, burst.start)):
                bursts[name][overpass] = burst
    selected = Selected(
        selection=selection,
        bursts=dict(bursts),
        areas=areas,
        tracks=tracks,
        beside_crop=beside_crop if selection.burst_ids or selection.area is not None else (),
        at_hand=at_hand,
    )
    if not selection.request.common_bursts_only:
        return selected
    incomplete = {burst_id for burst_id, _ in selected.gaps()}
    return replace(selected, bursts={n: b for n, b in bursts.items() if n not in incomplete})


def days_of_pass(time: datetime) -> set[date]:
    """Return the one or two days on which the pass that goes on at some time may have bursts."""
    return {(time - ONE_PASS).date(), (time + ONE_PASS).date()}


def _acquired(safes: Iterable[IndexedSafe]) -> dict[JobKey, Acquired]:
    """Return each burst on each day, by burst and date, with every SAFE that holds it."""
    found: dict[JobKey, Acquired] = {}
    for safe in sorted(safes, key=lambda safe: (safe.provisional, safe.path)):
        for burst in safe.bursts:
            key = JobKey(burst.burst_id, burst.start.date())
            first = found.get(key) or Acquired(
                burst_id=burst.burst_id,
                start=burst.start,
                footprint=burst.footprint,
                platform=safe.platform,
                ascending=safe.ascending,
                safes={},
            )
            found[key] = replace(first, safes={**first.safes, safe.path: safe.stamp})
    return dict(sorted(found.items(), key=lambda item: item[1].start))


def _of_tracks(
    burst_ids: Collection[BurstId], wanted: Collection[int], own: Iterable[BurstId]
) -> list[BurstId]:
    """Return the bursts of some tracks. Either number takes a whole flight over the equator."""
    tracks = Tracks([*burst_ids, *own])
    others = set(wanted) - set(map(tracks.track_of, burst_ids))
    chosen = {*wanted, *(tracks.track_of(each) for each in burst_ids if each.track in others)}
    return sorted(each for each in burst_ids if not wanted or tracks.track_of(each) in chosen)
