"""From indexed SAFEs to one task for each burst and date, and one for each burst's geometry."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import shapely
from pyproj import Geod

from cslc_s1.ancillary.dem import dem_files
from cslc_s1.ancillary.ionex import ionex_by_day, ionex_day
from cslc_s1.ancillary.weather import LONGEST_WAIT, read_weather_time
from cslc_s1.config.model import RunConfig
from cslc_s1.errors import InputError
from cslc_s1.geometry.grid import LonLatBox
from cslc_s1.io.fingerprint import digest, stamp
from cslc_s1.product.traits import listed
from cslc_s1.sentinel1.orbit_files import ORBIT_KINDS, OrbitIndex
from cslc_s1.stack.coverage import bounds_in_words, dem_bounds, dem_may_cover, is_there, shown_area
from cslc_s1.stack.inputs import IndexedBurst, IndexedSafe, Listing
from cslc_s1.stack.records import STATIC, Key
from cslc_s1.stack.request import Selection
from cslc_s1.stack.settings import (
    DATABASE,
    DEM,
    TEC_DIR,
    TEC_FILE,
    WEATHER_DIR,
    WEATHER_FILE,
    Settings,
)
from cslc_s1.stack.spec import StackSpec

_REPEAT_CYCLE = timedelta(12)
_BETWEEN_PASSES = timedelta(hours=3)
# Stored bytes for each pixel with data, from full-size products of speckle on hilly ground.
_IMAGE_BYTES = {"complex64": 7.0, "complex64_zero_mantissa": 3.6, "complex32": 3.6}
_PHASES_BYTES = {"complex64": 13.0, "complex64_zero_mantissa": 3.3, "complex32": 3.3}
_STATIC_BYTES = 3.5
_METADATA_BYTES = 500_000

_log = logging.getLogger(__name__)

_Acquisition = tuple[IndexedBurst, IndexedSafe]  # a burst on one date, and a SAFE that holds it


@dataclass(frozen=True, slots=True, kw_only=True)
class Task:
    """A product that the stack should hold. Plain data, so it can be sent to a worker."""

    folder: Path  # the stack's
    template: RunConfig  # its burst's, with stand-ins for its own files
    burst_id: str
    start: datetime
    footprint: str  # WKT
    static: bool = False
    safes: tuple[Path, ...]  # each holds the burst
    orbits: tuple[Path, ...]  # those that span its time, the likely choice first
    orbit_kinds: tuple[str, ...]
    tec_files: tuple[Path, ...]  # the best first
    cubes: tuple[Path, ...]  # the nearest in time first
    has_dem: bool  # one that does not plainly miss it
    needs: tuple[str, ...]  # the inputs for which it must wait
    stamps: Mapping[str, str]  # of its own files, by path
    shared: str  # changes with its settings, and with the stamp of its DEM or burst database
    size_bytes: int  # an estimate
    replaces: Path | None = None  # the product that the catalog has for it

    @property
    def signature(self) -> str:
        """A digest of its settings and the stamps of its inputs. Static layers serve every date."""
        return self.shared if self.static else digest(self.shared, self.stamps)

    @property
    def lacks(self) -> str:
        """The inputs for which it must wait, in words; empty if it has all."""
        return ", and ".join(self.needs)

    @property
    def key(self) -> Key:
        """The burst ID, with the day or `STATIC`."""
        return self.burst_id, STATIC if self.static else f"{self.start:%Y%m%d}"

    def runconfig(self) -> RunConfig:
        """Return the template with this task's burst, files and product type filled in."""
        return self.template.changed(
            {
                "input_file_group.safe_file_path": self.safes,
                "input_file_group.orbit_file_path": self.orbits,
                "input_file_group.burst_id": [self.burst_id],
                TEC_FILE: next(iter(self.tec_files), None),
                WEATHER_FILE: next(iter(self.cubes), None),
                "product_path_group.product_path": self.folder,
                "primary_executable.product_type": "CSLC_S1_STATIC" if self.static else "CSLC_S1",
            }
        )

    def is_as_planned(self, safe: Path) -> bool:
        """Return whether a SAFE is still as it was when the task was planned."""
        return stamp(safe) == self.stamps.get(str(safe))

    def with_safe(self, path: Path) -> "Task":
        """Return this task as it is planned once its SAFE has arrived, at a path."""
        others = {name: mark for name, mark in self.stamps.items() if Path(name) not in self.safes}
        return replace(self, safes=(path,), stamps={str(path): stamp(path)} | others)

    def no_worse_than(self, orbit_kind: str, ionex: str | None) -> "Task":
        """Return this task without the orbit and IONEX files that are worse than a product's."""
        if self.static:
            return self
        least = ORBIT_KINDS.index(orbit_kind) if orbit_kind in ORBIT_KINDS else len(ORBIT_KINDS)
        count = sum(ORBIT_KINDS.index(kind) <= least for kind in self.orbit_kinds)
        used = ionex_day(ionex or "")
        tec_files = tuple(
            p for p in self.tec_files if not used or (ionex_day(p.name) or used) <= used
        )
        needs = list(self.needs)
        if self.orbits and not count:
            needs.append(f"an orbit file as good as the {orbit_kind} that it was made with")
        if self.tec_files and not tec_files:
            needs.append(f"an IONEX file as good as {ionex}, which it was made with")
        return replace(
            self,
            orbits=self.orbits[:count],
            orbit_kinds=self.orbit_kinds[:count],
            tec_files=tec_files,
            needs=tuple(needs),
        )


