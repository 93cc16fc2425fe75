"""Each date's timing error, from the differences over a network of pairs."""

import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from cslc_s1.insar.spectral_diversity import TimingDifference

_LINKS = 3  # coherent pairs sought for each date
MOST_PARTNERS = 8  # of the nearest dates, for those
_LINK_FLOOR_S = 0.1e-6
_HUBER_DEVIATIONS = 2.0
_REWEIGHTINGS = 10

Measure = Callable[[date, date], TimingDifference | None]  # of an earlier date and a later one
_Links = dict[tuple[date, date], TimingDifference]


@dataclass(frozen=True, slots=True, kw_only=True)
class DateOffset:
    """Seconds by which a date shows the ground later than the track's reference date does."""

    azimuth_s: float
    deviation_s: float


REFERENCE = DateOffset(azimuth_s=0.0, deviation_s=0.0)


def solve_network(
    new: Collection[date],
    known: Mapping[date, DateOffset],
    measure: Measure,
    unshifted: Collection[date] = (),
) -> dict[date, DateOffset]:
    """Return the offsets of those new dates that coherent pairs tie to the known ones.

    Known offsets do not move. If there are none, the reference is the first date of the largest
    group that is tied together. `unshifted` dates already have products without an offset: they
    get none, but one of them is the reference by choice, and is then in the result.
    """
    measure = functools.cache(measure)
    links = _find_links(new, [*new, *(known or unshifted)], measure)
    if not known:
        if not links:
            return {}
        group = max(
            (_spread({day: 0.0}, links).keys() for day in sorted({a for a, _ in links})), key=len
        )
        reference = {min(group & set(unshifted) or group): REFERENCE}
        return reference | solve_network(set(new) - reference.keys(), reference, measure)
    guesses_s = _spread({day: offset.azimuth_s for day, offset in known.items()}, links)
    # A group of new dates may have found all its pairs among themselves.
    for day in sorted(set(new) - guesses_s.keys()):
        if day not in guesses_s and any(day in pair for pair in links):
            links |= _find_links([day], list(guesses_s), measure)
            guesses_s = _spread(guesses_s, links)
    tied = {pair: link for pair, link in links.items() if pair[0] in guesses_s}
    return _adjust(guesses_s, known, tied) if tied else {}


def _find_links(new: Collection[date], partners: Collection[date], measure: Measure) -> _Links:
    """Return the pairs of each new date with the nearest dates with which it is coherent."""
    links = {}
    for day in sorted(new):
        nearest = sorted(set(partners) - {day}, key=lambda other: (abs(other - day), other))
        found = 0
        for other in nearest[:MOST_PARTNERS]:
            pair = min(day, other), max(day, other)
            if found < _LINKS and (link := measure(*pair)):
                links[pair] = link
                found += 1
    return links


def _spread(start_s: Mapping[date, float], links: _Links) -> dict[date, float]:
    """Return rough offsets of all the dates that can be reached, by the best pairs first.

    Of the values that a pair may stand for, that is taken which puts a date nearest the reference.
    """
    reached_s = dict(start_s)
    while leading := [(a, b) for a, b in links if (a in reached_s) != (b in reached_s)]:
        first, second = best = min(leading, key=lambda pair: links[pair].deviation_s)
        if first in reached_s:
            reached_s[second] = reached_s[first] + links[best].nearest(-reached_s[first])
        else:
            reached_s[first] = reached_s[second] - links[best].nearest(reached_s[second])
    return reached_s


def _adjust(
    guesses_s: Mapping[date, float], known: Mapping[date, DateOffset], links: _Links
) -> dict[date, DateOffset]:
    """Return the least-squares offsets, with less weight on pairs that the others contradict."""
    days = sorted(guesses_s.keys() - known.keys())
    design = np.array([[(day == b) - (day == a) for day in days] for a, b in links], float)
    expected_s = np.array([guesses_s[b] - guesses_s[a] for a, b in links])
    misses_s = (
        np.array(list(map(TimingDifference.nearest, links.values(), expected_s))) - expected_s
    )
    variances = np.array([link.deviation_s**2 for link in links.values()])
    # A known date's own error passes to those that are tied to it.
    variances += [sum(known.get(day, REFERENCE).deviation_s ** 2 for day in pair) for pair in links]
    weights = stated = 1 / (variances + _LINK_FLOOR_S**2)
    for _ in range(_REWEIGHTINGS):
        gain = np.linalg.solve(design.T * weights @ design, design.T * weights)
        residuals_s = misses_s - design @ gain @ misses_s
        weights = stated / np.maximum(abs(residuals_s) * np.sqrt(stated) / _HUBER_DEVIATIONS, 1)
    deviations_s = np.sqrt(gain**2 @ np.maximum(variances, residuals_s**2))
    return {
        day: DateOffset(azimuth_s=guesses_s[day] + float(change_s), deviation_s=float(deviation_s))
        for day, change_s, deviation_s in zip(days, gain @ misses_s, deviations_s, strict=True)
    }
