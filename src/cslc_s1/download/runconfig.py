"""Completes the runconfig of a single run with the inputs that its SAFEs lack."""

import logging
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import astuple
from pathlib import Path
from typing import Any

import shapely
import yaml

from cslc_s1.ancillary.dem_sources import read_sources
from cslc_s1.ancillary.ionex import PAST_MIDNIGHT, days_early
from cslc_s1.config.assignments import assign, leaves
from cslc_s1.config.loader import check_groups, parse_groups, read_groups
from cslc_s1.config.model import RunConfig
from cslc_s1.config.settings import DATABASE, DATUM, DEM
from cslc_s1.config.template import runconfig_template
from cslc_s1.download.ancillary import fetch_dem
from cslc_s1.download.dem import DEGREE, MosaicExtent
from cslc_s1.download.ionex import IonexFetcher
from cslc_s1.download.orbits import orbit_transfers
from cslc_s1.download.pinned import GEOID_GRIDS, database_transfer, geoid_transfer
from cslc_s1.download.pool import connected
from cslc_s1.download.records import download_record
from cslc_s1.download.services import NotPublishedError
from cslc_s1.download.session import Session
from cslc_s1.download.transfer import fetch
from cslc_s1.errors import ConfigError, CoverageError, InputError
from cslc_s1.geometry.area import box_area
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.io.files import cache_folder
from cslc_s1.io.locations import file_on_disk, gdal_name
from cslc_s1.io.rasters import open_raster
from cslc_s1.processing.inventory import ListedBurst, list_bursts
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.orbit_files import select_orbit

_SAFES, _ORBITS = "input_file_group.safe_file_path", "input_file_group.orbit_file_path"
_TEC, _PRODUCTS = "dynamic_ancillary_file_group.tec_file", "product_path_group.product_path"
_SAFE_SUFFIXES = ".zip", ".safe", ".tiff", ".tif", ".xml"
_MOSAICS = "dem/mosaics"
_CACHED = "orbits", "ionex", _MOSAICS, "burst_db"
_RELIEF_DEG = 0.13  # by which high ground is seen beyond a burst's footprint

_log = logging.getLogger(__name__)


def completed_runconfig(path: Path, dem_source: str | None = None) -> str:
    """Fetch what a runconfig, or a SAFE alone, lacks. Return the YAML that names it all.

    A file of the user's is kept. One that an earlier call put into the cache gives way to a better.
    """
    config = _read(path)
    listed, changes = _wanted_bursts(config), dict[str, Any]()
    bursts = [each.burst for each in listed]
    wants_maps = (
        _is_ours(config.value(_TEC))
        and config.processing.corrects("ionosphere")
        and config.primary_executable.product_type == "CSLC_S1"
    )
    first, last = min(burst.start for burst in bursts), max(burst.start for burst in bursts)
    if wants_maps and (last - PAST_MIDNIGHT).date() > first.date():
        raise ConfigError(
            f"{path} has bursts from {first:%F} to {last:%F}, and a runconfig takes one day's "
            "IONEX file. Write one for each day, or use `cslc_s1 stack --download --slc-dir`."
        )
    with connected() as (session, pool):
        own_orbits = [file for file in config.value(_ORBITS) if not _is_ours(file)]
        changes[_ORBITS], orbits = _with_orbits(session, own_orbits, bursts)
        if wants_maps:
            changes[_TEC] = _map(session, bursts, orbits)
        if _is_ours(config.value(DATABASE)):
            changes[DATABASE] = fetch(session, database_transfer())
        if _is_ours(config.value(DEM)):
            changes[DEM] = _dem(session, pool, config, listed, dem_source or _source_of(config))
            changes[DATUM] = None  # the file declares its own
        elif model := _geoid_of(config):
            fetch(session, geoid_transfer(model))
    groups = config.changed(changes).model_dump(mode="json", exclude_unset=True)
    document = {"runconfig": {"name": "cslc_s1", "groups": groups}}
    return yaml.safe_dump(document, sort_keys=False, width=10_000)


def _read(path: Path) -> RunConfig:
    """Return a runconfig in which the cache stands for the orbits and the DEM that are left out."""
    if path.is_dir() or path.suffix.lower() in _SAFE_SUFFIXES:
        assign(groups := dict[str, Any](), {_SAFES: [str(path)]})
    else:
        groups = read_groups(path)
    stated = dict(leaves(groups)) if isinstance(groups, dict) else {}
    examples = dict(leaves(parse_groups(runconfig_template().encode(), "The template")))
    defaults = {
        _ORBITS: str(cache_folder("orbits")),
        DEM: str(cache_folder(_MOSAICS)),
        _PRODUCTS: examples[_PRODUCTS],
    }
    for key, default in defaults.items():
        if not stated.get(key) or stated[key] == examples[key]:
            assign(groups, {key: default})
    config = check_groups(RunConfig, groups, path)
    config.require_local("`cslc_s1 download`")
    for key in _ORBITS, DEM, _TEC, DATABASE:
        for file in config.value(key) if key == _ORBITS else [config.value(key)]:
            if not (_is_ours(file) or file_on_disk(file).exists()):
                raise InputError(
                    f"{path} names {file}, which does not exist. Correct {key}, or leave it empty "
                    "to have it fetched."
                )
    return config


