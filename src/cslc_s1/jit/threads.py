"""The cores that a process may use, and pools of threads that keep to them."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")
Item = TypeVar("Item")

_AHEAD = 4  # results for each thread
_HEAD_START, _MOST_HEAD_START = 24, 128  # items for each thread, and in all


class _InPlace(Executor):
    """An executor that does each task at once, on the caller's thread."""

    def submit(self, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        future: Future[T] = Future()
        future.set_result(function(*args, **kwargs))
        return future


def thread_pool(threads: int) -> Executor:
    """Return an executor of so many threads.

    With one thread, `submit` itself does the work, and raises what the work raises.
    """
    return ThreadPoolExecutor(threads) if threads > 1 else _InPlace()


def in_order(
    work: Callable[[Item], T],
    items: Iterable[Item],
    threads: int,
    meanwhile: Callable[[], object] | None = None,
) -> Iterator[T]:
    """Yield each item's result in order, without letting results pile up behind a slow reader.

    `meanwhile` is called on this thread while the others work on the first items.
    """
    waiting, pool = iter(items), thread_pool(threads)
    try:
        head_start = min(_HEAD_START * threads, _MOST_HEAD_START) if threads > 1 else 0
        pending = deque(pool.submit(work, i) for i in islice(waiting, head_start * bool(meanwhile)))
        if meanwhile:
            meanwhile()
        for item in waiting:
            pending.append(pool.submit(work, item))
            while len(pending) >= (_AHEAD * threads if threads > 1 else 1):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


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
