"""Where products go and what they are called. Downstream tools parse these names."""

import re
import string
from datetime import datetime
from pathlib import Path

from cslc_s1.config.model import ProductType, RunConfig
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.burst_id import BurstId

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


def asks_for_static(config: RunConfig) -> bool:
    """Return whether a runconfig asks for static layers, and not for an image."""
    return config.primary_executable.product_type == "CSLC_S1_STATIC"


def product_path(config: RunConfig, burst_id: BurstId, burst: Burst, made: datetime) -> Path:
    """Return the path of a burst's HDF5 file; `burst` is its first polarization."""
    paths, day = config.product_path_group, f"{burst.start:%Y%m%d}"
    name = _NAMES[config.output.naming, config.primary_executable.product_type].format(
        burst_id=burst_id,
        archive_id=burst_id.archive_name,
        day=day,
        start=f"{burst.start:%Y%m%dT%H%M%SZ}",
        made=f"{made:%Y%m%dT%H%M%SZ}",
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


def browse_paths(product: Path) -> list[Path]:
    """Return the paths that the PNG beside a product has under each naming."""
    return [product.with_name(product.stem + ending) for ending in _BROWSE_ENDINGS.values()]


def quality_path(product: Path) -> Path:
    """Return the path of the JSON copy of a product's quality assurance."""
    return product.with_suffix(".json")


def _fits(name: str, form: str) -> bool:
    pieces = string.Formatter().parse(form)
    pattern = (re.escape(text) + _FIELD_PATTERNS.get(field or "", "") for text, field, *_ in pieces)
    return re.fullmatch("".join(pattern), name) is not None
