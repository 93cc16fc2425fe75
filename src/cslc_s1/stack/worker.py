"""One job on a worker: check its product, or make it. Either may be repeated without harm."""

import contextlib
import logging
import os
import socket
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import shapely

from cslc_s1.ancillary.ionex import read_ionex
from cslc_s1.ancillary.weather import read_weather
from cslc_s1.burst_db.passes import cycles_between
from cslc_s1.clock import utc_now
from cslc_s1.errors import (
    CslcError,
    InputError,
    LaterFormatError,
    OutputError,
    class_name,
    combined,
)
from cslc_s1.io.files import drop_from_memory
from cslc_s1.processing.existing import ancillary_inputs, safe_input
from cslc_s1.processing.plan import Job, plan
from cslc_s1.processing.run import make_product, room_of
from cslc_s1.product.names import product_pattern
from cslc_s1.product.read import check_pixels, open_hdf5
from cslc_s1.product.record import SAFE, read_record
from cslc_s1.records import Input, Reason, Record, is_worse, why_stale
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.sentinel1.orbit_files import read_orbit, select_orbit
from cslc_s1.sentinel1.pixels import PixelReader
from cslc_s1.stack.ground import shown_area
from cslc_s1.stack.jobs import StackJob, named_inputs
from cslc_s1.stack.lanes import ZippedSwath, lane_reader, zipped_swaths
from cslc_s1.stack.products import (
    JobState,
    StoredProduct,
    product_files,
    read_product,
    remove_superseded,
)

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Outcome:
    """The state of a job that has ended, and what the command should say of it."""

    state: JobState
    warnings: tuple[str, ...] = ()  # a Dask worker's own log is elsewhere
    removed: tuple[Path, ...] = ()
    verified: tuple[ZippedSwath, ...] = ()


def check_product(job: StackJob, state: JobState) -> list[Reason] | None:
    """Return why a job's product is stale, as its inputs and its own bytes tell.

    An input that is gone or damaged is no reason, since the product is then better than a new one.
    The result is None if there is no reason, but not every input was compared.
    """
    assert state.product
    product, inputs, is_compared = state.product, {}, True
    try:
        with open_hdf5(job.folder / product.path) as file:
            if not job.static:
                inputs = _ancillary_inputs(job, state, product)
                try:
                    inputs |= _safe_input(file, job, state)
                except CslcError:
                    is_compared = False
        if job.awaits_final:
            inputs, is_compared = _without_interim_inputs(inputs, product), False
        reasons = why_stale(product.record, Record(inputs=inputs))
        # It was written behind the catalog's back, or an earlier run set out to replace it.
        if not reasons and (state.signature is None or state.state != "done"):
            check_pixels(job.folder / product.path)
    except InputError:
        return [damaged(product)]
    return reasons if reasons or is_compared else None


def damaged(product: StoredProduct) -> Reason:
    """Return the reason to make again a product that cannot be read."""
    return Reason(product.path.name, f"{product.path} is damaged")


def run_job(job: StackJob, last_of_lane: BurstId, trusted: Collection[Path]) -> Outcome:
    """Make a job's product, and remove those of ours that it supersedes.

    `last_of_lane` is the last burst of its zipped swath that this worker is to make. The `trusted`
    zips were verified as the job's stamps describe them.
    """
    began_s = time.monotonic()
    ahead = cycles_between(job.burst.burst_id, last_of_lane)  # bursts that the lane reads later
    warnings: list[str] = []
    removed, verified = [], []
    try:
        with _collecting(warnings), lane_reader(job, is_last=ahead <= 0) as reader:
            planned = burst_job(job)
            _require_replaceable(job, planned)
            reader.trusted = [safe for safe in trusted if job.is_as_planned(safe)]
            reader.expect(ahead, room_of(planned.config))
            path, made = make_product(planned, reader)
        safe, product = made.burst.acquisition.path, read_product(job.folder, path)
        if job.settings.verify_checksums and job.is_as_planned(safe):
            verified = [swath for swath in zipped_swaths(job) if swath.path == safe]
        removed = remove_superseded(job.folder, job.key, product, job.replaces)
        tec_file = made.config.dynamic_ancillary_file_group.tec_file
        inputs = named_inputs(safe, list(made.burst.orbit.files), tec_file)
        state = job.state(state="done", product=product, inputs=inputs)
        if ahead > 0 and zipped_swaths(job):  # the memory is better spent on the waiting bursts
            drop_from_memory(path)
    except CslcError as error:
        state = failed(job, error)
    state = replace(
        state, worker=this_worker(), finished=utc_now(), wall_s=time.monotonic() - began_s
    )
    return Outcome(state, tuple(warnings), tuple(removed), tuple(verified))


