"""From selected bursts to jobs: one for each burst and date, and one for each burst's geometry."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from functools import cache
from pathlib import Path

from cslc_s1.ancillary.dem import dem_files
from cslc_s1.ancillary.ionex import PAST_MIDNIGHT, days_early, ionex_by_day
from cslc_s1.ancillary.weather import LONGEST_WAIT, read_weather_time
from cslc_s1.burst_db.passes import Pass
from cslc_s1.config.settings import Settings
from cslc_s1.errors import ConfigError, InputError
from cslc_s1.geometry.grid import LonLatBox
from cslc_s1.io.fingerprint import digest, stamp
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.sentinel1.orbit_files import OrbitIndex
from cslc_s1.stack.definition import Definition
from cslc_s1.stack.ground import (
    bounds_in_words,
    dem_bounds,
    dem_exists,
    dem_may_cover,
    product_bytes,
)
from cslc_s1.stack.jobs import Acquired, StackJob
from cslc_s1.stack.selection import Selected
from cslc_s1.stack.sources import Listing

_log = logging.getLogger(__name__)


class StackPlan:
    """The jobs of a selection, each with the input files that would serve it."""

    def __init__(self, definition: Definition, selected: Selected, listing: Listing) -> None:
        if not (definition.orbit_dir or listing.lenient):
            raise ConfigError(
                f"The stack in {definition.folder} has no orbit files. Give --orbit-dir."
            )
        self.definition, self.selected = definition, selected
        orbits, ionex, cubes = listing.orbits(), listing.ionex(), listing.cubes()
        self._orbits, self._stamps = OrbitIndex(orbits), {**orbits, **ionex, **cubes}
        self._ionex = cache(lambda folder: ionex_by_day(_below(ionex, folder), provisional=True))
        self._cubes = cache(lambda folder: _cube_times(_below(cubes, folder)))
        self._shared = cache(_shared_signature)
        self.without_dem = {
            name
            for name in selected.bursts
            if not dem_may_cover(definition.settings_of(name), selected.areas[name])
        }
        bounds = self._dem_bounds()
        self.dem_need = f"a DEM that spans {bounds_in_words(bounds)}" if bounds else ""
        jobs = [job for burst_id in selected.bursts for job in self._jobs_of(burst_id)]
        self.jobs = {job.key: job for job in sorted(jobs, key=StackJob.order)}

    def job_of(self, burst: Acquired, overpass: Pass, settings: Settings | None = None) -> StackJob:
        """Return the job that makes a burst's CSLC, with the burst's own settings by default."""
        settings = settings or self.definition.settings_of(burst.burst_id)
        start, needs = burst.start, []
        orbits = {span.path: span.kind for span in self._orbits.at(burst.platform, start)}
        if not orbits:
            needs.append(_orbit_need(burst))
        tec_files: tuple[Path, ...] = ()
        if settings.tec_dir and settings.processing.corrects("ionosphere"):
            # Two days' maps disagree at midnight, so a pass keeps to its own while that serves.
            days = sorted({max(overpass.day, (start - PAST_MIDNIGHT).date()), start.date()})
            maps = self._ionex(settings.tec_dir)
            serving = (path for day in days for path in maps.get(day, ()))
            if not (tec_files := tuple(sorted(serving, key=_is_provisional))):
                needs.append(f"an IONEX file for {days[0]:%F} (day {days[0]:%j})")
        cubes: tuple[Path, ...] = ()
        if settings.weather_dir and settings.processing.corrects("troposphere"):
            times = self._cubes(settings.weather_dir)
            waits = sorted((abs(time - start), path) for path, time in times.items())
            if not (cubes := tuple(path for wait, path in waits if wait <= LONGEST_WAIT)):
                needs.append(f"a weather cube within 3 hours of {start:%F %H:%M} UTC")
        return StackJob(
            folder=self.definition.folder,
            settings=settings,
            burst=burst,
            overpass=overpass,
            orbits=orbits,
            tec_files=tec_files,
            downloads_maps=self.definition.downloads("tec_dir"),
            cubes=cubes,
            needs=(*needs, *self._dem_need(burst.burst_id)),
            ancillary_stamps={str(p): self._stamps[p] for p in (*orbits, *tec_files, *cubes)},
            shared=self._shared(settings),
        )

    def static_job_of(self, image: StackJob) -> StackJob:
        """Return the job that makes a burst's static layers from the SAFE and orbit of a date."""
        needs = [] if image.orbits else [_orbit_need(image.burst)]
        needs += self._dem_need(image.burst.burst_id)
        return replace(image, static=True, tec_files=(), cubes=(), needs=tuple(needs))

    def size_bytes(self, jobs: Iterable[StackJob]) -> int:
        """Return an estimate of the size of some of the jobs' products."""

        @cache
        def size(burst_id: BurstId, static: bool) -> int:
            if (area := self.selected.areas.get(burst_id)) is None:  # it is not selected
                return 0
            return product_bytes(self.definition.settings_of(burst_id), area, static=static)

        return sum(size(job.burst.burst_id, job.static) for job in jobs)

    def require_dem(self) -> None:
        """Refuse a run whose DEM is not there at all, with the bounds that one needs."""
        remedy = f"Give --dem-file {self.dem_need}."
        for burst_id in self.without_dem:
            if not (dem := self.definition.settings_of(burst_id).dem_file):
                raise ConfigError(f"The stack in {self.definition.folder} has no DEM. {remedy}")
            if not dem_exists(dem):
                raise InputError(f"DEM {dem} does not exist. {remedy}")

    def _jobs_of(self, burst_id: BurstId) -> list[StackJob]:
        jobs = [self.job_of(burst, each) for each, burst in self.selected.bursts[burst_id].items()]
        if self.definition.static_layers:
            jobs.append(self.static_job_of(next((job for job in jobs if job.orbits), jobs[0])))
        return jobs

    def _dem_need(self, burst_id: BurstId) -> list[str]:
        return [self.dem_need] if burst_id in self.without_dem else []

    def _dem_bounds(self) -> LonLatBox | None:
        """Return one box for all the bursts that have a DEM which fails some of them."""
        settings = {name: self.definition.settings_of(name) for name in self.selected.bursts}
        failing = {settings[name].dem_file for name in self.without_dem}
        shown = [(s, self.selected.areas[n]) for n, s in settings.items() if s.dem_file in failing]
        return dem_bounds(shown) if shown else None


def _orbit_need(burst: Acquired) -> str:
    return f"an orbit file of {burst.platform} for {burst.start:%F}"


def _is_provisional(path: Path) -> bool:
    return days_early(path.name) > 0


def _below(paths: Iterable[Path], folder: Path) -> list[Path]:
    return [path for path in paths if path.is_relative_to(folder)]


def _shared_signature(settings: Settings) -> str:
    dem = settings.dem_file
    files = dem_files(dem, settings.datum_statement) if dem and dem_exists(dem) else []
    stamps = [f"{path} {stamp(path)}" for path in (*files, settings.burst_db_file) if path]
    return digest(sorted(settings.kept().items()), stamps)


def _cube_times(paths: Iterable[Path]) -> dict[Path, datetime]:
    times = {}
    for path in paths:
        try:
            times[path] = read_weather_time(path)
        except InputError as error:
            _log.warning("A weather cube is left out: %s", error)
    return times
