"""One task, on a worker. Doing it twice does no harm, so Dask may repeat it."""

import contextlib
import logging
import os
import socket
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cslc_s1.config.model import RunConfig
from cslc_s1.errors import CslcError, InputError
from cslc_s1.io.clock import utc_now
from cslc_s1.processing.plan import Job, combined, plan
from cslc_s1.processing.run import make_product
from cslc_s1.sentinel1.orbit_files import read_orbit
from cslc_s1.sentinel1.pixels import PixelReader
from cslc_s1.stack import products
from cslc_s1.stack.plan import Task
from cslc_s1.stack.records import JobRecord


@dataclass(frozen=True, slots=True)
class Outcome:
    """The result of a task, as a worker sends it back."""

    record: JobRecord
    made: bool  # False if the product that was there has been kept, or the task failed
    warnings: tuple[str, ...] = ()  # for the command to show, since a worker's log is elsewhere


def record_of(task: Task, **fields: Any) -> JobRecord:
    """Return the record of a task with its likely inputs, and with the state in `fields`."""
    inputs = _inputs(task.safes[0], task.orbits[:1], task.tec_file)
    return JobRecord(
        burst_id=task.burst_id, day=task.key[1], signature=task.signature, inputs=inputs, **fields
    )


def do_task(task: Task, template: RunConfig) -> Outcome:
    """Make the task's product, unless the one that is there is what would be made."""
    began_s, folder = time.monotonic(), template.product_path_group.product_path
    warnings: list[str] = []
    try:
        with _collecting(warnings):
            path, job, made = _ensure_product(task, template, folder)
        record = record_of(task, state="done", product=products.read_product(folder, path))
        inputs = job and _inputs(job.burst.acquisition.path, job.burst.orbit.files, task.tec_file)
        record = replace(record, inputs=inputs or {})
    except CslcError as error:
        record, made = record_of(task, state="failed", error=str(error)), False
    worker = f"{socket.gethostname()}:{os.getpid()}"
    record = replace(record, worker=worker, finished=utc_now(), wall_s=time.monotonic() - began_s)
    return Outcome(record, made, tuple(warnings))


@contextlib.contextmanager
def _collecting(warnings: list[str]) -> Iterator[None]:
    """Append to a list the warnings that this thread logs; other threads run other tasks."""
    thread, log = threading.get_ident(), logging.getLogger("cslc_s1")

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread:
                warnings.append(record.getMessage())

    log.addHandler(collector := Collector(logging.WARNING))
    try:
        yield
    finally:
        log.removeHandler(collector)


def _ensure_product(task: Task, template: RunConfig, folder: Path) -> tuple[Path, Job | None, bool]:
    """Make the product unless it is current.

    Return its path, its job if known, and whether it is new.
    """
    earlier = [path for _, path in products.product_files(folder, task.key)]
    if foreign := [path for path in earlier if not products.is_ours_to_replace(path)]:
        return foreign[0], None, False
    best = _job(task, template)
    slices = best, *best.spares
    job = next((job for job in slices if earlier and products.is_current(earlier[0], job)), None)
    if job:
        path, job, made = earlier[0], None if task.static else job, False
    else:
        with PixelReader() as reader:
            (path, job), made = make_product(best, reader), True
    for superseded in set(earlier) - {path}:
        products.remove_product(superseded)
    return path, job, made


def _job(task: Task, template: RunConfig) -> Job:
    planned = plan(replace(task, orbits=_readable(task.orbits)).runconfig(template))
    if not planned.jobs:
        raise combined(planned.failures.values())
    return planned.jobs[0]


def _readable(orbits: tuple[Path, ...]) -> tuple[Path, ...]:
    """Return the orbit files that can be read. Raise the first one's error if none can."""
    readable, errors = [], []
    for path in orbits:
        try:
            read_orbit(path)
            readable.append(path)
        except InputError as error:
            errors.append(error)
    if not readable:
        raise errors[0]
    for passed_over in errors:
        logging.getLogger(__name__).warning("Another orbit file is used: %s", passed_over)
    return tuple(readable)


def _inputs(safe: Path, orbits: tuple[Path, ...], tec_file: Path | None) -> dict[str, Any]:
    return {
        "safe": str(safe),
        "orbits": list(map(str, orbits)),
        "tec_file": tec_file and str(tec_file),
    }
