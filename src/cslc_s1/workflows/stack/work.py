"""One task, on a worker. Doing it twice does no harm, so Dask may repeat it."""

import logging
import os
import socket
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cslc_s1.config import RunConfig
from cslc_s1.errors import CslcError, InputError
from cslc_s1.readers.measurement import PixelReader
from cslc_s1.readers.orbit import read_orbit
from cslc_s1.readers.safe import Safe
from cslc_s1.workflows.planning import Job, jobs_of_safe
from cslc_s1.workflows.run import make_product
from cslc_s1.workflows.stack import products
from cslc_s1.workflows.stack.plan import Task
from cslc_s1.workflows.stack.records import JobRecord, now


@dataclass(frozen=True, slots=True)
class Outcome:
    record: JobRecord
    made: bool  # False if the product that was there has been kept, or the task failed


def record_of(task: Task, **fields: Any) -> JobRecord:
    """The record of a task with its likely inputs, and with the state in `fields`."""
    inputs = _inputs(task.safes[0], task.orbits[:1], task.tec_file)
    return JobRecord(
        burst_id=task.burst_id, day=task.key[1], signature=task.signature, inputs=inputs, **fields
    )


def do_task(task: Task, template: RunConfig) -> Outcome:
    """Make the task's product, unless the one that is there is what would be made."""
    began_s, folder = time.monotonic(), template.product_path_group.product_path
    try:
        path, job, made = _ensure_product(task, template, folder)
        record = record_of(task, state="done", product=products.read_product(folder, path))
        inputs = job and _inputs(job.burst.acquisition.path, job.burst.orbit.files, task.tec_file)
        record = replace(record, inputs=inputs or {})
    except CslcError as error:
        record, made = record_of(task, state="failed", error=str(error)), False
    worker = f"{socket.gethostname()}:{os.getpid()}"
    record = replace(record, worker=worker, finished=now(), wall_s=time.monotonic() - began_s)
    return Outcome(record, made)


def _ensure_product(task: Task, template: RunConfig, folder: Path) -> tuple[Path, Job | None, bool]:
    """The product, the job that it stands for if that is known, and whether it is new."""
    earlier = [path for _, path in products.product_files(folder, task.key)]
    if foreign := [path for path in earlier if not products.is_ours_to_replace(path)]:
        return foreign[0], None, False
    jobs, errors = _jobs(task, template)
    job = next((job for job in jobs if earlier and products.is_current(earlier[0], job)), None)
    if job:
        path, job, made = earlier[0], None if task.static else job, False
    else:
        (path, job), made = _make_first(jobs, errors), True
    for superseded in set(earlier) - {path}:
        products.remove_product(superseded)
    return path, job, made


def _jobs(task: Task, template: RunConfig) -> tuple[list[Job], list[CslcError]]:
    """A job for each SAFE that can give the burst, and why the others cannot."""
    jobs, errors = [], []
    task = replace(task, orbits=_readable(task.orbits))
    for safe in task.safes:
        try:
            found = list(jobs_of_safe(Safe(safe), task.runconfig(template, safe)))
            if not found:
                raise InputError(f"{safe} no longer holds {task.burst_id}. Run the stack again.")
            jobs.append(found[0])
        except CslcError as error:
            errors.append(error)
    return jobs, errors


def _make_first(jobs: list[Job], errors: list[CslcError]) -> tuple[Path, Job]:
    messages = list(map(str, errors))
    for job in jobs:
        try:
            with PixelReader() as reader:
                return make_product(job, reader), job
        except CslcError as error:
            messages.append(str(error))
    raise InputError(" ".join(dict.fromkeys(messages)))


def _readable(orbits: tuple[Path, ...]) -> tuple[Path, ...]:
    """A damaged file is passed over if another can serve."""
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
