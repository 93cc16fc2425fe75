"""What a user asks of a stack. The commands and the Python functions all build this one model."""

import contextlib
import difflib
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import shapely
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    model_validator,
)

from cslc_s1.ancillary.datum_statement import Datum
from cslc_s1.burst_db.ids import TRACKS
from cslc_s1.clock import parse_day
from cslc_s1.config.assignments import assign, leaves
from cslc_s1.config.loader import check_groups, read_groups
from cslc_s1.config.model import JOB, PhaseNames, is_group_name, scope_of
from cslc_s1.config.settings import (
    CROP,
    DATABASE,
    DATUM,
    DEM,
    IONOSPHERE,
    TEC_DIR,
    WEATHER_DIR,
    Settings,
)
from cslc_s1.errors import ConfigError
from cslc_s1.geometry.area import area_of_box, area_of_shapes, bounds_of, buffered, read_area
from cslc_s1.io.locations import absolute_path
from cslc_s1.io.urls import without_secrets
from cslc_s1.product.record import ESD, LUTS, PHASES
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.wording import Progress

DemSource = Literal["glo30", "nisar"]

# The runconfig key for which each of these options stands.
_KEYS = {
    "dem_file": DEM,
    "dem_datum": DATUM,
    "burst_db_file": DATABASE,
    "tec_dir": TEC_DIR,
    "weather_dir": WEATHER_DIR,
    "crop": CROP,
    "esd": ESD,
    "phase_corrections": PHASES,
}
_EMPTY: tuple[object, ...] = None, "", {}

_log = logging.getLogger(__name__)


def _burst_id(value: Any) -> BurstId:
    return value if isinstance(value, BurstId) else BurstId.parse(str(value))


def _area(value: Any) -> Path | shapely.Geometry:
    if isinstance(value, shapely.Geometry):
        return area_of_shapes([value], "area")
    return absolute_path(value)


def _several(value: Any) -> Any:
    return value if isinstance(value, list | tuple | set | frozenset) else [value]


def _some(value: Any) -> Any:
    if not (values := _several(value)):  # which would select them all
        raise ValueError("it is an empty list; give some, or None for all")
    return values


def _box(value: Any) -> Any:
    if len(_several(value)) != 4:
        raise ValueError("give west, south, east and north in degrees")
    return value


def _option_names(value: Any) -> Any:
    return [str(name).replace("-", "_") for name in _several(value)]


FullPath = Annotated[Path, PlainValidator(absolute_path)]
Day = Annotated[date, PlainValidator(parse_day)]
Burst = Annotated[BurstId, PlainValidator(_burst_id)]
Removable = Literal["crop", "tec_dir", "weather_dir", "burst_db_file", "esd", "phase_corrections"]


