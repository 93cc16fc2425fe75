"""The steps of a run before any product is made: open, select, fetch, plan, review and save."""

import contextlib
import logging
from datetime import datetime

from cslc_s1.clock import utc_now
from cslc_s1.errors import ConfigError, InputError
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.adoption import open_definition, refuse_strays, tell_of_new_defaults, with_stamps
from cslc_s1.stack.catalog import Catalog
from cslc_s1.stack.cluster import Cluster
from cslc_s1.stack.definition import BurstDefinition, Definition, write_definition
from cslc_s1.stack.jobs import Acquired
from cslc_s1.stack.plan import StackPlan
from cslc_s1.stack.products import JobKey, products_of, reconcile
from cslc_s1.stack.request import Dialogue, StackRequest
from cslc_s1.stack.review import Review, review_stack
from cslc_s1.stack.selection import Selection, select
from cslc_s1.stack.sources import Listing, SafeSource, Stamps
from cslc_s1.wording import listed

_log = logging.getLogger(__name__)


class Planning:
    """Works out what a request means for a stack. Only `prepare` and `save` write."""

    def __init__(
        self,
        request: StackRequest,
        dialogue: Dialogue,
        catalog: Catalog,
        cluster: Cluster,
        connections: contextlib.ExitStack,
        *,
        lenient: bool = False,
        settled: Stamps | None = None,
    ) -> None:
        """Open the stack, and select bursts. `lenient` and `settled` are those of a `Listing`."""
        self._request, self._dialogue = request, dialogue
        self._catalog, self._cluster = catalog, cluster
        self._lenient, self._settled = lenient, settled
        folder = request.working_dir
        self._indexed, self._catalogued = catalog.safes(), catalog.jobs()
        self._found = reconcile(folder, with_stamps(self._catalogued, self._indexed))
        self._products = products_of(self._found)
        refuse_strays(folder, self._products)
        self._recorded = open_definition(folder, self._products)
        self._before = self._recorded.moved_to(folder)
        self.asked = self._before.updated(request)
        self.from_archive = request.download and self.asked.downloads("slc_dir")
        self._selection = Selection.of(request, self._before, from_archive=self.from_archive)
        self._services = None
        if request.download:
            from cslc_s1.download.pool import connected

            self._services = connections.enter_context(connected())
        self.source = self._source()
        self.unfetched = 0  # files whose absence no job's state shows
        self._select()

    @property
    def unreadable(self) -> list[str]:
        """A message for each SAFE that cannot be read."""
        return [safe.error for _, safe in sorted(self.safes.items()) if safe.error]

    def new_products(self) -> dict[JobKey, Acquired]:
        """Return the burst of each selected product that does not exist, or of all by --force."""
        wanted = {burst.key: burst for _, burst in self.selected.each()}
        if self.asked.static_layers:
            for burst_id, passes in self.selected.bursts.items():
                wanted[JobKey(burst_id, None)] = next(iter(passes.values()))
        if self._request.force:
            return wanted
        return {key: burst for key, burst in wanted.items() if key not in self._products}

    def check_selection(self) -> None:
        """Refuse a selection that is a mistake. One that only looks for news may be empty."""
        request = self._request
        self.source.check(self.selected)
        self._check_path()
        if self.selected.bursts or self.from_archive or self._settled is not None:
            return
        if request.changes_products and self._before.downloads("slc_dir") and not request.slc_dir:
            raise InputError(
                f"None of the selected bursts of {request.working_dir} is on disk, so nothing was "
                "changed. Give --download to fetch them again."
            )
        if request.slc_dir and not self.safes:
            raise InputError(f"{request.slc_dir} holds no SAFE folder or zip. Check --slc-dir.")
        if request.slc_dir or not self._found:
            raise self.selected.emptiness()

    def prepare(self, retry_before: datetime) -> Review:
        """Fetch all but the bursts, and return the review of a run that may go ahead."""
        for message in self.unreadable:
            _log.error("%s", message)
        self.check_selection()
        self.source.approve(self.new_products().values())
        self._fetch_ancillary()
        review = self.review(retry_before)
        review.plan.require_dem()
        review.log()
        if review.shrinking:
            self._dialogue.confirm(self._request, review.loss(), "use another --working-dir")
        return review

    def review(self, retry_before: datetime) -> Review:
        """Plan the jobs, and compare them with the products."""
        definition = self._definition()
        plan = StackPlan(
            definition, self.selected, Listing(definition, self._lenient, self._settled)
        )
        return review_stack(
            plan, self._recorded, self._catalogued, self._found, self._cluster, retry_before
        )

    def save(self, review: Review) -> None:
        """Store the jobs and then the definition, so that a kill never leaves old products done."""
        states = [
            state for key, state in review.states.items() if state != self._catalogued.get(key)
        ]
        safes = [safe for path, safe in self.safes.items() if safe != self._indexed.get(path)]
        self._catalog.put_jobs(states, drop=self._catalogued.keys() - review.states.keys())
        self._catalog.put_safes(safes, drop=self._indexed.keys() - self.safes.keys())
        if review.definition.bursts:
            tell_of_new_defaults(review.definition)
            write_definition(review.definition)

    def _check_path(self) -> None:
        """Refuse to begin several bursts under a path that holds a burst ID."""
        folder, held = self._request.working_dir, {key.burst_id for key in self._products}
        found = BurstId.find(str(folder))
        if not found or len(held | self.selected.bursts.keys()) < 2:
            return
        cause = (
            f"The path {folder} holds {found}, so dolphin would take the products of all the "
            "stack's bursts for that one."
        )
        if len(held) < 2:
            raise ConfigError(f"{cause} Give a --working-dir without a burst ID in its path.")
        _log.warning("%s Move the folder to a path without a burst ID.", cause)

    def _source(self) -> SafeSource:
        if self._services and self.from_archive:
            from cslc_s1.stack.archive.source import ArchiveSource

            return ArchiveSource(*self._services, self.asked, self._selection, self._dialogue)
        if self._services:
            _log.info(
                "No bursts are downloaded, since the stack's SAFEs are in %s.", self.asked.slc_dir
            )
        return SafeSource(
            Listing(self.asked, self._lenient, self._settled), self._indexed, self._cluster
        )

    def _select(self) -> None:
        self.safes = self.source.index()
        self.selected = select(self._selection, self.asked, self.safes.values())

    def _fetch_ancillary(self) -> None:
        if not self._services:
            return
        from cslc_s1.stack.archive.ancillary import fetch_ancillary

        with self._dialogue.progress_bar() as bar:
            progress = bar or (lambda *_: None)
            self.unfetched += fetch_ancillary(*self._services, self.asked, self.selected, progress)
        if any(safe.provisional for safe in self.safes.values()):  # their orbits are here now
            self._select()
        if self._settled is not None and self._selection.last_day < utc_now().date():
            _log.warning(
                "The stack ends on %s, so the watch takes no later acquisition. "
                "Give a later --end-date for those.",
                self._selection.last_day,
            )

    def _definition(self) -> Definition:
        """Return the definition in which only the selected bursts take what the request states.

        A burst that has no product, and that a full command does not select, leaves the stack.
        """
        before, asked, passes = self._before, self.asked, self.selected.passes()
        held, is_full = {key.burst_id for key in self._products}, self._selection.is_full
        bursts = {
            name: burst for name, burst in before.bursts.items() if name in held or not is_full
        }
        for name in self.selected.bursts:
            bursts[name] = asked.bursts.get(name) or BurstDefinition(settings=asked.settings)
        days = {overpass.day for overpass in passes}
        days |= {key.day for key in self._products if key.day}
        if before.first_date and not is_full:
            days.add(before.first_date)
        selected_days = {day for each in passes for day in (each.day, each.last_day)}
        included = asked.excluded_dates & selected_days
        if included - self._request.include_dates and self._request.slc_dir:
            _log.warning(
                "%s was excluded, and --slc-dir includes it again.", listed(sorted(included))
            )
        return asked.changed(
            first_date=min(days, default=None),
            excluded_dates=asked.excluded_dates - included,
            settings=before.settings if before.bursts else asked.settings,
        ).with_bursts(bursts)