def _is_ours(path: Path | None) -> bool:
    """Return whether an input is left to the download: it is not given, or lies in the cache."""
    if path is None or path in (cache_folder("orbits"), cache_folder(_MOSAICS)):
        return True
    is_cached = any(map(path.is_relative_to, map(cache_folder, _CACHED)))
    return is_cached and (not path.exists() or download_record(path) is not None)


def _wanted_bursts(config: RunConfig) -> list[ListedBurst]:
    safes, names = config.input_file_group.safe_file_path, config.input_file_group.burst_id
    listed = [burst for safe in safes for burst in list_bursts(safe)]
    if names:
        listed = [each for each in listed if str(each.burst_id) in names]
    elif crop := config.processing.geocoding.bbox:
        listed = [each for each in listed if each.footprint.dwithin(box_area(*crop), _RELIEF_DEG)]
    if not listed:
        raise InputError(
            f"{', '.join(map(str, safes))}: no burst fits burst_id and bbox. "
            "`cslc_s1 info` lists a SAFE's bursts."
        )
    return listed


def _with_orbits(
    session: Session, own: list[Path], bursts: Sequence[Burst]
) -> tuple[list[Path], list[Orbit]]:
    """Return the user's orbit files with those for the bursts that they miss, and the orbits."""
    folder, orbits, lacking, files = cache_folder("orbits"), [], [], list(own)

    def orbit_of(burst: Burst, paths: list[Path]) -> Orbit:
        return select_orbit(paths, burst.acquisition.platform, burst.start, burst.stop)

    for burst in bursts:
        try:
            orbits.append(orbit_of(burst, own))
        except CoverageError:
            lacking.append(burst)
    sensings = [(burst.acquisition.platform, burst.start) for burst in lacking]
    for transfer in orbit_transfers(session, folder, sensings):
        fetch(session, transfer)
    for burst in lacking:
        try:
            orbits.append(orbit := orbit_of(burst, sorted(folder.glob("S1*.EOF"))))
        except CoverageError:
            raise NotPublishedError(
                f"ASF's orbit archive has no orbit of {burst.acquisition.platform} for "
                f"{burst.start:%F %R} UTC yet. The first comes within about three hours."
            ) from None
        files += orbit.files
    return list(dict.fromkeys(files)), orbits


def _map(session: Session, bursts: Sequence[Burst], orbits: Sequence[Orbit]) -> Path:
    day = min(burst.start for burst in bursts).date()
    is_precise = all(orbit.kind == "POEORB" for orbit in orbits)
    path = IonexFetcher(session, cache_folder("ionex")).fetch(day, wants_final=is_precise)
    if path is None:
        raise NotPublishedError(
            f"No IONEX map is published for {day}, or for the three days before. Run again later, "
            "or set processing.correction_luts.apply.ionosphere to false."
        )
    if days_early(path.name):
        _log.warning("The map for %s is provisional. Download again once that day's is out.", day)
    return path


def _geoid_of(config: RunConfig) -> str | None:
    """Return the geoid above which a user's DEM has its heights, if PROJ's grid of it is known."""
    path = config.value(DEM)
    with open_raster(gdal_name(path), f"DEM {path}", "Give a raster that GDAL reads.") as dataset:
        surface = read_sources(path, dataset, config.datum_statement).declaration.surface
    return next((model for model in GEOID_GRIDS if model in surface.lower()), None)


def _source_of(config: RunConfig) -> str:
    """Return the source of the DEM that an earlier call made, or else the default one."""
    return "nisar" if config.value(DEM).name.startswith("nisar_") else "glo30"


def _dem(
    session: Session, pool: Executor, config: RunConfig, listed: list[ListedBurst], source: str
) -> Path:
    """Return a DEM in the cache that is named for its bounds, and so never changes."""
    area = shapely.union_all(shapely.make_valid([each.footprint for each in listed]))
    if crop := config.processing.geocoding.bbox:
        shown = area.buffer(_RELIEF_DEG) & box_area(*crop)
        area = area if shown.is_empty else shown
    extent = MosaicExtent.needed_for(area)
    bounds = "_".join(f"{edge / DEGREE:.1f}" for edge in astuple(extent))
    path = cache_folder(_MOSAICS) / f"{source}_{bounds}.tif"
    fetch_dem(session, pool, path, area, source)
    return path
