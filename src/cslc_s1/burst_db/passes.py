"""Passes: one flight of one satellite over an area, which has one track and one date.

ESA's track number changes at the ascending node, and the date at midnight, but a flight goes on
through both. A pass has the track and the day of the area's first burst.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

from cslc_s1.burst_db.ids import BEAM_CYCLE_S, BURST_NUMBERS, TO_MID_IW2_S, TRACKS, track_of
from cslc_s1.sentinel1.burst_id import BurstId

_LONGEST_GAP = 100  # beam cycles, or 1,900 km, between bursts that one flight joins across the node


@dataclass(frozen=True, slots=True, order=True)
class Pass:
    """One flight over an area."""

    track: int
    day: date
    last_day: date = field(compare=False)  # the next day, if it runs over midnight

    def is_on(self, days: Collection[date]) -> bool:
        """Return whether any part of the pass falls on one of some days."""
        return self.day in days or self.last_day in days

    def __str__(self) -> str:
        return f"Track {self.track} on {self.day:%Y%m%d}"


class Tracks:
    """The bursts of an area, sorted by the track of the flight that sees them."""

    def __init__(self, burst_ids: Iterable[BurstId]) -> None:
        self._tracks: dict[BurstId, int] = {}
        self._ends: dict[int, tuple[BurstId, BurstId]] = {}  # the first and last burst of each
        for run in _runs(sorted(set(burst_ids))):
            track = run[0].track
            self._tracks |= dict.fromkeys(run, track)
            self._ends[track] = self._ends.get(track, run)[0], run[-1]

    def __contains__(self, burst_id: BurstId) -> bool:
        return burst_id in self._tracks

    def track_of(self, burst_id: BurstId) -> int:
        """Return the track of the passes that see one of the bursts."""
        return self._tracks[burst_id]

    def pass_of(self, burst_id: BurstId, start: datetime) -> Pass:
        """Return the pass that saw one of the bursts at some time.

        The days follow from the burst cycle, so they hold even if that pass lacks other bursts.
        """
        first, last = self._ends[track := self._tracks[burst_id]]
        began, ended = start - _lead(first, burst_id), start + _lead(burst_id, last)
        return Pass(track, began.date(), ended.date())


def cycles_between(earlier: BurstId, later: BurstId) -> int:
    """Return the number of beam cycles from one burst to another, the shorter way round."""
    half = BURST_NUMBERS // 2
    return (later.number - earlier.number + half) % BURST_NUMBERS - half


def next_burst(burst_id: BurstId, step: int = 1) -> BurstId:
    """Return the burst so many places further along its swath, which may be of another track."""
    number = (burst_id.number + step - 1) % BURST_NUMBERS + 1
    track = (burst_id.track + track_of(number) - track_of(burst_id.number) - 1) % TRACKS + 1
    return BurstId(track, number, burst_id.swath)


def _runs(ordered: list[BurstId]) -> list[list[BurstId]]:
    """Return bursts in runs that have no long gap. Track 1 follows track 175."""
    runs: list[list[BurstId]] = []
    for burst_id in ordered:
        if runs and _follows(runs[-1][-1], burst_id):
            runs[-1].append(burst_id)
        else:
            runs.append([burst_id])
    if len(runs) > 1 and _follows(runs[-1][-1], runs[0][0]):
        runs[-1] += runs[0]
        del runs[0]
    return runs


def _follows(earlier: BurstId, later: BurstId) -> bool:
    is_near = 0 <= cycles_between(earlier, later) <= _LONGEST_GAP
    return is_near and (later.track - earlier.track) % TRACKS <= 1


def _lead(earlier: BurstId, later: BurstId) -> timedelta:
    """Return by how long one burst starts before another."""
    within_cycle_s = TO_MID_IW2_S[earlier.swath] - TO_MID_IW2_S[later.swath]
    return timedelta(seconds=cycles_between(earlier, later) * BEAM_CYCLE_S + within_cycle_s)
