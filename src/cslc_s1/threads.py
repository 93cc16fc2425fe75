"""The cores that a process may use, the threads that share its work, and their memory."""

import contextlib
import ctypes
import functools
import math
import os
import resource
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent import futures
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

Item = TypeVar("Item")
Result = TypeVar("Result")

# Imports leave many objects and little garbage, and searching them all would take 0.1 s.
OBJECTS_A_COLLECTION = 500_000
# How long Python code may keep the GIL from a thread that is between two kernels.
SWITCH_INTERVAL_S = 2e-4
_LOOK_AGAIN_S = 0.01
_AHEAD, _MOST_AHEAD = 16, 96  # results that may wait to be stored: for each thread, and in all

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # glibc's names
_LARGEST_KEPT_BYTES = 16 << 20


class _InPlace(Executor):
    """An executor that does each task at once, on the caller's thread."""

    def submit(self, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        future: Future[T] = Future()
        future.set_result(function(*args, **kwargs))
        return future


class _BorrowedPool(Executor):
    """An executor whose threads outlive it, since PROJ and GDAL take long to set up a new one."""

    def __init__(self, threads: int) -> None:
        self._idle, self._unfinished = _idle_pools[threads], set[Future[Any]]()
        try:
            self._pool = self._idle.pop()
        except IndexError:
            self._pool = ThreadPoolExecutor(threads)

    def submit(self, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        self._unfinished.add(future := self._pool.submit(function, *args, **kwargs))
        future.add_done_callback(self._unfinished.discard)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        futures.wait([f for f in self._unfinished.copy() if not (cancel_futures and f.cancel())])
        self._idle.append(self._pool)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.shutdown(cancel_futures=kind is not None)


_idle_pools: dict[int, list[ThreadPoolExecutor]] = defaultdict(list)  # by their number of threads
os.register_at_fork(after_in_child=_idle_pools.clear)  # a child has none of the threads


def thread_pool(threads: int) -> Executor:
    """Return an executor of so many threads.

    With one thread, `submit` itself does the work, and raises what the work raises.
    """
    return _BorrowedPool(threads) if threads > 1 else _InPlace()


def available_cores() -> int:
    """Return the number of cores that this process may use, within its container's CPU quota."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):  # no such file, or a quota of "max"
        return cores


def available_memory_bytes() -> int:
    """Return the machine's memory, or the limit of its container or batch job if that is less."""
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    sizes.append(resource.getrlimit(resource.RLIMIT_RSS)[1])
    for name in "memory.max", "memory.high", "memory/memory.limit_in_bytes":
        with contextlib.suppress(OSError, ValueError):  # no such file, or a limit of "max"
            sizes.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(size for size in sizes if size > 0)


def relay(
    items: Sequence[Item],
    work: Callable[[Item], Result],
    store: Callable[[Result], object],
    *,
    threads: int,
    meanwhile: Callable[[], object] | None = None,
    progress: Callable[[int, int], object] | None = None,
    needs_core: Callable[[], bool] = lambda: False,
) -> None:
    """Store each item's result in order, with so many threads at work, this one among them.

    This thread first calls `meanwhile`, during which nothing is stored. It alone calls `progress`,
    with each count of items stored and their number in all. The first failure stops all the work.
    While other work `needs_core`, one thread stays idle.

    Whichever thread finishes the next result stores it. A thread that did nothing else would take
    the GIL from the others at every chunk, and a core each time that it woke.
    """
    shared = _Relay(items, work, store, max(min(_AHEAD * threads, _MOST_AHEAD), threads))
    reported = 0

    def report() -> None:
        nonlocal reported
        while progress and reported < shared.stored:
            reported += 1
            progress(reported, len(items))

    with thread_pool(threads) as pool:
        try:
            helpers = [
                pool.submit(shared.take_part_after, needs_core if place == 0 else lambda: False)
                for place in range(min(threads - 1, len(items)))
            ]
            if meanwhile:
                meanwhile()
            shared.start_storing()
            shared.take_part(report)
            for helper in helpers:
                helper.result()
        finally:
            shared.stop()
    report()


class _Relay(Generic[Item, Result]):
    """The state that the threads share."""

    def __init__(
        self,
        items: Sequence[Item],
        work: Callable[[Item], Result],
        store: Callable[[Result], object],
        most_ahead: int,
    ) -> None:
        self._items, self._work, self._store, self._most_ahead = items, work, store, most_ahead
        self._changed, self._ready = threading.Condition(), dict[int, Result]()
        self._taken = self.stored = 0
        self._may_store = self._is_stopped = False

    def take_part(self, after_each: Callable[[], None] = lambda: None) -> None:
        """Work on one item after another, until none is left or some thread has failed."""
        try:
            while (place := self._take()) is not None:
                self._ready[place] = self._work(self._items[place])
                self._store_ready()
                after_each()
        except BaseException:
            self.stop()
            raise

    def take_part_after(self, needs_core: Callable[[], bool]) -> None:
        """Take part once other work no longer needs this thread's core."""
        while needs_core() and not self._is_stopped and self._taken < len(self._items):
            time.sleep(_LOOK_AGAIN_S)
        self.take_part()

    def start_storing(self) -> None:
        """Store the results that are waiting, and let the threads store those that follow."""
        self._may_store = True
        self._store_ready()

    def stop(self) -> None:
        """Let no thread take or store anything more."""
        with self._changed:
            self._is_stopped = True
            self._changed.notify_all()

    def _take(self) -> int | None:
        """Return the place of the next item, once few enough results are waiting."""
        with self._changed:
            while not self._is_stopped and self._taken < len(self._items):
                if self._taken - self.stored < self._most_ahead:
                    self._taken += 1
                    return self._taken - 1
                self._changed.wait()
        return None

    def _store_ready(self) -> None:
        """Store the results that are next in order, unless another thread is doing so."""
        while True:
            with self._changed:
                # While one is being stored, it is no longer ready and not yet counted.
                if self._is_stopped or not self._may_store or self.stored not in self._ready:
                    return
                result = self._ready.pop(self.stored)
            self._store(result)
            with self._changed:
                self.stored += 1
                self._changed.notify_all()


@functools.cache
def reuse_freed_memory() -> None:
    """Have glibc keep a tile's arrays for the next tile, in place of returning them to the system.

    Dask starts its workers with the opposite setting, under which every page of every tile faults.
    """
    with contextlib.suppress(OSError, AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_KEPT_BYTES)
        mallopt(_M_ARENA_MAX, 1)  # or else each thread would keep as much again
