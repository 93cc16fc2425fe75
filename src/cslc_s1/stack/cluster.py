"""Runs calls on Dask: on a scheduler that is given, or on a cluster of this machine's cores."""

import contextlib
import logging
import signal
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from cslc_s1.errors import InputError
from cslc_s1.io.allocator import reuse_freed_memory
from cslc_s1.jit.threads import available_cores
from cslc_s1.version import __version__

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
Item = TypeVar("Item")

LOOPBACK = "127.0.0.1"
WORKER_BYTES = 3 << 29  # room for a full burst in two polarizations

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ClusterOptions:
    """The choice of a Dask scheduler, or the settings of a local cluster."""

    scheduler: str | None = None  # None for a local cluster, to which the others apply
    workers: int | None = None
    dashboard_port: int | None = None


def local_size(cores: int, memory_bytes: int, calls: int, workers: int | None) -> tuple[int, int]:
    """Return how many workers to start, and how many threads each one's burst may use."""
    workers = max(min(workers or min(cores, memory_bytes // WORKER_BYTES), calls), 1)
    return workers, max(cores // workers, 1)


class Cluster:
    """A Dask cluster that is started, or connected to, only when there is work for it.

    Work that one worker would do alone is done in this process, unless a cluster was asked for.
    """

    def __init__(self, options: ClusterOptions) -> None:
        self._options, self._closing = options, contextlib.ExitStack()
        self._client: Client | None = None
        self._threads = 1

    def close(self) -> None:
        """Stop a local cluster's workers at once, or drop a given one's calls not yet begun."""
        self._client = None
        self._closing.close()

    def start(self, calls: int) -> int:
        """Get ready for a number of calls that can run at once, and return the threads of each."""
        if self._is_alone(calls):
            return available_cores()
        self._started(calls)
        return self._threads

    def map(
        self, function: Callable[..., T], calls: Sequence[tuple[Any, ...]], here_up_to: int = 0
    ) -> Iterator[tuple[int, T | str]]:
        """Yield each call's index and result as it ends; a message stands for one that broke.

        Dask gives the calls of a lost worker to the others. So few as `here_up_to` are quicker done
        here than on a cluster that is yet to start.
        """
        if len(calls) <= here_up_to and not self._client:
            return ((place, function(*call)) for place, call in enumerate(calls))
        lanes = [[place] for place in range(len(calls))]
        return self.map_lanes(function, lanes, lambda place, _: calls[place])

    def map_lanes(
        self,
        function: Callable[..., T],
        lanes: Sequence[Sequence[Item]],
        arguments: Callable[[Item, Item], tuple[Any, ...]],
    ) -> Iterator[tuple[Item, T | str]]:
        """Yield each item and its result as it ends, with one worker doing a lane's in turn.

        `arguments` gives those of a call from its item and the last of its lane. A lost worker
        costs one call, since another takes its lane over. A worker that would be idle takes the
        later half of the longest lane.
        """
        if self._is_alone(len(lanes)):
            yield from ((i, function(*arguments(i, lane[-1]))) for lane in lanes for i in lane)
            return
        from distributed import as_completed

        client = self._started(len(lanes))
        running: dict[Any, tuple[deque[Item], int]] = {}  # each lane from its running item on
        ending = as_completed(loop=client.loop)

        def go_on(lane: deque[Item], priority: int, workers: Sequence[str] = ()) -> None:
            call = _Call(function, arguments(lane[0], lane[-1]))
            near = {"workers": list(workers), "allow_other_workers": True} if workers else {}
            with self._talking():
                future = client.submit(call, pure=False, priority=priority, **near)
            running[future] = lane, priority
            ending.add(future)

        for place, items in enumerate(lanes):
            go_on(deque(items), -place)
        while running:
            if len(running) < self.slots():
                lane, priority = max(running.values(), key=lambda each: len(each[0]))
                if len(lane) > 2:
                    go_on(deque(reversed([lane.pop() for _ in range(len(lane) // 2)])), priority)
                    continue
            lane, priority = running.pop(future := next(ending))
            yield lane.popleft(), self._result(future)
            if lane:
                with self._talking():
                    workers = client.who_has([future]).get(future.key, ())
                go_on(lane, priority, workers)
            future.release()

    def submit(
        self,
        function: Callable[..., T],
        call: tuple[Any, ...],
        priority: int,
        ended: Callable[[Callable[[], T | str]], None],
    ) -> None:
        """Start one call. When it ends, another thread gives `ended` a getter of its result."""
        future = self._started(1).submit(_Call(function, call), pure=False, priority=priority)
        future.add_done_callback(lambda done: ended(lambda: self._result(done)))

    def slots(self) -> int:
        """Return the number of calls that the workers can run at once, and at least 1."""
        client = self._started(1)
        with self._talking():
            return max(sum(client.nthreads().values()), 1)

    def _is_alone(self, calls: int) -> bool:
        is_asked_for = self._client or self._options != ClusterOptions()
        return not calls or (not is_asked_for and min(calls, available_cores()) == 1)

    def _started(self, calls: int) -> "Client":
        if self._client is None:
            if address := self._options.scheduler:
                self._client = self._connect(address)
            else:
                with _deaf_to_ctrl_c():
                    self._client = self._start_local(calls)
        return self._client

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            return "Every worker that tried it died. Give the workers more memory."
        except Exception as error:
            if future.status == "error":
                _log.error("A worker met a bug.", exc_info=error)
                return f"{type(error).__name__}: {error}"
            raise self._lost() from error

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
            f"The Dask scheduler {self._options.scheduler or 'of this run'} was lost. "
            "Run the command again: what is finished is kept."
        )

    def _connect(self, address: str) -> "Client":
        from distributed import Client

        # Both give tracebacks for a lost scheduler, the second only if a message was on its way.
        for chatter in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            self._closing.callback(chatter.setLevel, chatter.level)
            chatter.setLevel(logging.CRITICAL)
        try:
            client = Client(address, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). "
                "Start one, or leave --scheduler out to work on this machine."
            ) from error
        self._closing.callback(client.close)
        if not client.nthreads():
            _log.info("The scheduler at %s has no workers yet. Waiting for some.", address)
        return client

    def _start_local(self, calls: int) -> "Client":
        import dask
        from distributed import Client, LocalCluster
        from distributed.system import MEMORY_LIMIT

        port = self._options.dashboard_port
        workers, self._threads = local_size(
            available_cores(), MEMORY_LIMIT, calls, self._options.workers
        )
        self._closing.enter_context(dask.config.set(_local_settings(dashboard=port is not None)))
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:{port or 0}",
            scheduler_kwargs={"dashboard": port is not None},
            memory_limit=0,  # nothing here can be spilled, and a paused worker would never resume
            silence_logs=logging.CRITICAL,
        )
        self._closing.callback(cluster.close)
        client = Client(cluster, set_as_default=False)
        self._closing.callback(client.close)
        _log.info("Workers on this machine: %d.", workers)
        if port is not None:
            _log.info("Dashboard: %s", cluster.dashboard_link)
        return client


class _Call:
    """A function with its arguments, which Dask names on its dashboard and does not search."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._function, self._arguments, self.__name__ = function, arguments, function.__name__
        self._version = __version__

    def __call__(self) -> Any:
        if self._version != __version__:
            return f"A worker has cslc-s1 {__version__}. Install {self._version} on all of them."
        reuse_freed_memory()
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
        "distributed.worker.profile.enabled": False,
        "distributed.worker.http.routes": [],
        "distributed.scheduler.worker-saturation": 1.0,
    }
    return settings if dashboard else settings | {"distributed.scheduler.http.routes": []}
