"""Derives the definition of a stack that has none, ours or COMPASS's, from its products."""

import functools
import logging
import os
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from cslc_s1.config.model import RunConfig
from cslc_s1.corrections import CORRECTIONS
from cslc_s1.product.read import open_hdf5
from cslc_s1.product.traits import (
    CONVENTION,
    DEM_HEIGHTS,
    GRID,
    LUTS,
    differences,
    recorded_runconfig,
    usual_traits,
)
from cslc_s1.sentinel1.archive import MANIFEST
from cslc_s1.stack.definition import DEFINITION_NAME, BurstDefinition, Definition, moved_path
from cslc_s1.stack.grids import GRIDS_NAME
from cslc_s1.stack.products import reconcile
from cslc_s1.stack.records import STATIC, JobRecord, Product
from cslc_s1.stack.settings import (
    DATABASE,
    DEM,
    TEC_DIR,
    TEC_FILE,
    WEATHER_DIR,
    WEATHER_FILE,
    Settings,
    completed,
    kept_settings,
)

_INPUTS = (
    "input_file_group.safe_file_path",
    "input_file_group.orbit_file_path",
    DEM,
    DATABASE,
    TEC_FILE,
    WEATHER_FILE,
)
_FLATTEN = "processing.geocoding.flatten"
_IONOSPHERE = f"{LUTS}.apply.ionosphere"

_log = logging.getLogger(__name__)


def derive_definition(folder: Path) -> Definition:
    """Return the definition that most of each burst's products fit, or an empty one."""
    jobs = reconcile(folder, {})
    if not jobs:
        return Definition(folder=folder)
    _log.info("%s has no %s, so it is derived from the products.", folder, DEFINITION_NAME)
    products: dict[str, dict[str, Product]] = defaultdict(dict)
    for (burst_id, day), job in sorted(jobs.items()):
        if job.product:
            products[burst_id][day] = job.product
    made = sorted(jobs, key=lambda key: getattr(jobs[key].product, "made", ""))
    configs = {key: _recorded(folder, jobs[key]) for key in made}
    known = [config for config in configs.values() if config]
    files = [config.dynamic_ancillary_file_group for config in known]
    folders = {
        TEC_DIR: _common_folder(folder, [each.tec_file for each in files]),
        WEATHER_DIR: _common_folder(folder, [each.weather_model_file for each in files]),
    }
    bursts = {}
    for burst_id, dates in products.items():
        day = usual_traits({day: product.traits or {} for day, product in dates.items()})
        usual, config = dates[day], configs[burst_id, day]
        settings = _settings(usual, config, folders, has_image=day != STATIC)
        if static := configs.get((burst_id, STATIC)):
            layers = kept_settings(static).items()
            settings |= {key: value for key, value in layers if ".rdr2geo." in key}
        bursts[burst_id] = BurstDefinition(
            grid=(usual.traits or {}).get(GRID),
            settings=completed(settings, folder / usual.path),
            dem_heights=(usual.traits or {}).get(DEM_HEIGHTS),
        )
    inputs = [config.input_file_group for config in known]
    days = [datetime.strptime(day, "%Y%m%d").date() for _, day in jobs if day != STATIC]
    derived = Definition(
        folder=folder,
        slc_dir=_common_folder(folder, [p for each in inputs for p in each.safe_file_path]),
        orbit_dir=_common_folder(folder, [p for each in inputs for p in each.orbit_file_path]),
        first_date=min(days, default=None),
        static_layers=any(day == STATIC for _, day in jobs),
    ).with_bursts(bursts)
    return derived.with_bursts(
        {name: _with_unlike_dates(derived, name, dates) for name, dates in products.items()}
    )


def _recorded(folder: Path, job: JobRecord) -> RunConfig | None:
    """Return the runconfig of a job's product, with any inputs that have moved with the stack."""
    assert job.product
    with open_hdf5(folder / job.product.path) as file:
        config = recorded_runconfig(file)
    if config is None:
        return None

    def moved(key: str) -> object:
        paths, was = functools.reduce(getattr, key.split("."), config), config.product_path_group
        if isinstance(paths, tuple):
            return [moved_path(path, was.product_path, folder) for path in paths]
        return moved_path(paths, was.product_path, folder) if isinstance(paths, Path) else None

    return config.changed({key: moved(key) for key in _INPUTS})


def _settings(
    product: Product, config: RunConfig | None, folders: dict[str, Path | None], *, has_image: bool
) -> Settings:
    """Return the settings that make another product like this one."""
    traits = product.traits or {}
    if config:
        files = config.dynamic_ancillary_file_group
        settings = kept_settings(config) | {
            TEC_DIR: files.tec_file and folders[TEC_DIR],
            WEATHER_DIR: files.weather_model_file and folders[WEATHER_DIR],
        }
    else:
        settings = {
            "processing.geocoding.x_posting": product.transform[0],
            "processing.geocoding.y_posting": -product.transform[4],
        }
    if Path(settings.get(DATABASE) or "").name == GRIDS_NAME:
        settings[DATABASE] = None
    if has_image:  # what was done overrules what was asked
        switches = {f"{LUTS}.apply.{name}" for name in CORRECTIONS} - {_IONOSPHERE}
        settings |= {key: traits[key] for key in {CONVENTION, _FLATTEN, *switches} & traits.keys()}
    return settings


def _with_unlike_dates(
    derived: Definition, burst_id: str, products: dict[str, Product]
) -> BurstDefinition:
    """Return a burst's whole settings, and the dates that are not like most of its others."""
    settings, burst = derived.settings_of(burst_id), derived.bursts[burst_id]
    if settings[DATABASE] and not Path(settings[DATABASE]).exists():
        settings[DATABASE] = None  # the products' own grids serve
    traits = {day: product.traits or {} for day, product in products.items()}
    usual = traits[usual_traits(traits)]
    unlike = tuple(day for day, each in traits.items() if differences(usual, each))
    return burst.model_copy(update={"settings": settings, "unlike_dates": unlike})


def _common_folder(stack: Path, paths: Iterable[Path | None]) -> Path | None:
    """Return the folder that holds some inputs, or the last one's if they lie far apart."""
    parents = [p if p.is_dir() and not _is_safe(p) else p.parent for p in paths if p]
    if not parents:
        return None
    common = Path(os.path.commonpath(parents))
    return parents[-1] if stack.is_relative_to(common) else common


def _is_safe(folder: Path) -> bool:
    return folder.suffix.upper() == ".SAFE" or (folder / MANIFEST).exists()
