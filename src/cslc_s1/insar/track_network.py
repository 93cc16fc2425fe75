"""A track's network: which of its dates are coherent, and its `network.json` and page."""

import statistics
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from cslc_s1.insar.closure import failing_pairs, measure_triplets
from cslc_s1.insar.displacement import ReferencePlace
from cslc_s1.insar.network_page import network_page
from cslc_s1.insar.pair_folder import PairFolder
from cslc_s1.insar.results import SOFTWARE, ResultFolder
from cslc_s1.io.fingerprint import digest
from cslc_s1.records import Input, Record
from cslc_s1.reporting.tables import plain
from cslc_s1.wording import listed

RECORD_NAME, PAGE_NAME, NETWORK = "network.json", "index.html", "network"

_LEAST_COHERENT_SHARE = 0.002  # of a pair's cells; noise alone gives a tenth of that
_LEAST_OF_USUAL = 0.2  # of the median pair's share
_MOST_TRIALS = 2  # dates that are left out in search of a first coherent pair


class NetworkFolder(ResultFolder):
    """The network that `interferogram` last made for a track."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder / RECORD_NAME)

    @property
    def reference(self) -> ReferencePlace | None:
        """The track's reference, if it has one."""
        stored = self.description.get("reference")
        return ReferencePlace(**stored) if stored else None

    def update(
        self, pairs: Sequence[PairFolder], geometry: ResultFolder, settings: dict[str, Any]
    ) -> None:
        """Measure the closure and write the page, unless they are current.

        `settings` are the track, its reference, whether it is unwrapped, and what was left out.
        """
        settings = plain(settings)
        wanted = Record(settings=SOFTWARE | settings, inputs=network_inputs(pairs, geometry))
        if self.is_current(NETWORK, wanted, quiet=True):
            return
        with self.writing(NETWORK, wanted, [PAGE_NAME]) as drafts:
            triplets = measure_triplets(pairs) if settings["unwrapped"] else []
            failing = failing_pairs(triplets)
            self.description = settings | {
                "pairs": [pair.name for pair in pairs],
                "triplets": triplets,
                "failing_closure": failing,
                "warnings": [
                    *_warnings(pairs, settings["incoherent_dates"], failing),
                    *geometry.description["warnings"],
                ],
            }
            page = network_page(self.description, pairs, geometry.description["water_mask"])
            drafts[PAGE_NAME].write_text(page, encoding="utf-8", errors="backslashreplace")


def network_inputs(pairs: Sequence[PairFolder], geometry: ResultFolder) -> dict[str, Input]:
    """Return a track's pairs and geometry as the inputs of another result."""
    of_pairs = digest([(pair.name, pair.as_input()) for pair in pairs])
    return {"set of pairs": Input(of_pairs), "geometry": geometry.as_input()}


def coherent_among(pairs: Collection[PairFolder]) -> list[PairFolder]:
    """Return the pairs that have fringes over a fair part of the ground where others have them."""
    shares = {pair: pair.description["coherent_share"] for pair in pairs}
    shares = {pair: share for pair, share in shares.items() if share > _LEAST_COHERENT_SHARE}
    usual = statistics.median_high(shares.values()) if shares else 0.0
    return [pair for pair, share in shares.items() if share >= _LEAST_OF_USUAL * usual]


def bridge_incoherent_dates(
    form: Callable[[Collection[date]], list[PairFolder]],
) -> tuple[list[PairFolder], list[date]]:
    """Return a network without the dates that are coherent with no other, and those dates.

    `form` makes the network that passes over some dates. They are left out one by one, since a
    sound date may have had only incoherent partners so far.
    """
    left_out: list[date] = []
    whole = pairs = form(left_out)
    formed = set(pairs)
    while True:
        coherent = coherent_among(formed)
        sound = {day for pair in coherent for day in pair.days}
        suspects = {day for pair in pairs for day in pair.days} - sound
        if not suspects:
            return pairs, sorted(left_out)
        tries = Counter(day for pair in formed for day in pair.days)
        worst = max(sorted(suspects), key=tries.__getitem__)
        is_hopeless = not coherent and len(left_out) == _MOST_TRIALS
        if is_hopeless or not (bridged := form([*left_out, worst])):
            return (pairs, sorted(left_out)) if coherent else (whole, [])
        pairs, formed = bridged, formed | set(bridged)
        left_out.append(worst)


def groups_of_dates(links: Iterable[tuple[date, date]]) -> list[list[date]]:
    """Return the groups of dates that some pairs tie together, in order of time."""
    groups: list[set[date]] = []
    for link in links:
        joined = set(link).union(*(group for group in groups if not group.isdisjoint(link)))
        groups = [*(group for group in groups if group.isdisjoint(link)), joined]
    return sorted(map(sorted, groups))


def _warnings(
    pairs: Sequence[PairFolder], incoherent_dates: list[str], failing: list[list[str]]
) -> Iterator[str]:
    for day in incoherent_dates:
        yield (
            f"{day} is coherent with no other date, as after snow or a flood. It is left out, and "
            "its neighbours are paired across it."
        )
    coherent = coherent_among(pairs)
    if weak := [pair.name for pair in pairs if pair not in coherent]:
        yield f"Little or nothing but noise is in {listed(weak)}."
    if len(groups := groups_of_dates(pair.days for pair in coherent)) > 1:
        spans = listed(f"{group[0]} to {group[-1]}" for group in groups)
        yield (
            f"No coherent pair ties these groups of dates together: {spans}. A time series needs "
            "one: raise --connections or --max-days."
        )
    for group in failing:
        culprit = group[0] if len(group) == 1 else f"One of {listed(group)}"
        yield f"{culprit} fails the closure of its triplets, so part of it is whole fringes off."
