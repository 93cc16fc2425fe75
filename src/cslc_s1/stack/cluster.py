"""Runs calls on Dask: on a scheduler that is given, or on a cluster of this machine's cores."""

import contextlib
import importlib
import logging
import math
import queue
import signal
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from cslc_s1.errors import Bug, CslcError, InputError
from cslc_s1.threads import available_cores, reuse_freed_memory
from cslc_s1.version import __version__

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
Item = TypeVar("Item")
Call = TypeVar("Call", bound=tuple[Any, ...])

LOOPBACK = "127.0.0.1"
WORKER_BYTES = 3 << 29  # room for a full burst in two polarizations
_WORTH_A_CLUSTER_S = 4.0  # less work than this is done sooner in this process
_TICK_S, _BATCH_S = 0.25, 0.5
_COMPILER_LOG = "cslc_s1.jit.cache"  # which says at once why a first job takes so long
_PRELOAD = "cslc_s1.stack.dask_preload"

_log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Lane(Generic[Item]):
    """The items that are left of a lane, and the call that is doing the first."""

    items: deque[Item]
    priority: int
    future: Any = None
    worker: str | None = None  # to which that call is tied


def local_size(cores: int, memory_bytes: int, calls: int, workers: int | None) -> tuple[int, int]:
    """Return how many workers to start, and how many threads each one's burst may use."""
    workers = max(min(workers or min(cores, memory_bytes // WORKER_BYTES), calls), 1)
    return workers, max(cores // workers, 1)


class Cluster:
    """A Dask cluster that is started, or connected to, only when there is enough work for it.

    Until then, calls are made in this process. `workers` and `dashboard_port` are for a local one.
    """

    def __init__(
        self,
        scheduler: str | None = None,
        workers: int | None = None,
        dashboard_port: int | None = None,
    ) -> None:
        self._scheduler, self._workers, self._port = scheduler, workers, dashboard_port
        self._closing = contextlib.ExitStack()
        self._client: Client | None = None
        self._threads = 1

    def close(self) -> None:
        """Stop a local cluster's workers at once, or drop a given one's calls not yet begun."""
        self._client = None
        self._closing.close()

    def start(self, calls: int, work_s: float = math.inf) -> int:
        """Get ready for some calls that can run at once, and return the threads of each.

        `work_s` estimates their time together. A cluster that the user asked for is always used.
        """
        is_asked_for = self._scheduler or self._workers or self._port is not None
        pays = min(calls, available_cores()) > 1 and work_s >= _WORTH_A_CLUSTER_S
        if calls and not self._client and (is_asked_for or pays):
            if self._scheduler:
                self._client = self._connect(self._scheduler)
            else:
                with _deaf_to_ctrl_c():
                    self._client = self._start_local(calls)
        return self._threads if self._client else available_cores()

    def map(
        self, function: Callable[..., T], calls: Sequence[Call], each_s: float
    ) -> Iterator[tuple[Call, T | CslcError]]:
        """Yield each call's arguments and its result as it ends. Each takes about `each_s`.

        Short calls go to a worker several at a time, in their order. A bug on a worker is raised,
        as it would be here.
        """
        if len(calls) * each_s >= _WORTH_A_CLUSTER_S:
            self.start(len(calls))
        size = max(int(_BATCH_S / each_s), 1) if self._client else 1
        lanes = [[calls[start : start + size]] for start in range(0, len(calls), size)]
        for batch, results in self.map_lanes(_each, lanes, lambda batch, _: (function, batch)):
            if isinstance(results, Bug):
                raise results
            for place, call in enumerate(batch):
                yield call, results if isinstance(results, CslcError) else results[place]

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
        open_lanes: set[_Lane[Item]] = set()
        events: queue.SimpleQueue[tuple[_Lane[Item], Any]] = queue.SimpleQueue()

        def follow(lane: _Lane[Item], future: Any) -> None:
            open_lanes.add(lane)
            future.add_done_callback(lambda done: events.put((lane, done)))

        def submit(lane: _Lane[Item], worker: str | None = None) -> None:
            assert self._client
            call = _Call(function, arguments(lane.items[0], lane.items[-1]))
            near = {"workers": [worker], "allow_other_workers": True} if worker else {}
            with self._talking():
                lane.future = self._client.submit(call, pure=False, priority=lane.priority, **near)
            lane.worker = worker
            follow(lane, lane.future)

        while waiting or open_lanes:
            while waiting and (ahead is None or len(open_lanes) < ahead + self._slots()):
                lane = waiting.popleft()
                follow(lane, provide(list(lane.items)) if provide else ready(lane.items))
            while self._client and not waiting and (half := self._spare_half(open_lanes)):
                submit(half)
            try:
                lane, done = events.get(timeout=_TICK_S)
            except queue.Empty:
                for lane in self._stranded(open_lanes):
                    submit(lane)
                tick()
                continue
            if isinstance(done, Future):  # the lane has been provided
                provided = done.result()
                if isinstance(provided, CslcError):
                    yield from ((item, provided) for item in lane.items)
                elif self._client:
                    lane.items = deque(provided)
                    submit(lane)
                    continue
                else:
                    yield from ((i, function(*arguments(i, provided[-1]))) for i in provided)
                open_lanes.remove(lane)
            elif done is lane.future:
                item, result = lane.items.popleft(), self._result(done)
                yield item, result
                if lane.items:
                    submit(lane, self._worker_of(done))
                else:
                    open_lanes.remove(lane)
                done.release()

    def _slots(self) -> int:
        """Return the number of calls that the workers can run at once, and at least 1."""
        with self._talking():
            return max(sum(self._client.nthreads().values()), 1) if self._client else 1

    def _spare_half(self, lanes: set[_Lane[Item]]) -> _Lane[Item] | None:
        """Split off the later half of the longest lane, if a worker would be idle."""
        running = (lane for lane in lanes if lane.future and len(lane.items) > 2)
        longest = max(running, key=lambda lane: len(lane.items), default=None)
        if longest is None or len(lanes) >= self._slots():
            return None
        later = [longest.items.pop() for _ in range(len(longest.items) // 2)]
        return _Lane(deque(reversed(later)), longest.priority)

    def _worker_of(self, future: Any) -> str | None:
        assert self._client
        with self._talking():
            return next(iter(self._client.who_has([future]).get(future.key, ())), None)

    def _stranded(self, lanes: set[_Lane[Item]]) -> list[_Lane[Item]]:
        """Cancel the calls that are tied to a dead worker, and return their lanes.

        Dask moves such a call only if another worker is there at that moment.
        """
        if not (self._client and (tied := [lane for lane in lanes if lane.worker])):
            return []
        with self._talking():
            processing = self._client.processing()
            running = {key for keys in processing.values() for key in keys}
            stranded = [
                lane
                for lane in tied
                if lane.worker not in processing
                and lane.future.key not in running
                and not lane.future.done()
            ]
            for lane in stranded:
                lane.future.cancel()
        return stranded

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            return CslcError("Every worker that tried it died. Give the workers more memory.")
        except Exception as error:
            if future.status != "error":
                raise self._lost() from error
            if isinstance(error, MemoryError):
                return CslcError("Its worker ran out of memory. Give the workers more.")
            _log.error(
                "A worker met a bug.\n%s", "".join(traceback.format_exception(error)).rstrip()
            )
            return Bug(f"{type(error).__name__}: {error}")

    @contextlib.contextmanager
    def _talking(self) -> Iterator[None]:
        """Report a request to the scheduler that fails as the loss of it."""
        from distributed.client import ClosedClientError

        try:
            yield
        except (OSError, ClosedClientError, CancelledError) as error:
            raise self._lost() from error

    def _lost(self) -> InputError:
        return InputError(
            f"The Dask scheduler {self._scheduler or 'of this run'} was lost. "
            "Run the command again: what is finished is kept."
        )

    def _connect(self, address: str) -> "Client":
        from distributed import Client

        importlib.import_module(_PRELOAD)  # for this end of a TLS connection
        # Both give tracebacks for a lost scheduler, the second only if a message was on its way.
        for chatter in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            self._closing.callback(chatter.setLevel, chatter.level)
            chatter.setLevel(logging.CRITICAL)
        try:
            client = Client(address, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). "
                "Start one, and for tls:// give its keys in Dask's settings; or leave --scheduler "
                "out to work on this machine."
            ) from error
        self._closing.callback(client.close)
        if not client.nthreads():
            _log.info("The scheduler at %s has no workers yet. Waiting for some.", address)
        return client

    def _start_local(self, calls: int) -> "Client":
        import dask
        from distributed import Client, LocalCluster
        from distributed.system import MEMORY_LIMIT

        port = self._port
        workers, self._threads = local_size(available_cores(), MEMORY_LIMIT, calls, self._workers)
        self._closing.enter_context(dask.config.set(_local_settings(dashboard=port is not None)))
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=LOOPBACK,
            security=True,  # TLS with keys of its own, since any account can reach the loopback
            dashboard_address=f"{LOOPBACK}:{port or 0}",
            scheduler_kwargs={"dashboard": port is not None},
            memory_limit=0,  # nothing here can be spilled, and a paused worker would never resume
            silence_logs=logging.CRITICAL,
        )
        self._closing.callback(cluster.close)
        client = Client(cluster, set_as_default=False)
        self._closing.callback(client.close)
        client.forward_logging(_COMPILER_LOG)
        _log.info("Workers on this machine: %d.", workers)
        if port is not None:
            _log.info("Dashboard: %s", cluster.scheduler.dashboard_link)
        return client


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
        logging.getLogger(_COMPILER_LOG).setLevel(logging.INFO)
        return self._function(*self._arguments)


@contextlib.contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Start threads and processes that never hear Ctrl-C; this thread hears it after the block.

    A terminal sends it to the workers too, and each would print a traceback of its own.
    """
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # which, left to start later, lets the signal through again
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _local_settings(*, dashboard: bool) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "distributed.scheduler.preload": [_PRELOAD],
        "distributed.worker.preload": [_PRELOAD],
        "distributed.worker.profile.enabled": False,
        "distributed.worker.http.routes": [],
        "distributed.scheduler.worker-saturation": 1.0,
    }
    return settings if dashboard else settings | {"distributed.scheduler.http.routes": []}
