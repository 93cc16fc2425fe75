"""Which bursts and dates belong to a stack."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import shapely

from cslc_s1.errors import ConfigError
from cslc_s1.grid import LonLatBox


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Dates are UTC, and both ends count."""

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
        return self.first_day <= day <= self.last_day and day not in self.excluded_days


def bounds_of(area: shapely.Geometry) -> LonLatBox:
    """The narrowest box around an area, across the antimeridian if that is narrower."""
    parts = shapely.get_parts(shapely.get_parts(area))
    spans = np.array(sorted(shapely.bounds(parts)[:, ::2].tolist()))
    reached = np.maximum.accumulate(spans[:, 1])
    gaps = np.r_[spans[1:, 0], spans[0, 0] + 360] - reached
    widest = int(gaps.argmax())
    _, south, _, north = area.bounds
    return float(spans[(widest + 1) % len(spans), 0]), south, float(reached[widest]), north
