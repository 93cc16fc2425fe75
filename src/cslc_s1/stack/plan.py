"""From indexed SAFEs to one task for each burst and date, and one for each burst's geometry."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import shapely
from pyproj import Geod

from cslc_s1.ancillary.ionex import ionex_by_day
from cslc_s1.config.model import RunConfig
from cslc_s1.geometry.area import box_area
from cslc_s1.sentinel1.orbit_files import OrbitIndex
from cslc_s1.stack.inputs import IndexedBurst, IndexedSafe, Listing, stamp
from cslc_s1.stack.request import Selection, StackRequest, digest, settings_digest

STATIC = "static"  # stands where a CSLC has its date
Key = tuple[str, str]  # burst ID, and YYYYMMDD or STATIC

_REPEAT_CYCLE = timedelta(12)
_BETWEEN_PASSES = timedelta(hours=3)
# Stored bytes for each pixel with data, from full-size products of speckle on hilly ground.
_IMAGE_BYTES = {"complex64": 7.0, "complex64_zero_mantissa": 3.6, "complex32": 3.6}
_PHASES_BYTES = {"complex64": 13.0, "complex64_zero_mantissa": 3.3, "complex32": 3.3}
_STATIC_BYTES = 3.5
_METADATA_BYTES = 500_000

_Acquisition = tuple[IndexedBurst, IndexedSafe]  # a burst on one date, and a SAFE that holds it


@dataclass(frozen=True, slots=True, kw_only=True)
class Task:
    """A product that the stack should hold. Plain data, so it can be sent to a worker."""

    burst_id: str
    start: datetime
    footprint: str  # WKT
    static: bool = False
    safes: tuple[Path, ...]  # each holds the burst
    orbits: tuple[Path, ...]  # those that span its time, the likely choice first
    tec_file: Path | None
    lacks: str | None  # the input for which it must wait
    signature: str  # changes with its settings, and with the stamp of any input
    size_bytes: int  # an estimate

    @property
    def key(self) -> Key:
        """The burst ID, with the day or `STATIC`."""
        return self.burst_id, STATIC if self.static else f"{self.start:%Y%m%d}"

    def runconfig(self, template: RunConfig) -> RunConfig:
        """Return the template with this task's burst, inputs and product type filled in."""
        return template.changed(
            {
                "input_file_group.safe_file_path": self.safes,
                "input_file_group.orbit_file_path": self.orbits,
                "input_file_group.burst_id": [self.burst_id],
                "dynamic_ancillary_file_group.tec_file": self.tec_file,
                "primary_executable.product_type": "CSLC_S1_STATIC" if self.static else "CSLC_S1",
            }
        )


@dataclass(frozen=True, kw_only=True)
class StackPlan:
    """The tasks of a stack, and what its inputs lack."""

    tasks: tuple[Task, ...]  # by date, so that whole dates finish first
    gaps: tuple[Key, ...]  # bursts that no SAFE holds on a date on which their track has others
    absent_ids: tuple[str, ...]  # asked for, and in no SAFE of the selected dates and area
    unreadable: tuple[IndexedSafe, ...]

    def pauses(self) -> Iterator[tuple[int, date, date]]:
        """Yield a track and two of its dates wherever a whole repeat cycle is missing between."""
        passes = sorted({(int(task.burst_id[1:4]), task.start.date()) for task in self.tasks})
        for (track, earlier), (next_track, later) in pairwise(passes):
            if track == next_track and later - earlier > _REPEAT_CYCLE + timedelta(1):
                yield track, earlier, later


