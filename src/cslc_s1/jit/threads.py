"""The cores that a process may use, and pools of threads that keep to them."""

import math
import os
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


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
