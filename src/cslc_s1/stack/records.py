"""The catalog's records of jobs, products and pairs of dates."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

State = Literal["done", "pending", "waiting", "failed"]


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


@dataclass(frozen=True, slots=True, kw_only=True)
class JobRecord:
    """The state of one job. One that is not done may still have an earlier run's product."""

    burst_id: str
    day: str  # YYYYMMDD, or "static"
    state: State
    signature: str | None = None  # None for a product that was found, and not yet checked
    inputs: dict[str, Any] = field(default_factory=dict)
    product: Product | None = None
    error: str | None = None  # why it failed, or for what it waits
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
    overlap_step_rad: float | None = None  # to the next burst of the swath
    error: str | None = None

    @property
    def key(self) -> tuple[str, str, str]:
        """The burst ID and the two days."""
        return self.burst_id, self.first_day, self.second_day
