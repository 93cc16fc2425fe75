"""Opens a stack whatever made it: this version, an earlier one, COMPASS, or plain runs.

All that knows of earlier formats of a stack is here. What an earlier version did not record is
derived from the products.
"""

import logging
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from cslc_s1.ancillary.dem import dem_files
from cslc_s1.config.model import RunConfig
from cslc_s1.config.settings import (
    CONVENTION,
    DATABASE,
    DEM,
    TEC_DIR,
    WEATHER_DIR,
    Settings,
)
from cslc_s1.corrections import CORRECTIONS
from cslc_s1.download.places import bursts_folder, dem_path
from cslc_s1.download.records import download_record, record_download
from cslc_s1.errors import ConfigError, InputError, check_format
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.io.files import cache_folder
from cslc_s1.io.fingerprint import fingerprint, may_have_changed
from cslc_s1.io.locations import file_on_disk
from cslc_s1.processing.terrain import dem_identity_under
from cslc_s1.product.find import DEFINITION_REMEDY, read_definition_file
from cslc_s1.product.foreign_dem import was_made_on
from cslc_s1.product.names import DEFINITION_NAME, product_type_of
from cslc_s1.product.read import describe_product, open_hdf5
from cslc_s1.product.record import (
    FLATTEN,
    FM_RATE_PHASE,
    LUTS,
    SATELLITE_TIMING,
    as_before,
    recorded_runconfig,
)
from cslc_s1.product.traits import traits_of, usual_traits
from cslc_s1.records import DEM_FILE, DEM_HEIGHTS, GRID, differences
from cslc_s1.reporting.statistics import grouped
from cslc_s1.sentinel1.extracted import is_burst_tiff
from cslc_s1.stack.definition import (
    FORMAT_VERSION,
    AdoptedDem,
    BurstDefinition,
    Definition,
    DownloadDefinition,
    InputName,
    moved_path,
    parse_definition,
)
from cslc_s1.stack.ground import GRIDS_NAME, dem_exists
from cslc_s1.stack.products import JobKey, JobState, StoredProduct, product_files
from cslc_s1.stack.request import DemSource
from cslc_s1.stack.sources import IndexedSafe, is_safe_folder

_SAFES, _ORBITS = "input_file_group.safe_file_path", "input_file_group.orbit_file_path"
_TEC_FILE = "dynamic_ancillary_file_group.tec_file"
_CUBE = "dynamic_ancillary_file_group.weather_model_file"

_log = logging.getLogger(__name__)


def read_definition(folder: Path, products: Mapping[JobKey, StoredProduct]) -> Definition | None:
    """Return the definition that a stack's folder holds, with its paths as they were recorded."""
    path, document = folder / DEFINITION_NAME, read_definition_file(folder)
    if document is None:
        return None
    try:
        version = int(document["format_version"])
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{path} is damaged (no version). {DEFINITION_REMEDY}") from None
    check_format(path, version, FORMAT_VERSION)
    if version == 1:
        return _from_format_1(document, folder, products)
    return parse_definition(document, path)


def open_definition(folder: Path, products: Mapping[JobKey, StoredProduct]) -> Definition:
    """Return a stack's definition, with every burst that has products. A new one's is empty."""
    stored = read_definition(folder, products)
    others = {k: p for k, p in products.items() if not (stored and k.burst_id in stored.bursts)}
    if not others:
        return stored or Definition(folder=folder)
    if stored:  # they were put there by other means
        return stored.changed(bursts=stored.bursts | _derived(folder, others).bursts)
    _log.info("%s has no %s, so it is derived from the products.", folder, DEFINITION_NAME)
    return _derived(folder, others)


def tell_of_new_defaults(definition: Definition) -> None:
    """Say how to take up what an earlier version did not correct, until the stack is saved anew."""
    if int((read_definition_file(definition.folder) or {}).get("format_version", 1)) > 1:
        return
    luts = (each.processing.correction_luts for each in definition.every_settings())
    is_new = not any(product_files(definition.folder))
    if not is_new and any(t.convention == "papers" and not t.satellite_timing for t in luts):
        _log.warning(
            "The stack keeps its settings, which leave the satellites' own timing and the FM-rate "
            "phase in the image. To make all its dates again without those, give "
            "--set %s=true --set %s=true.",
            *(SATELLITE_TIMING, FM_RATE_PHASE),
        )


def with_stamps(
    states: Mapping[JobKey, JobState], safes: Mapping[Path, IndexedSafe]
) -> dict[JobKey, JobState]:
    """Return jobs' states. In a catalog of format 1, only the index has the stamp of a SAFE."""
    stamped = dict(states)
    for key, state in states.items():
        path = state.inputs.get("safe", "")
        if state.state == "done" and not state.stamps and Path(path) in safes:
            stamped[key] = replace(state, stamps={path: safes[Path(path)].stamp})
    return stamped


