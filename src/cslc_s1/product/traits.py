"""The traits that the dates of a burst must share: its grid, its DEM and what changes a pixel.

This is the one list by which a stack refuses a mix, and `run`, `compare` and `validate` warn of
one. A trait is named as the runconfig names its setting. One that a product does not tell is left
out, and is then not compared.
"""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import yaml

from cslc_s1.ancillary.dem_identity import DemIdentity
from cslc_s1.compass.convention import CONVENTIONS
from cslc_s1.config.loader import parse_groups
from cslc_s1.config.model import RunConfig, TimingOffset
from cslc_s1.corrections import CORRECTIONS
from cslc_s1.corrections.shifts import TERMS
from cslc_s1.errors import CslcError
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.product.names import asks_for_static
from cslc_s1.product.read import PROCESSING, describe, open_hdf5, text

Traits = dict[str, Any]  # in JSON's types

GRID, DEM_HEIGHTS, DEM_FILE = "grid", "DEM heights", "DEM file"
LUTS = "processing.correction_luts"
CONVENTION, WEATHER = f"{LUTS}.convention", "weather_model_file"
PHASES, ESD = "processing.phase_corrections", f"{LUTS}.esd"
HEIGHT = f"{LUTS}.height"
_GEOCODING = "processing.geocoding"
GRID_SETTINGS = tuple(
    f"{_GEOCODING}.{key}" for key in ("x_posting", "y_posting", "x_snap", "y_snap", "bbox")
)
_STATIC_TRAITS = (*GRID_SETTINGS, GRID, DEM_HEIGHTS, DEM_FILE)
_OTHER_NAMES = {
    f"{LUTS}.apply.ionosphere": " (with tec_file, or --tec-dir)",
    f"{_GEOCODING}.bbox": " (--crop)",
    WEATHER: " (--weather-dir)",
    PHASES: " (--phase-corrections)",
    ESD: " (--esd)",
    DEM_HEIGHTS: " (dem_file, or --dem-file)",
    DEM_FILE: " (dem_file, or --dem-file)",
    GRID: " (from the burst database)",
}
_MOST_NAMED = 4


@dataclass(frozen=True, slots=True)
class Difference:
    """A trait, and its value in each of two products."""

    trait: str
    first: Any
    second: Any

    @property
    def name(self) -> str:
        """The trait, with the inputs that also decide it."""
        return self.trait + _OTHER_NAMES.get(self.trait, "")

    @property
    def values(self) -> tuple[str, str]:
        """Both values as people read them."""
        return _shown(self.trait, self.first), _shown(self.trait, self.second)

    def __str__(self) -> str:
        return "{} changes from {} to {}".format(self.name, *self.values)


def config_traits(config: RunConfig, platform: str, *, static: bool = False) -> Traits:
    """Return the traits that a runconfig gives a satellite's product, but for grid and DEM."""
    traits: Traits = {name: config.setting(name) for name in GRID_SETTINGS}
    if static or asks_for_static(config):
        return traits
    luts, files = config.processing.correction_luts, config.dynamic_ancillary_file_group
    for name in ("processing.polarization", f"{_GEOCODING}.flatten", "output.cslc_data_type"):
        traits[name] = config.setting(name)
    traits[PHASES] = " ".join(config.processing.phase_corrections) or "none"
    if config.processing.corrects("troposphere"):
        traits[WEATHER] = luts.troposphere.delay_type if files.weather_model_file else None
    traits[f"{LUTS}.enabled"], traits[ESD] = luts.enabled, luts.esd
    if not luts.enabled:
        return traits
    for name in (CONVENTION, f"{LUTS}.range_spacing", f"{LUTS}.azimuth_spacing"):
        traits[name] = config.setting(name)
    for name in CORRECTIONS:
        lacks_maps = not files.tec_file and any("tec" in term.inputs for term in TERMS[name])
        traits[f"{LUTS}.apply.{name}"] = luts.applies(name) and not lacks_maps
    if traits[f"{LUTS}.apply.ionosphere"] and not CONVENTIONS[luts.convention].ionosphere_model:
        traits[f"{LUTS}.ionosphere_model"] = luts.ionosphere_model
    terms = CONVENTIONS[luts.convention].terms
    if any(
        term.follows_height for name in CORRECTIONS if luts.applies(name) for term in terms[name]
    ):
        traits[HEIGHT] = luts.height
    offset = luts.timing_offsets.get(platform, TimingOffset())
    traits[f"{LUTS}.timing_offsets.{platform}"] = offset.model_dump()
    return traits


def grid_trait(grid: MapGrid) -> str:
    """Return a grid in words that are equal for equal grids."""
    return (
        f"{grid.shape[1]} x {grid.shape[0]} pixels of {grid.x_spacing_m:g} x {grid.y_spacing_m:g} "
        f"m from {grid.west_m:.3f} E, {grid.north_m:.3f} N in EPSG:{grid.epsg}"
    )


