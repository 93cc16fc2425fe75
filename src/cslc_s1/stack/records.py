"""The catalog's records of jobs, products and pairs of dates."""

from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, Literal

from cslc_s1.geometry.grid import MapGrid
from cslc_s1.sentinel1.burst_id import BurstId

State = Literal["done", "pending", "waiting", "failed"]
STATIC = "static"  # stands where a CSLC has its date
Key = tuple[str, str]  # burst ID, and YYYYMMDD or STATIC


def day_of(text: str) -> date:
    """Return the date of a key's `YYYYMMDD`."""
    return date(int(text[:4]), int(text[4:6]), int(text[6:]))


def is_key(key: Key) -> bool:
    """Return whether two names are a burst ID and a day, as a stack spells them."""
    try:
        is_day = key[1] == STATIC or f"{day_of(key[1]):%Y%m%d}" == key[1]
        return is_day and str(BurstId.parse(key[0])) == key[0]
    except ValueError:
        return False


@dataclass(frozen=True, slots=True, kw_only=True)
class Product:
    """The description of a finished product file, in types that JSON can hold."""

    path: str  # from the stack's folder
    stamp: str
    size_bytes: int
    software: str
    platform: str
    absolute_orbit: int
    ascending: bool
    start: str  # ISO 8601, UTC
    stop: str
    made: str
    polarizations: list[str]
    orbit_kind: str
    convention: str
    footprint: str  # WKT
    epsg: int
    shape: list[int]
    transform: list[float]  # x = [0] column + [2]; y = [4] row + [5]
    # A catalog in format 1 lacks the rest, which is then read from the file.
    version: str = ""
    ours: bool = False  # we made it under this name, and may replace it
    ionex: str | None = None  # the file's name
    warnings: list[str] = field(default_factory=list)
    traits: dict[str, Any] | None = None

    @property
    def grid(self) -> MapGrid:
        """The map grid of its layers."""
        x_spacing_m, _, west_m, _, y_step_m, north_m = self.transform
        return MapGrid(
            epsg=self.epsg,
            west_m=west_m,
            north_m=north_m,
            x_spacing_m=x_spacing_m,
            y_spacing_m=-y_step_m,
            shape=(self.shape[0], self.shape[1]),
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class JobRecord:
    """The state of one job. One that is not done may still have an earlier run's product."""

    burst_id: str
    day: str  # YYYYMMDD, or "static"
    state: State
    signature: str | None = None  # None for a product that was found, and not yet checked
    inputs: dict[str, Any] = field(default_factory=dict)
    stamps: dict[str, str] = field(default_factory=dict)  # of the input files, by path
    product: Product | None = None
    error: str | None = None  # why it failed, or for what it waits
    error_class: str | None = None  # the name of a `CslcError`, where it failed with one
    worker: str | None = None
    finished: datetime | None = None
    wall_s: float | None = None

    @property
    def key(self) -> tuple[str, str]:
        """The burst ID and the day."""
        return self.burst_id, self.day


@dataclass(frozen=True, slots=True, kw_only=True)
class PairRecord:
    """The figures of two neighbouring dates of a burst; None where one cannot be measured."""

    burst_id: str
    first_day: str
    second_day: str
    signature: str  # of the products that were read
    baseline_m: float | None = None
    coherence: float | None = None
    noise_coherence: float | None = None  # what the same estimate would give for noise alone
    burst_offset_s: float | None = None  # by which the second burst starts later over the ground
    spectrum_lost: float | None = None  # the share of the azimuth band that this costs
    overlap_step_rad: float | None = None  # to the next burst of the swath
    error: str | None = None

    @property
    def key(self) -> tuple[str, str, str]:
        """The burst ID and the two days."""
        return self.burst_id, self.first_day, self.second_day
