"""A product's record: the settings that shaped it, its inputs' digests, and its files' names.

A setting is named as the runconfig names it. One that a product does not tell is left out, and is
then not compared. Products of earlier versions and of COMPASS get their records here too.
"""

import contextlib
import functools
from pathlib import Path
from typing import Any

import h5py
import yaml

from cslc_s1.ancillary.ionex import ionex_day
from cslc_s1.compass.convention import CONVENTIONS
from cslc_s1.config.loader import parse_groups
from cslc_s1.config.model import (
    FILE,
    IMAGE,
    INPUT,
    SHARED,
    STATIC,
    EsdOffset,
    RunConfig,
    TimingOffset,
    scope_of,
)
from cslc_s1.config.settings import CONVENTION, Settings, compass_defaults
from cslc_s1.corrections import CORRECTIONS
from cslc_s1.corrections.shifts import TERMS
from cslc_s1.errors import CslcError
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.io.file_cache import cached_by_file
from cslc_s1.product.datasets import OUTPUT_FILES
from cslc_s1.product.names import file_names, naming_of
from cslc_s1.product.read import (
    KEPT_PRODUCTS,
    PROCESSING,
    ProductInfo,
    convention_of,
    describe,
    describe_product,
    kind_of,
    open_hdf5,
    text,
)
from cslc_s1.records import DEM_FILE, DEM_HEIGHTS, GRID, WEATHER, Input, Record
from cslc_s1.sentinel1.orbit_files import ORBIT_KINDS

LUTS = "processing.correction_luts"
ESD, HEIGHT = f"{LUTS}.esd", f"{LUTS}.height"
SATELLITE_TIMING, FM_RATE_PHASE = f"{LUTS}.satellite_timing", f"{LUTS}.fm_rate_phase"
PHASES, FLATTEN = "processing.phase_corrections", "processing.geocoding.flatten"
# The roles of a CSLC's inputs. Static layers serve every date, and so record none.
SAFE, ORBIT, IONEX, CUBE = "SAFE", "orbit file", "IONEX file", "weather cube"
OFFSET = "timing offset"


def product_settings(
    config: RunConfig | Settings, platform: str, *, static: bool
) -> dict[str, Any]:
    """Return the settings that shape a satellite's product, but for its grid and its DEM."""
    settings = {
        key: value
        for key, value in config.flat().items()
        if scope_of(key) & (FILE | SHARED)
        and not scope_of(key) & (INPUT | (IMAGE if static else STATIC))
    }
    return settings if static else _as_applied(settings, config, platform)


def applies_satellite_timing(config: RunConfig | Settings) -> bool:
    """Return whether ESA's constants and the processor's biases are corrected."""
    luts = config.processing.correction_luts
    return luts.enabled and luts.satellite_timing and CONVENTIONS[luts.convention].corrects_focusing


def removes_fm_rate_phase(config: RunConfig | Settings) -> bool:
    """Return whether the FM-rate mismatch's phase is taken out along with the carrier."""
    luts = config.processing.correction_luts
    is_on = luts.fm_rate_phase and luts.applies("fm_rate_mismatch")
    return is_on and CONVENTIONS[luts.convention].corrects_focusing


def phases_apart(config: RunConfig | Settings) -> list[str]:
    """Return the phase corrections that the carrier does not hold already."""
    held = ["fm_rate_mismatch"] * removes_fm_rate_phase(config)
    return [name for name in config.processing.phase_corrections if name not in held]


def as_before(config: RunConfig | Settings) -> dict[str, Any]:
    """Return the keys that keep to what COMPASS or version 0.1 did with some settings."""
    keys = {key: value for key, value in compass_defaults(config).items() if key != CONVENTION}
    return keys | {SATELLITE_TIMING: False, FM_RATE_PHASE: False}