def failed(job: StackJob, error: CslcError) -> JobState:
    """Return the state of a job that has just failed."""
    return job.state(
        state="failed", error=str(error), error_class=class_name(error), finished=utc_now()
    )


def this_worker() -> str:
    """Return the name by which a job's state knows this process."""
    return f"{socket.gethostname()}:{os.getpid()}"


def burst_job(job: StackJob) -> Job:
    """Return a job as a plain run has it, with the best of its orbit, IONEX and weather files."""
    if not job.orbits:
        raise InputError(f"It needs {job.lacks}.")
    sound = sound_orbits(job) if len(job.orbits) > 1 else job.orbits
    job = replace(
        job,
        orbits={path: job.orbits[path] for path in sound},
        tec_files=tuple(_sound_maps(job)) if len(job.tec_files) > 1 else job.tec_files,
        cubes=tuple(_sound_cubes(job)) if len(job.cubes) > 1 else job.cubes,
    )
    planned = plan(job.runconfig())
    if not planned.jobs:
        raise combined(planned.failures.values())
    return planned.jobs[0].changed(replaces=job.replaces and job.folder / job.replaces.path)


def sound_orbits(job: StackJob) -> list[Path]:
    """Return those of a job's orbit files that can be read. Raises `InputError` if none can."""
    return _sound(job.orbits, read_orbit, "orbit file")


def _sound_maps(job: StackJob) -> list[Path]:
    return _sound(job.tec_files, lambda path: read_ionex(path, job.burst.start), "IONEX file", 1)


def _sound_cubes(job: StackJob) -> list[Path]:
    area = shapely.get_coordinates(shown_area(job.settings, job.burst.footprint)).T
    return _sound(job.cubes, lambda p: read_weather(p, job.burst.start, *area), "weather cube", 1)


def _sound(
    paths: Iterable[Path], read: Callable[[Path], object], kind: str, most: int | None = None
) -> list[Path]:
    """Return the first files that can be read. One that cannot is passed over if another can."""
    sound, errors = [], []
    for path in paths:
        try:
            read(path)
            sound.append(path)
        except InputError as error:
            errors.append(error)
        if len(sound) == most:
            break
    if errors and not sound:
        raise errors[0]
    for passed_over in errors:
        _log.warning("Another %s is used: %s", kind, passed_over)
    return sound


def _ancillary_inputs(job: StackJob, state: JobState, product: StoredProduct) -> dict[str, Input]:
    """Return the digests of the orbit, map and cube that would serve now, as far as any would."""
    orbit = tec_file = cube = None
    with contextlib.suppress(CslcError):
        orbit = select_orbit(sound_orbits(job), product.platform, product.start, product.stop)
    with contextlib.suppress(CslcError):
        tec_file = next(iter(_sound_maps(job)), None)
    with contextlib.suppress(CslcError):
        cube = next(iter(_sound_cubes(job)), None)
    path = job.folder / product.path
    return ancillary_inputs(path, orbit, tec_file, cube, lambda p: state.stamps.get(str(p)))


def _without_interim_inputs(inputs: dict[str, Input], product: StoredProduct) -> dict[str, Input]:
    """Leave out an orbit or a map that is only better, since the final pair is still to come."""
    recorded = product.record.inputs
    return {
        role: now
        for role, now in inputs.items()
        if not (role in recorded and is_worse(recorded[role].rank, now.rank))
    }


def _safe_input(file: h5py.File, job: StackJob, state: JobState) -> dict[str, Input]:
    """Return the digest of the burst, or nothing if its SAFEs are untouched or were discarded."""
    known = {(Path(path).name, mark) for path, mark in state.stamps.items()}
    if all(not mark or (path.name, mark) in known for path, mark in job.burst.safes.items()):
        return {}
    with PixelReader(verify=False) as reader:
        return {SAFE: safe_input(file, burst_job(job), reader, lambda p: state.stamps.get(str(p)))}


def _require_replaceable(job: StackJob, planned: Job) -> None:
    """Refuse to replace a product of a later format, or one that does not record its name."""
    target = product_pattern(planned.config, planned.burst_id, planned.burst)
    for _, path in product_files(job.folder, job.key):
        try:
            is_ours = bool(read_record(path).files)
        except LaterFormatError:
            raise
        except InputError:  # damaged
            continue
        if path == target and not is_ours:
            raise OutputError(
                f"{path} would be overwritten, and cslc-s1 did not write it under that name. "
                "Move or rename it."
            )


@contextlib.contextmanager
def _collecting(warnings: list[str]) -> Iterator[None]:
    """Collect the warnings of this thread only: a worker may run other jobs beside it."""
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