@dataclass(frozen=True, kw_only=True)
class StackPlan:
    """The tasks of a stack, and what its inputs lack."""

    tasks: tuple[Task, ...]  # by date, so that whole dates finish first; then as a zip holds them
    gaps: tuple[Key, ...]  # bursts that no SAFE holds on a date on which their track has others
    absent_ids: tuple[str, ...]  # asked for, and in no SAFE of the selected dates and area
    uncropped_ids: tuple[str, ...]  # selected, but beside the box that the stack is cropped to
    unreadable: tuple[IndexedSafe, ...]
    dem_bounds: LonLatBox | None  # that a DEM must cover, if the one that is given does not

    def warnings(self) -> Iterator[str]:
        """Yield a warning for the bursts that were asked for and have no task."""
        for burst_id in self.absent_ids:
            yield f"No SAFE of the chosen dates and area holds {burst_id}."
        if self.uncropped_ids:
            yield (
                f"Left out, as the stack's crop misses them: {listed(list(self.uncropped_ids))}. "
                "Give --crop with their area, or --without crop."
            )

    def pauses(self) -> Iterator[tuple[int, date, date]]:
        """Yield a track and two of its dates wherever a whole repeat cycle is missing between."""
        passes = sorted({(int(task.burst_id[1:4]), task.start.date()) for task in self.tasks})
        for (track, earlier), (next_track, later) in pairwise(passes):
            if track == next_track and later - earlier > _REPEAT_CYCLE + timedelta(1):
                yield track, earlier, later


