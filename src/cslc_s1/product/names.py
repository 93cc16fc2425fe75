"""Where products go and what they are called. Downstream tools parse these names."""

import re
import string
from datetime import datetime
from pathlib import Path

from cslc_s1.config.model import ProductType, RunConfig
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.burst_id import BurstId

DEFINITION_NAME = "stack_definition.yaml"  # in a stack's folder, above those of its bursts

_NAMES: dict[tuple[str, ProductType], str] = {
    ("sas", "CSLC_S1"): "{burst_id}_{day}.h5",
    ("sas", "CSLC_S1_STATIC"): "static_layers_{burst_id}.h5",
    ("archive", "CSLC_S1"): (
        "OPERA_L2_CSLC-S1_{archive_id}_{start}_{made}_{platform}_{polarization}_v{version}.h5"
    ),
    ("archive", "CSLC_S1_STATIC"): (
        "OPERA_L2_CSLC-S1-STATIC_{archive_id}_20140403_{platform}_v{version}.h5"
    ),
}
_FIELD_PATTERNS = {
    "burst_id": r"t\d{3}_\d{6}_iw\d",
    "archive_id": r"T\d{3}-\d{6}-IW\d",
    "day": r"\d{8}",
    "start": r"\d{8}T\d{6}Z",
    "made": r"\d{8}T\d{6}Z",
    "platform": "S1[A-Z]",
    "polarization": "[HV]{2}",
    "version": ".+",
}
_BROWSE_ENDINGS = {"sas": ".png", "archive": "_BROWSE.png"}
_GEOREFERENCING_SUFFIXES = {"aux_xml": ".png.aux.xml", "geotiff": ".tif"}


def asks_for_static(config: RunConfig) -> bool:
    """Return whether a runconfig asks for static layers, and not for an image."""
    return config.primary_executable.product_type == "CSLC_S1_STATIC"


def product_path(config: RunConfig, burst_id: BurstId, burst: Burst, made: datetime) -> Path:
    """Return the path of a burst's HDF5 file; `burst` is its first polarization."""
    return _path(config, burst_id, burst, f"{made:%Y%m%dT%H%M%SZ}")


def product_pattern(config: RunConfig, burst_id: BurstId, burst: Burst) -> Path:
    """Return the path of a burst's HDF5 file with `*` for the time at which it is made, if any."""
    return _path(config, burst_id, burst, "*")


def fits_pattern(name: str, pattern: Path) -> bool:
    """Return whether a file name is that of a `product_pattern`, whatever its version holds."""
    form = re.escape(pattern.name).replace(r"Z_\*_", f"Z_{_FIELD_PATTERNS['made']}_", 1)
    return re.fullmatch(form, name) is not None


def _path(config: RunConfig, burst_id: BurstId, burst: Burst, made: str) -> Path:
    paths, day = config.product_path_group, f"{burst.start:%Y%m%d}"
    name = _NAMES[config.output.naming, config.primary_executable.product_type].format(
        burst_id=burst_id,
        archive_id=burst_id.archive_name,
        day=day,
        start=f"{burst.start:%Y%m%dT%H%M%SZ}",
        made=made,
        platform=burst.acquisition.platform,
        polarization=burst.polarization,
        version=paths.product_version,
    )
    return paths.product_path / str(burst_id) / day / name


def product_type_of(name: str) -> ProductType | None:
    """Return the type of product that has such a file name, under either naming."""
    return next((kind for (_, kind), form in _NAMES.items() if _fits(name, form)), None)


def naming_of(name: str, version: str) -> str | None:
    """Return the naming under which a product of some version has a file name, if any does."""
    fitting = (naming for (naming, _), form in _NAMES.items() if _fits(name, form))
    return next((n for n in fitting if n == "sas" or name.endswith(f"_v{version}.h5")), None)


def browse_path(config: RunConfig, product: Path) -> Path:
    """Return the path of the PNG beside a product."""
    return product.with_name(product.stem + _BROWSE_ENDINGS[config.output.naming])


def georeferencing_path(config: RunConfig, product: Path) -> Path | None:
    """Return the path of the file that puts a product's browse image on the map, if it has one."""
    choice = config.quality_assurance.browse_image.georeferencing
    if choice == "auto":  # the PGE fails a job that leaves a side file, or has archive names
        may_be_pge = config.product_path_group.sas_output_file and config.output.naming == "sas"
        choice = "none" if may_be_pge else "aux_xml"
    suffix = _GEOREFERENCING_SUFFIXES.get(choice)
    return browse_path(config, product).with_suffix(suffix) if suffix else None


def companion_paths(config: RunConfig, product: Path) -> list[Path]:
    """Return the paths of the files that a runconfig puts beside a product."""
    quality, paths = config.quality_assurance, list[Path]()
    if quality.browse_image.enabled and not asks_for_static(config):
        paths += filter(None, (browse_path(config, product), georeferencing_path(config, product)))
    if quality.perform_qa and quality.output_to_json:
        paths.append(quality_path(product))
    return paths


def file_names(config: RunConfig, product: Path) -> list[str]:
    """Return the name of a product's HDF5 file, and then the names of its companions."""
    return [path.name for path in (product, *companion_paths(config, product))]


def quality_path(product: Path) -> Path:
    """Return the path of the JSON copy of a product's quality assurance."""
    return product.with_suffix(".json")


def _fits(name: str, form: str) -> bool:
    pieces = string.Formatter().parse(form)
    pattern = (re.escape(text) + _FIELD_PATTERNS.get(field or "", "") for text, field, *_ in pieces)
    return re.fullmatch("".join(pattern), name) is not None
