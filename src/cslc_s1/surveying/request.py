"""What a survey is asked to do, and the options that say so. Light enough for `--help`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal

from cslc_s1.errors import ConfigError
from cslc_s1.surveying.models.inputs import TROPOSPHERE_FILES, ModelInputs

ITRF_EPSG = {
    "ITRF2000": 4919,
    "ITRF2005": 4896,
    "ITRF2008": 5332,
    "ITRF2014": 7789,
    "ITRF2020": 9988,
}
LEAST_SCR_DB = 10.0
LARGEST_ENERGY_DROP_DB = 6.0
OPTIONS = {  # of the fields that are not spelt as their options
    "orbits": "--orbit",
    "antenna_offset_m": "--antenna-offset",
    "least_scr_db": "--min-scr",
    "largest_energy_drop_db": "--max-energy-drop",
}

MODEL_FILES = [field for field in fields(ModelInputs) if field.metadata]
_LONGEST_OFFSET_M = 20.0


@dataclass(frozen=True, kw_only=True)
class SurveyRequest:
    """The inputs and options of a survey. docs/survey.md explains each, under its option."""

    reflectors: Path
    out: Path
    safes: tuple[Path, ...] = ()  # the products, of any sensor
    orbits: tuple[Path, ...] = ()
    observations: tuple[Path, ...] = ()

    models: ModelInputs = field(default_factory=ModelInputs)  # with the names to skip
    other_tropospheres: tuple[ModelInputs, ...] = ()  # only compared
    tec: tuple[Path, ...] = ()
    ionosphere: Literal["protocol", "atbd"] = "protocol"
    plate: str | None = None
    frames: tuple[str, str] | None = None  # of the reflector table, and of the orbits
    antenna_offset_m: tuple[float, float, float] | None = None  # forward, right, down
    apex_offsets: Path | None = None
    calibration: Path | None = None

    least_scr_db: float = LEAST_SCR_DB
    largest_energy_drop_db: float = LARGEST_ENERGY_DROP_DB

    def __post_init__(self) -> None:
        offset_m = (0, 0, 0) if self.antenna_offset_m is None else self.antenna_offset_m
        if len(offset_m) != 3 or not all(abs(each) <= _LONGEST_OFFSET_M for each in offset_m):
            raise ConfigError(
                f"--antenna-offset is {offset_m}. Give forward, right and down, in metres."
            )
        if not math.isfinite(self.least_scr_db + self.largest_energy_drop_db):
            raise ConfigError("--min-scr or --max-energy-drop is not a number. Give decibels.")


def survey_request(options: Mapping[str, Any]) -> SurveyRequest:
    """Return the request that some options make. One that is absent or None has its default."""
    given: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in options.items()
        if value is not None
    }
    if not (given.get("safes") or given.get("observations")):
        raise ConfigError("Name products, before the options, or give --observations.")
    if given.get("orbit") and not given.get("safes"):
        raise ConfigError(
            "--orbit serves products, which go before the options; --observations hold their own."
        )
    names = {
        field.name: OPTIONS.get(field.name, field.name).removeprefix("--").replace("-", "_")
        for field in fields(SurveyRequest)
    }
    models, *others = _model_inputs(given)
    values = {field: given[option] for field, option in names.items() if option in given}
    return SurveyRequest(**values, models=models, other_tropospheres=tuple(others))


def _model_inputs(given: Mapping[str, Any]) -> list[ModelInputs]:
    """Return the models to apply, then those of each troposphere to compare, with its files."""
    files: dict[str, Any] = {f.name: given.get(f.name, f.default) for f in MODEL_FILES}
    choices = {name: given[name] for name in ("troposphere", "mean_pole") if name in given}
    others = []
    for source in dict.fromkeys(given.get("compare", ())):
        own = {name: files[name] for name in TROPOSPHERE_FILES.get(source, ())}
        if source != given.get("troposphere"):  # the applied model refuses another's files
            files = {name: value for name, value in files.items() if name not in own}
        others.append(ModelInputs(troposphere=source, **own))
    return [ModelInputs(skip=frozenset(given.get("skip", ())), **choices, **files), *others]
