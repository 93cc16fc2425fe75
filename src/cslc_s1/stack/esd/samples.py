"""The samples of burst overlaps that a stack keeps, so that a new date needs no earlier SAFE."""

import contextlib
import functools
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import shapely

from cslc_s1.burst_db.grids import derived_box
from cslc_s1.burst_db.passes import next_burst
from cslc_s1.errors import CslcError, InputError
from cslc_s1.insar.overlaps import (
    OverlapLook,
    OverlapSample,
    read_overlap,
    sample_overlap,
    sampling_settings,
)
from cslc_s1.io.fingerprint import digest
from cslc_s1.processing.plan import Job
from cslc_s1.processing.terrain import dem_identity_under
from cslc_s1.product.metadata import fingerprints_of
from cslc_s1.product.record import LUTS, ORBIT, SAFE, orbit_rank, product_settings
from cslc_s1.records import DEM_HEIGHTS, Input, Record
from cslc_s1.reporting.statistics import grouped
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.sentinel1.orbit_files import select_orbit
from cslc_s1.sentinel1.pixels import NotingReader, PixelReader
from cslc_s1.stack.esd.offsets import ESD_FOLDER
from cslc_s1.stack.jobs import StackJob
from cslc_s1.stack.lanes import ZippedSwath, zipped_swaths
from cslc_s1.stack.plan import StackPlan
from cslc_s1.stack.worker import burst_job, sound_orbits

_NAME = re.compile(r"(t\d{3}_\d{6}_iw[123])_(\d{8}T\d{4})_(\d+)_([0-9a-f]{24})\.npz")


@dataclass(frozen=True, slots=True, kw_only=True)
class SampleFile:
    """The name of a sample: the earlier of its two bursts, the time, and a digest of its record."""

    burst_id: BurstId
    start: datetime
    epsg: int
    digest: str

    def path(self, folder: Path) -> Path:
        """Return the sample's path in a stack's folder."""
        name = f"{self.burst_id}_{self.start:%Y%m%dT%H%M}_{self.epsg}_{self.digest}.npz"
        return folder / ESD_FOLDER / name


@dataclass(frozen=True, slots=True)
class BurstOverlap:
    """The jobs of a burst and of the next one, on one pass."""

    earlier: StackJob
    later: StackJob

    @property
    def burst_id(self) -> BurstId:
        """The earlier burst, by which the overlap is known."""
        return self.earlier.burst.burst_id

    @property
    def jobs(self) -> tuple[StackJob, StackJob]:
        """Both jobs."""
        return self.earlier, self.later

    @property
    def is_on_disk(self) -> bool:
        """Whether both bursts can be read without being fetched."""
        return all(any(job.burst.safes.values()) for job in self.jobs)


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """How the sampling of a swath's overlaps ended."""

    samples: list[tuple[SampleFile, Record]]
    errors: list[str]  # why an overlap cannot be sampled
    fault: CslcError | None  # why one was not, though another run may succeed
    verified: Collection[ZippedSwath]


def sample_files(folder: Path) -> list[SampleFile]:
    """Return the samples that a stack holds, the oldest file first."""
    paths = sorted(folder.glob(f"{ESD_FOLDER}/*.npz"), key=lambda path: path.lstat().st_mtime_ns)
    return [
        SampleFile(
            burst_id=BurstId.parse(n[1]),
            start=datetime.fromisoformat(n[2]),
            epsg=int(n[3]),
            digest=n[4],
        )
        for path in paths
        if (n := _NAME.fullmatch(path.name))
    ]


def overlaps_of(plan: StackPlan, jobs: Iterable[StackJob]) -> list[BurstOverlap]:
    """Return the overlaps among the bursts of a pass, or if none, those with their neighbours.

    So a stack of one burst, as a small crop is, uses the bursts before and after it in any SAFE.
    """
    own = {job.burst.burst_id: job for job in jobs}
    if overlaps := _consecutive(own):
        return overlaps
    beside = {}
    for burst_id, job in own.items():
        for name in next_burst(burst_id, -1), next_burst(burst_id):
            if burst := plan.selected.find(name, job.burst.start):
                neighbour = plan.job_of(burst, job.overpass, job.settings)
                beside[name] = neighbour.replacing(job.replaces)
    return _consecutive({name: job for name, job in beside.items() if not job.lacks} | own)


def by_swath(overlaps: Iterable[BurstOverlap]) -> list[list[BurstOverlap]]:
    """Return some overlaps in a list for each swath of each pass."""
    return list(grouped(overlaps, lambda o: (o.earlier.overpass, o.burst_id.swath)).values())


def shapes_samples(setting: str) -> bool:
    """Return whether a product's setting also shapes the samples of its overlaps."""
    return setting.startswith(LUTS) or setting in (DEM_HEIGHTS, "processing.polarization")


def check_swath(overlaps: Sequence[BurstOverlap]) -> dict[BurstId, Record]:
    """Return what the samples of some overlaps would be made from now, on a worker."""
    records, job_of = {}, _sampling_jobs({j.burst.burst_id: j for o in overlaps for j in o.jobs})
    with PixelReader(verify=False) as reader:
        for overlap in overlaps:
            looks = None
            with contextlib.suppress(CslcError):  # a SAFE that is gone or damaged is no reason
                if overlap.is_on_disk:
                    looks = read_overlap(job_of(overlap.earlier), job_of(overlap.later), reader)
            records[overlap.burst_id] = _made_from(overlap, looks)
    return records


