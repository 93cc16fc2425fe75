"""A stack's settings: the keys of a runconfig that all its dates share, as one flat mapping."""

import functools
import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cslc_s1.config.assignments import assign
from cslc_s1.config.loader import check_groups, read_groups
from cslc_s1.config.model import RunConfig
from cslc_s1.errors import ConfigError

Settings = dict[str, Any]  # by dotted key, in JSON's types

DEM = "dynamic_ancillary_file_group.dem_file"
DATABASE = "static_ancillary_file_group.burst_database_file"
CROP = "processing.geocoding.bbox"
# These two stand for the runconfig's files of one date.
TEC_DIR, WEATHER_DIR = "tec_dir", "weather_dir"
TEC_FILE = "dynamic_ancillary_file_group.tec_file"
WEATHER_FILE = "dynamic_ancillary_file_group.weather_model_file"
PATHS = DEM, DATABASE, TEC_DIR, WEATHER_DIR

_OF_ONE_JOB = (
    *(f"input_file_group.{key}" for key in ("safe_file_path", "orbit_file_path", "burst_id")),
    *(f"product_path_group.{key}" for key in ("product_path", "scratch_path", "sas_output_file")),
    "primary_executable",
    "processing.correction_luts.esd_offset",
    TEC_FILE,
    WEATHER_FILE,
)
# These hold for one run, or have no effect.
_NOT_KEPT = (
    "input_file_group.",
    "pge_name_group.",
    "worker.",
    "processing.geo2rdr.",
    *(f"processing.rdr2geo.{key}" for key in ("threshold", "numiter", "extraiter", "lines_per")),
)
_STAND_INS = {
    "input_file_group.safe_file_path": "/",
    "input_file_group.orbit_file_path": "/",
    "product_path_group.product_path": "/",
}

_log = logging.getLogger(__name__)


def given_settings(
    runconfig: Path | None, flags: Mapping[str, Any], assigned: Mapping[str, Any] | None = None
) -> Settings:
    """Return the settings that a runconfig file and flags state, checked, and no default.

    What is `assigned` with `--set` overrules both. There, None asks for a key's default.
    """
    assigned = assigned or {}
    for dotted in assigned:
        if dotted.startswith(_OF_ONE_JOB):
            raise ConfigError(
                f"--set {dotted} is for one job, and a stack has many. "
                "`cslc_s1 stack --help` lists the options for its files, dates and bursts."
            )
    groups = (read_groups(runconfig) if runconfig else None) or {}
    for dotted in _OF_ONE_JOB:
        if stated := _put(groups, dotted, None):
            if dotted == TEC_FILE:
                _log.warning(
                    "%s: tec_file is for one date and is not used; --tec-dir is.", runconfig
                )
            elif dotted == WEATHER_FILE or (dotted.endswith("esd_offset") and _moves(stated)):
                raise ConfigError(
                    f"{runconfig}: {dotted.rpartition('.')[2]} is for one date, and a stack has "
                    f"many. Remove it{', and give --weather-dir' * (dotted == WEATHER_FILE)}."
                )
    stated_dem = _put(groups, DEM, "/")
    keys = {DEM: stated_dem or "/"} | _STAND_INS | _runconfig_keys(flags)
    for dotted, value in keys.items():
        _put(groups, dotted, value)
    assign(groups, {key: value or "/" if key == DEM else value for key, value in assigned.items()})
    source = runconfig or Path("The command line")
    config = check_groups(groups, source, changed=bool(runconfig and assigned))
    config.require_local("a stack")
    given = _flat(config, exclude_unset=True)
    if not (stated_dem or flags.get(DEM) or assigned.get(DEM)):
        del given[DEM]
    for dotted in (key for key, value in assigned.items() if value in (None, "", {})):
        if dotted == DEM or dotted not in (every := _flat(config, exclude_unset=False)):
            raise ConfigError(f"--set {dotted} needs a value, or one for each key under it.")
        given[dotted] = every[dotted]  # left out, it would be the stack's own
    others = {key: value for key, value in flags.items() if key not in given | dict(assigned)}
    return given | {key: value and str(value) for key, value in others.items()}


def template_of(settings: Mapping[str, Any], source: Path) -> RunConfig:
    """Return the runconfig of some settings, with stand-ins for the files of one job.

    `source` is the file to blame if they are wrong.
    """
    return _template(json.dumps(settings, sort_keys=True, default=str), source)


def kept_settings(config: RunConfig) -> Settings:
    """Return every setting of a runconfig that a stack keeps, defaults included."""
    kept = _flat(config, exclude_unset=False)
    return {key: value for key, value in kept.items() if not key.startswith(_NOT_KEPT)}


def completed(settings: Mapping[str, Any], source: Path) -> Settings:
    """Return settings as a stack keeps them: checked, and with a value for every key."""
    paths = {key: settings.get(key) and str(settings[key]) for key in PATHS}
    return kept_settings(template_of(settings, source)) | paths


@functools.lru_cache(maxsize=64)
def _template(settings_json: str, source: Path) -> RunConfig:
    settings = json.loads(settings_json)
    stand_ins = _STAND_INS | {
        DEM: settings.get(DEM) or "/",
        TEC_FILE: settings.get(TEC_DIR),
        WEATHER_FILE: settings.get(WEATHER_DIR),
    }
    groups: dict[str, Any] = {}
    for dotted, value in (_runconfig_keys(settings) | stand_ins).items():
        _put(groups, dotted, value)
    return check_groups(groups, source)


def _runconfig_keys(settings: Mapping[str, Any]) -> Settings:
    return {key: value for key, value in settings.items() if key not in (TEC_DIR, WEATHER_DIR)}


def _flat(config: RunConfig, *, exclude_unset: bool) -> Settings:
    flat = config.flat(exclude_unset=exclude_unset)
    return {k: v for k, v in flat.items() if v != {} and not k.startswith(_OF_ONE_JOB)}


def _moves(offset: Any) -> bool:
    """Return whether a runconfig's `esd_offset` is anything but the default that `init` prints."""
    return not isinstance(offset, dict) or str(offset.get("azimuth_s") or 0) not in ("0", "0.0")


def _put(group: Any, dotted: str, value: Any) -> Any:
    """Set a dotted key and return its earlier value. A non-mapping is left for the model."""
    key, _, rest = dotted.partition(".")
    if not isinstance(group, dict):
        return None
    if rest:
        group[key] = group.get(key) or {}
        return _put(group[key], rest, value)
    earlier = group.pop(key, None)
    if value is not None:
        group[key] = value
    return earlier
