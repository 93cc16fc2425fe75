"""Compares a stack's plan with its products, to find what is to do and why, or to refuse it."""

import contextlib
import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime

from cslc_s1.config.settings import DATABASE, DEM, IONOSPHERE, TEC_DIR, WEATHER_DIR
from cslc_s1.errors import ConfigError, CoverageError, CslcError, InputError
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.processing.grids import grid_in
from cslc_s1.processing.terrain import dem_identity_under
from cslc_s1.product.record import grid_setting
from cslc_s1.records import DEM_HEIGHTS, GRID, WEATHER, Difference, Reason
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.adoption import adopted_dem
from cslc_s1.stack.cluster import Cluster
from cslc_s1.stack.definition import BurstDefinition, Definition
from cslc_s1.stack.esd.offsets import Offsets
from cslc_s1.stack.ground import dem_exists, loses_ground, planned_box
from cslc_s1.stack.jobs import StackJob
from cslc_s1.stack.plan import StackPlan
from cslc_s1.stack.products import JobKey, JobState, State, StoredProduct, products_of
from cslc_s1.stack.worker import check_product, damaged
from cslc_s1.threads import available_cores, thread_pool
from cslc_s1.wording import listed

FORCED = Reason("--force", "--force is given")
# The key by which a user asks for a trait, where that has another name.
_ASKED_BY = {DEM_HEIGHTS: DEM, GRID: DATABASE, WEATHER: WEATHER_DIR, IONOSPHERE: TEC_DIR}
_CHECKING_S = 0.25  # of one product
_MOST_DEM_READERS = 8

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Review:
    """The jobs left to do, and the definition and the jobs' states as they stand before those."""

    plan: StackPlan
    definition: Definition
    states: Mapping[JobKey, JobState]
    offsets: Offsets
    to_do: tuple[StackJob, ...]
    reasons: Mapping[JobKey, list[Reason]]  # for those of them that have a product
    shrinking: tuple[JobKey, ...]  # of those, the ones that would lose ground
    checked: tuple[JobKey, ...]  # were looked at again, and are current

    @property
    def new_bytes(self) -> int:
        """The estimated size of the products that do not exist yet."""
        return self.plan.size_bytes(job for job in self.to_do if job.key not in self.reasons)

    def explanations(self) -> Iterator[str]:
        """Yield a sentence for each reason to make products again, with their number."""
        keys = defaultdict(list)
        for key, reasons in sorted(self.reasons.items()):
            for reason in reasons:
                keys[reason.text].append(key)
        for text, stale in keys.items():
            yield f"To make again: {len(stale)}, because {text} ({listed(stale)})."

    def loss(self) -> str:
        """Return a sentence on the products that would be cut down; empty if none would."""
        if not self.shrinking:
            return ""
        return f"{listed(self.shrinking)} would be cut down, and lose ground."

    def log(self) -> None:
        """Log missing inputs, what is made again, and the amount of work."""
        for warning in self.plan.selected.warnings():
            _log.warning("%s", warning)
        waiting = Counter(each.error for each in self.states.values() if each.state == "waiting")
        for need, count in waiting.items():
            _log.warning("Products that wait: %d. %s", count, need)
        for sentence in self.explanations():
            _log.warning("%s", sentence)
        _log.info(
            "Products planned: %d; to make: %d, of which %d again; checked and kept: %d.",
            *(len(self.plan.jobs), len(self.to_do), len(self.reasons), len(self.checked)),
        )