class StackRequest(BaseModel):
    """The options of `cslc_s1 stack`. All that they leave out is the stack's own."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, arbitrary_types_allowed=True
    )

    working_dir: FullPath
    slc_dir: FullPath | None = None  # given, the selection is from all that it holds
    orbit_dir: FullPath | None = None
    dem_file: FullPath | None = None
    dem_datum: Datum | None = None
    tec_dir: FullPath | None = None
    weather_dir: FullPath | None = None
    burst_db_file: FullPath | None = None
    runconfig: FullPath | None = None
    settings: Mapping[str, Any] = {}  # `--set`, by dotted key; None asks for the default
    crop: bool | None = None
    esd: bool | None = None
    phase_corrections: PhaseNames | None = None
    without: Annotated[frozenset[Removable], BeforeValidator(_option_names)] = frozenset()
    static_layers: bool | None = None

    start_date: Day = date.min
    end_date: Day = date.max
    exclude_dates: Annotated[frozenset[Day], BeforeValidator(_several)] = frozenset()
    include_dates: Annotated[frozenset[Day], BeforeValidator(_several)] = frozenset()
    burst_id: Annotated[frozenset[Burst], BeforeValidator(_some)] = frozenset()
    track: Annotated[frozenset[int], BeforeValidator(_some)] = frozenset()
    swath: Annotated[frozenset[Literal[1, 2, 3]], BeforeValidator(_some)] = frozenset()
    direction: Literal["ascending", "descending"] | None = None
    bbox: Annotated[tuple[float, float, float, float], BeforeValidator(_box)] | None = None
    area: Annotated[Path | shapely.Geometry, PlainValidator(_area)] | None = None
    buffer: float | None = None  # metres around the area
    common_bursts_only: bool = False

    download: bool = False
    dem_source: DemSource | None = None
    discard_slcs: bool | None = None

    force: bool = False
    yes: bool = False
    catalog: str | None = Field(None, repr=False)  # which may hold a password
    scheduler: str | None = None
    workers: int | None = None
    dashboard: int | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """Return the request of some options, or raise `ConfigError`. None is no value."""
        if unknown := options.keys() - cls.model_fields.keys():
            name = min(unknown)
            (nearest,) = difflib.get_close_matches(name, cls.model_fields, n=1, cutoff=0)
            raise ConfigError(f"A stack has no option {name}. The nearest is {nearest}.")
        try:
            return cls(**{name: value for name, value in options.items() if value is not None})
        except ValidationError as error:
            problem = error.errors()[0]
            name, cause = str(problem["loc"][0]), problem["msg"].removeprefix("Value error, ")
            shown = without_secrets(repr(options.get(name)))
            raise ConfigError(f"{name} is {shown:.60}: {cause}.") from None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.bbox and self.area:
            raise ConfigError("Give --bbox or --area, not both.")
        if self.crop and not (self.bbox or self.area):
            raise ConfigError("--crop needs an area. Give --bbox or --area.")
        if self.buffer is not None and not (self.bbox or self.area):
            raise ConfigError("--buffer needs an area. Give --bbox or --area.")
        if self.start_date > self.end_date:
            raise ConfigError(f"The start date {self.start_date} is after the end {self.end_date}.")
        if self.exclude_dates & self.include_dates:
            raise ConfigError("A date is both excluded and included. Give it to one of the two.")
        if not all(1 <= track <= TRACKS for track in self.track):
            raise ConfigError(f"Give --track 1 to {TRACKS}.")
        if (self.dem_source or self.discard_slcs) and not self.download:
            raise ConfigError(
                "--dem-source and --discard-slcs are for downloads. Give --download too."
            )
        if self.scheduler and (self.workers is not None or self.dashboard is not None):
            raise ConfigError(
                "--workers and --dashboard are for a local cluster. "
                "Leave them out with --scheduler."
            )
        if self.workers is not None and self.workers < 1:
            raise ConfigError("Give --workers 1 or more.")
        if not 0 <= (self.dashboard or 0) < 65536:
            raise ConfigError("Give --dashboard a port up to 65535.")
        for name in self.without:
            if getattr(self, name):
                raise ConfigError(f"Give --{name.replace('_', '-')} or --without it, not both.")
        return self

    @cached_property
    def selected_area(self) -> shapely.Geometry | None:
        """The area that selects bursts. In a full command, a runconfig's crop does so too."""
        if self._given_area is None and (self.slc_dir or self.download) and self._changes.get(CROP):
            crop = Settings.of({CROP: self._changes[CROP]}, self._source).processing.geocoding.bbox
            return area_of_box(*crop) if crop else None
        return self._given_area

    @property
    def given(self) -> dict[str, Any]:
        """The options that were given, from which `of` builds an equal request."""
        return {name: getattr(self, name) for name in self.model_fields_set}

    @property
    def changes_products(self) -> bool:
        """Whether the request states a setting, or forces products to be made again."""
        return bool(self._changes) or self.force

    def states(self, key: str) -> bool:
        """Return whether the request gives a value for a dotted key, or drops it."""
        return key in self._changes

    def applied_to(self, settings: Settings) -> Settings:
        """Return some settings with those of the request in their place."""
        # To give a stack its first maps, or to take them away, switches the correction too.
        is_switched = TEC_DIR in self._changes and not (self._changes[TEC_DIR] and settings.tec_dir)
        switch = {IONOSPHERE: bool(self._changes[TEC_DIR])} if is_switched else {}
        assign(groups := settings.model_dump(exclude_unset=True), switch | self._changes)
        changed = bool(self.runconfig and self.settings)
        applied = check_groups(Settings, groups, self._source, changed=changed)
        applied.require_local("a stack")
        return applied

    @property
    def _source(self) -> Path:
        """What a message blames for a wrong setting."""
        return self.runconfig or Path("The command line")

    @cached_property
    def _given_area(self) -> shapely.Geometry | None:
        if self.bbox:
            area = area_of_box(*self.bbox)
        else:
            area = read_area(self.area) if isinstance(self.area, Path) else self.area
        return area if self.buffer is None else buffered(area, self.buffer)

    @cached_property
    def _changes(self) -> dict[str, Any]:
        """The values that the runconfig, the options and `--set` state. The last one holds."""
        for key, value in self.settings.items():
            if JOB in scope_of(key):
                raise ConfigError(
                    f"--set {key} is for one job, and a stack has many. "
                    "`cslc_s1 stack --help` lists the options for its files, dates and bursts."
                )
            if value in _EMPTY and (key == DEM or is_group_name(key)):
                raise ConfigError(f"--set {key} needs a value, or one for each key under it.")
        stated = _stated_in(self.runconfig) if self.runconfig else {}
        for name, key in _KEYS.items():
            value = self._crop_box() if name == "crop" and self.crop else getattr(self, name)
            if value is None and name not in self.without:
                continue
            if key in self.settings:
                raise ConfigError(f"--set {key} and the option for {name} disagree. Give one.")
            stated[key] = value or None
        return stated | dict(self.settings)

    def _crop_box(self) -> tuple[float, ...]:
        west, south, east, north = box = bounds_of(self._given_area)
        if west == east or south == north:
            raise ConfigError(f"{self.area} encloses no area to crop to. Give --buffer too.")
        return box


