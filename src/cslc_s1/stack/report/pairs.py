"""A stack's pairs of neighbouring dates: each burst's figures, and each track's quick looks.

`insar/` measures them. Here they are stored, and measured again when a product changes.
"""

import contextlib
import json
import logging
import operator
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from cslc_s1.burst_db.passes import Tracks, next_burst
from cslc_s1.errors import CslcError, InputError
from cslc_s1.insar.pair_figures import METHOD, PairFigures, measure_pair
from cslc_s1.insar.pairs import tracks_of
from cslc_s1.io.atomic import publishing
from cslc_s1.io.fingerprint import digest
from cslc_s1.product.publish import remove_files
from cslc_s1.product.read import check_pixels, describe_product
from cslc_s1.records import Input, Record, why_stale
from cslc_s1.reporting.statistics import grouped
from cslc_s1.reporting.tables import write_json
from cslc_s1.stack.catalog import Catalog, PairKey, StoredPair
from cslc_s1.stack.cluster import Cluster
from cslc_s1.stack.products import JobKey, StoredProduct
from cslc_s1.stack.report.status import StackState

FRINGES_FOLDER = "fringes"
FORMAT_VERSION = 2  # of a quick look's JSON; it has a record where 1 had a digest

_Products = Mapping[JobKey, StoredProduct]
_MEASURING_S, _MEASURED_BYTES_S = 0.04, 600e6  # for a call: to start, and by its products' size

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class FringePair:
    """Two neighbouring passes of a track, with the products of the bursts that both have."""

    folder: Path
    track: int
    days: tuple[str, str]
    products: tuple[StoredProduct, ...]

    @property
    def stem(self) -> str:
        """The start of its files' paths, from the stack's folder."""
        return f"{FRINGES_FOLDER}/t{self.track:03d}_{self.days[0]}_{self.days[1]}"

    @property
    def path(self) -> Path:
        """The path of its figures and its record."""
        return self.folder / f"{self.stem}.json"

    def figures(self) -> dict[str, Any] | None:
        """Return its stored figures, or None unless they and its pictures are current."""
        stored, record = _read_quick_look(self.path)
        is_current = record.files and not why_stale(
            record, _made_from(self.products), self.path.parent
        )
        return stored if is_current else None


def fringe_pairs(folder: Path, products: _Products, tracks: Tracks) -> Iterator[FringePair]:
    """Yield each track's pairs of neighbouring passes that share a burst."""
    images = (key for key in products if not key.static)
    passes = grouped(images, lambda key: tracks.pass_of(key.burst_id, products[key].start))
    for first, second in pairwise(sorted(passes)):
        keys = passes[first] + passes[second]
        shared = {key.burst_id for key in passes[first]} & {key.burst_id for key in passes[second]}
        if shared:
            yield FringePair(
                folder=folder,
                track=first.track,
                days=(f"{first.day:%Y%m%d}", f"{second.day:%Y%m%d}"),
                products=tuple(products[key] for key in keys if key.burst_id in shared),
            )


def update_pairs(state: StackState, catalog: Catalog, cluster: Cluster) -> list[JobKey]:
    """Measure the pairs that are new or stale. Return any damaged products that they show."""
    products, known = state.products, catalog.pairs()
    pairs = dict(_burst_pairs(products))
    catalog.put_pairs([], drop=known.keys() - pairs.keys())
    # A day's calls share their reading.
    by_day: dict[str, list[tuple[Any, ...]]] = defaultdict(list)
    for pair in stale_quick_looks(state):
        by_day[pair.days[1]].append((_form_quick_look, pair))
    for key, keys in pairs.items():
        stored, read = known.get(key), {each: products[each] for each in keys}
        is_sound = stored and stored.record.inputs and not stored.figures.error
        if not (stored and is_sound) or why_stale(stored.record, _made_from(read.values())):
            by_day[key[1].day_name].append((_measure, state.folder, read))
    calls = [call for day in sorted(by_day) for call in by_day[day]]
    damaged: set[JobKey] = set()
    largest_bytes = max((product.size_bytes for product in products.values()), default=0)
    each_s = _MEASURING_S + largest_bytes / _MEASURED_BYTES_S
    for (function, *arguments), result in cluster.map(operator.call, calls, each_s):
        if function is _measure:
            first, second, *_ = read = arguments[1]
            if isinstance(result, CslcError):
                result = PairFigures(error=str(result)), []
            figures, its_damaged = result
            catalog.put_pairs([StoredPair((first, second), figures, _made_from(read.values()))])
            damaged.update(its_damaged)
        elif result:  # the pairs of each burst have met the same fault, and warn of it
            _log.info("The page has no fringes of %s to %s: %s", *arguments[0].days, result)
    return sorted(damaged)


