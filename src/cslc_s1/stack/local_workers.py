"""Worker processes on this machine, each on a pipe of its own.

They are ready in half a second, where a local Dask cluster takes two, and they open no port.
"""

import contextlib
import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from logging.handlers import QueueHandler
from multiprocessing.connection import Connection, Pipe
from typing import Any

from cslc_s1.errors import Bug, CslcError, lack_of_memory
from cslc_s1.stopping import signal_main_thread, stopping_on_signals
from cslc_s1.threads import OBJECTS_A_COLLECTION, SWITCH_INTERVAL_S

Call = Callable[[], Any]
ALL_DIED = (
    "Every worker that tried it died. Unless they printed another cause, give them more memory."
)
_TRIES = 3  # of a call whose worker dies
_STOPPING_S = 5.0  # for a worker to remove its drafts
_PROGRAM = (
    f"import gc; gc.set_threshold({OBJECTS_A_COLLECTION}); from {__name__} import serve; serve()"
)

_log = logging.getLogger(__name__)


class WorkerError(CslcError):
    """A call's worker died, or ran out of memory. Other calls may still succeed."""


class LocalWorkers:
    """Runs calls in the order given, on as many processes as `resize` last asked for."""

    logs_here = True

    def __init__(self) -> None:
        self._size, self._idle = 0, list[_Worker]()
        self._busy: dict[Future[Any], _Worker] = {}  # until the future is released
        self._waiting: deque[tuple[Call, Future[Any]]] = deque()

    def resize(self, size: int) -> None:
        """Start workers until there are so many, and use no more than that."""
        if size > (started := len(self._idle) + len(self._busy)):
            _log.info("Workers on this machine: %d.", size)
        self._size = size
        for _ in range(size - started):
            self._idle.append(_Worker())

    def slots(self) -> int:
        """Return the number of calls that can run at once."""
        return self._size

    def submit(self, call: Call, priority: int, after: Future[Any] | None) -> Future[Any]:
        """Return the future of a call, which goes to the worker that ran `after`, if any did."""
        future: Future[Any] = Future()
        if after:
            self._begin(self._busy.pop(after), call, future)
        else:
            self._waiting.append((call, future))
            self._dispatch()
        return future

    def result(self, future: Future[Any]) -> Any:
        """Return the result of a call that has ended, and free its worker for another."""
        if worker := self._busy.pop(future, None):
            self._idle.append(worker)
            self._dispatch()
        return future.result()

    def stranded(self, futures: Iterable[Future[Any]]) -> list[Future[Any]]:
        """Return nothing, since a worker that dies is started again."""
        return []

    def close(self) -> None:
        """Stop the workers, and wait until they have gone."""
        workers = [*self._idle, *self._busy.values()]
        for worker in workers:
            worker.stop()
        for worker in workers:
            worker.join()

    def _dispatch(self) -> None:
        while self._waiting and len(self._busy) < self._size:
            self._begin(self._idle.pop(), *self._waiting.popleft())

    def _begin(self, worker: "_Worker", call: Call, future: Future[Any]) -> None:
        def wait() -> None:
            try:
                future.set_result(worker.run(call))
            except Exception as error:
                future.set_exception(error)

        self._busy[future] = worker
        threading.Thread(target=wait, daemon=True).start()


class _Worker:
    """One process. It stops when its standard input closes, and so also when the command dies."""

    def __init__(self) -> None:
        self._lock, self._is_stopped = threading.Lock(), False
        self._start()

    def run(self, call: Call) -> Any:
        for _ in range(_TRIES):
            with contextlib.suppress(EOFError, OSError):
                self._pipe.send(call)
                while isinstance(message := self._pipe.recv(), logging.LogRecord):
                    logging.getLogger(message.name).handle(message)
                return message
            with self._lock:
                if self._is_stopped:
                    break
                self._process.kill()
                self._process.communicate()
                self._start()
        return WorkerError(ALL_DIED)

    def stop(self) -> None:
        with self._lock:
            self._is_stopped = True
            assert self._process.stdin
            self._process.stdin.close()

    def join(self) -> None:
        try:
            self._process.wait(_STOPPING_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _start(self) -> None:
        self._pipe, theirs = Pipe()
        level = logging.getLogger("cslc_s1").getEffectiveLevel()
        settings = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
        with theirs, deaf_to_ctrl_c():
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM, str(theirs.fileno()), str(level)],
                stdin=subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                env=os.environ | settings,
            )


class _Replies(QueueHandler):
    """Sends the command a worker's log and its results, from any thread."""

    def __init__(self, pipe: Connection) -> None:
        logging.Handler.__init__(self)
        self._pipe = pipe

    def enqueue(self, record: object) -> None:
        assert self.lock
        with self.lock:
            self._pipe.send(record)


def serve() -> None:
    """Do the calls that come down the pipe. This is all that a worker process does."""
    pipe, log = Connection(int(sys.argv[1])), logging.getLogger("cslc_s1")
    log.setLevel(int(sys.argv[2]))
    log.addHandler(replies := _Replies(pipe))
    sys.setswitchinterval(SWITCH_INTERVAL_S)

    def stop_with_command() -> None:
        os.read(sys.stdin.fileno(), 1)
        signal_main_thread(signal.SIGTERM)
        time.sleep(_STOPPING_S)  # nobody may be left to kill a worker that does not stop
        os._exit(0)

    try:
        with stopping_on_signals():
            threading.Thread(target=stop_with_command, daemon=True).start()
            while call := pipe.recv_bytes():
                try:
                    replies.enqueue(pickle.loads(call)())
                except Exception as error:
                    replies.enqueue(worker_failure(error))
    finally:  # the pipe has closed, or the signal has come
        os._exit(0)


def worker_failure(error: Exception) -> CslcError:
    """Return what a call gives in place of a result, if it raised an error on its worker."""
    if lack_of_memory(error):
        return WorkerError("Its worker ran out of memory. Give the workers more.")
    if isinstance(error, CslcError):
        return error
    _log.error("A worker met a bug.\n%s", "".join(traceback.format_exception(error)).rstrip())
    return Bug(f"{type(error).__name__}: {error}")


@contextlib.contextmanager
def deaf_to_ctrl_c() -> Iterator[None]:
    """Start threads and processes that never hear Ctrl-C; this thread hears it after the block.

    A terminal sends it to the workers too, and each would print a traceback of its own.
    """
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