def review_stack(
    plan: StackPlan,
    recorded: Definition,
    catalogued: Mapping[JobKey, JobState],
    found: Mapping[JobKey, JobState],
    cluster: Cluster,
    retry_before: datetime,
) -> Review:
    """Compare a plan with the products that are `found`, and with the `recorded` definition.

    A job whose inputs have not changed is tried again only if it failed before `retry_before`.
    Raises a `ConfigError` if the run would leave a burst's dates unlike each other.
    """
    request, products = plan.selected.selection.request, products_of(found)
    offsets = Offsets.read(plan.definition.folder, plan.selected.tracks, products)

    def is_settled(job: StackJob) -> bool:
        """Return whether a job's state in the catalog still holds, so that nothing is read."""
        state = found.get(job.key)
        if not state or state.signature != job.signature or request.force:
            return False
        if state.state == "done" and state.product:
            return not plan.definition.why_stale(
                job.key, state.product, offsets.input(job.overpass)
            )
        return state.state == "failed" and (state.finished or retry_before) > retry_before

    def with_product(job: StackJob) -> StackJob:
        """Return a job with its product, or the catalog's entry for one that is damaged or gone."""
        if job.key in products:
            return job.replacing(products[job.key])
        return replace(job, replaces=catalogued[job.key].product) if job.key in catalogued else job

    unsettled = {key: with_product(job) for key, job in plan.jobs.items() if not is_settled(job)}
    before = recorded.moved_to(plan.definition.folder)
    wanted, grids = _with_ground(plan, recorded, before, unsettled.values(), products)
    ours = {key: job for key, job in unsettled.items() if key in products and products[key].ours}
    growing = {
        key.burst_id for key, job in unsettled.items() if key not in products and not job.lacks
    }
    _refuse_mixes(before, wanted, _staying(plan, products, ours), growing)
    verdicts = _verdicts(
        plan, before, wanted, offsets, [(j, found[k]) for k, j in ours.items()], cluster
    )

    # Outside the selection, only the jobs that have products are kept, each in the state it has.
    states = {key: state for key, state in found.items() if state.product or key in plan.jobs}
    states |= {k: _before_work(j, found.get(k), verdicts.get(k)) for k, j in unsettled.items()}
    to_do = tuple(job for key, job in unsettled.items() if states[key].state == "pending")
    reasons = {
        job.key: verdicts.get(job.key) or [damaged(job.replaces)]
        for job in to_do
        if job.replaces and (job.folder / job.replaces.path).exists()
    }
    return Review(
        plan=plan,
        definition=_update_unlike_dates(
            wanted, {k: p for k, p in products.items() if k not in reasons}
        ),
        states=states,
        offsets=offsets,
        to_do=to_do,
        reasons=reasons,
        shrinking=tuple(
            key
            for key in sorted(reasons.keys() & products.keys())
            if key.burst_id in grids and loses_ground(products[key], grids[key.burst_id])
        ),
        checked=tuple(key for key in unsettled if states[key].state == "done"),
    )


def _with_ground(
    plan: StackPlan,
    recorded: Definition,
    before: Definition,
    unsettled: Iterable[StackJob],
    products: Mapping[JobKey, StoredProduct],
) -> tuple[Definition, dict[BurstId, MapGrid]]:
    """Return the plan's definition with the grids and DEM heights that its settings now give.

    They are read for the bursts that may have work, and for those whose files were found elsewhere.
    """
    definition, held = plan.definition, defaultdict[BurstId, dict[JobKey, StoredProduct]](dict)
    for key, product in products.items():
        held[key.burst_id][key] = product
    moved = {
        name
        for name in held
        if _ground_files(recorded, name) != _ground_files(before, name)
        and _ground_files(before, name) == _ground_files(definition, name)
    }
    footprints = {job.burst.burst_id: job.burst.footprint for job in reversed(list(unsettled))}
    # A new offset may remake any burst of its pass.
    with_esd = {
        n for n in definition.bursts if definition.settings_of(n).processing.correction_luts.esd
    }
    others = set(moved)
    if with_esd & footprints.keys():
        others |= with_esd & held.keys()
    for name in others:
        footprints.setdefault(name, next(iter(held[name].values())).footprint)
    grids = {}
    for name, footprint in footprints.items():
        settings = definition.settings_of(name)
        if box := planned_box(definition.folder, settings, name, footprint, held[name].values()):
            with contextlib.suppress(CoverageError):  # which each of its jobs will report
                grids[name] = grid_in(box, settings.processing.geocoding, name)
    with thread_pool(min(available_cores(), _MOST_DEM_READERS)) as pool:
        grounded = pool.map(lambda n: _on_grid(plan, before, n, grids[n], held[n]), grids)
        wanted = definition.changed(
            bursts=definition.bursts | dict(zip(grids, grounded, strict=True))
        )
    for name in sorted(moved):
        for key, product in held[name].items():
            for change in _new_departures(before, wanted, key, product):
                if not plan.selected.selection.request.states(_ASKED_BY.get(change.setting, "")):
                    _refuse_wrong_file(change, recorded, wanted, name)
    return wanted, grids


