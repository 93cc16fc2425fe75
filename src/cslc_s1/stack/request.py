"""What a stack is asked to be: its inputs, its selection and the settings of its products."""

import hashlib
import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import shapely

from cslc_s1.config.loader import check_groups, read_groups
from cslc_s1.config.model import RunConfig
from cslc_s1.errors import ConfigError

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Selection:
    """The dates, bursts and area that a stack covers. Dates are UTC, and both ends count."""

    first_day: date = date.min
    last_day: date = date.max
    excluded_days: frozenset[date] = field(default_factory=frozenset)
    burst_ids: frozenset[str] = field(default_factory=frozenset)  # empty for all
    area: shapely.Geometry | None = None
    common_only: bool = False

    def __post_init__(self) -> None:
        if self.first_day > self.last_day:
            raise ConfigError(f"The start date {self.first_day} is after the end {self.last_day}.")

    def takes(self, day: date) -> bool:
        """Return whether a day is selected."""
        return self.first_day <= day <= self.last_day and day not in self.excluded_days


@dataclass(frozen=True, kw_only=True)
class StackRequest:
    """The input folders, selection and settings of a stack.

    `template` is every job's runconfig, but for its SAFE, orbit, IONEX file and burst.
    """

    slc_dir: Path
    orbit_dir: Path
    tec_dir: Path | None = None
    template: RunConfig
    selection: Selection = field(default_factory=Selection)
    static_layers: bool = True
    catalog_url: str | None = None

    @property
    def folder(self) -> Path:
        """The stack's working folder."""
        return self.template.product_path_group.product_path


def make_template(runconfig: Path | None, changes: Mapping[str, Any]) -> RunConfig:
    """Return a runconfig file's settings, with new values for dotted keys.

    It need name no inputs.
    """
    groups = (read_groups(runconfig) if runconfig else None) or {}
    unused = {
        "input_file_group": {"safe_file_path": "/", "orbit_file_path": "/"},
        "primary_executable": None,
        "dynamic_ancillary_file_group.tec_file": None,
        "product_path_group.scratch_path": None,
        "product_path_group.sas_output_file": None,
    }
    for dotted, value in (unused | dict(changes)).items():
        if _put(groups, dotted.split("."), value) and dotted.endswith(".tec_file"):
            _log.warning("%s: tec_file is for one date and is not used; --tec-dir is.", runconfig)
    template = check_groups(groups, runconfig or Path("The command line"))
    if template.dynamic_ancillary_file_group.weather_model_file:
        raise ConfigError(
            f"{runconfig}: weather_model_file is for one date, and a stack has many. Remove it."
        )
    return template


def settings_digest(config: RunConfig, *, static: bool) -> str:
    """Return a digest of every setting that shapes a product of this kind, and of no path."""
    geocoding = config.processing.geocoding
    settings = {
        "processing": config.processing.model_dump(
            include={"rdr2geo"} if static else {"polarization", "correction_luts"},
            exclude_defaults=True,
        ),
        "geocoding": geocoding.model_dump(
            exclude={"flatten"} if static else set(), exclude_defaults=True
        ),
        "quality": config.quality_assurance.model_dump(exclude_defaults=True),
        "output": config.output.model_dump(exclude_defaults=True),
        "dem": config.dynamic_ancillary_file_group.dem_description,
        "version": config.product_path_group.product_version,
        "specification": config.product_path_group.product_specification_version,
    }
    return digest(json.dumps(_without_empty_groups(settings), sort_keys=True))


def digest(*parts: object) -> str:
    """Return a short hash of some values, the same in every process."""
    return hashlib.blake2b(ascii(parts).encode(), digest_size=12).hexdigest()


def _put(group: Any, keys: list[str], value: Any) -> Any:
    """Set a nested key and return its earlier value. A non-mapping is left for the model."""
    if not isinstance(group, dict):
        return None
    if len(keys) == 1:
        earlier, group[keys[0]] = group.get(keys[0]), value
        return earlier
    group[keys[0]] = group.get(keys[0]) or {}
    return _put(group[keys[0]], keys[1:], value)


def _without_empty_groups(settings: Any) -> Any:
    if not isinstance(settings, dict):
        return settings
    pruned = {key: _without_empty_groups(value) for key, value in settings.items()}
    return {key: value for key, value in pruned.items() if value != {}}
