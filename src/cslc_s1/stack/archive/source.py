"""ASF's archive as a source of SAFEs, whose bursts are fetched ahead of the workers."""

import contextlib
import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from concurrent.futures import Executor, Future
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path

from cslc_s1.burst_db.ids import TRACKS
from cslc_s1.burst_db.passes import next_burst
from cslc_s1.config.settings import Settings
from cslc_s1.download.bursts import (
    MislabelledError,
    discard_burst,
    fetch_burst,
    missing_files,
    tiff_path,
    true_offer,
)
from cslc_s1.download.places import bursts_folder
from cslc_s1.download.search import BurstQuery, Offer, search_bursts
from cslc_s1.download.services import DownloadError
from cslc_s1.download.session import CONNECTIONS, Session
from cslc_s1.errors import CslcError, InputError
from cslc_s1.io.files import free_bytes
from cslc_s1.io.fingerprint import stamp
from cslc_s1.reporting.statistics import grouped
from cslc_s1.stack.archive.tracks import NOTHING_FOUND, SeveralTracksError, summarise_tracks
from cslc_s1.stack.archive.windows import BurstWindows
from cslc_s1.stack.definition import Definition
from cslc_s1.stack.jobs import Acquired, StackJob
from cslc_s1.stack.products import JobKey
from cslc_s1.stack.request import Dialogue
from cslc_s1.stack.selection import Selected, Selection
from cslc_s1.stack.sources import IndexedBurst, IndexedSafe, SafeSource
from cslc_s1.wording import size_in_words

ASK_OVER_BYTES = 50 * 10**9
AHEAD = 2 * CONNECTIONS  # bursts asked for at once, so that the extractor prepares the next ones
_PASSES_ON_DISK = 3
_NEAR_NODE_DEG = 3.0  # of latitude, within which an ascending pass changes its track number
_DAY = timedelta(1)

_log = logging.getLogger(__name__)