def record_downloaded_dem(path: Path) -> None:
    """Give its record to a DEM that was downloaded before downloads had one."""
    from cslc_s1.download.dem import has_our_layout

    if not download_record(path) and path.exists() and has_our_layout(path):
        record_download(path, path)


def offsets_from_format_1(
    passes: list[dict[str, Any]], products: Mapping[JobKey, StoredProduct]
) -> list[dict[str, Any]]:
    """Return the entries of `offsets.json`, each with the burst whose start it has."""
    bursts = {(k.burst_id.track, f"{p.start:%FT%T}"): k.burst_id for k, p in products.items()}
    found = ((each, bursts.get((each["track"], each["start"][:19]))) for each in passes)
    return [each | {"burst_id": burst_id} for each, burst_id in found if burst_id]


def adopted_dem(
    folder: Path, products: list[StoredProduct], grid: MapGrid, candidates: list[Settings]
) -> AdoptedDem | None:
    """Return the heights of the first DEM that is shown to be that of products without any."""
    first = min(products, key=lambda product: product.made)
    recorded, paths = first.record.settings.get(DEM_FILE), [folder / p.path for p in products]
    for settings in candidates:
        dem, statement = settings.dem_file, settings.datum_statement
        if not (dem and dem_exists(dem)):
            continue
        if recorded:
            is_theirs = _is_unchanged(dem, dem_files(dem, statement), recorded, folder / first.path)
        else:
            is_theirs = all(was_made_on(path, dem, statement, grid) for path in paths)
        if is_theirs and (identity := dem_identity_under(dem, statement, first.grid)):
            return AdoptedDem(fingerprint=recorded, heights=str(identity))
    return None


def refuse_strays(folder: Path, products: Mapping[JobKey, StoredProduct]) -> None:
    """Refuse a stack's folder if products lie flat in it, where new dates would not follow them."""
    for path in sorted([*folder.glob("*.h5"), *folder.glob("t*/*.h5")]):
        if product_type_of(path.name) != "CSLC_S1":
            continue
        info = describe_product(path)
        if (key := JobKey(info.burst_id, info.start.date())) not in products:
            raise ConfigError(
                f"{path} is a product, and lies outside its burst's and date's folder. To have the "
                f"stack adopt it, move it to {folder / str(key.burst_id) / key.day_name}, and any "
                "others likewise. Otherwise move them out, or use another --working-dir."
            )


def _is_unchanged(dem: Path, files: list[Path], recorded: str, product: Path) -> bool:
    """Return whether a DEM is the file that a product records, with nothing changed since."""
    dem, others = file_on_disk(dem), [path for path in files if path != dem]
    changed = may_have_changed([dem], recorded, product) or may_have_changed(others, "", product)
    return fingerprint(dem) == recorded and not changed


def _from_format_1(
    document: dict[str, Any], folder: Path, products: Mapping[JobKey, StoredProduct]
) -> Definition:
    """Read format 1, which has no last line and does not say which inputs were downloaded.

    It ends with a burst's heights, so a file that lacks those of a burst with products was cut.
    """
    path = folder / DEFINITION_NAME
    download, bursts = document.get("download"), document.get("bursts")
    cache = download.pop("cache", None) if isinstance(download, dict) else None
    is_whole = isinstance(bursts, dict) and all(isinstance(b, dict) for b in bursts.values())
    definition = parse_definition(document | ({"complete": True} if is_whole else {}), path)
    for key, product in products.items():
        burst = definition.bursts.get(key.burst_id)
        if burst and not burst.dem_heights and DEM_HEIGHTS in product.record.settings:
            raise InputError(f"{path} has been cut short. {DEFINITION_REMEDY}")
    definition = definition.with_settings(
        {each: each.changed(as_before(each)) for each in definition.every_settings()}
    )
    if not definition.download:
        return definition
    caches = [cache_folder(""), Path(cache)] if cache else [cache_folder("")]
    inputs = _downloaded(definition.moved_to(folder), caches)
    return definition.changed(download=definition.download.changed(inputs=inputs))


def _downloaded(definition: Definition, caches: list[Path]) -> frozenset[InputName]:
    """Return the inputs that lie where downloads are kept; a DEM only if it is one of ours."""
    from cslc_s1.download.dem import has_our_layout

    def is_download(name: InputName) -> bool:
        if not (path := definition.path_of(name)):
            return False
        if name == "slc_dir":
            return path == bursts_folder(definition.folder)
        if name == "dem_file":
            is_ours = download_record(path) or not path.exists() or has_our_layout(path)
            return bool(_dem_source(definition) and is_ours)
        return bool(download_record(path)) or any(map(path.is_relative_to, caches))

    return frozenset(filter(is_download, get_args(InputName)))


def _dem_source(definition: Definition) -> DemSource | None:
    sources = {dem_path(definition.folder, source): source for source in get_args(DemSource)}
    return sources.get(definition.settings.dem_file or Path())


