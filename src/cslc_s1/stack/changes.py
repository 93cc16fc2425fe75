"""The definition that a run leaves behind, and the refusal of one that would mix dates."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from datetime import date
from pathlib import Path

import shapely

from cslc_s1.ancillary.dem import dem_files
from cslc_s1.errors import ConfigError, CoverageError
from cslc_s1.geometry.grid import MapBox, MapGrid
from cslc_s1.io.fingerprint import fingerprint, may_have_changed
from cslc_s1.io.locations import file_on_disk
from cslc_s1.jit.threads import available_cores, thread_pool
from cslc_s1.processing.grids import grid_in
from cslc_s1.processing.terrain import dem_identity_under
from cslc_s1.product.traits import (
    DEM_FILE,
    DEM_HEIGHTS,
    GRID,
    LUTS,
    WEATHER,
    Difference,
    differences,
    grid_trait,
    listed,
)
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.coverage import is_there
from cslc_s1.stack.definition import AdoptedDem, BurstDefinition, Definition
from cslc_s1.stack.grids import planned_box
from cslc_s1.stack.plan import StackPlan, Task
from cslc_s1.stack.records import STATIC, JobRecord, Key, Product, day_of
from cslc_s1.stack.settings import DATABASE, DEM, TEC_DIR, WEATHER_DIR
from cslc_s1.stack.spec import StackSpec

_AREA_TOLERANCE_DEG = 0.0005
_MOST_AREA_POINTS = 500
# The setting by which a user asks for a trait, where it has another name.
_ASKED_BY = {
    DEM_HEIGHTS: DEM,
    DEM_FILE: DEM,
    GRID: DATABASE,
    WEATHER: WEATHER_DIR,
    f"{LUTS}.apply.ionosphere": TEC_DIR,
}

_MOST_DEM_READERS = 8

_log = logging.getLogger(__name__)


def next_definition(
    spec: StackSpec, plan: StackPlan, found: Mapping[Key, JobRecord], touched: Collection[str]
) -> tuple[Definition, dict[str, MapBox]]:
    """Return the definition after a run, and the box of each burst that is `touched`.

    Only for those are the burst database and the DEM read. A burst that has no product, and that a
    full command does not select, leaves the stack.
    """
    stored, planned = spec.stored, {task.burst_id: task for task in reversed(plan.tasks)}
    products: dict[str, dict[str, Product]] = defaultdict(dict)
    for (burst_id, day), job in found.items():
        if job.product:
            products[burst_id][day] = job.product
    bursts, boxes = {}, {}
    for name in planned.keys() | stored.bursts.keys():
        if name not in planned and not (spec.is_update or name in products):
            continue
        burst = stored.bursts.get(name, BurstDefinition())
        settings = spec.settings(name) if name in planned else stored.settings_of(name)
        burst = burst.model_copy(update={"settings": settings})
        if name in touched:
            task, held = planned[name], products.get(name, {})
            box = planned_box(
                spec.folder, task.template, BurstId.parse(name), task.footprint, held.values()
            )
            if box:
                boxes[name] = box
        bursts[name] = burst

    def with_ground(name: str) -> BurstDefinition:
        return _with_ground(bursts[name], spec, planned[name], boxes[name], products.get(name, {}))

    with thread_pool(min(available_cores(), _MOST_DEM_READERS)) as pool:
        bursts |= dict(zip(boxes, pool.map(with_ground, boxes), strict=True))
    days = {task.start.date() for task in plan.tasks}
    first_days = days | {
        day_of(day) for dates in products.values() for day in dates if day != STATIC
    }
    if spec.is_update and stored.first_date:
        first_days.add(stored.first_date)
    excluded: set[date] = {*stored.excluded_dates} - days | spec.request.selection.excluded_days
    area = spec.request.selection.area
    definition = stored.changed(
        slc_dir=spec.slc_dir,
        orbit_dir=spec.orbit_dir,
        first_date=min(first_days, default=None),
        excluded_dates=tuple(sorted(excluded)),
        area=stored.area if area is None else _outline(area),
        static_layers=spec.static_layers,
        download=spec.request.download or stored.download,
        settings=stored.settings or spec.settings(None),
    )
    return definition.with_bursts(bursts), boxes


def asked_departures(spec: StackSpec, wanted: Definition, job: JobRecord) -> list[Difference]:
    """Return the differences from the wanted definition for which a product is to be made again.

    A date that was unlike the rest when its stack was adopted waits for the user to ask.
    """
    departures, burst = wanted.departures(job), wanted.bursts.get(job.burst_id)
    if not (burst and job.day in burst.unlike_dates) or spec.request.force:
        return departures
    given, changed = spec.request.settings, _changed_traits(spec.stored, wanted, job)
    asked = (
        d.trait in changed or {d.trait, _ASKED_BY.get(d.trait)} & given.keys() for d in departures
    )
    return departures if any(asked) else []


def without_settled_dates(definition: Definition, found: Mapping[Key, JobRecord]) -> Definition:
    """Return a definition that lists as unlike only the dates that still are."""

    def unlike(name: str, day: str) -> bool:
        return (name, day) in found and bool(definition.departures(found[name, day]))

    bursts = {
        name: b.model_copy(
            update={"unlike_dates": tuple(d for d in b.unlike_dates if unlike(name, d))}
        )
        for name, b in definition.bursts.items()
    }
    return definition.changed(bursts=bursts)


def refuse_mixes(
    stored: Definition,
    wanted: Definition,
    left: Iterable[tuple[JobRecord, str]],
    growing: Collection[str],
) -> None:
    """Refuse a run that changes a trait and would leave some products as they are.

    `left` holds those products, each with why it stays. Another processor's also stop a run that
    changes nothing, if its burst is `growing` by dates that would be unlike them.
    """
    stuck: dict[str, tuple[Difference, dict[str, list[str]]]] = {}
    for job, why in left:
        burst = wanted.bursts.get(job.burst_id)
        if not (job.product and burst) or job.day in burst.unlike_dates:
            continue
        is_fixed = not job.product.ours and job.burst_id in growing
        for difference in wanted.departures(job):
            if is_fixed or difference.trait in _changed_traits(stored, wanted, job):
                causes = stuck.setdefault(difference.trait, (difference, defaultdict(list)))[1]
                causes[why].append(" ".join(job.key))
    if not stuck:
        return
    lines = [
        "{} is {} in the stack, and would be {}.".format(difference.name, *difference.values)
        for difference, _ in stuck.values()
    ]
    staying: dict[str, set[str]] = defaultdict(set)
    for _, causes in stuck.values():
        for why, labels in causes.items():
            staying[why].update(labels)
    lines += [
        f"{listed(sorted(labels))} would stay unlike the rest: {why}."
        for why, labels in staying.items()
    ]
    raise ConfigError(
        "This would leave the dates of a burst unlike each other, so nothing was done.\n  "
        + "\n  ".join(lines)
        + "\nTo keep the stack's own, leave the setting out or put the input back. To change it, "
        "select every date of the burst, with all their inputs at hand, or delete the products "
        "that would stay. For both, use another --working-dir."
    )


def _changed_traits(stored: Definition, wanted: Definition, job: JobRecord) -> set[str]:
    """Return the traits of a job's product that this run changes."""
    assert job.product
    kind = job.burst_id, job.product.platform
    after = wanted.traits(*kind, static=job.day == STATIC)
    if job.burst_id not in stored.bursts:  # its products were put there by other means
        return {DEM_FILE, *after}
    before = stored.traits(*kind, static=job.day == STATIC)
    changed = {difference.trait for difference in differences(before, after)}
    if DEM_HEIGHTS in changed or DEM_HEIGHTS not in before:
        is_adopted = DEM_HEIGHTS not in before and wanted.bursts[job.burst_id].adopted_dem
        changed |= (
            set() if is_adopted and not _is_other_dem(wanted, job) else {DEM_HEIGHTS, DEM_FILE}
        )
    return changed