class ArchiveSource(SafeSource):
    """The bursts that a search finds, each as if it were at the path where it will be kept."""

    def __init__(
        self,
        session: Session,
        pool: Executor,
        definition: Definition,
        selection: Selection,
        dialogue: Dialogue,
    ) -> None:
        self._session, self._pool, self._dialogue = session, pool, dialogue
        self._definition, self._request = definition, selection.request
        self._folder = bursts_folder(definition.folder)
        self._offers = _search(session, definition, selection)  # a burst's parents, the best first
        for offers in self._offers.values():
            offers[:] = [true_offer(self._folder, offer) or offer for offer in offers]
            offers.sort(key=lambda offer: not tiff_path(self._folder, offer[0]).exists())
        self._offered = {key.burst_id for key in self._offers}
        self._discards = bool(definition.download and definition.download.discard_slcs)
        if self._discards:
            self.lanes_ahead, self.passes_at_once = AHEAD, _PASSES_ON_DISK
        self._provided: set[JobKey] = set()
        self._received: dict[Path, int] = {}  # the size of each file that has begun to arrive
        self._approved_bytes = 0

    def index(self) -> dict[Path, IndexedSafe]:
        """Return each burst's index entry, whether or not its TIFF is there."""
        safes = {}
        for offers in self._offers.values():
            granule = offers[0][0]
            path = tiff_path(self._folder, granule)
            safes[path] = IndexedSafe(
                path=path,
                stamp=stamp(path),
                platform=granule.platform,
                ascending=granule.ascending,
                bursts=(IndexedBurst(granule.burst_id, granule.start, granule.footprint),),
            )
        return safes

    def check(self, selected: Selected) -> None:
        """Refuse a new stack without bursts, and a selection that leaves the track open."""
        if not (selected.bursts or self._definition.bursts):
            raise InputError(NOTHING_FOUND)
        if not selected.bursts:
            _log.warning("%s", NOTHING_FOUND)
        selection, tracks = selected.selection, {each.track for each in selected.passes()}
        if len(tracks) > 1 and not (selection.tracks or selection.burst_ids):
            raise SeveralTracksError(summarise_tracks(selected, self._definition, self))

    def missing_bytes(self, wanted: Iterable[Acquired]) -> int:
        """Return the size of the files that must be fetched for some bursts, and their overlaps."""
        sizes: dict[Path, int] = {}
        keys = {burst.key for burst in wanted}
        for key in keys:
            settings = self._definition.settings_of(key.burst_id)
            beside = {JobKey(next_burst(key.burst_id, step), key.day) for step in (-1, 1)}
            needed, windows = {key}, self._windows(settings)
            if settings.processing.correction_luts.esd and not beside & keys:
                needed |= beside & self._offers.keys()
            for each in needed:
                offer = self._offers[each][0]
                sizes |= missing_files(self._folder, offer, windows.exact, windows.likely)
        return sum(sizes.values())

    def approve(self, wanted: Iterable[Acquired]) -> None:
        """Log in if anything must be fetched, and ask first if that is much."""
        if (size_bytes := self.missing_bytes(wanted)) <= self._approved_bytes:
            return
        self._session.log_in()
        has_agreed = self._approved_bytes > ASK_OVER_BYTES
        if self._dialogue.limits_downloads and size_bytes > ASK_OVER_BYTES and not has_agreed:
            warning = f"The bursts take {size_in_words(size_bytes)} to fetch."
            self._dialogue.confirm(self._request, warning, "select fewer")
        if size_bytes > (free := free_bytes(self._folder)) and not self._discards:
            _log.warning(
                "The bursts need %s, and %s are free. --discard-slcs keeps only a few at a time.",
                *map(size_in_words, (size_bytes, free)),
            )
        self._approved_bytes = size_bytes

    def lanes(self, jobs: Iterable[StackJob]) -> list[list[StackJob]]:
        """Return the jobs of each burst on each date."""
        return list(grouped(jobs, lambda job: job.burst.key).values())

    def provide(self, jobs: Sequence[StackJob]) -> Future[Sequence[StackJob] | CslcError]:
        """Fetch the burst of some jobs, from the first parent that supplies it."""
        self._provided.add(key := jobs[0].burst.key)
        return self._pool.submit(self._fetch, self._offers[key], jobs)

    def release(self, needed: Collection[JobKey], done: Iterable[JobKey] = ()) -> None:
        """With `--discard-slcs`, delete bursts, and the XML of a parent that has none needed."""
        unneeded = {*self._provided, *done}.difference(needed) & self._offers.keys()
        if not (self._discards and unneeded):
            return
        self._provided -= unneeded
        parents = {offer[0].parent for key in needed for offer in self._offers[key]}
        for offer in (offer for key in unneeded for offer in self._offers[key]):
            discard_burst(self._folder, offer, with_xml=offer[0].parent not in parents)

    def progress(self) -> str:
        """Return how much has been fetched."""
        received_bytes = sum(list(self._received.values()))
        sizes = map(size_in_words, (received_bytes, max(received_bytes, self._approved_bytes)))
        return "Fetched {} of {}".format(*sizes)

    def _windows(self, settings: Settings) -> BurstWindows:
        return BurstWindows(
            folder=self._definition.folder, settings=settings, offered=self._offered
        )

    def _fetch(
        self, offers: list[Offer], jobs: Sequence[StackJob]
    ) -> Sequence[StackJob] | CslcError:
        errors: list[DownloadError] = []
        windows_of = partial(self._windows(jobs[0].settings).exact, job=jobs[0])
        for place, offer in enumerate(offers):
            try:
                offer = fetch_burst(
                    self._session, self._folder, offer, windows_of, self._received.__setitem__
                )
            except DownloadError as error:
                errors.append(error)
                if isinstance(error, MislabelledError) and place == len(offers) - 1:
                    offers += self._in_other_slices(jobs[0], offers)
                continue
            offers[place], path = offer, tiff_path(self._folder, offer[0])
            if errors:
                _log.warning("%s is used, since another failed: %s", path.name, errors[0])
            elif stamp(path) != jobs[0].burst.safes.get(path) and path in self._received:
                _log.info("Fetched %s.", path.name)
            return [job.with_safes({path: stamp(path)}) for job in jobs]
        return errors[0]

    def _in_other_slices(self, job: StackJob, tried: list[Offer]) -> list[Offer]:
        """Return a burst's neighbours in other parents as that burst, which their XML may hold."""
        burst_id, day = job.burst.burst_id, job.burst.start.date()
        query = BurstQuery(
            burst_ids=frozenset(next_burst(burst_id, step) for step in (-1, 1)),
            first_day=day,
            last_day=day,
            polarization=job.settings.processing.polarization,
        )
        with contextlib.suppress(DownloadError):
            return [
                tuple(replace(granule, burst_id=burst_id) for granule in offer)
                for offer in search_bursts(self._session, query)
                if offer[0].parent not in {each[0].parent for each in tried}
            ]
        return []


def _search(
    session: Session, definition: Definition, selection: Selection
) -> dict[JobKey, list[Offer]]:
    """Return the selected bursts, and those that spectral diversity needs beside them.

    The search is a day and, near the equator, a track wider, so that it finds whole passes.
    """
    tracks, area = selection.tracks, selection.area
    if area is not None and area.bounds[1] < _NEAR_NODE_DEG and area.bounds[3] > -_NEAR_NODE_DEG:
        tracks = frozenset((track + step) % TRACKS + 1 for track in tracks for step in (-2, -1, 0))
    query = BurstQuery(
        area=area,
        burst_ids=selection.burst_ids,
        tracks=tracks,
        first_day=max(selection.first_day, date.min + _DAY) - _DAY,
        last_day=min(selection.last_day, date.max - _DAY) + _DAY,
    )
    found = defaultdict(list)
    for choice in sorted({each.processing.polarization for each in definition.every_settings()}):
        offers = search_bursts(session, replace(query, polarization=choice))
        selected = {offer[0].burst_id for offer in offers}
        own = {
            name: processing
            for name in selected | definition.bursts.keys()
            if (processing := definition.settings_of(name).processing).polarization == choice
        }
        offers = [offer for offer in offers if offer[0].burst_id in own]
        with_esd = (name for name, processing in own.items() if processing.correction_luts.esd)
        needed = {next_burst(name, step) for name in with_esd for step in (-1, 0, 1)}
        if beside := needed - selected:
            wider = replace(query, area=None, burst_ids=frozenset(beside), polarization=choice)
            offers += search_bursts(session, wider)
        for offer in offers:
            found[JobKey(offer[0].burst_id, offer[0].start.date())].append(offer)
    return dict(found)
