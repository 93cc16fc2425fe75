"""Lanes: the jobs of one swath of one zip, which one worker does in turn.

A zipped TIFF can only be inflated from its start, so the worker keeps its reader from job to job.
"""

import contextlib
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from cslc_s1.io.fingerprint import stamp
from cslc_s1.reporting.statistics import grouped
from cslc_s1.sentinel1.extracted import is_burst_tiff
from cslc_s1.sentinel1.pixels import PixelReader
from cslc_s1.stack.jobs import StackJob
from cslc_s1.threads import available_cores


class ZippedSwath(NamedTuple):
    """The TIFFs of one swath in a zip."""

    path: Path
    swath: int
    polarization: str  # as the runconfig chooses it

    @property
    def name(self) -> str:
        """The name by which the catalog remembers it, within its zip."""
        return f"IW{self.swath} {self.polarization}"


_Stamps = dict[Path, str]  # of the zips that a reader may have open

_waiting: dict[ZippedSwath, tuple[_Stamps, PixelReader]] = {}  # the longest unused first
_lock = threading.Lock()


def zipped_swaths(job: StackJob) -> list[ZippedSwath]:
    """Return the swaths of zips that a job may read its pixels from."""
    swath, polarization = job.burst.burst_id.swath, job.settings.processing.polarization
    return [
        ZippedSwath(safe, swath, polarization)
        for safe in job.burst.safes
        if not job.static and safe.is_file() and not is_burst_tiff(safe)
    ]


def in_lanes(jobs: Iterable[StackJob]) -> list[list[StackJob]]:
    """Return jobs in lists that one worker should do in turn.

    Those of a zipped swath share its reader. A crop's bursts share their annotation, orbit and
    maps, which take a quarter of their time.
    """

    def lane(job: StackJob) -> object:
        if job.settings.processing.geocoding.bbox and not job.static:
            return _lane_of(job) or (job.overpass, job.burst.burst_id.swath)
        return _lane_of(job) or job.key

    return list(grouped(jobs, lane).values())


@contextlib.contextmanager
def lane_reader(job: StackJob, *, is_last: bool) -> Iterator[PixelReader]:
    """Yield a reader of a job's pixels: the one that its lane left here, if no zip has changed."""
    lane, stamps = _lane_of(job), {safe: stamp(safe) for safe in job.burst.safes}
    verify = job.settings.verify_checksums
    with _lock:
        earlier, reader = _waiting.pop(lane) if lane in _waiting else ({}, None)
    has_changed = any(stamps[safe] != earlier[safe] for safe in stamps.keys() & earlier.keys())
    if reader and (has_changed or reader.verify != verify):
        reader.close()
        earlier, reader = {}, None
    reader = reader or PixelReader(verify)
    try:
        yield reader
    finally:
        if lane and not is_last:
            _keep_reader(lane, earlier | stamps, reader)
        else:
            reader.close()


def _keep_reader(lane: ZippedSwath, stamps: _Stamps, reader: PixelReader) -> None:
    """Keep a reader for its lane's next job, and close those whose lanes went elsewhere."""
    with _lock:
        if lane in _waiting:
            _waiting.pop(lane)[1].close()
        _waiting[lane] = stamps, reader
        while len(_waiting) > available_cores() + 1:
            _waiting.pop(next(iter(_waiting)))[1].close()


def _lane_of(job: StackJob) -> ZippedSwath | None:
    """Return the zipped swath that a job will read unless it fails, if there is one."""
    return next(iter(zipped_swaths(job)), None)
