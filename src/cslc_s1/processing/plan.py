"""From a runconfig to one job for each burst. Reads annotation and orbits, but no pixels."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cslc_s1.burst_db.ids import identify, track_warning
from cslc_s1.clock import utc_now
from cslc_s1.config.model import RunConfig
from cslc_s1.errors import ConfigError, CoverageError, CslcError, InputError
from cslc_s1.geometry.area import box_area
from cslc_s1.geometry.footprint import footprint
from cslc_s1.geometry.grid import LonLatBox, MapGrid
from cslc_s1.product.identification import ProductContext
from cslc_s1.product.names import asks_for_static
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.sentinel1.orbit_files import select_orbit
from cslc_s1.sentinel1.safe import SWATHS, Safe
from cslc_s1.sentinel1.warnings import distant_orbit
from cslc_s1.threads import available_cores

_RELIEF_M = 500.0
_NEARLY_WHOLE = 0.95  # of a burst's valid pixels, which differ a little between processings
_ONE_PROCESSING = timedelta(days=1)  # within which ESA makes all the slices of a pass

_log = logging.getLogger(__name__)


class AbsentBurst(InputError):
    """A burst ID that was asked for is in none of the SAFEs."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Job:
    """One product to make. Plain data, so it can be sent to a worker."""

    config: RunConfig
    burst_id: BurstId
    bursts: tuple[Burst, ...]  # one for each polarization, on the orbit from the orbit file
    spares: tuple["Job", ...] = ()  # the same burst in other slices, should this one be damaged
    kept_grid: MapGrid | None = None  # that of the burst's other dates, where no database is given
    replaces: Path | None = None  # a product that must not give way to one with lines of zeros

    def __post_init__(self) -> None:
        if self.burst.orbit_distance_m >= self.config.input_file_group.max_orbit_distance:
            raise InputError(
                f"{self.burst.acquisition.path}: {distant_orbit(self.burst)} To use it all the "
                "same, raise input_file_group.max_orbit_distance."
            )

    @property
    def burst(self) -> Burst:
        """The burst in its first polarization, for all that the polarizations share."""
        return self.bursts[0]

    @property
    def label(self) -> str:
        """The burst's ID and date, by which messages name the job."""
        return _label(self.burst_id, self.burst)

    def changed(self, **fields: Any) -> "Job":
        """Return this job and its spares with new values for some fields."""
        return replace(self, spares=tuple(replace(s, **fields) for s in self.spares), **fields)

    def product_context(self, grid: MapGrid) -> ProductContext:
        """Return the context of this job's product on a grid, as made now."""
        return ProductContext(
            config=self.config,
            burst_id=self.burst_id,
            bursts=self.bursts,
            grid=grid,
            made=utc_now(),
        )


@dataclass(frozen=True, slots=True)
class RunPlan:
    """The jobs, and why each SAFE or burst that was asked for has none."""

    jobs: list[Job]
    failures: dict[str, CslcError]  # by a job's label, an absent burst's ID or a SAFE's path


def plan(config: RunConfig) -> RunPlan:
    """Return a runconfig's jobs, in the order of their pixels in the files.

    One bad SAFE does not stop the others.

    A burst in two slices is made once, and from the same slice in whatever order they are given.
    """
    config.require_local("this")  # `staging` puts copies in their place
    _require_offset(config)
    candidates: list[Job] = []
    failures: dict[str, CslcError] = {}
    all_read = True
    for path in dict.fromkeys(config.input_file_group.safe_file_path):
        try:
            found = _plan_safe(Safe(path), config)
        except CslcError as error:
            found, all_read = RunPlan([], {str(path): error}), False
        candidates += found.jobs
        failures |= found.failures
    jobs = _one_of_each(candidates)
    labels = [job.label for job in jobs]
    failures = {label: error for label, error in failures.items() if label not in labels}
    if all_read:  # or else a missing burst may well be in the SAFE that failed
        failures |= _absent(config, [*labels, *failures])
    return RunPlan(jobs, failures)


def choose_polarizations(safe: Safe, choice: str) -> list[str]:
    """Return the polarizations of a SAFE that `co-pol`, `cross-pol` or `dual-pol` means."""
    return polarizations_among(safe.polarizations, choice, safe.acquisition.path)


def polarizations_among(held: Sequence[str], choice: str, safe: Path) -> list[str]:
    """Return those of a SAFE's polarizations that a choice means."""
    co_pol = [name for name in held if name[0] == name[1]]
    cross_pol = [name for name in held if name[0] != name[1]]
    kinds = {"co-pol": [co_pol], "cross-pol": [cross_pol], "dual-pol": [co_pol, cross_pol]}[choice]
    if not all(kinds):
        raise InputError(
            f"{safe} holds only {' and '.join(held)}, which is not "
            f"{choice}. Change processing.polarization."
        )
    return [names[0] for names in kinds]


def threads_of(config: RunConfig) -> int:
    """Return the number of threads that one burst may use."""
    return config.worker.threads or available_cores()


def _require_offset(config: RunConfig) -> None:
    """Refuse a CSLC that would claim spectral diversity, with no offset and no reason for that."""
    luts = config.processing.correction_luts
    is_stated = luts.esd_offset.is_measured or luts.esd_offset.unmeasured
    if luts.esd and not is_stated and not asks_for_static(config):
        raise ConfigError(
            "processing.correction_luts.esd is true, but one run cannot measure a date's timing "
            "offset. Use `cslc_s1 stack --esd`; or give esd_offset.azimuth_s, and for a reference "
            "date deviation_s: 0; or set esd: false."
        )


