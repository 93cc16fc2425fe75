"""A stack whose inputs are downloaded: search, fetch all but the bursts, then run as any other."""

import contextlib
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from time import sleep

import shapely

from cslc_s1.download.ancillary import fetch_dem, fetch_orbits, fetch_tec
from cslc_s1.download.burst_database import database_transfer
from cslc_s1.download.services import LoginError
from cslc_s1.download.session import Session
from cslc_s1.download.transfer import fetch
from cslc_s1.errors import ConfigError, CslcError, InputError
from cslc_s1.io.clock import utc_now
from cslc_s1.io.files import check_writable, free_bytes
from cslc_s1.io.sizes import size_in_words
from cslc_s1.stack.arrivals import AHEAD, Arrivals, Ended, ProgressBar
from cslc_s1.stack.catalog import open_catalog
from cslc_s1.stack.cluster import Cluster, ClusterOptions
from cslc_s1.stack.inputs import IndexedSafe, Listing
from cslc_s1.stack.offers import NOTHING_ON_OFFER, Offers, TrackSummary, bare_plan
from cslc_s1.stack.overlaps import neighbours_of
from cslc_s1.stack.plan import Task
from cslc_s1.stack.products import product_files
from cslc_s1.stack.records import Key
from cslc_s1.stack.request import StackRequest
from cslc_s1.stack.review import Review, indexed_safes, review_stack
from cslc_s1.stack.run import RETRY_AFTER, StackResult, check_folder_name, locked, update_stack
from cslc_s1.stack.settings import DATABASE, DEM, TEC_DIR
from cslc_s1.stack.sources import BURSTS, ORBITS, DownloadOptions, Sources
from cslc_s1.stack.spec import StackSpec

ASK_OVER_BYTES = 50 * 10**9

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Dialogue:
    """How a download speaks with its user."""

    show_tracks: Callable[[Sequence[TrackSummary]], None]
    confirm: Callable[[int], None] | None  # raises unless that many bytes may be fetched
    progress_bar: ProgressBar


