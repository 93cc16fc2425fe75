"""Runs a stack's calls in lanes: in this process, on local workers, or on Dask."""

import functools
import math
import queue
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from cslc_s1.errors import CslcError
from cslc_s1.stack.local_workers import LocalWorkers, WorkerError
from cslc_s1.threads import available_cores, available_memory_bytes, reuse_freed_memory
from cslc_s1.version import __version__

if TYPE_CHECKING:
    from cslc_s1.stack.dask_workers import DaskWorkers

T = TypeVar("T")
Item = TypeVar("Item")
Call = TypeVar("Call", bound=tuple[Any, ...])

WORKER_BYTES = 3 << 29  # room for a full burst in two polarizations
_WORTH_WORKERS_S = 1.5  # less work than this is done sooner in this process
_TICK_S, _BATCH_S = 0.25, 0.5


@dataclass(eq=False)
class _Lane(Generic[Item]):
    """The items that are left of a lane, and the call that is doing the first."""

    items: deque[Item]
    priority: int
    future: Any = None


def local_size(cores: int, memory_bytes: int, calls: int, workers: int | None) -> tuple[int, int]:
    """Return how many workers to start, and how many threads each one's burst may use."""
    workers = max(min(workers or min(cores, memory_bytes // WORKER_BYTES), calls), 1)
    return workers, max(cores // workers, 1)


class Cluster:
    """Workers that are started, or connected to, only when there is enough work for them.

    Until then, calls are made in this process. `workers` and `dashboard_port` are for local ones.
    """

    def __init__(
        self,
        scheduler: str | None = None,
        workers: int | None = None,
        dashboard_port: int | None = None,
    ) -> None:
        self._scheduler, self._count, self._port = scheduler, workers, dashboard_port
        self._workers: LocalWorkers | DaskWorkers | None = None

    @property
    def logs_here(self) -> bool:
        """Whether what a call logs reaches this process's log."""
        return not self._workers or self._workers.logs_here

    def close(self) -> None:
        """Stop the workers that were started, or drop a scheduler's calls not yet begun."""
        workers, self._workers = self._workers, None
        if workers:
            workers.close()

    def start(self, calls: int, work_s: float = math.inf) -> int:
        """Get ready for some calls that can run at once, and return the threads of each.

        `work_s` estimates their time together. Workers that the user asked for are always used.
        """
        size = functools.partial(local_size, available_cores(), available_memory_bytes())
        count, threads = size(calls, self._count)
        if self._scheduler or self._port is not None:
            if calls and not self._workers:  # a later step may have more calls than this one
                self._start_dask(size(sys.maxsize, self._count)[0])
        elif self._workers or (calls and self._count) or (count > 1 and work_s >= _WORTH_WORKERS_S):
            self._workers = self._workers or LocalWorkers()
            assert isinstance(self._workers, LocalWorkers)
            self._workers.resize(count)
        if not self._workers:
            return available_cores()
        return 1 if self._scheduler else threads

    def map(
        self, function: Callable[..., T], calls: Sequence[Call], each_s: float
    ) -> Iterator[tuple[Call, T | CslcError]]:
        """Yield each call's arguments and its result as it ends. Each takes about `each_s`.

        Short calls go to a worker several at a time, in their order. A call whose worker is lost
        gives a `WorkerError`. Any other error on a worker is raised, as it would be here.
        """
        if len(calls) * each_s >= _WORTH_WORKERS_S:
            self.start(len(calls))
        size = max(min(int(_BATCH_S / each_s), -(-len(calls) // self._slots())), 1)
        batches = [calls[start : start + size] for start in range(0, len(calls), size)]
        while batches:
            lanes, batches = [[batch] for batch in batches], []
            for batch, results in self.map_lanes(_each, lanes, lambda batch, _: (function, batch)):
                if not isinstance(results, CslcError):
                    yield from zip(batch, results, strict=True)
                elif not isinstance(results, WorkerError):
                    raise results
                elif len(batch) > 1:  # only one of its calls may be at fault
                    batches += [[call] for call in batch]
                else:
                    yield batch[0], results

    def map_lanes(
        self,
        function: Callable[..., T],
        lanes: Sequence[Sequence[Item]],
        arguments: Callable[[Item, Item], tuple[Any, ...]],
        *,
        provide: Callable[[Sequence[Item]], Future[Sequence[Item] | CslcError]] | None = None,
        ahead: int | None = None,
        tick: Callable[[], None] = lambda: None,
    ) -> Iterator[tuple[Item, T | CslcError]]:
        """Yield each item and its result as it ends, with one worker doing a lane's in turn.

        `arguments` gives those of a call from its item and the last of its lane. A lane starts once
        `provide` has given its items, and at most `ahead` lanes wait for a worker. A lost worker
        costs one call, since another takes its lane over. A worker that would be idle takes the
        later half of the longest lane. `tick` is called while nothing happens.
        """
        waiting = deque(_Lane(deque(items), -place) for place, items in enumerate(lanes))
        workers, open_lanes = self._workers, set[_Lane[Item]]()
        events: queue.SimpleQueue[tuple[_Lane[Item], Any]] = queue.SimpleQueue()

        def follow(lane: _Lane[Item], future: Any) -> None:
            open_lanes.add(lane)
            future.add_done_callback(lambda done: events.put((lane, done)))

        def submit(lane: _Lane[Item], after: Any = None) -> None:
            assert workers
            call = _Call(function, arguments(lane.items[0], lane.items[-1]))
            lane.future = workers.submit(call, lane.priority, after)
            follow(lane, lane.future)

        while waiting or open_lanes:
            while waiting and (ahead is None or len(open_lanes) < ahead + self._slots()):
                lane = waiting.popleft()
                follow(lane, provide(list(lane.items)) if provide else ready(lane.items))
            while not waiting and (half := self._spare_half(open_lanes)):
                submit(half)
            try:
                lane, done = events.get(timeout=_TICK_S)
            except queue.Empty:
                running = {lane.future: lane for lane in open_lanes if lane.future}
                for future in workers.stranded(running) if workers else ():
                    submit(running[future])
                tick()
                continue
            if lane.future is None:  # the lane has been provided
                provided = done.result()
                if isinstance(provided, CslcError):
                    yield from ((item, provided) for item in lane.items)
                elif workers:
                    lane.items = deque(provided)
                    submit(lane)
                    continue
                else:
                    yield from ((i, function(*arguments(i, provided[-1]))) for i in provided)
                open_lanes.remove(lane)
            elif workers and done is lane.future:
                item = lane.items.popleft()
                if lane.items:
                    submit(lane, done)
                else:
                    open_lanes.remove(lane)
                yield item, workers.result(done)

    def _slots(self) -> int:
        return self._workers.slots() if self._workers else 1

    def _spare_half(self, lanes: set[_Lane[Item]]) -> _Lane[Item] | None:
        """Split off the later half of the longest lane, if a worker would be idle."""
        running = (lane for lane in lanes if lane.future and len(lane.items) > 2)
        longest = max(running, key=lambda lane: len(lane.items), default=None)
        if longest is None or len(lanes) >= self._slots():
            return None
        later = [longest.items.pop() for _ in range(len(longest.items) // 2)]
        return _Lane(deque(reversed(later)), longest.priority)

    def _start_dask(self, count: int) -> None:
        from cslc_s1.stack.dask_workers import DaskWorkers

        self._workers = DaskWorkers()
        if self._scheduler:
            self._workers.connect(self._scheduler)
        else:
            self._workers.start(count, self._port or 0)


def ready(items: Sequence[Item]) -> Future[Sequence[Item] | CslcError]:
    """Return the future of a lane that needs nothing to be provided."""
    future: Future[Sequence[Item] | CslcError] = Future()
    future.set_result(items)
    return future


def _each(function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> list[T]:
    return [function(*call) for call in calls]


class _Call:
    """A function with its arguments, which Dask names on its dashboard and does not search."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._function, self._arguments, self.__name__ = function, arguments, function.__name__
        self._version = __version__

    def __call__(self) -> Any:
        if self._version != __version__:
            return CslcError(f"A worker has cslc-s1 {__version__}. Install {self._version} on all.")
        reuse_freed_memory()
        return self._function(*self._arguments)