def _plan_safe(safe: Safe, config: RunConfig) -> RunPlan:
    """Return the jobs and failures of the wanted bursts of one SAFE."""
    wanted = set(map(BurstId.parse, config.input_file_group.burst_id))
    swaths = sorted({burst_id.swath for burst_id in wanted}) or SWATHS
    first, *others = choose_polarizations(safe, config.processing.polarization)
    bursts = safe.bursts(first, swaths)
    partners = {p: {(b.swath, b.index): b for b in safe.bursts(p, swaths)} for p in others}
    if warning := bursts and track_warning(bursts[0]):
        _log.warning("%s", warning)

    def is_wanted(burst: Burst) -> bool:
        bbox = config.processing.geocoding.bbox
        return identify(burst) in wanted if wanted else _may_show(burst, bbox)

    found = RunPlan([], {})
    # Selected before the orbit is read: an orbit file may well miss bursts that are not wanted.
    for burst in filter(is_wanted, bursts):
        try:
            found.jobs.append(_job(config, burst, partners))
        except CslcError as error:
            found.failures[_label(identify(burst), burst)] = error
    for swath, other in safe.swaths_without(first).items():
        lost = list(filter(is_wanted, safe.bursts(other, {swath} & set(swaths))))
        lack = _lack_of(first, swath, safe.acquisition.path)
        if wanted or not found.jobs:
            found.failures.update({_label(identify(burst), burst): lack for burst in lost})
        elif lost:
            _log.warning("%s", lack)
    return found


def _lack_of(polarization: str, swath: int, safe: Path) -> InputError:
    return InputError(
        f"{safe} has no {polarization} annotation for IW{swath}, only the other polarization's. "
        "Download the whole SAFE, or change processing.polarization."
    )


def _job(config: RunConfig, burst: Burst, partners: dict[str, dict[tuple[int, int], Burst]]) -> Job:
    """Return a burst's job, with its other polarizations, on the orbit from the orbit files."""
    bursts, acquisition = [burst], burst.acquisition
    for polarization, by_place in partners.items():
        if (burst.swath, burst.index) not in by_place:
            raise _lack_of(polarization, burst.swath, acquisition.path)
        bursts.append(by_place[burst.swath, burst.index])
    orbit_files = config.input_file_group.orbit_file_path
    orbit = select_orbit(orbit_files, acquisition.platform, burst.start, burst.stop)
    on_orbit = tuple(each.with_orbit(orbit) for each in bursts)
    return Job(config=config, burst_id=identify(burst, orbit), bursts=on_orbit)


def _may_show(burst: Burst, bbox: LonLatBox | None) -> bool:
    """Return whether a burst may reach a bbox.

    The annotated heights are coarse, so the near and far edges are given room.
    """
    if bbox is None:
        return True
    given_m = burst.terrain_heights_m
    heights_m = np.linspace(min(given_m) - _RELIEF_M, max(given_m) + _RELIEF_M, len(given_m))
    widest = replace(burst, terrain_heights_m=tuple(heights_m))
    return footprint(*widest.outline()).intersects(box_area(*bbox))


def _one_of_each(candidates: list[Job]) -> list[Job]:
    """Return the best slice of each burst, in the given order, with the others as its spares."""
    rivals: dict[str, list[Job]] = {}
    for job in candidates:
        rivals.setdefault(job.label, []).append(job)
    ranked = {
        label: sorted(jobs, key=partial(_merit, rivals=jobs), reverse=True)
        for label, jobs in rivals.items()
    }
    return [
        replace(job, spares=tuple(ranked[job.label][1:]))
        for job in candidates
        if ranked[job.label][0] is job
    ]


def _merit(job: Job, rivals: list[Job]) -> tuple[int, int, str, str]:
    """Return a slice's rank among those that hold the same burst; the highest is best.

    The newest processing comes first, then the slice that holds more, then the later by name.
    """
    burst, acquisition = job.burst, job.burst.acquisition
    newer = sum(_supersedes(rival.burst, burst) for rival in rivals)
    return -newer, math.prod(burst.valid.shape), acquisition.name, str(acquisition.path)


def _supersedes(new: Burst, old: Burst) -> bool:
    """Return whether a burst is a later processing of another, and not just the next slice's."""
    new_time, old_time = new.acquisition.processed, old.acquisition.processed
    if not (new_time and old_time):
        return False
    whole = math.prod(new.valid.shape) >= _NEARLY_WHOLE * math.prod(old.valid.shape)
    same_slice = new.index == old.index
    return whole and new_time - old_time > (timedelta(0) if same_slice else _ONE_PROCESSING)


def _label(burst_id: BurstId, burst: Burst) -> str:
    return f"{burst_id} {burst.start:%Y-%m-%d}"


def _absent(config: RunConfig, labels: list[str]) -> dict[str, AbsentBurst]:
    """Return a failure for each wanted burst that was not found. Raise if none was."""
    inputs, bbox = config.input_file_group, config.processing.geocoding.bbox
    missing = sorted(set(inputs.burst_id) - {label.split()[0] for label in labels})
    safes = ", ".join(map(str, inputs.safe_file_path))
    if not labels and bbox and not missing:
        raise CoverageError(
            f"processing.geocoding.bbox {list(bbox)} lies outside every burst of {safes}. Give it "
            "as [west, south, east, north] in degrees; `cslc_s1 info` shows where the bursts lie."
        )
    remedy = "`cslc_s1 info` lists a SAFE's bursts."
    if not labels:
        wanted = " or ".join(missing) or "with data"
        raise InputError(f"{safes}: no burst {wanted} is there. {remedy}")
    return {name: AbsentBurst(f"{safes}: no burst {name} is there. {remedy}") for name in missing}
