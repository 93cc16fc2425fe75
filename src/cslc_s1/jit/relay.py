"""Work that several threads share, and whose results are stored one at a time and in order.

Whichever thread finishes the next result stores it. A thread that did nothing else would take the
GIL from the others at every chunk, and a core each time that it woke.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from cslc_s1.jit.threads import thread_pool

Item = TypeVar("Item")
Result = TypeVar("Result")

_AHEAD, _MOST_AHEAD = 16, 96  # results that may wait to be stored: for each thread, and in all


def relay(
    items: Sequence[Item],
    work: Callable[[Item], Result],
    store: Callable[[Result], object],
    *,
    threads: int,
    meanwhile: Callable[[], object] | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> None:
    """Store each item's result in order, with so many threads at work, this one among them.

    This thread first calls `meanwhile`, during which nothing is stored. It alone calls `progress`,
    with each count of items stored and their number in all. The first failure stops all the work.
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
            helpers = [pool.submit(shared.take_part) for _ in range(min(threads - 1, len(items)))]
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