def grid_setting(grid: MapGrid) -> str:
    """Return a grid in words that are equal for equal grids."""
    return (
        f"{grid.shape[1]} x {grid.shape[0]} pixels of {grid.x_spacing_m:g} x {grid.y_spacing_m:g} "
        f"m from {grid.west_m:.3f} E, {grid.north_m:.3f} N in EPSG:{grid.epsg}"
    )


def orbit_rank(kind: str) -> tuple[int, ...]:
    """Return the rank of a kind of orbit: precise, then restituted, then predicted."""
    return (ORBIT_KINDS.index(kind) if kind in ORBIT_KINDS else len(ORBIT_KINDS),)


def ionex_rank(path: Path) -> tuple[int, ...]:
    """Return the rank of an IONEX file as far as its name tells."""
    named = ionex_day(path.name)
    return tuple(map(int, named[1:])) if named else ()


def offset_input(offset: EsdOffset | None) -> Input:
    """Return a date's timing offset as an input of its products."""
    return Input(repr(offset.azimuth_s if offset else 0.0))


@cached_by_file(KEPT_PRODUCTS)
def read_record(path: Path) -> Record:
    """Open a product, and return its record."""
    with open_hdf5(path) as file:
        return product_record(file, describe_product(path))


def product_record(file: h5py.File, info: ProductInfo | None = None) -> Record:
    """Return the record of an open product. It names no files unless the product is ours."""
    info, config = info or describe(file), recorded_runconfig(file)
    return Record(
        settings=_recorded_settings(file, info, config),
        inputs=_recorded_inputs(file, config) if config and not info.is_static else {},
        files=dict.fromkeys(_recorded_files(file, info, config), ""),
    )


def recorded_runconfig(file: h5py.File) -> RunConfig | None:
    """Return the runconfig that a product records, or None if it has none that we can read."""
    with contextlib.suppress(CslcError, LookupError, TypeError, ValueError):
        stored = text(file[f"{PROCESSING}/runconfig"]).encode()
        is_ours = "cslc_s1_format_version" in file.attrs
        return _as_made(stored, convention_of(file), kind_of(file), is_ours=is_ours)
    return None


@functools.lru_cache(maxsize=2)  # a product's is asked for twice in turn
def _as_made(stored: bytes, convention: str, kind: str, *, is_ours: bool) -> RunConfig:
    config = _parsed_runconfig(stored, ours=is_ours)
    # COMPASS's runconfig has no convention, and its commands overrule the product type.
    changes: dict[str, Any] = {CONVENTION: convention, "primary_executable.product_type": kind}
    if not config.states(HEIGHT):
        changes[HEIGHT] = "node"  # as all products were made that record no such key
    if not config.states(SATELLITE_TIMING):
        changes |= as_before(config)
    return config.changed(changes)


def _as_applied(
    settings: dict[str, Any], config: RunConfig | Settings, platform: str
) -> dict[str, Any]:
    """Return an image's settings without those that others leave with no effect."""
    processing, luts = config.processing, config.processing.correction_luts
    convention = CONVENTIONS[luts.convention]
    settings = {key: value for key, value in settings.items() if ".timing_offsets" not in key}
    settings[SATELLITE_TIMING] = applies_satellite_timing(config)
    settings[FM_RATE_PHASE] = removes_fm_rate_phase(config)
    settings[PHASES] = " ".join(phases_apart(config)) or "none"
    delay_type = settings.pop(f"{LUTS}.troposphere.delay_type")
    if processing.corrects("troposphere"):
        settings[WEATHER] = delay_type if config.has_weather else None
    if not (luts.enabled or processing.phase_corrections):
        switches = ESD, f"{LUTS}.enabled"
        return {k: v for k, v in settings.items() if k in switches or not k.startswith(LUTS)}
    for name in CORRECTIONS:
        lacks_maps = not config.has_ionex and any("tec" in term.inputs for term in TERMS[name])
        settings[f"{LUTS}.apply.{name}"] = luts.applies(name) and not lacks_maps
    if convention.ionosphere_model or not (config.has_ionex and processing.corrects("ionosphere")):
        del settings[f"{LUTS}.ionosphere_model"]
    applied = (
        term for name in CORRECTIONS if luts.applies(name) for term in convention.terms[name]
    )
    if not any(term.follows_height for term in applied):
        del settings[HEIGHT]
    if luts.enabled:
        unsaid = "ESA's" if settings[SATELLITE_TIMING] else 0.0
        settings[f"{LUTS}.timing_offsets.{platform}"] = {
            axis: unsaid if seconds is None else seconds
            for axis, seconds in luts.timing_offsets.get(platform, TimingOffset())
        }
    return settings