def _on_grid(
    plan: StackPlan,
    before: Definition,
    name: BurstId,
    grid: MapGrid,
    products: Mapping[JobKey, StoredProduct],
) -> BurstDefinition:
    """Return a burst's definition with a grid, and with the heights of its DEM under that."""
    definition = plan.definition
    burst = definition.bursts[name].changed(grid=grid_setting(grid))
    dem = burst.settings.dem_file
    if not (dem and dem_exists(dem) and name not in plan.without_dem):
        return burst
    if not (identity := dem_identity_under(dem, burst.settings.datum_statement, grid)):
        return burst
    without_heights = [
        product
        for key, product in products.items()
        if DEM_HEIGHTS not in product.record.settings and not definition.leaves_unlike(key)
    ]
    if without_heights and not burst.adopted_dem:
        dems = [before.settings_of(name), burst.settings]
        burst = burst.changed(
            adopted_dem=adopted_dem(definition.folder, without_heights, grid, dems)
        )
    return burst.changed(dem_heights=str(identity))


def _ground_files(definition: Definition, burst_id: BurstId) -> tuple[object, object]:
    settings = definition.settings_of(burst_id)
    return settings.dem_file, settings.burst_db_file


def _refuse_wrong_file(
    change: Difference, recorded: Definition, wanted: Definition, burst_id: BurstId
) -> None:
    """Refuse a DEM or a database that lies beside a moved stack, and is not the stack's own."""
    if change.setting not in (DEM_HEIGHTS, GRID):
        return
    key, option = (
        (DEM, "--dem-file") if change.setting == DEM_HEIGHTS else (DATABASE, "--burst-db-file")
    )
    was, now = (each.settings_of(burst_id).value(key) for each in (recorded, wanted))
    if was != now and not now.is_relative_to(wanted.folder):
        raise InputError(
            f"The stack was made with {was}, which is gone. {now} lies where it would be had it "
            f"moved with the stack, but gives {burst_id} other {change.setting}. "
            f"Give the right file with {option}."
        )


def _new_departures(
    before: Definition, wanted: Definition, key: JobKey, product: StoredProduct
) -> list[Difference]:
    """Return the traits in which a product departs from a definition because of this run."""
    earlier = {each.setting for each in before.departures(key, product)}
    return [each for each in wanted.departures(key, product) if each.setting not in earlier]


def _staying(
    plan: StackPlan, products: Mapping[JobKey, StoredProduct], ours: Mapping[JobKey, StackJob]
) -> Iterator[tuple[JobKey, StoredProduct, str]]:
    """Yield each product in use that this run cannot make again, and why."""
    excluded, tracks = plan.definition.excluded_dates, plan.selected.tracks
    for key, product in products.items():
        if not key.static and tracks.pass_of(key.burst_id, product.start).is_on(excluded):
            continue
        if not product.ours:
            yield key, product, "a product that another program made or renamed is never replaced"
        elif key in ours and ours[key].lacks:
            yield key, product, f"making it again needs {ours[key].lacks}"
        elif key not in plan.jobs and key.static:
            yield key, product, "static layers are not selected (--static-layers)"
        elif key not in plan.jobs:
            yield key, product, "it is not selected, or no readable SAFE holds it"


