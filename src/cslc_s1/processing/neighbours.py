"""Makes a job like its burst's dates in the output folder, or refuses it, as a stack would."""

import logging
import re
import sys
from datetime import date
from pathlib import Path

from cslc_s1.config.settings import CONVENTION, CROP, DATABASE, IONOSPHERE, VOIDS
from cslc_s1.errors import ConfigError, InputError, LaterFormatError
from cslc_s1.processing.existing import wanted_settings
from cslc_s1.processing.grids import grid_of
from cslc_s1.processing.plan import Job
from cslc_s1.product.foreign_dem import UNPROVEN, was_made_on
from cslc_s1.product.names import asks_for_static, product_type_of
from cslc_s1.product.read import describe, open_hdf5
from cslc_s1.product.record import (
    FM_RATE_PHASE,
    HEIGHT,
    IONEX,
    ORBIT,
    SATELLITE_TIMING,
    ionex_rank,
    orbit_rank,
    read_record,
    recorded_runconfig,
)
from cslc_s1.product.traits import traits_of, usual_traits
from cslc_s1.records import (
    DEM_FILE,
    DEM_HEIGHTS,
    GRID,
    GRID_KEYS,
    Difference,
    Record,
    differences,
    is_worse,
)
from cslc_s1.sentinel1.burst_id import BurstId

_FOLLOWED = CONVENTION, HEIGHT, SATELLITE_TIMING, FM_RATE_PHASE, IONOSPHERE, *GRID_KEYS
_NEAREST_DATES = 5  # stand for all: a folder may hold hundreds

_log = logging.getLogger(__name__)


def match_neighbours(job: Job, *, allow_mixed: bool, overwrite: bool) -> Job:
    """Return a job in which the keys that its runconfig omits are those of the products beside it.

    Raises a `ConfigError` if its product would still be unlike them, or would replace a different
    or a better one.
    """
    own, others = _neighbours(job, overwrite=overwrite)
    if others:
        usual = usual_traits({path: traits_of(each.settings) for path, each in others.items()})
        asked, job = job, _following(job, usual, others[usual], _FOLLOWED)
        unlike = _unlike(job, usual, others[usual])
        if asks_for_static(job.config):  # static layers serve any grid that lies within theirs
            unlike = [each for each in unlike if each.setting not in (GRID, *GRID_KEYS)]
        if unlike:
            mix = f"{job.label} would be unlike {usual}: {'; '.join(map(str, unlike))}."
            if not allow_mixed:
                raise ConfigError(
                    f"{mix} Make it alike, or choose another product_path, or give --allow-mixed."
                )
            _log.warning("%s", mix)
            job = _following(asked, usual, others[usual], GRID_KEYS)
    for path, record in own.items():
        if not others:  # the crop is not inherited: a user who removes it wants the whole burst
            job = _following(job, path, record, tuple(key for key in _FOLLOWED if key != CROP))
        if causes := [*map(str, _unlike(job, path, record)), *_lesser(job, record)]:
            raise ConfigError(
                f"{path} is kept, since its replacement would differ: {'; '.join(causes)}. "
                "Give --overwrite to replace it all the same, or choose another product_path."
            )
        job = job.changed(replaces=path)
    return job


def _neighbours(job: Job, *, overwrite: bool) -> tuple[dict[Path, Record], dict[Path, Record]]:
    """Return the product that a job would replace, if it counts, and the burst's nearest dates."""
    folder, day = job.config.product_path_group.product_path, job.burst.start.date()
    is_static = asks_for_static(job.config)
    own: list[Path] = []
    days_apart: dict[Path, int] = {}
    for path in sorted([*folder.glob(f"{job.burst_id}/*/*.h5"), *folder.glob("*.h5")]):
        if not (kind := product_type_of(path.name)) or BurstId.find(path.name) != job.burst_id:
            continue
        if kind == "CSLC_S1_STATIC":
            if is_static:
                own.append(path)
        elif (days := _days_from(day, path.name)) or is_static:
            days_apart[path] = days
        else:
            own.append(path)
    nearest = sorted(days_apart, key=days_apart.__getitem__)[:_NEAREST_DATES]
    return _records([] if overwrite else own[-1:]), _records(nearest)


def _days_from(day: date, name: str) -> int:
    try:
        return abs((date.fromisoformat(re.findall(r"\d{8}", name)[0]) - day).days)
    except ValueError:  # the name's digits are no date, so it counts last
        return sys.maxsize


def _records(paths: list[Path]) -> dict[Path, Record]:
    records = {}
    for path in paths:
        try:
            records[path] = read_record(path)
        except LaterFormatError:
            raise
        except InputError:  # a damaged product binds nothing
            continue
    return records


def _following(job: Job, path: Path, record: Record, keys: tuple[str, ...]) -> Job:
    """Return a job with a product's value for each of some keys that its runconfig leaves out."""
    config = job.config
    taken = {
        key: record.settings[key]
        for key in keys
        if key in record.settings and not config.states(key)
        if not (key == IONOSPHERE and config.has_ionex)  # maps that are given are meant to be used
    }
    with open_hdf5(path) as file:
        theirs, grid = recorded_runconfig(file), describe(file).grid
    if theirs and not config.states(VOIDS):
        taken[VOIDS] = theirs.value(VOIDS)
    followed = config.changed(taken)
    for change in differences(config.flat(), followed.flat()):
        _log.info("%s is %s, as in %s.", change.setting, change.values[1], path.name)
    job = job.changed(config=followed)
    grid_settings = {key: value for key, value in followed.flat().items() if key in GRID_KEYS}
    if config.value(DATABASE) or differences(grid_settings, record.settings):
        return job
    return job.changed(kept_grid=grid)


def _unlike(job: Job, path: Path, record: Record) -> list[Difference]:
    """Return the traits in which a job's product would differ from one that is there."""
    traits = traits_of(record.settings)
    if not traits.keys() & {DEM_HEIGHTS, DEM_FILE}:
        dem = job.config.dynamic_ancillary_file_group.dem_file
        if not was_made_on(path, dem, job.config.datum_statement, grid_of(job)):
            traits[DEM_HEIGHTS] = UNPROVEN
    return differences(traits, wanted_settings(job))


def _lesser(job: Job, record: Record) -> list[str]:
    """Return the ways in which a job's product would be worth less than the one that is there."""
    tec_file = job.config.dynamic_ancillary_file_group.tec_file
    ranks = {
        ORBIT: orbit_rank(job.burst.orbit.kind),
        IONEX: ionex_rank(tec_file) if tec_file else (),
    }
    worse = [
        f"its {role} is worse"
        for role, rank in ranks.items()
        if role in record.inputs and is_worse(rank, record.inputs[role].rank)
    ]
    return worse if record.files else [*worse, "cslc-s1 did not make the one that is there"]