def _recorded_settings(
    file: h5py.File, info: ProductInfo, config: RunConfig | None
) -> dict[str, Any]:
    """Return a product's settings. What was done overrules what was asked."""
    settings = product_settings(config, info.platform, static=info.is_static) if config else {}
    settings[GRID] = grid_setting(info.grid)
    if identity := text(file.get(f"{PROCESSING}/inputs/fingerprints/dem_heights", "")):
        settings[DEM_HEIGHTS] = identity
    if info.dem_fingerprint:
        settings[DEM_FILE] = info.dem_fingerprint
    if info.is_static:
        return settings
    flags = file[f"{PROCESSING}/parameters"]

    def applied(flag: str | None) -> bool:
        return f"{flag}_applied" in flags and bool(flags[f"{flag}_applied"][()])

    settings[PHASES] = text(flags.get("phase_corrections", "none"))
    if config is None:
        settings |= dict.fromkeys((ESD, SATELLITE_TIMING, FM_RATE_PHASE), False)
        settings[FLATTEN] = applied("ellipsoidal_flattening")
    if settings.get(f"{LUTS}.enabled", True):
        settings[CONVENTION] = info.convention
        for name in CORRECTIONS:
            settings[f"{LUTS}.apply.{name}"] = any(applied(term.flag) for term in TERMS[name])
    return settings


def _recorded_inputs(file: h5py.File, config: RunConfig) -> dict[str, Input]:
    stored = file.get(f"{PROCESSING}/inputs/fingerprints", {})
    tec_file = config.dynamic_ancillary_file_group.tec_file
    orbit_kind = text(file.get("metadata/orbit/orbit_type", ""))
    datasets = {
        SAFE: ("burst" if "burst" in stored else "safe_file", ()),
        ORBIT: ("orbit_file", orbit_rank(orbit_kind)),
        IONEX: ("tec_file", ionex_rank(tec_file) if tec_file else ()),
        CUBE: ("weather_model_file", ()),
    }
    inputs = {
        role: Input(text(stored[name]), rank)
        for role, (name, rank) in datasets.items()
        if name in stored
    }
    return inputs | {OFFSET: offset_input(config.processing.correction_luts.esd_offset)}


def _recorded_files(file: h5py.File, info: ProductInfo, config: RunConfig | None) -> list[str]:
    """Return the names of a product's files, its own first; none for a copy or another's."""
    if not (config and info.has_own_name and info.is_ours):
        return []
    if OUTPUT_FILES in file:  # a name that leads elsewhere is none that we wrote
        return [name for name in text(file[OUTPUT_FILES]).split("\n") if "/" not in name]
    if naming_of(info.path.name, info.product_version) != config.output.naming:
        return []
    if "georeferencing" not in config.quality_assurance.browse_image.model_fields_set:
        config = config.changed({"quality_assurance.browse_image.georeferencing": "none"})
    return file_names(config, info.path)


def _parsed_runconfig(stored: bytes, *, ours: bool) -> RunConfig:
    """Return a recorded runconfig. Ours was not typed, so a much faster loader can read it."""
    if ours and hasattr(yaml, "CSafeLoader"):
        with contextlib.suppress(yaml.YAMLError):  # as for a path that is not UTF-8
            return RunConfig.model_validate(
                yaml.load(stored, yaml.CSafeLoader)["runconfig"]["groups"]
            )
    return RunConfig.model_validate(parse_groups(stored, "The recorded runconfig"))