def _refuse_mixes(
    before: Definition,
    wanted: Definition,
    staying: Iterable[tuple[JobKey, StoredProduct, str]],
    growing: set[BurstId],
) -> None:
    """Refuse a run that changes a trait and would leave some products as they are.

    Another program's products also stop a run that changes nothing, if their burst is `growing` by
    dates that would be unlike them.
    """
    changes: dict[str, Difference] = {}
    stuck: dict[str, list[JobKey]] = defaultdict(list)
    for key, product, why in staying:
        if wanted.leaves_unlike(key):
            continue
        if not product.ours and key.burst_id in growing:
            departures = wanted.departures(key, product)
        else:
            departures = _new_departures(before, wanted, key, product)
        if departures:
            changes = {each.setting: each for each in departures} | changes
            stuck[why].append(key)
    if not stuck:
        return
    lines = [
        "{} is {} in the stack, and would be {}.".format(d.name, *d.values)
        for d in changes.values()
    ]
    lines += [f"{listed(keys)} would stay unlike the rest: {why}." for why, keys in stuck.items()]
    raise ConfigError(
        "This would leave the dates of a burst unlike each other, so nothing was done.\n  "
        + "\n  ".join(lines)
        + "\nTo keep the stack's own, leave the setting out or put the input back. To change it, "
        "select every date of the burst, with all their inputs at hand, or delete the products "
        "that would stay. For both, use another --working-dir."
    )


def _verdicts(
    plan: StackPlan,
    before: Definition,
    wanted: Definition,
    offsets: Offsets,
    held: list[tuple[StackJob, JobState]],
    cluster: Cluster,
) -> dict[JobKey, list[Reason] | None]:
    """Return why each product is stale: no reason if it is current, and None if that is unknown.

    A product is opened and compared with its inputs only if the definition does not decide, or if
    its timing offset depends on the answer.
    """
    request, calls = plan.selected.selection.request, []
    verdicts: dict[JobKey, list[Reason] | None] = {}
    for job, state in held:
        assert state.product
        if wanted.leaves_unlike(job.key) and not request.force:  # it waits for the user to ask
            names = (each.setting for each in wanted.departures(job.key, state.product))
            is_asked = any(request.states(_ASKED_BY.get(name, name)) for name in names)
            if not (is_asked or _new_departures(before, wanted, job.key, state.product)):
                continue
        reasons = wanted.why_stale(job.key, state.product, offsets.input(job.overpass))
        if request.force and not reasons:
            reasons = [FORCED]
        verdicts[job.key] = reasons
        if not reasons or job.uses_esd:
            calls.append((job, state))
    if len(calls) > 16:
        _log.info("Products to check against their inputs: %d.", len(calls))
    for (job, _), result in cluster.map(check_product, calls, _CHECKING_S):
        if isinstance(result, CslcError):
            result = [Reason("", f"it cannot be checked: {result}")]
        if known := verdicts[job.key]:
            result = [*known, *(result or ())]
        verdicts[job.key] = result
    return verdicts


def _before_work(job: StackJob, known: JobState | None, reasons: list[Reason] | None) -> JobState:
    """Return a job's state: done if its product is kept, and else pending or waiting."""
    if known and known.product and not reasons:
        kept = replace(known, state="done", error=None, error_class=None, signature=job.signature)
        if reasons is None or job.static or kept.stamps == job.stamps:
            return kept
        fresh = job.state(state="done")  # it has been found to be made from these inputs
        return replace(kept, inputs=fresh.inputs, stamps=fresh.stamps)
    state: State = "waiting" if job.lacks else "pending"
    error = f"It needs {job.lacks}." if job.lacks else None
    if known and known.product:  # the row stays that of the product, until another is there
        return replace(known, state=state, error=error, signature=None)
    return job.state(state=state, error=error)


def _update_unlike_dates(
    definition: Definition, staying: Mapping[JobKey, StoredProduct]
) -> Definition:
    """Return a definition that lists as unlike only the dates that still are."""

    bursts = {}
    for name, burst in definition.bursts.items():
        keys = {JobKey(name, day) for day in burst.unlike_dates} & staying.keys()
        days = frozenset(key.day for key in keys if definition.departures(key, staying[key]))
        bursts[name] = burst.changed(unlike_dates=days)
    return definition.changed(bursts=bursts)
