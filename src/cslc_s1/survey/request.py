"""What a survey is asked to do. Light enough for `--help` to import."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from cslc_s1.survey.models.inputs import ModelInputs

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