def product_traits(file: h5py.File) -> Traits:
    """Return the traits of a product, ours or OPERA's. What was done overrules what was asked."""
    info, config = describe(file), recorded_runconfig(file)
    traits = config_traits(config, info.platform) if config else {}
    traits[GRID] = grid_trait(info.grid)
    if identity := text(file.get(f"{PROCESSING}/inputs/fingerprints/dem_heights", "")):
        traits[DEM_HEIGHTS] = identity
    if info.dem_fingerprint:
        traits[DEM_FILE] = info.dem_fingerprint
    if info.is_static:
        return {name: traits[name] for name in traits if name in _STATIC_TRAITS}
    flags = file[f"{PROCESSING}/parameters"]

    def applied(flag: str | None) -> bool:
        return f"{flag}_applied" in flags and bool(flags[f"{flag}_applied"][()])

    traits[PHASES] = text(flags.get("phase_corrections", "none"))
    if config is None:
        traits[ESD] = False
        traits[f"{_GEOCODING}.flatten"] = applied("ellipsoidal_flattening")
    if traits.get(f"{LUTS}.enabled", True):
        traits[CONVENTION] = info.convention
        for name in CORRECTIONS:
            traits[f"{LUTS}.apply.{name}"] = any(applied(term.flag) for term in TERMS[name])
    return traits


def read_traits(path: Path) -> Traits:
    """Open a product, and return its traits."""
    with open_hdf5(path) as file:
        return product_traits(file)


def recorded_runconfig(file: h5py.File) -> RunConfig | None:
    """Return the runconfig that a product records, or None if it has none that we can read."""
    with contextlib.suppress(CslcError, LookupError, TypeError, ValueError):
        stored = text(file[f"{PROCESSING}/runconfig"]).encode()
        config = _parsed_runconfig(stored, ours="cslc_s1_format_version" in file.attrs)
        # COMPASS's runconfig has no convention, and its commands overrule the product type.
        info = describe(file)
        kind = "primary_executable.product_type"
        changes: dict[str, str] = {CONVENTION: info.convention, kind: info.kind}
        if "height" not in config.processing.correction_luts.model_fields_set:
            changes[HEIGHT] = "node"  # as all products were made that record no such key
        return config.changed(changes)
    return None


@functools.lru_cache(maxsize=2)  # a product's is asked for twice in turn
def _parsed_runconfig(stored: bytes, *, ours: bool) -> RunConfig:
    """Return a recorded runconfig. Ours was not typed, so a much faster loader can read it."""
    if ours and hasattr(yaml, "CSafeLoader"):
        with contextlib.suppress(yaml.YAMLError):  # as for a path that is not UTF-8
            return RunConfig.model_validate(
                yaml.load(stored, yaml.CSafeLoader)["runconfig"]["groups"]
            )
    return RunConfig.model_validate(parse_groups(stored, "The recorded runconfig"))


def differences(first: Traits, second: Traits) -> list[Difference]:
    """Return the traits in which two products differ, each cause once."""
    shared = [name for name in first if name in second]
    unlike = {name for name in shared if not _same(name, first[name], second[name])}
    if DEM_HEIGHTS in shared:  # the file counts only where the heights are not recorded
        unlike.discard(DEM_FILE)
    if GRID in shared and GRID not in unlike:
        unlike.difference_update(GRID_SETTINGS)
    elif unlike.intersection(GRID_SETTINGS):
        unlike.discard(GRID)
    return [Difference(name, first[name], second[name]) for name in shared if name in unlike]


def usual_traits(products: Mapping[str, Traits]) -> str:
    """Return the label of the first of the most images that are alike, or of static layers."""
    images = {label: t for label, t in products.items() if not t.keys() <= set(_STATIC_TRAITS)}
    groups: list[list[str]] = []
    for label, traits in (images or products).items():
        group = next((g for g in groups if not differences(products[g[0]], traits)), None)
        if group is None:
            groups.append([label])
        else:
            group.append(label)
    return max(groups, key=len)[0]


def mixes(products: Mapping[str, Traits]) -> Iterator[tuple[list[str], str]]:
    """Yield the labels of the products that differ from most in a trait, and a sentence on it."""
    if not products:
        return
    usual = usual_traits(products)
    found: dict[tuple[str, str], tuple[Difference, list[str]]] = {}
    for label, traits in products.items():
        # Where the usual product does not tell a trait, the first that does stands for it.
        reference = {n: next(t[n] for t in products.values() if n in t) for n in traits}
        for difference in differences(reference | products[usual], traits):
            value = "" if difference.trait == DEM_HEIGHTS else difference.values[1]
            found.setdefault((difference.trait, value), (difference, []))[1].append(label)
    for difference, labels in found.values():
        common, odd = difference.values
        others = "the other" if len(products) == 2 else "others"
        yield labels, f"{difference.name} is {odd} in {listed(labels)}, and {common} in {others}."


def listed(labels: list[str]) -> str:
    """Return the first few of some labels, and the number of the rest."""
    rest = f" and {len(labels) - _MOST_NAMED} more" if labels[_MOST_NAMED:] else ""
    return ", ".join(labels[:_MOST_NAMED]) + rest


def _same(trait: str, first: Any, second: Any) -> bool:
    if trait != DEM_HEIGHTS or first == second:
        return first == second
    ours, theirs = DemIdentity.parse(first), DemIdentity.parse(second)
    return bool(ours and theirs and ours.matches(theirs))


def _shown(trait: str, value: Any) -> str:
    if trait == DEM_HEIGHTS and (identity := DemIdentity.parse(value)):
        return identity.digest
    if trait == DEM_FILE:
        return str(value)[:20]
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)