def plan_stack(spec: StackSpec, listing: Listing, safes: Iterable[IndexedSafe]) -> StackPlan:
    """Return the tasks that a run selects from indexed SAFEs. No SAFE is opened."""
    safes, selection = sorted(safes, key=lambda safe: (safe.provisional, safe.path)), spec.selection
    acquisitions = _select(safes, selection)
    absent_ids = spec.request.selection.burst_ids - acquisitions.keys()
    templates = {name: spec.template(name) for name in acquisitions}
    areas = {
        name: shown_area(templates[name], *{seen[0][0].footprint for seen in days.values()})
        for name, days in acquisitions.items()
    }
    uncropped_ids = [name for name, area in areas.items() if area.is_empty]
    acquisitions = {name: days for name, days in acquisitions.items() if name not in uncropped_ids}
    gaps = sorted(_gaps(acquisitions))
    if selection.common_only:
        incomplete = {burst_id for burst_id, _ in gaps}
        acquisitions = {name: days for name, days in acquisitions.items() if name not in incomplete}
        gaps = []
    dems = {name: spec.settings(name)[DEM] for name in acquisitions}
    bare = {name for name in acquisitions if not dem_may_cover(dems[name], areas[name])}
    alike = [name for name in acquisitions if dems[name] in {dems[each] for each in bare}]
    bounds = dem_bounds((templates[name], areas[name]) for name in alike) if bare else None
    planner = _Planner(spec, listing)
    tasks = [
        task
        for name, days in acquisitions.items()
        for task in planner.tasks_of_burst(name, days, bounds if name in bare else None)
    ]
    asked_for = selection.burst_ids or selection.area is not None
    return StackPlan(
        tasks=tuple(
            sorted(tasks, key=lambda t: (t.static, t.start.date(), t.burst_id[-1], t.burst_id))
        ),
        gaps=tuple(gaps),
        absent_ids=tuple(sorted(absent_ids)),
        uncropped_ids=tuple(sorted(uncropped_ids)) if asked_for else (),
        unreadable=tuple(safe for safe in safes if safe.error),
        dem_bounds=bounds,
    )


class _Planner:
    def __init__(self, spec: StackSpec, listing: Listing) -> None:
        self._spec, self._orbits = spec, OrbitIndex(listing.orbits)
        self._stamps = {**listing.safes, **listing.orbits, **listing.ionex, **listing.cubes}
        self._ionex = cache(lambda folder: ionex_by_day(_below(listing.ionex, folder)))
        self._cubes = cache(lambda folder: _cube_times(_below(listing.cubes, folder)))
        self._shared_stamps = cache(_shared_stamps)

    def tasks_of_burst(
        self, burst_id: str, days: Mapping[date, list[_Acquisition]], dem_needed: LonLatBox | None
    ) -> list[Task]:
        template, settings = self._spec.template(burst_id), self._spec.settings(burst_id)
        pixels = _pixels(template, days[min(days)][0][0].footprint)
        shared = digest(settings, self._shared_stamps(settings[DEM], settings[DATABASE]))
        for_all = {
            "template": template,
            "has_dem": dem_needed is None,
            "size_bytes": _METADATA_BYTES + round(pixels * _bytes_a_pixel(template)),
        }
        dem = (f"a DEM that spans {bounds_in_words(dem_needed)}",) if dem_needed else ()
        tasks = [self._task(days[day], settings, shared, dem, **for_all) for day in sorted(days)]
        if not self._spec.static_layers:
            return tasks
        first = next((task for task in tasks if task.orbits), tasks[0])
        static = replace(
            first,
            static=True,
            tec_files=(),
            cubes=(),
            needs=first.needs[: not first.orbits] + dem,
            size_bytes=_METADATA_BYTES + round(pixels * _STATIC_BYTES),
        )
        return [*tasks, static]

    def _task(
        self,
        seen: list[_Acquisition],
        settings: Settings,
        shared: str,
        dem: tuple[str, ...],
        **for_all: Any,
    ) -> Task:
        burst, platform = seen[0][0], seen[0][1].platform
        processing, day = for_all["template"].processing, f"{burst.start:%F}"
        orbits = self._orbits.at(platform, burst.start)
        needs = [] if orbits else [f"an orbit file of {platform} for {day}"]
        tec_files: tuple[Path, ...] = ()
        cubes: tuple[Path, ...] = ()
        if settings[TEC_DIR] and processing.corrects("ionosphere"):
            tec_files = tuple(self._ionex(settings[TEC_DIR]).get(burst.start.date(), ()))
            needs += [] if tec_files else [f"an IONEX file for {day} (day {burst.start:%j})"]
        if settings[WEATHER_DIR] and processing.corrects("troposphere"):
            waits = (
                (abs(t - burst.start), p) for p, t in self._cubes(settings[WEATHER_DIR]).items()
            )
            cubes = tuple(path for wait, path in sorted(waits) if wait <= LONGEST_WAIT)
            needs += (
                [] if cubes else [f"a weather cube within 3 hours of {burst.start:%F %H:%M} UTC"]
            )
        safes, orbit_files = tuple(safe.path for _, safe in seen), tuple(o.path for o in orbits)
        paths = (*safes, *orbit_files, *tec_files, *cubes)
        stamps = {str(path): self._stamps.get(path, "") for path in paths}
        return Task(
            folder=self._spec.folder,
            burst_id=burst.burst_id,
            start=burst.start,
            footprint=burst.footprint,
            safes=safes,
            orbits=orbit_files,
            orbit_kinds=tuple(orbit.kind for orbit in orbits),
            tec_files=tec_files,
            cubes=cubes,
            needs=(*needs, *dem),
            stamps=stamps,
            shared=shared,
            **for_all,
        )


