"""Each date's timing error, from the differences over a network of pairs."""

import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from cslc_s1.insar.spectral_diversity import NoDifference, TimingDifference
from cslc_s1.reporting.statistics import grouped

_LINKS = 3  # coherent pairs sought for each date
_MOST_PARTNERS = 8  # of the nearest dates, for those
_LINK_FLOOR_S = 0.1e-6
_HUBER_DEVIATIONS = 2.0
_REWEIGHTINGS = 10

Measure = Callable[[date, date], TimingDifference | NoDifference]  # an earlier date and a later
_Pair = tuple[date, date]
_Links = dict[_Pair, TimingDifference]


@dataclass(frozen=True, slots=True, kw_only=True)
class DateOffset:
    """Seconds by which a date shows the ground later than its group's reference date does."""

    azimuth_s: float = 0.0
    deviation_s: float = 0.0
    reference_date: date | None  # None where an earlier release did not record it


def solve_network(
    new: Collection[date],
    known: Mapping[date, DateOffset],
    measure: Measure,
    unshifted: Collection[date] = (),
) -> dict[date, DateOffset]:
    """Return the offsets of the new dates that a pair ties to any other date.

    Known offsets do not move, and a new date joins the nearest of their groups that it can. The
    dates that are left form groups of their own, as a season does, whose first is the reference.
    `unshifted` dates already have products without an offset: they get none, but one of them is a
    new group's reference by choice, and is then in the result.
    """
    measure, left, offsets = functools.cache(measure), set(new), dict[date, DateOffset]()
    groups = _groups(known)
    for group in sorted(groups, key=lambda days: min(abs(a - b) for a in days for b in new)):
        offsets |= _tie(left, group, measure)
        left -= offsets.keys()
    while links := _find_links(left, left | set(unshifted) - offsets.keys(), measure):
        members = _spread({min(links)[0]: 0.0}, links).keys()
        first = min(members & set(unshifted) or members)
        reference = {first: DateOffset(reference_date=first)}
        offsets |= reference | _tie(left - {first}, reference, measure)
        left -= offsets.keys()
    return offsets


def partners_of(
    day: date, known: Mapping[date, DateOffset], unshifted: Collection[date]
) -> set[date]:
    """Return the old dates with which a new one may be paired: the nearest of each group."""
    return {other for days in (*_groups(known), unshifted) for other in _nearest(day, days)}


def _groups(known: Mapping[date, DateOffset]) -> list[dict[date, DateOffset]]:
    groups = grouped(known.items(), lambda item: item[1].reference_date)
    return list(map(dict, groups.values()))


def _nearest(day: date, others: Collection[date]) -> list[date]:
    return sorted(set(others) - {day}, key=lambda other: (abs(other - day), other))[:_MOST_PARTNERS]


def _tie(
    new: set[date], group: Mapping[date, DateOffset], measure: Measure
) -> dict[date, DateOffset]:
    """Return the offsets of those new dates that pairs tie to one group."""
    links = _find_links(new, [*new, *group], measure)
    guesses_s = _spread({day: offset.azimuth_s for day, offset in group.items()}, links)
    # Some new dates may have found all their pairs among themselves, or none among the nearest.
    for day in sorted(new):
        if day not in guesses_s:
            links |= _find_links([day], list(guesses_s), measure)
            guesses_s = _spread(guesses_s, links)
    tied = {pair: link for pair, link in links.items() if pair[0] in guesses_s}
    return _adjust(guesses_s, group, tied) if tied else {}


def _find_links(new: Collection[date], partners: Collection[date], measure: Measure) -> _Links:
    """Return the pairs of each new date with the nearest dates with which it is coherent."""
    links, disagreeing = {}, set()
    for day in sorted(new):
        found = 0
        for other in _nearest(day, partners):
            pair = min(day, other), max(day, other)
            if isinstance(link := measure(*pair), TimingDifference):
                links[pair] = link
                found += 1
            elif link is NoDifference.DISAGREEMENT:
                disagreeing.add(pair)
            if found == _LINKS:
                break
    return {pair: links[pair] for pair in links if not _spans_motion(pair, disagreeing, measure)}


def _spans_motion(pair: _Pair, disagreeing: Collection[_Pair], measure: Measure) -> bool:
    """Return whether a date within a pair agrees with one of its ends, and not with the other.

    The ground has then moved in between, and the longer pair is coherent on one side alone.
    """
    first, last = pair
    rests = [(b, last) for a, b in disagreeing if a == first and b < last]
    rests += [(first, a) for a, b in disagreeing if b == last and a > first]
    return any(isinstance(measure(*rest), TimingDifference) for rest in rests)


def _spread(start_s: Mapping[date, float], links: _Links) -> dict[date, float]:
    """Return rough offsets of all the dates that can be reached, by the best pairs first."""
    reached_s = dict(start_s)
    while leading := [(a, b) for a, b in links if (a in reached_s) != (b in reached_s)]:
        first, second = best = min(leading, key=lambda pair: links[pair].deviation_s)
        if first in reached_s:
            reached_s[second] = reached_s[first] + links[best].seconds
        else:
            reached_s[first] = reached_s[second] - links[best].seconds
    return reached_s


def _adjust(
    guesses_s: Mapping[date, float], known: Mapping[date, DateOffset], links: _Links
) -> dict[date, DateOffset]:
    """Return the least-squares offsets, with less weight on pairs that the others contradict."""
    days = sorted(guesses_s.keys() - known.keys())
    # A row for each pair: +1 at its later date, and -1 at its earlier one.
    design = np.array([[(day == b) - (day == a) for day in days] for a, b in links], float)
    expected_s = np.array([guesses_s[b] - guesses_s[a] for a, b in links])
    # An earlier release may have left known dates a whole period apart.
    measured_s = list(map(TimingDifference.nearest, links.values(), expected_s))
    misses_s = np.array(measured_s) - expected_s
    variances = np.array([link.deviation_s**2 for link in links.values()])
    # A known date's own error passes to those that are tied to it.
    variances += [sum(known[day].deviation_s ** 2 for day in known.keys() & pair) for pair in links]
    weights = stated = 1 / (variances + _LINK_FLOOR_S**2)
    for _ in range(_REWEIGHTINGS):
        gain = np.linalg.solve(design.T * weights @ design, design.T * weights)
        residuals_s = misses_s - design @ gain @ misses_s
        weights = stated / np.maximum(abs(residuals_s) * np.sqrt(stated) / _HUBER_DEVIATIONS, 1)
    deviations_s = np.sqrt(gain**2 @ np.maximum(variances, residuals_s**2))
    reference_date = next(iter(known.values())).reference_date
    return {
        day: DateOffset(
            azimuth_s=guesses_s[day] + float(change_s),
            deviation_s=float(deviation_s),
            reference_date=reference_date,
        )
        for day, change_s, deviation_s in zip(days, gain @ misses_s, deviations_s, strict=True)
    }
