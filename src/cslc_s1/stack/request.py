"""What one run asks of a stack: a selection of bursts and dates, and settings."""

from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import shapely

from cslc_s1.errors import ConfigError
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.definition import DownloadDefinition
from cslc_s1.stack.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Dates, bursts and an area. Dates are UTC, both ends count, and an empty set means all."""

    first_day: date = date.min
    last_day: date = date.max
    excluded_days: frozenset[date] = frozenset()
    burst_ids: frozenset[str] = frozenset()
    tracks: frozenset[int] = frozenset()
    swaths: frozenset[int] = frozenset()
    ascending: bool | None = None
    area: shapely.Geometry | None = None
    common_only: bool = False

    def __post_init__(self) -> None:
        if self.first_day > self.last_day:
            raise ConfigError(f"The start date {self.first_day} is after the end {self.last_day}.")

    def takes(self, day: date) -> bool:
        """Return whether a day is selected."""
        return self.first_day <= day <= self.last_day and day not in self.excluded_days

    def takes_burst(self, name: str, *, ascending: bool | None) -> bool:
        """Return whether a burst is selected by its ID, track, swath and pass."""
        if self.burst_ids and name not in self.burst_ids:
            return False
        if self.ascending not in (None, ascending):
            return False
        if not (self.tracks or self.swaths):
            return True
        burst = BurstId.parse(name)
        in_track = not self.tracks or burst.track in self.tracks
        return in_track and (not self.swaths or burst.swath in self.swaths)


@dataclass(frozen=True, kw_only=True)
class StackRequest:
    """What a command states. All that it leaves out is the stack's own."""

    folder: Path
    slc_dir: Path | None = None  # given, the selection is from all that it holds
    orbit_dir: Path | None = None
    settings: Settings = field(default_factory=dict)
    selection: Selection = field(default_factory=Selection)
    static_layers: bool | None = None
    force: bool = False
    catalog_url: str | None = None
    download: DownloadDefinition | None = None  # to store, in a run that downloads
