"""Keeps each pass's timing offset current, and gives it to the jobs of that pass.

A run finds the passes that are due (`passes`), has workers sample their overlaps (`samples`),
solves for each track's offsets (`track`) and stores them (`offsets`), all before their products.
"""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace

import shapely

from cslc_s1.burst_db.grids import derived_box
from cslc_s1.burst_db.passes import Pass
from cslc_s1.errors import CslcError
from cslc_s1.product.record import OFFSET
from cslc_s1.records import Record, why_stale
from cslc_s1.reporting.statistics import grouped
from cslc_s1.stack.catalog import Checksums
from cslc_s1.stack.cluster import Cluster
from cslc_s1.stack.esd.offsets import Offsets
from cslc_s1.stack.esd.passes import EsdPass, esd_passes, find_samples, mark_due
from cslc_s1.stack.esd.samples import BurstOverlap, by_swath, sample_swath
from cslc_s1.stack.esd.track import TrackMeasurement
from cslc_s1.stack.jobs import StackJob
from cslc_s1.stack.review import Review
from cslc_s1.stack.sources import SafeSource

_Passes = Mapping[Pass, EsdPass]

_SAMPLING_S = 1.0  # of one swath of one pass

_log = logging.getLogger(__name__)


def jobs_with_offsets(
    review: Review, cluster: Cluster, source: SafeSource, checksums: Checksums
) -> Iterator[list[tuple[StackJob, CslcError | None]]]:
    """Yield batches of jobs to do, each with its pass's offset, or else with why that is not known.

    They are the review's, and those whose products have another offset than their pass now has.
    There is one batch, unless the source keeps only a few passes on disk at once.
    """
    passes, offsets = esd_passes(review), review.offsets
    if not passes:
        yield [(job, None) for job in review.to_do]
        return
    find_samples(review, passes.values())
    mark_due(review, passes.values(), cluster)
    busy = {job.overpass for job in review.to_do}
    busy |= {each.overpass for each in passes.values() if each.is_due or _outdated(each, offsets)}
    order = sorted(busy, key=lambda overpass: overpass.day)
    size = source.passes_at_once or len(order) or 1
    for first in range(0, len(order), size):
        batch = order[first : first + size]
        with_esd = [passes[overpass] for overpass in batch if overpass in passes]
        due = grouped((each for each in with_esd if each.is_due), lambda each: each.overpass.track)
        tracks = [TrackMeasurement(new, passes.values(), offsets.passes) for new in due.values()]
        if unsampled := [overlap for track in tracks for overlap in track.unsampled()]:
            _log.info("Overlaps to sample for spectral diversity: %d.", len(unsampled))
            _sample(list(_fetched(unsampled, passes, source)), passes, cluster, checksums)
        for track in tracks:
            track.solve()
        offsets.write()
        measured = (each for each in with_esd if not each.is_due)
        jobs = {job.key: job for each in measured for job in _outdated(each, offsets)}
        jobs |= {job.key: job for job in review.to_do if job.overpass in batch}
        in_order = sorted(jobs.values(), key=StackJob.order)
        yield [_with_offset(job, passes, offsets) for job in in_order]
    offsets.write()


def _outdated(each: EsdPass, offsets: Offsets) -> list[StackJob]:
    """Return the jobs of a pass's products that hold another offset than the pass has."""
    if not (offset := offsets.input(each.overpass)):
        return []
    wanted = Record(inputs={OFFSET: offset})
    return [
        each.jobs[key]
        for key, product in each.products.items()
        if key in each.jobs and product.ours and why_stale(product.record, wanted)
    ]


def _with_offset(
    job: StackJob, passes: _Passes, offsets: Offsets
) -> tuple[StackJob, CslcError | None]:
    if not job.uses_esd:
        return job, None
    if (each := passes[job.overpass]).is_due:
        assert each.fault
        return job, type(each.fault)(f"It needs its date's timing offset. {each.fault}")
    return replace(job, offset=offsets.passes[job.overpass].for_products()), None


def _fetched(
    overlaps: list[BurstOverlap], passes: _Passes, source: SafeSource
) -> Iterator[BurstOverlap]:
    """Yield overlaps with their SAFEs on disk. One that cannot be had is its pass's fault."""
    jobs = {job.key: job for overlap in overlaps for job in overlap.jobs}
    futures = {key: source.provide([job]) for key, job in jobs.items()}
    for overlap in overlaps:
        each = passes[overlap.earlier.overpass]
        earlier, later = (futures[job.key].result() for job in overlap.jobs)
        if isinstance(earlier, CslcError) or isinstance(later, CslcError):
            each.fault = CslcError(earlier if isinstance(earlier, CslcError) else later)
            continue
        on_disk = BurstOverlap(earlier[0], later[0])
        each.overlaps[each.overlaps.index(overlap)] = on_disk
        yield on_disk


def _sample(
    overlaps: list[BurstOverlap], passes: _Passes, cluster: Cluster, checksums: Checksums
) -> None:
    """Sample overlaps on the cluster. One call does a swath, so that a zip is read once."""
    epsgs = {name: file.epsg for each in passes.values() for name, file in each.samples.items()}
    for overlap in overlaps:
        outline = shapely.from_wkt(overlap.earlier.burst.footprint)
        epsgs.setdefault(overlap.burst_id, derived_box(outline).epsg)
    calls = [
        (swath, epsgs, {path for overlap in swath for path in checksums.trusted(overlap.earlier)})
        for swath in by_swath(overlaps)
    ]
    for (swath, *_), result in cluster.map(sample_swath, calls, _SAMPLING_S):
        each = passes[swath[0].earlier.overpass]
        if isinstance(result, CslcError):
            each.fault = result
            continue
        each.errors += result.errors
        each.fault = result.fault or each.fault
        checksums.remember(result.verified)
        for file, record in result.samples:
            each.add_sample(file)
            each.wanted[file.burst_id] = replace(record, files={})
