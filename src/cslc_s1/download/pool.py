"""Threads for transfers, which do not keep a stopped command alive."""

import contextlib
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any

from cslc_s1.download.session import CONNECTIONS, Session


class DaemonPool(Executor):
    """At exit Python waits for a `ThreadPoolExecutor`, and so for any server that has stalled."""

    def __init__(self, threads: int) -> None:
        self._threads, self._is_shut = threads, False
        self._calls = queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None]()
        for _ in range(threads):
            threading.Thread(target=self._work, daemon=True).start()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        """Queue a call, and return its future."""
        self._calls.put((future := Future[Any](), partial(fn, *args, **kwargs)))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Cancel the calls that have not begun, and never wait for the rest."""
        self._is_shut = True
        for _ in range(self._threads):
            self._calls.put(None)

    def _work(self) -> None:
        for future, call in iter(self._calls.get, None):
            if self._is_shut:
                future.cancel()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(call())
                except BaseException as error:
                    future.set_exception(error)


@contextlib.contextmanager
def connected() -> Iterator[tuple[Session, Executor]]:
    """Yield a session with the download services, and the threads for its transfers."""
    with contextlib.closing(Session()) as session, DaemonPool(2 * CONNECTIONS) as pool:
        yield session, pool
