"""The samples of burst overlaps that a stack keeps, so that a new date needs no earlier SAFE."""

import functools
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import product
from pathlib import Path

import shapely

from cslc_s1.burst_db.grids import derived_box
from cslc_s1.errors import CslcError
from cslc_s1.insar.overlaps import OverlapSample, measuring_config, sample_overlap
from cslc_s1.insar.pairs import split_passes
from cslc_s1.io.fingerprint import digest
from cslc_s1.processing.plan import Job
from cslc_s1.reporting.statistics import grouped
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.sentinel1.pixels import NotingReader, PixelReader
from cslc_s1.stack.inputs import IndexedSafe
from cslc_s1.stack.offsets import ESD_FOLDER
from cslc_s1.stack.plan import Task
from cslc_s1.stack.swaths import ZippedSwath, zipped_swaths
from cslc_s1.stack.worker import job_of

_NAME = re.compile(r"(t\d{3}_\d{6}_iw[123])_(\d{8}T\d{4})_(\d+)_([0-9a-f]+)\.npz")
_ONE_BURST = timedelta(seconds=4)


@dataclass(frozen=True, slots=True, kw_only=True)
class SampleFile:
    """The name of a sample: the earlier of its two bursts, the time, and what it was made from."""

    burst_id: str
    start: datetime
    epsg: int
    inputs: str  # a digest

    def path(self, folder: Path) -> Path:
        """Return the sample's path in a stack's folder."""
        name = f"{self.burst_id}_{self.start:%Y%m%dT%H%M}_{self.epsg}_{self.inputs}.npz"
        return folder / ESD_FOLDER / name


@dataclass(frozen=True, slots=True)
class BurstOverlap:
    """The tasks of a burst and of the next one, on one date."""

    earlier: Task
    later: Task

    def sample_file(self, epsg: int | None) -> SampleFile:
        """Return the name of its sample, in the projection that other dates have, if any."""
        start = self.earlier.start.replace(second=0, microsecond=0)
        return SampleFile(
            burst_id=self.earlier.burst_id,
            start=start,
            epsg=epsg or derived_box(shapely.from_wkt(self.earlier.footprint)).epsg,
            inputs=digest(self.earlier.signature, self.later.signature),
        )


def sample_files(folder: Path) -> list[SampleFile]:
    """Return the samples that a stack holds."""
    names = (_NAME.fullmatch(path.name) for path in sorted(folder.glob(f"{ESD_FOLDER}/*.npz")))
    return [
        SampleFile(burst_id=n[1], start=datetime.fromisoformat(n[2]), epsg=int(n[3]), inputs=n[4])
        for n in names
        if n
    ]


def overlaps_of(tasks: Iterable[Task], safes: Collection[IndexedSafe]) -> list[BurstOverlap]:
    """Return the overlaps among the bursts of a pass, or if none, those with their neighbours.

    So a stack of one burst, as a small crop is, uses the bursts before and after it in any SAFE.
    """
    chosen = {BurstId.parse(task.burst_id): task for task in tasks}
    if overlaps := _consecutive(chosen):
        return overlaps
    beside: dict[BurstId, Task] = {}
    for task, safe in product(chosen.values(), safes):
        for burst in safe.bursts:
            is_near = abs(burst.start - task.start) < _ONE_BURST
            if is_near and burst.burst_id[-1] == task.burst_id[-1]:
                burst_id = BurstId.parse(burst.burst_id)
                spares = beside[burst_id].safes if burst_id in beside else ()
                beside[burst_id] = replace(
                    task,
                    burst_id=burst.burst_id,
                    start=burst.start,
                    footprint=burst.footprint,
                    safes=tuple(dict.fromkeys((safe.path, *spares))),
                )
    return _consecutive(beside | chosen)


def neighbours_of(tasks: Iterable[Task], safes: Collection[IndexedSafe]) -> list[Task]:
    """Return the bursts beyond some tasks' own that spectral diversity will need."""
    images = {t.key: t for t in tasks if t.template.processing.correction_luts.esd and not t.static}
    return [
        task
        for of_track in grouped(images.values(), lambda each: each.burst_id[:4]).values()
        for of_pass in split_passes(of_track)
        for overlap in overlaps_of(of_pass, safes)
        for task in (overlap.earlier, overlap.later)
        if task.key not in images
    ]


def ids_beside(names: Iterable[str]) -> frozenset[str]:
    """Return the IDs of the bursts before and after some in their swaths."""
    burst_ids = map(BurstId.parse, names)
    return frozenset(str(replace(b, number=b.number + i)) for b in burst_ids for i in (-1, 1))


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """How the sampling of a swath's overlaps ended."""

    errors: list[str]  # why an overlap cannot be sampled
    fault: str  # why one was not, though another run may succeed
    verified: Collection[ZippedSwath]


def sample_swath(
    overlaps: Sequence[tuple[BurstOverlap, SampleFile]], trusted: Collection[Path] = ()
) -> Sampling:
    """Sample and save some overlaps of one swath, on a worker.

    Zips that are not `trusted` are verified in the same pass. If a SAFE is damaged, nothing of
    that pass is kept, and the next goes without it.
    """
    tasks = {task.burst_id: task for each, _ in overlaps for task in (each.earlier, each.later)}
    unchecked = {
        safe
        for task in tasks.values()
        for safe in task.safes
        if not task.template.input_file_group.verify_checksums
        or (safe in trusted and task.is_as_planned(safe))
    }
    sound, fault = dict(tasks), ""
    while True:
        with NotingReader(unchecked) as reader:
            samples, errors = _sample_each(overlaps, sound, reader)
        if not (damaged := {path: cause for path, cause in reader.faults.items() if cause}):
            break
        fault, before = fault or next(iter(damaged.values())), sound
        sound = {
            name: replace(task, safes=safes)
            for name, task in before.items()
            if (safes := tuple(safe for safe in task.safes if safe not in damaged))
        }
        sound = {} if sound == before else sound  # so that this ends, whatever a SAFE is called
    for path, sample in samples.items():
        sample.save(path)
    verified = {
        swath
        for task in sound.values()
        for swath in zipped_swaths(task)
        if swath.path in reader.faults and task.is_as_planned(swath.path)
        if swath.polarization != "dual-pol"  # of which only one TIFF was read
    }
    return Sampling(
        errors=errors, fault=fault if len(sound) < len(tasks) else "", verified=verified
    )


def _sample_each(
    overlaps: Sequence[tuple[BurstOverlap, SampleFile]],
    tasks: Mapping[str, Task],
    reader: PixelReader,
) -> tuple[dict[Path, OverlapSample], list[str]]:
    """Return the samples of the overlaps among some tasks, by path, and why any was left out."""

    @functools.cache
    def job(burst_id: str) -> Job:
        task = tasks[burst_id]
        return job_of(replace(task, template=measuring_config(task.template)))

    samples, errors = {}, []
    for overlap, file in overlaps:
        earlier, later = overlap.earlier.burst_id, overlap.later.burst_id
        try:
            if earlier in tasks and later in tasks:
                sample = sample_overlap(job(earlier), job(later), file.epsg, reader)
                samples[file.path(overlap.earlier.folder)] = sample
        except CslcError as error:
            errors.append(str(error))
    return samples, errors


def _consecutive(tasks: Mapping[BurstId, Task]) -> list[BurstOverlap]:
    following = ((task, tasks.get(replace(b, number=b.number + 1))) for b, task in tasks.items())
    overlaps = (BurstOverlap(earlier, later) for earlier, later in following if later)
    return sorted(overlaps, key=lambda overlap: overlap.earlier.start)