def _derived(folder: Path, products: Mapping[JobKey, StoredProduct]) -> Definition:
    """Return the definition that most of each burst's products fit."""
    configs = {
        key: config
        for key in sorted(products, key=lambda key: products[key].made)
        if (config := _recorded(folder, products[key]))
    }

    def paths(key: str) -> list[Path]:
        values = (config.value(key) for config in configs.values())
        return [
            p for value in values for p in (value if isinstance(value, tuple) else [value]) if p
        ]

    folders = {
        TEC_DIR: _common_folder(folder, paths(_TEC_FILE)),
        WEATHER_DIR: _common_folder(folder, paths(_CUBE)),
    }
    safes, downloads = paths(_SAFES), bursts_folder(folder)
    are_downloads = safes and all(is_burst_tiff(p) and p.parent.parent == downloads for p in safes)
    derived = Definition(
        folder=folder,
        slc_dir=downloads if are_downloads else _common_folder(folder, safes),
        orbit_dir=_common_folder(folder, paths(_ORBITS)),
        first_date=min((key.day for key in products if key.day), default=None),
        static_layers=any(key.static for key in products),
    ).with_bursts(
        {
            burst_id: _derived_burst(folder, {key: products[key] for key in keys}, configs, folders)
            for burst_id, keys in grouped(products, lambda key: key.burst_id).items()
        }
    )
    # The cache may have been another, and then the records beside its files tell.
    recorded = [p.parent for p in (*paths(_ORBITS), *paths(_TEC_FILE)) if download_record(p)]
    inputs = _downloaded(derived, [cache_folder(""), *set(recorded)])
    if not are_downloads:
        inputs -= {"slc_dir"}
    if not inputs:
        return derived
    download = DownloadDefinition(
        inputs=inputs,
        first_day=derived.first_date or DownloadDefinition().first_day,
        dem_source=_dem_source(derived) or "glo30",
    )
    return derived.changed(download=download)


def _derived_burst(
    folder: Path,
    products: Mapping[JobKey, StoredProduct],
    configs: Mapping[JobKey, RunConfig],
    folders: Mapping[str, Path | None],
) -> BurstDefinition:
    """Return the definition that makes another product like most of a burst's."""
    traits = {key: traits_of(product.record.settings) for key, product in products.items()}
    usual = usual_traits(traits)
    grid, config = products[usual].grid, configs.get(usual)
    keys: dict[str, Any] = {
        "processing.geocoding.x_posting": grid.x_spacing_m,
        "processing.geocoding.y_posting": grid.y_spacing_m,
    }
    if not config:
        keys |= as_before(Settings())
    else:
        keys = config.flat() | {
            TEC_DIR: folders[TEC_DIR] if config.has_ionex else None,
            WEATHER_DIR: folders[WEATHER_DIR] if config.has_weather else None,
        }
        database = config.static_ancillary_file_group.burst_database_file
        if database and (database.name == GRIDS_NAME or not database.exists()):
            keys[DATABASE] = None  # the products' own grids serve
    if static := configs.get(replace(usual, day=None)):
        keys["processing.rdr2geo"] = static.processing.rdr2geo.model_dump()
    # What was done overrules what was asked.
    done = {CONVENTION, FLATTEN, *(f"{LUTS}.apply.{name}" for name in CORRECTIONS)}
    keys |= {key: traits[usual][key] for key in done & traits[usual].keys()}
    source = folder / products[usual].path
    return BurstDefinition(
        grid=traits[usual].get(GRID),
        settings=Settings.of(Settings.of(keys, source).kept(), source),
        dem_heights=traits[usual].get(DEM_HEIGHTS),
        unlike_dates=frozenset(
            k.day for k, each in traits.items() if differences(traits[usual], each)
        ),
    )


def _recorded(folder: Path, product: StoredProduct) -> RunConfig | None:
    """Return a product's runconfig, with any inputs that have moved with the stack."""
    with open_hdf5(folder / product.path) as file:
        config = recorded_runconfig(file)
    if config is None:
        return None
    if urls := config.urls():  # a stack cannot read those, so it will ask for local files
        return config.changed(dict.fromkeys(urls, folder / "remote"))
    was = config.product_path_group.product_path

    def moved(value: tuple[Path, ...] | Path | None) -> object:
        if isinstance(value, tuple):
            return list(map(moved, value))
        return value and moved_path(value, was, folder)

    keys = _SAFES, _ORBITS, DEM, DATABASE, _TEC_FILE, _CUBE
    return config.changed({key: moved(config.value(key)) for key in keys})


def _common_folder(stack: Path, paths: Iterable[Path]) -> Path | None:
    """Return the folder that holds some inputs, or the last one's if they lie far apart."""
    parents = [
        path if path.is_dir() and not is_safe_folder(path) else path.parent for path in paths
    ]
    if not parents:
        return None
    common = Path(os.path.commonpath(parents))
    return parents[-1] if stack.is_relative_to(common) else common
