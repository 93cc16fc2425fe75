"""One task, on a worker. Doing it twice does no harm, so Dask may repeat it."""

import contextlib
import logging
import os
import socket
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import shapely

from cslc_s1.ancillary.ionex import read_ionex
from cslc_s1.ancillary.weather import read_weather
from cslc_s1.errors import CslcError, InputError
from cslc_s1.io.clock import utc_now
from cslc_s1.io.files import drop_from_memory
from cslc_s1.processing.plan import Job, combined, plan
from cslc_s1.processing.run import make_product, room_of
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.sentinel1.orbit_files import read_orbit
from cslc_s1.stack import products
from cslc_s1.stack.coverage import shown_area
from cslc_s1.stack.lane_readers import lane_reader
from cslc_s1.stack.plan import Task
from cslc_s1.stack.records import JobRecord
from cslc_s1.stack.swaths import ZippedSwath, zipped_swaths

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Outcome:
    """The record of a task that has ended, and what the command should say of it."""

    record: JobRecord
    warnings: tuple[str, ...] = ()  # a worker's own log is elsewhere
    removed: tuple[Path, ...] = ()
    verified: tuple[ZippedSwath, ...] = ()


def record_of(task: Task, **fields: Any) -> JobRecord:
    """Return the record of a task with its likely inputs, and with the state in `fields`."""
    inputs = _inputs(task.safes[0], task.orbits[:1], next(iter(task.tec_files), None))
    known: dict[str, Any] = {
        "signature": task.signature,
        "inputs": inputs,
        "stamps": dict(task.stamps),
    }
    return JobRecord(burst_id=task.burst_id, day=task.key[1], **known | fields)


def do_task(task: Task, last_of_lane: str = "", trusted: Collection[Path] = ()) -> Outcome:
    """Make a task's product, and remove those of ours that it supersedes.

    `last_of_lane` is the ID of the last burst of its zipped swath that this worker is to make. The
    `trusted` zips were verified as the task's stamps describe them.
    """
    began_s, removed, verified = time.monotonic(), [], []
    warnings: list[str] = []
    ahead = (
        BurstId.parse(last_of_lane or task.burst_id).number - BurstId.parse(task.burst_id).number
    )
    try:
        if path := products.later_format(task.folder, task.key):
            products.read_product(task.folder, path)  # which refuses it
        with _noting(warnings), lane_reader(task, is_last=ahead <= 0) as reader:
            reader.trusted = [safe for safe in trusted if task.is_as_planned(safe)]
            reader.expect(ahead, room_of(task.runconfig()))
            path, job = make_product(job_of(task), reader)
        used = job.burst.acquisition.path
        if job.config.input_file_group.verify_checksums and task.is_as_planned(used):
            verified = [swath for swath in zipped_swaths(task) if swath.path == used]
        removed = products.remove_superseded(task.folder, task.key, path, task.replaces)
        tec_file = job.config.dynamic_ancillary_file_group.tec_file
        record = record_of(
            task,
            state="done",
            product=products.read_product(task.folder, path),
            inputs=_inputs(job.burst.acquisition.path, job.burst.orbit.files, tec_file),
        )
        if ahead > 0:  # the memory is better spent on the lane's waiting bursts and next product
            drop_from_memory(path)
    except CslcError as error:
        record = record_of(task, state="failed", error=str(error), error_class=type(error).__name__)
    wall_s = time.monotonic() - began_s
    record = replace(record, worker=this_worker(), finished=utc_now(), wall_s=wall_s)
    return Outcome(record, tuple(warnings), tuple(removed), tuple(verified))


def this_worker() -> str:
    """Return the name by which a job's record knows this process."""
    return f"{socket.gethostname()}:{os.getpid()}"


def job_of(task: Task) -> Job:
    """Return the job of a task, with the best of its orbit, IONEX and weather files that serves."""
    area = shapely.get_coordinates(shown_area(task.template, task.footprint))
    task = replace(
        task,
        orbits=tuple(_sound(task.orbits, read_orbit, "orbit file")),
        tec_files=tuple(
            _sound(task.tec_files, lambda p: read_ionex(p, task.start), "IONEX file", 1)
        ),
        cubes=tuple(
            _sound(task.cubes, lambda p: read_weather(p, task.start, *area.T), "weather cube", 1)
        ),
    )
    planned = plan(task.runconfig())
    if not planned.jobs:
        raise combined(planned.failures.values())
    best = planned.jobs[0]
    spares = tuple(replace(spare, announced=True) for spare in best.spares)
    return replace(best, announced=True, spares=spares)


def _sound(
    paths: Sequence[Path], read: Callable[[Path], object], kind: str, most: int | None = None
) -> list[Path]:
    """Return the first files that can be read. One that cannot is passed over if another can."""
    if len(paths) < 2:
        return list(paths)
    sound, errors = [], []
    for path in paths:
        try:
            read(path)
            sound.append(path)
        except InputError as error:
            errors.append(error)
        if len(sound) == most:
            break
    if not sound:
        raise errors[0]
    for passed_over in errors:
        _log.warning("Another %s is used: %s", kind, passed_over)
    return sound


@contextlib.contextmanager
def _noting(warnings: list[str]) -> Iterator[None]:
    """Collect the warnings of this thread only: a worker may run other tasks beside it."""
    thread, log = threading.get_ident(), logging.getLogger("cslc_s1")

    class Noter(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread:
                warnings.append(record.getMessage())

    log.addHandler(noter := Noter(logging.WARNING))
    try:
        yield
    finally:
        log.removeHandler(noter)


def _inputs(safe: Path, orbits: tuple[Path, ...], tec_file: Path | None) -> dict[str, Any]:
    return {
        "safe": str(safe),
        "orbits": list(map(str, orbits)),
        "tec_file": tec_file and str(tec_file),
    }
