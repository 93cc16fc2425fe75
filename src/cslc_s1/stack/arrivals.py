"""Fetches bursts while the cluster works on those that have arrived, and discards them after."""

import logging
import queue
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from cslc_s1.download.bursts import discard_burst, fetch_burst, missing_files
from cslc_s1.download.search import Offer
from cslc_s1.download.services import DownloadError
from cslc_s1.download.session import CONNECTIONS, Session
from cslc_s1.io.sizes import size_in_words
from cslc_s1.stack.cluster import Cluster
from cslc_s1.stack.making import Progress
from cslc_s1.stack.offers import Offers
from cslc_s1.stack.plan import Task
from cslc_s1.stack.records import Key
from cslc_s1.stack.worker import Outcome, do_task

ProgressBar = Callable[[], AbstractContextManager[Progress | None]]
Ended = tuple[Task, Outcome | str]  # a message stands for a task that could not be done

AHEAD = 2 * CONNECTIONS  # bursts asked for at once, so that the extractor prepares the next ones
_REFRESH_S = 0.25

_log = logging.getLogger(__name__)


@dataclass
class _Burst:
    """One burst on one date, and the tasks that need its pixels or annotation."""

    offers: list[Offer]
    tasks: list[Task]
    place: int
    ended: list[Ended] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Arrivals:
    """The bursts on offer, and the means to fetch them."""

    offers: Offers
    session: Session
    pool: Executor
    discard: bool
    progress_bar: ProgressBar

    def do_tasks(
        self, tasks: Sequence[Task], planned: Iterable[Task], cluster: Cluster
    ) -> Iterator[Ended]:
        """Yield each task with its result as it ends. Each starts once its burst has arrived.

        Static layers serve every date, so if their burst cannot be had, another `planned` serves.
        """
        unserved, lost = [], set()
        for task, result in self._stream(tasks, cluster):
            if isinstance(result, str):
                lost.add(task.safes[0])
            if task.static and isinstance(result, str):
                unserved.append((task, result))
            else:
                yield task, result
        spares = {t.burst_id: t for t in planned if t.orbits and t.safes[0] not in lost}
        yield from ((task, result) for task, result in unserved if task.burst_id not in spares)
        again = [
            replace(task, start=spare.start, safes=spare.safes, orbits=spare.orbits)
            for task, _ in unserved
            if (spare := spares.get(task.burst_id))
        ]
        yield from self._stream(again, cluster)

    def fetch_all(self, tasks: Sequence[Task]) -> int:
        """Fetch the bursts of some tasks and do none of those. Return the number of failures."""
        failures = {result for _, result in self._stream(tasks, None) if result}
        for failure in failures:
            _log.error("%s", failure)
        return len(failures)

    def arrived(self, tasks: Sequence[Task]) -> dict[Key, Task | str]:
        """Fetch the bursts of some tasks. Return each task with its burst, or else the failure."""

        def fetched(task: Task) -> Task | str:
            try:
                path = self._fetch(self.offers.sources[task.safes[0]], lambda *_: None)
                return task.with_safe(path)
            except DownloadError as error:
                return str(error)

        return dict(zip((task.key for task in tasks), self.pool.map(fetched, tasks), strict=True))

    def discard_all(self, paths: Iterable[Path]) -> None:
        """Delete the bursts at some paths, whichever parent they came from."""
        for path in paths:
            for offer in self.offers.sources[path]:
                discard_burst(self.offers.folder, offer, with_xml=True)

    def _stream(self, tasks: Sequence[Task], cluster: Cluster | None) -> Iterator[Ended]:
        """Run the downloads and the tasks, whose ends both come to this thread as events."""
        if not tasks:
            return
        grouped = defaultdict(list)
        for task in tasks:
            grouped[task.safes[0]].append(task)
        waiting = deque(
            _Burst(self.offers.sources[path], its_tasks, place)
            for place, (path, its_tasks) in enumerate(grouped.items())
        )
        parents = Counter(offer[0].parent for burst in waiting for offer in burst.offers)
        events: queue.SimpleQueue[tuple[_Burst, Task | None, Any]] = queue.SimpleQueue()
        sizes: dict[Path, int] = {}  # of the files that have begun to arrive
        total_bytes, open_bursts, count = self.offers.missing_bytes(tasks), 0, 0

        def report(burst: _Burst, task: Task | None, result: Any) -> None:
            events.put((burst, task, result))

        with self.progress_bar() as progress:
            while waiting or open_bursts:
                limited = self.discard and cluster
                while waiting and not (limited and open_bursts >= AHEAD + limited.slots()):
                    burst, open_bursts = waiting.popleft(), open_bursts + 1
                    future = self.pool.submit(self._fetch, burst.offers, sizes.__setitem__)
                    future.add_done_callback(partial(report, burst, None))
                while True:
                    if progress:
                        fetched = size_in_words(sum(list(sizes.values())))
                        label = f"Fetched {fetched} of {size_in_words(total_bytes)}"
                        progress(label, count, len(tasks))
                    try:
                        burst, done, result = events.get(timeout=_REFRESH_S)
                        break
                    except queue.Empty:
                        continue
                ended = [(done, result())] if done else self._start(burst, result, cluster, report)
                yield from ended
                burst.ended += ended
                count += len(ended)
                if len(burst.ended) == len(burst.tasks):
                    open_bursts -= 1
                    self._finish(burst, parents)

    def _fetch(self, offers: list[Offer], received: Callable[[Path, int], None]) -> Path:
        """Return the TIFF of the first parent that supplies a burst."""
        errors = []
        for offer in offers:
            try:
                was_missing = missing_files(self.offers.folder, offer)
                path = fetch_burst(self.session, self.offers.folder, offer, received)
            except DownloadError as error:
                errors.append(error)
                continue
            if errors:
                _log.warning("%s is used, since another failed: %s", path.name, errors[0])
            elif was_missing:
                _log.info("Fetched %s.", path.name)
            return path
        raise errors[0]

    def _start(
        self,
        burst: _Burst,
        download: Future[Path],
        cluster: Cluster | None,
        report: Callable[[_Burst, Task, Any], None],
    ) -> list[Ended]:
        """Give a burst's tasks to the cluster, or else return them with why they are not done."""
        try:
            path = download.result()
        except DownloadError as error:
            return [(task, str(error)) for task in burst.tasks]
        if cluster is None:
            return [(task, "") for task in burst.tasks]
        for task in (task.with_safe(path) for task in burst.tasks):
            cluster.submit(do_task, (task,), -burst.place, partial(report, burst, task))
        return []

    def _finish(self, burst: _Burst, parents: Counter[str]) -> None:
        """Discard a burst whose products are all written, and an XML that no other still needs."""
        is_safe = all(not isinstance(r, str) and r.record.state == "done" for _, r in burst.ended)
        for offer in burst.offers:
            parents[offer[0].parent] -= 1
            if self.discard and is_safe:
                discard_burst(self.offers.folder, offer, with_xml=not parents[offer[0].parent])
