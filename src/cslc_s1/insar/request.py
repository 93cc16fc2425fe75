"""What the user asks of `interferogram`. Light enough for `--help` to import."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from cslc_s1.errors import ConfigError

POSTINGS_M = 1.0, 10_000.0
USUAL_POSTING_M = 40.0
POLARIZATIONS = "VV", "VH", "HH", "HV"


@dataclass(frozen=True, kw_only=True)
class InterferogramRequest:
    """The options of the command and of the Python function, under the same names."""

    dates: Sequence[date] | None = None
    pairs: Path | None = None
    connections: int | None = None
    max_days: int | None = None
    bbox: Sequence[float] | None = None
    polarization: str | None = None
    posting: float = USUAL_POSTING_M
    unwrap: bool = True
    reference: Sequence[float] | None = None
    water_mask: Path | None = None
    allow_mixed: bool = False

    def __post_init__(self) -> None:
        if self.dates is not None and (len(self.dates) != 2 or self.dates[0] == self.dates[1]):
            days = " ".join(map(str, self.dates))
            raise ConfigError(f"--dates is {days}. Give two different dates, and not one twice.")
        for option, count in ("--connections", self.connections), ("--max-days", self.max_days):
            if count is not None and count < 1:
                raise ConfigError(f"{option} is {count}. Give 1 or more.")
        if sum(map(bool, (self.dates, self.pairs, self.connections or self.max_days))) > 1:
            raise ConfigError(
                "Choose the pairs in one way: by --dates, by --pairs, or by --connections and "
                "--max-days."
            )
        if not POSTINGS_M[0] <= self.posting <= POSTINGS_M[1]:
            message = "--posting is {:g}. Give {:g} to {:g} metres."
            raise ConfigError(message.format(self.posting, *POSTINGS_M))
        if self.polarization not in (None, *POLARIZATIONS):
            choices = ", ".join(POLARIZATIONS)
            raise ConfigError(f"--polarization is {self.polarization}. Choose from {choices}.")
        if self.bbox is not None and len(self.bbox) != 4:
            raise ConfigError("Give --bbox as west, south, east and north in degrees.")
        place = self.reference
        if place is not None and not (len(place) == 2 and abs(place[1]) <= 90):
            raise ConfigError("Give --reference as a longitude and then a latitude.")