def stale_quick_looks(state: StackState) -> list[FringePair]:
    """Return the pairs whose quick looks are to be formed, and remove those of pairs now gone."""
    pairs = list(fringe_pairs(state.folder, state.products, state.tracks))
    for path in set(state.folder.glob(f"{FRINGES_FOLDER}/t*.json")) - {pair.path for pair in pairs}:
        names = _read_quick_look(path)[1].files
        if names and all(name.startswith(f"{path.stem}_") and "/" not in name for name in names):
            remove_files(path.parent, [*names, path.name])
    return [pair for pair in pairs if pair.figures() is None]


def _burst_pairs(products: _Products) -> Iterator[tuple[PairKey, list[JobKey]]]:
    """Yield each burst's neighbouring dates, with their keys and those of the next burst."""
    images = grouped((key for key in products if not key.static), lambda key: key.burst_id)
    for burst_id, keys in images.items():
        following = {}
        for key in keys:  # it starts under three seconds later, so perhaps on the next day
            times = products[key].start, products[key].stop
            candidates = (JobKey(next_burst(burst_id), time.date()) for time in times)
            following[key] = next((each for each in candidates if each in products), None)
        for first, second in pairwise(keys):
            beside = following[first], following[second]
            yield (first, second), [first, second, *filter(None, beside if all(beside) else ())]


def _made_from(products: Iterable[StoredProduct]) -> Record:
    stamps = digest([(product.path.as_posix(), product.stamp) for product in products])
    return Record(settings={"method": METHOD}, inputs={"set of products": Input(stamps)})


def _measure(folder: Path, read: _Products) -> tuple[PairFigures, list[JobKey]]:
    """Return a pair's figures and, if they fail, those of its two products that are damaged."""
    paths = [folder / product.path for product in read.values()]
    figures, damaged = measure_pair(paths[:2], paths[2:]), []
    if figures.error:
        for key in [key for key in read if read[key].ours][:2]:
            try:
                check_pixels(folder / read[key].path)
            except InputError:
                damaged.append(key)
    return figures, damaged


def _read_quick_look(path: Path) -> tuple[dict[str, Any], Record]:
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        stored = json.loads(path.read_bytes())
        return stored, Record.from_json(stored["record"])
    return {}, Record()


def _form_quick_look(pair: FringePair) -> CslcError | None:
    """Write a pair's files, or return why it has none."""
    from cslc_s1.insar.quick_look import quick_look

    try:
        products = [describe_product(pair.folder / product.path) for product in pair.products]
        look, files = quick_look(tracks_of(products)[0].network()[0]), {}
        for name, content in ("phase", look.phase_png), ("coherence", look.coherence_png):
            path = pair.folder / f"{pair.stem}_{name}.png"
            with publishing(path) as draft:
                draft.write_bytes(content)
            files[path.name] = path
        figures = {
            "format_version": FORMAT_VERSION,
            "coherence": look.coherence,
            "pixel_m": look.pixel_m,
            "swath_steps": [step.as_json() for step in look.steps if step.between_swaths],
            "record": _made_from(pair.products).with_files(files).as_json(),
        }
        write_json(pair.path, figures)
    except CslcError as error:
        return error
    return None