class Download:
    """One look at the services, and the update of a stack that follows from it."""

    def __init__(
        self, session: Session, request: StackRequest, options: DownloadOptions, dialogue: Dialogue
    ) -> None:
        """Find the stack's bursts. Nothing is written yet."""
        self._session, self._dialogue, self._confirmed = session, dialogue, False
        self._sources = Sources.of(request, options)
        self._spec, self._places = self._sources.spec, self._sources.places
        self._offers = Offers.find(session, self._spec) if BURSTS in self._places else None
        self._index = self._offers.index() if self._offers else _own_index(self._spec)
        self._plan = bare_plan(self._spec, self._index)
        self._arrivals: Arrivals | None = None
        self.failures = 0  # of downloads whose absence no job's state shows

    @property
    def last_day(self) -> date:
        """The last day that is searched."""
        return self._spec.selection.last_day

    def tracks(self) -> list[TrackSummary]:
        """Return what each track offers; nothing if the SAFEs are the user's own."""
        return self._offers.tracks(self._spec, self._plan) if self._offers else []

    def new_tasks(self) -> list[Task]:
        """Return the tasks of the products that do not exist, or of all if the run is forced."""
        made = set() if self._spec.request.force else dict(product_files(self._spec.folder))
        return [task for task in self._plan.tasks if task.key not in made]

    def new_bytes(self) -> int:
        """Return the size of the bursts still to be fetched for `new_tasks`."""
        return self._offers.missing_bytes(self.new_tasks()) if self._offers else 0

    def update(self, options: ClusterOptions, retry_before: datetime = datetime.max) -> StackResult:
        """Fetch what is new, and make its products as it arrives."""
        with self._prepared():
            supply = self if self._arrivals else None
            with contextlib.nullcontext() if supply else self._dialogue.progress_bar() as progress:
                result = update_stack(
                    self._spec, options, self._listing, retry_before, progress, supply
                )
            if self._arrivals and self._arrivals.discard:  # such as those that a kill has left
                done = {key for key, job in result.state.jobs.items() if job.state == "done"}
                needed = {task.safes[0] for task in self._plan.tasks if task.key not in done}
                with locked(self._spec.folder):
                    self._arrivals.discard_all({t.safes[0] for t in self._plan.tasks} - needed)
        return result

    def fetch(self) -> None:
        """Fetch what is new and store the definition, so that a later run needs no network."""
        spec = self._spec
        with (
            self._prepared(),
            locked(spec.folder),
            open_catalog(spec.folder, spec.request.catalog_url, create=True) as catalog,
            contextlib.closing(Cluster(ClusterOptions())) as cluster,
        ):
            spec = spec.refreshed()
            review = review_stack(spec, self._listing(spec), catalog, cluster, datetime.max)
            review.log()
            tasks = [task for task in review.plan.tasks if review.jobs[task.key].state != "done"]
            tasks += neighbours_of(tasks, review.safes.values()) if self._offers else []
            self._approve(self._offers.missing_bytes(tasks) if self._offers else 0)
            review.save(catalog)
            if self._arrivals:
                self.failures += self._arrivals.fetch_all(tasks)

    def approve(self, review: Review) -> None:
        """Log in and ask, if the products to make again need that, before anything is stored."""
        assert self._offers
        self._approve(self._offers.missing_bytes(review.to_do))

    def do_tasks(self, tasks: Sequence[Task], review: Review, cluster: Cluster) -> Iterator[Ended]:
        """Yield each task with its result, fetching its burst first."""
        assert self._arrivals
        return self._arrivals.do_tasks(tasks, review.plan.tasks, cluster)

    @property
    def discards(self) -> bool:
        """Whether bursts are deleted once they have served."""
        return self._sources.discard_slcs

    def fetch_bursts(self, tasks: Sequence[Task]) -> dict[Key, Task | str]:
        """Return each task with its burst on disk, or else why that could not be had."""
        assert self._arrivals
        return self._arrivals.arrived(tasks)

    def discard_bursts(self, paths: Iterable[Path]) -> None:
        """Delete the bursts that were planned at some paths."""
        assert self._arrivals
        self._arrivals.discard_all(paths)

    @contextlib.contextmanager
    def _prepared(self) -> Iterator[None]:
        """Refuse what cannot work, then fetch all but the bursts, whose threads serve the block."""
        self.check_selection()
        check_writable(self._spec.folder, "--working-dir")
        check_folder_name(self._spec.folder)
        self._approve(self.new_bytes())
        if self._sources.dem_source == "nisar" and not self._places.get(DEM, Path()).exists():
            self._session.log_in()
        pool = ThreadPoolExecutor(AHEAD)
        try:
            if self._offers:
                self._arrivals = Arrivals(
                    offers=self._offers,
                    session=self._session,
                    pool=pool,
                    discard=self._sources.discard_slcs,
                    progress_bar=self._dialogue.progress_bar,
                )
            self._fetch_ancillary(pool)
            yield
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def check_selection(self) -> None:
        """Refuse a new stack without bursts, and a selection that leaves the track open."""
        selection, tracks = self._spec.selection, self.tracks()
        if not (self._plan.tasks or self._spec.stored.bursts):
            own = f"No burst in {self._spec.slc_dir} fits the selection. Check --slc-dir."
            raise InputError(NOTHING_ON_OFFER if self._offers else own)
        if self._offers and not self._plan.tasks:
            _log.warning("%s", NOTHING_ON_OFFER)
        if len(tracks) > 1 and not (selection.tracks or selection.burst_ids):
            self._dialogue.show_tracks(tracks)
            raise ConfigError(
                f"{len(tracks)} tracks see the area, and only dates of one track interfere. "
                f"Choose with --track, such as --track {tracks[0].track}."
            )

    def _approve(self, size_bytes: int) -> None:
        if not size_bytes:
            return
        self._session.log_in()
        if size_bytes > ASK_OVER_BYTES and self._dialogue.confirm and not self._confirmed:
            self._dialogue.confirm(size_bytes)
            self._confirmed = True
        if size_bytes > (free := free_bytes(self._spec.folder)) and not self._sources.discard_slcs:
            _log.warning(
                "The bursts need %s, and %s are free. --discard-slcs keeps only a few at a time.",
                *map(size_in_words, (size_bytes, free)),
            )

    def _fetch_ancillary(self, pool: ThreadPoolExecutor) -> None:
        session, places, tasks = self._session, self._places, self._plan.tasks
        sensings = [(self._index[task.safes[0]].platform, task.start) for task in tasks]
        with self._dialogue.progress_bar() as bar:
            progress = bar or (lambda *_: None)
            database = DATABASE in places and pool.submit(fetch, session, database_transfer())
            if DEM in places and tasks:
                progress("Fetching the DEM", 0, 3)
                outlines = shapely.from_wkt([*{t.burst_id: t.footprint for t in tasks}.values()])
                area = shapely.GeometryCollection(list(outlines))
                fetch_dem(session, pool, places[DEM], area, self._sources.dem_source)
            if ORBITS in places:
                progress("Fetching orbits", 1, 3)
                self.failures += fetch_orbits(session, pool, sensings)
            corrected = any(task.template.processing.corrects("ionosphere") for task in tasks)
            if TEC_DIR in places and corrected and self._spec.orbit_dir:
                progress("Fetching IONEX maps", 2, 3)
                self.failures += fetch_tec(session, pool, sensings, self._spec.orbit_dir)
            if database:
                database.result()
        for key in places.keys() & {BURSTS, ORBITS, TEC_DIR}:
            with contextlib.suppress(OSError):  # which the listing reports
                places[key].mkdir(parents=True, exist_ok=True)

    def _listing(self, spec: StackSpec) -> Listing:
        """Return the stack's inputs, with the bursts on offer as if they were there."""
        index = self._offers.index() if self._offers else self._index
        stamps = {path: safe.stamp for path, safe in index.items()}
        return replace(Listing.of(spec), safes=stamps, index=index)


def watch_downloads(
    request: StackRequest,
    options: DownloadOptions,
    dialogue: Dialogue,
    cluster: ClusterOptions,
    interval_s: float,
) -> None:
    """Keep a stack up to date with the services until interrupted."""
    retry_before = datetime.max
    while True:
        try:
            with contextlib.closing(Session()) as session:
                download = Download(session, request, options, dialogue)
                download.update(cluster, retry_before)
            if download.last_day < utc_now().date():
                _log.warning(
                    "The stack ends on %s, so the watch takes no later acquisition. "
                    "Give a later --end-date for those.",
                    download.last_day,
                )
        except CslcError as error:
            if retry_before == datetime.max or isinstance(error, LoginError):
                raise
            _log.error("%s", error)
        if retry_before == datetime.max:
            _log.info("Watching the services, with a look every %g s.", interval_s)
            request, dialogue = replace(request, force=False), replace(dialogue, confirm=None)
        sleep(interval_s)
        retry_before = utc_now() - RETRY_AFTER


def _own_index(spec: StackSpec) -> dict[Path, IndexedSafe]:
    """Return the index of the user's own SAFEs, which tells what else to fetch."""
    _log.info("No bursts are downloaded, since the stack's SAFEs are in %s.", spec.slc_dir)
    with (
        open_catalog(spec.folder, spec.request.catalog_url, create=False) as catalog,
        contextlib.closing(Cluster(ClusterOptions())) as cluster,
    ):
        return indexed_safes(spec, Listing.of(spec, lenient=True), catalog.safes(), cluster)