def _is_other_dem(wanted: Definition, job: JobRecord) -> bool:
    """Return whether a burst's DEM is not the one that was adopted for it."""
    burst = wanted.bursts[job.burst_id]
    assert burst.adopted_dem
    traits = {DEM_HEIGHTS: burst.adopted_dem.heights}, {DEM_HEIGHTS: burst.dem_heights}
    return bool(burst.dem_heights and differences(*traits))


def _with_ground(
    burst: BurstDefinition, spec: StackSpec, task: Task, box: MapBox, held: Mapping[str, Product]
) -> BurstDefinition:
    """Return a burst's definition with the grid and the DEM heights that its settings now give."""
    try:
        grid = grid_in(box, task.template.processing.geocoding, BurstId.parse(task.burst_id))
    except CoverageError:  # which each of its jobs will report
        return burst
    burst = burst.model_copy(update={"grid": grid_trait(grid)})
    dem = burst.settings[DEM]
    identity = dem_identity_under(Path(dem), grid) if task.has_dem else None
    if identity is None:
        return burst
    alike = [product for day, product in held.items() if day not in burst.unlike_dates]
    if burst.dem_heights is None and burst.adopted_dem is None and alike:
        earlier = spec.stored.settings_of(task.burst_id).get(DEM)
        adopted = _adopted_dem(spec.folder, alike, [earlier, dem], task.burst_id)
        burst = burst.model_copy(update={"adopted_dem": adopted})
    return burst.model_copy(update={"dem_heights": str(identity)})


def _adopted_dem(
    folder: Path, products: list[Product], candidates: list[str | None], burst_id: str
) -> AdoptedDem | None:
    """Return the heights of the first DEM that may be the one of products which record none."""
    product = min(products, key=lambda each: each.made)
    recorded, grid = (product.traits or {}).get(DEM_FILE), product.grid
    for path in (Path(each) for each in candidates if each and is_there(each)):
        is_new = may_have_changed(dem_files(path), "", folder / product.path)
        if recorded is None and (is_new or str(path) != candidates[0]):
            _log.warning(
                "The products of %s do not tell which DEM they were made with. It is taken to be "
                "%s; if it was another, new dates will not match them.",
                *(burst_id, path),
            )
        if recorded is None or _has_fingerprint(path, recorded, folder / product.path):
            return _adopted(path, grid, recorded)
    return None


def _has_fingerprint(dem: Path, recorded: str, product: Path) -> bool:
    """Return whether a DEM is the file that a product records, with nothing changed since."""
    dem, others = file_on_disk(dem), [path for path in dem_files(dem) if path != dem]
    changed = may_have_changed([dem], recorded, product) or may_have_changed(others, "", product)
    return fingerprint(dem) == recorded and not changed


def _adopted(dem: Path, grid: MapGrid, recorded: str | None) -> AdoptedDem | None:
    identity = dem_identity_under(dem, grid)
    return AdoptedDem(fingerprint=recorded, heights=str(identity)) if identity else None


def _outline(area: shapely.Geometry) -> str:
    """Return an area as WKT that is short enough to read."""
    simple = area.simplify(_AREA_TOLERANCE_DEG)
    if shapely.get_num_coordinates(simple) > _MOST_AREA_POINTS:
        simple = area.simplify(area.length / _MOST_AREA_POINTS)
    return shapely.to_wkt(simple, 6)
