"""Work on other threads, or with `worker.threads: 1` on none, so that a job keeps to one core."""

from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class _InPlace(Executor):
    def submit(self, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        future: Future[T] = Future()
        future.set_result(function(*args, **kwargs))
        return future


def thread_pool(threads: int) -> Executor:
    """With one thread, `submit` itself does the work, and raises what the work raises."""
    return ThreadPoolExecutor(threads) if threads > 1 else _InPlace()