def plan_stack(request: StackRequest, listing: Listing, safes: Iterable[IndexedSafe]) -> StackPlan:
    """Return the tasks that a request selects from indexed SAFEs. No SAFE is opened."""
    safes = sorted(safes, key=lambda safe: (safe.provisional, safe.path))
    acquisitions = _select(safes, request.selection)
    gaps = sorted(_gaps(acquisitions))
    absent_ids = request.selection.burst_ids - acquisitions.keys()
    if request.selection.common_only:
        incomplete = {burst_id for burst_id, _ in gaps}
        acquisitions = {name: days for name, days in acquisitions.items() if name not in incomplete}
        gaps = []
    planner = _Planner(request, listing)
    tasks = [task for days in acquisitions.values() for task in planner.tasks_of_burst(days)]
    return StackPlan(
        tasks=tuple(sorted(tasks, key=lambda t: (t.static, t.start.date(), t.burst_id))),
        gaps=tuple(gaps),
        absent_ids=tuple(sorted(absent_ids)),
        unreadable=tuple(safe for safe in safes if safe.error),
    )


class _Planner:
    def __init__(self, request: StackRequest, listing: Listing) -> None:
        self._request, self._listing, template = request, listing, request.template
        self._orbits, self._ionex = OrbitIndex(listing.orbits), ionex_by_day(listing.ionex)
        luts = template.processing.correction_luts
        self._needs_ionex = bool(request.tec_dir and luts.applies("ionosphere"))
        files = (
            template.dynamic_ancillary_file_group.dem_file,
            template.static_ancillary_file_group.burst_database_file,
        )
        stamps = [(str(path), stamp(path)) for path in files if path]
        self._shared = digest(stamps, settings_digest(template, static=False))
        self._static_signature = digest(stamps, settings_digest(template, static=True))

    def tasks_of_burst(self, days: Mapping[date, list[_Acquisition]]) -> list[Task]:
        template = self._request.template
        pixels = _pixels(template, days[min(days)][0][0].footprint)
        size_bytes = _METADATA_BYTES + round(pixels * _bytes_a_pixel(template))
        tasks = [self._task(days[day], size_bytes) for day in sorted(days)]
        if not self._request.static_layers:
            return tasks
        first = next((task for task in tasks if task.orbits), tasks[0])
        static = replace(
            first,
            static=True,
            tec_file=None,
            lacks=None if first.orbits else first.lacks,
            signature=self._static_signature,
            size_bytes=_METADATA_BYTES + round(pixels * _STATIC_BYTES),
        )
        return [*tasks, static]

    def _task(self, seen: list[_Acquisition], size_bytes: int) -> Task:
        burst, platform = seen[0][0], seen[0][1].platform
        orbits = tuple(file.path for file in self._orbits.at(platform, burst.start))
        tec_file = self._ionex.get(burst.start.date(), [None])[0] if self._needs_ionex else None
        lacks = None
        if not orbits:
            lacks = f"an orbit file of {platform} for {burst.start:%F}"
        elif self._needs_ionex and not tec_file:
            lacks = f"an IONEX file for {burst.start:%F} (day {burst.start:%j})"
        return Task(
            burst_id=burst.burst_id,
            start=burst.start,
            footprint=burst.footprint,
            safes=tuple(safe.path for _, safe in seen),
            orbits=orbits,
            tec_file=tec_file,
            lacks=lacks,
            signature=digest(
                self._shared,
                [(safe.path.name, safe.stamp) for _, safe in seen],
                [(path.name, self._listing.orbits[path]) for path in orbits],
                tec_file and (tec_file.name, self._listing.ionex[tec_file]),
            ),
            size_bytes=size_bytes,
        )


def _select(
    safes: list[IndexedSafe], selection: Selection
) -> dict[str, dict[date, list[_Acquisition]]]:
    """Return the selected acquisitions by burst ID and day.

    A burst that touches the area on one date is taken on all.
    """
    found: dict[str, dict[date, list[_Acquisition]]] = defaultdict(lambda: defaultdict(list))
    for safe in safes:
        for burst in safe.bursts:
            named = not selection.burst_ids or burst.burst_id in selection.burst_ids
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
    settings, outline = config.processing.geocoding, shapely.from_wkt(footprint)
    if settings.bbox:
        outline &= box_area(*settings.bbox)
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