@dataclass(frozen=True, kw_only=True)
class Dialogue:
    """How a run asks its user and shows progress. By default it answers no, and shows nothing."""

    ask: Callable[[str], bool] = lambda _question: False
    progress_bar: Callable[[], contextlib.AbstractContextManager[Progress | None]] = (
        contextlib.nullcontext
    )
    limits_downloads: bool = True  # whether a large one needs a yes; a watch needs it only once

    def confirm(self, request: StackRequest, warning: str, other_remedy: str) -> None:
        """Refuse to go on unless the request or the user says yes to a warning."""
        if not (request.yes or self.ask(warning)):
            raise ConfigError(f"{warning} Give --yes (in Python, yes=True), or {other_remedy}.")


def _stated_in(runconfig: Path) -> dict[str, Any]:
    """Return the unchecked values that a runconfig states, by dotted key, less those of one job."""
    groups = read_groups(runconfig) or {}
    if not isinstance(groups, dict):
        check_groups(Settings, groups, runconfig)
    stated = {}
    for key, value in leaves(groups):
        if value in _EMPTY and (scope_of(key) or is_group_name(key)):
            continue
        if JOB in scope_of(key):
            _check_unused(runconfig, key, value)
        else:
            stated[key] = value
    return stated


def _check_unused(runconfig: Path, key: str, value: Any) -> None:
    """Warn of, or refuse, a key that would change one job's pixels and that a stack ignores."""
    cause = "is for one date, and a stack has many. Remove it"
    if key == "dynamic_ancillary_file_group.tec_file":
        _log.warning("%s: tec_file is for one date and is not used; --tec-dir is.", runconfig)
    elif key == "dynamic_ancillary_file_group.weather_model_file":
        raise ConfigError(f"{runconfig}: weather_model_file {cause}, and give --weather-dir.")
    elif key == f"{LUTS}.esd_offset.azimuth_s" and value not in ("0", "0.0"):  # as `init` prints
        raise ConfigError(f"{runconfig}: esd_offset {cause}.")
