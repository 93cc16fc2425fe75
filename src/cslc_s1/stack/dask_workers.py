"""Workers on Dask: those of a scheduler that is given, or a local cluster with a dashboard."""

import contextlib
import importlib
import logging
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from multiprocessing import resource_tracker
from types import ModuleType
from typing import Any

import dask
from distributed import Client, KilledWorker, LocalCluster
from distributed.client import ClosedClientError

from cslc_s1.errors import InputError
from cslc_s1.stack.local_workers import ALL_DIED, Call, WorkerError, deaf_to_ctrl_c, worker_failure

LOOPBACK = "127.0.0.1"
_COMPILER_LOG = "cslc_s1.jit.cache"  # which says at once why a first job takes so long
_PRELOAD = "cslc_s1.stack.dask_preload"
_LOCAL_SETTINGS = {
    "distributed.scheduler.preload": [_PRELOAD],
    "distributed.worker.preload": [_PRELOAD],
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
    "distributed.scheduler.worker-saturation": 1.0,
}

_log = logging.getLogger(__name__)


class DaskWorkers:
    """Runs calls on a Dask cluster, once `connect` or `start` has given it one."""

    logs_here = False
    _client: Client

    def __init__(self) -> None:
        self._closing, self._name = contextlib.ExitStack(), "of this run"
        self._ties: dict[Any, str] = {}  # the worker to which a future is tied

    def connect(self, address: str) -> None:
        """Use the scheduler at an address."""
        importlib.import_module(_PRELOAD)  # for this end of a TLS connection
        # Both give tracebacks for a lost scheduler, the second only if a message was on its way.
        for chatter in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            self._closing.callback(chatter.setLevel, chatter.level)
            chatter.setLevel(logging.CRITICAL)
        try:
            self._client, self._name = Client(address, set_as_default=False), address
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). "
                "Start one, and for tls:// give its keys in Dask's settings; or leave --scheduler "
                "out to work on this machine."
            ) from error
        self._closing.callback(self._client.close)
        if not self._client.nthreads():
            _log.info("The scheduler at %s has no workers yet. Waiting for some.", address)

    def start(self, workers: int, dashboard_port: int) -> None:
        """Start a cluster on this machine."""
        self._closing.enter_context(dask.config.set(_LOCAL_SETTINGS))
        self._closing.enter_context(_main_module_hidden())
        resource_tracker.ensure_running()  # which, left to start later, lets Ctrl-C through again
        with deaf_to_ctrl_c():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=LOOPBACK,
                security=True,  # TLS with keys of its own, since any account can reach the loopback
                dashboard_address=f"{LOOPBACK}:{dashboard_port}",
                memory_limit=0,  # nothing can be spilled, and a paused worker would never resume
                silence_logs=logging.CRITICAL,
            )
            self._closing.callback(cluster.close)
            self._client = Client(cluster, set_as_default=False)
            self._closing.callback(self._client.close)
        self._client.forward_logging(_COMPILER_LOG)
        self._client.run(lambda: logging.getLogger(_COMPILER_LOG).setLevel(logging.INFO))
        _log.info("Workers on this machine: %d.", workers)
        _log.info("Dashboard: %s", cluster.scheduler.dashboard_link)

    def slots(self) -> int:
        """Return the number of calls that can run at once, and at least 1."""
        with self._talking():
            return max(sum(self._client.nthreads().values()), 1)

    def submit(self, call: Call, priority: int, after: Any) -> Any:
        """Return the future of a call, which goes to the worker that ran `after`, if any did."""
        with self._talking():
            workers = list(self._client.who_has([after]).get(after.key, ()))[:1] if after else []
            near = {"workers": workers, "allow_other_workers": True} if workers else {}
            future = self._client.submit(call, pure=False, priority=priority, **near)
        self._ties.update((future, worker) for worker in workers)
        return future

    def result(self, future: Any) -> Any:
        """Return the result of a call that has ended, and let the scheduler forget it."""
        try:
            return future.result()
        except KilledWorker:
            return WorkerError(ALL_DIED)
        except Exception as error:
            if future.status != "error":
                raise self._lost() from error
            return worker_failure(error)
        finally:
            self._ties.pop(future, None)
            future.release()

    def stranded(self, futures: Iterable[Any]) -> list[Any]:
        """Cancel and return those of some futures that are tied to a dead worker.

        Dask moves such a call only if another worker is there at that moment.
        """
        if not (tied := [future for future in futures if future in self._ties]):
            return []
        with self._talking():
            processing = self._client.processing()
            running = {key for keys in processing.values() for key in keys}
            stranded = [
                future
                for future in tied
                if not (self._ties[future] in processing or future.key in running or future.done())
            ]
            for future in stranded:
                future.cancel()
                del self._ties[future]
        return stranded

    def close(self) -> None:
        """Stop a local cluster's workers at once, or drop a given one's calls not yet begun."""
        self._closing.close()

    @contextlib.contextmanager
    def _talking(self) -> Iterator[None]:
        """Report a request to the scheduler that fails as the loss of it."""
        try:
            yield
        except (OSError, ClosedClientError, CancelledError) as error:
            raise self._lost() from error

    def _lost(self) -> InputError:
        return InputError(
            f"The Dask scheduler {self._name} was lost. "
            "Run the command again: what is finished is kept."
        )


@contextlib.contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Keep new workers from running the caller's script again. They need nothing of it.

    One without `if __name__ == "__main__"` would wait there for the lock that its parent holds.
    """
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