def sample_swath(
    overlaps: Sequence[BurstOverlap], epsgs: Mapping[BurstId, int], trusted: Collection[Path]
) -> Sampling:
    """Sample and save some overlaps of one swath, on a worker, each in a given projection.

    Zips that are not `trusted` are verified as they are read. If a SAFE proves damaged, all the
    overlaps are sampled again without it.
    """
    jobs = {job.burst.burst_id: job for overlap in overlaps for job in overlap.jobs}
    unchecked = {
        safe
        for job in jobs.values()
        for safe in job.burst.safes
        if not job.settings.verify_checksums or (safe in trusted and job.is_as_planned(safe))
    }
    sound, fault = dict(jobs), None
    while True:
        with NotingReader(unchecked) as reader:
            samples, errors = _sample_each(overlaps, epsgs, sound, reader)
        if not (damaged := {path: cause for path, cause in reader.faults.items() if cause}):
            break
        fault = fault or InputError(next(iter(damaged.values())))
        left = _without_safes(sound, damaged)
        sound = {} if left == sound else left  # so that this ends, whatever a SAFE is called
    for file, sample in samples.items():
        sample.save(file.path(overlaps[0].earlier.folder))
    verified = {
        swath
        for job in sound.values()
        for swath in zipped_swaths(job)
        if swath.path in reader.faults and job.is_as_planned(swath.path)
        if swath.polarization != "dual-pol"  # of which only one TIFF was read
    }
    return Sampling(
        samples=[(file, sample.record) for file, sample in samples.items()],
        errors=errors,
        fault=fault if len(sound) < len(jobs) else None,
        verified=verified,
    )


def _without_safes(
    jobs: Mapping[BurstId, StackJob], damaged: Collection[Path]
) -> dict[BurstId, StackJob]:
    """Return the jobs that have a SAFE which is not damaged, each with only such SAFEs."""
    left = {}
    for name, job in jobs.items():
        if safes := {path: mark for path, mark in job.burst.safes.items() if path not in damaged}:
            left[name] = job.with_safes(safes)
    return left


def _sample_each(
    overlaps: Sequence[BurstOverlap],
    epsgs: Mapping[BurstId, int],
    jobs: Mapping[BurstId, StackJob],
    reader: PixelReader,
) -> tuple[dict[SampleFile, OverlapSample], list[str]]:
    """Return the samples of the overlaps among some jobs, and why any was left out."""
    samples, errors, job_of = {}, [], _sampling_jobs(jobs)
    for overlap in overlaps:
        if not all(job.burst.burst_id in jobs for job in overlap.jobs):
            continue
        try:
            looks = read_overlap(job_of(overlap.earlier), job_of(overlap.later), reader)
            sample = sample_overlap(looks, epsgs[overlap.burst_id])
        except CslcError as error:
            errors.append(str(error))
            continue
        record, start = _made_from(overlap, looks), overlap.earlier.burst.start
        file = SampleFile(
            burst_id=overlap.burst_id,
            start=start.replace(second=0, microsecond=0),
            epsg=sample.epsg,
            digest=digest(record),
        )
        samples[file] = replace(sample, record=replace(record, files={file.path(Path()).name: ""}))
    return samples, errors


def _sampling_jobs(jobs: Mapping[BurstId, StackJob]) -> Callable[[StackJob], Job]:
    """Return a function that plans each burst once, with the settings for sampling."""

    @functools.cache
    def planned(burst_id: BurstId) -> Job:
        job = jobs[burst_id]
        return burst_job(replace(job, settings=sampling_settings(job.settings)))

    return lambda job: planned(job.burst.burst_id)


def _made_from(overlap: BurstOverlap, looks: tuple[OverlapLook, OverlapLook] | None) -> Record:
    """Return the settings and the inputs of an overlap's sample, as far as they can be known."""
    job, inputs = overlap.earlier, {}
    every = product_settings(sampling_settings(job.settings), job.burst.platform, static=False)
    settings = {name: value for name, value in every.items() if shapes_samples(name)}
    first, second = shapely.from_wkt([each.burst.footprint for each in overlap.jobs])
    area = shared if (shared := first & second).area else first
    with contextlib.suppress(CslcError):
        grid = derived_box(area).grid(100.0, 100.0)
        dem, statement = job.settings.dem_file, job.settings.datum_statement
        if dem and (identity := dem_identity_under(dem, statement, grid)):
            settings[DEM_HEIGHTS] = str(identity)
    with contextlib.suppress(CslcError):
        times = job.burst.start, overlap.later.burst.start
        orbit = select_orbit(sound_orbits(job), job.burst.platform, *times)
        inputs[ORBIT] = Input(fingerprints_of(orbit.files), orbit_rank(orbit.kind))
    if looks:
        inputs[SAFE] = Input(" ".join(look.checksum for look in looks))
    return Record(settings=settings, inputs=inputs)


def _consecutive(jobs: Mapping[BurstId, StackJob]) -> list[BurstOverlap]:
    following = ((job, jobs.get(next_burst(burst_id))) for burst_id, job in jobs.items())
    overlaps = (BurstOverlap(earlier, later) for earlier, later in following if later)
    return sorted(overlaps, key=lambda overlap: overlap.earlier.burst.start)