def _below(paths: Iterable[Path], folder: str) -> list[Path]:
    return [path for path in paths if path.is_relative_to(folder)]


def _shared_stamps(dem: str | None, database: str | None) -> list[str]:
    files = dem_files(Path(dem)) if dem and is_there(dem) else []
    return [f"{path} {stamp(Path(path))}" for path in (*files, database) if path]


def _cube_times(paths: Iterable[Path]) -> dict[Path, datetime]:
    times = {}
    for path in paths:
        try:
            times[path] = read_weather_time(path)
        except InputError as error:
            _log.warning("A weather cube is left out: %s", error)
    return times


def _select(
    safes: list[IndexedSafe], selection: Selection
) -> dict[str, dict[date, list[_Acquisition]]]:
    """Return the selected acquisitions by burst ID and day.

    A burst that touches the area on one date is taken on all.
    """
    found: dict[str, dict[date, list[_Acquisition]]] = defaultdict(lambda: defaultdict(list))
    for safe in safes:
        for burst in safe.bursts:
            named = selection.takes_burst(burst.burst_id, ascending=safe.ascending)
            if named and selection.takes(burst.start.date()):
                found[burst.burst_id][burst.start.date()].append((burst, safe))
    if selection.area is None:
        return dict(found)
    shapely.prepare(selection.area)

    def touches(days: Mapping[date, list[_Acquisition]]) -> bool:
        outlines = shapely.from_wkt([seen[0][0].footprint for seen in days.values()])
        return bool(shapely.intersects(selection.area, outlines).any())

    return {burst_id: days for burst_id, days in found.items() if touches(days)}


def _gaps(acquisitions: Mapping[str, Mapping[date, list[_Acquisition]]]) -> Iterator[Key]:
    """Yield each burst that a pass of its track lacks. A pass may run over midnight."""
    tracks: dict[str, list[tuple[datetime, str]]] = defaultdict(list)
    for burst_id, days in acquisitions.items():
        tracks[burst_id[:4]] += [(seen[0][0].start, burst_id) for seen in days.values()]
    for bursts in map(sorted, tracks.values()):
        passes = [[bursts[0]]]
        for earlier, later in pairwise(bursts):
            if later[0] - earlier[0] > _BETWEEN_PASSES:
                passes.append([])
            passes[-1].append(later)
        everywhere = {burst_id for _, burst_id in bursts}
        for seen in passes:
            for burst_id in everywhere - {burst_id for _, burst_id in seen}:
                yield burst_id, f"{seen[0][0]:%Y%m%d}"


def _pixels(config: RunConfig, footprint: str) -> float:
    settings, outline = config.processing.geocoding, shown_area(config, footprint)
    areas_m2 = [
        Geod(ellps="WGS84").geometry_area_perimeter(p)[0] for p in shapely.get_parts(outline)
    ]
    return math.fsum(map(abs, areas_m2)) / settings.x_posting / settings.y_posting


def _bytes_a_pixel(config: RunConfig) -> float:
    output, images = config.output, 2 if config.processing.polarization == "dual-pol" else 1
    image, phases = _IMAGE_BYTES[output.cslc_data_type], _PHASES_BYTES[output.cslc_data_type]
    if not output.compression_enabled:
        image, phases = 4 if output.cslc_data_type == "complex32" else 8, 16
    return images * image + output.phase_layers * phases
