"""The one rule for whether a result is current.

A result is a download, an overlap's sample, a timing offset, a product, a pair's figures or an
interferogram. Each keeps a `Record` of what it was made from and of the files that it wrote.
`why_stale` compares that record with what is wanted now. A file is ours only if a record names it.
"""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic import TypeAdapter

from cslc_s1.ancillary.dem_identity import DemIdentity
from cslc_s1.errors import InputError
from cslc_s1.io.fingerprint import fingerprint

# Settings that are no runconfig keys, but what the keys and their files come to.
GRID, DEM_HEIGHTS, DEM_FILE, WEATHER = "grid", "DEM heights", "DEM file", "weather_model_file"
GRID_KEYS = tuple(
    f"processing.geocoding.{key}" for key in ("x_posting", "y_posting", "x_snap", "y_snap", "bbox")
)
_OPTIONS = {
    "processing.correction_luts.apply.ionosphere": "with tec_file, or --tec-dir",
    "processing.correction_luts.esd": "--esd",
    "processing.geocoding.bbox": "--crop",
    "processing.phase_corrections": "--phase-corrections",
    WEATHER: "--weather-dir",
    DEM_HEIGHTS: "dem_file, or --dem-file",
    DEM_FILE: "dem_file, or --dem-file",
    GRID: "from the burst database",
}

_identity = functools.lru_cache(maxsize=256)(DemIdentity.parse)


@dataclass(frozen=True, slots=True)
class Input:
    """A digest of one input and, where some are better than others, its rank. Lower is better."""

    digest: str
    rank: tuple[int, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class Record:
    """What a result was made from, and the files that it wrote."""

    settings: dict[str, Any] = field(default_factory=dict)  # by name, in JSON's types
    inputs: dict[str, Input] = field(default_factory=dict)  # by role, such as "orbit file"
    files: dict[str, str] = field(default_factory=dict)  # fingerprints by name; empty if not known

    @classmethod
    def from_json(cls, value: Any) -> Self:
        """Return the record that `as_json` gave, or raise `ValueError`."""
        return _adapter().validate_python(value)

    def as_json(self) -> dict[str, Any]:
        """Return the record in JSON's types."""
        return dataclasses.asdict(self)

    def with_files(self, contents: Mapping[str, Path]) -> Self:
        """Return this record with the files of some names, whose content is at the given paths."""
        files = {name: fingerprint(path) for name, path in contents.items()}
        return dataclasses.replace(self, files=files)


@dataclass(frozen=True, slots=True)
class Reason:
    """Why a result is stale: the setting, input or file, and a clause that tells of it."""

    subject: str
    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True, slots=True)
class Difference:
    """A setting, and its value in each of two records."""

    setting: str
    first: Any
    second: Any

    @property
    def name(self) -> str:
        """The setting, with the options that also decide it."""
        options = _OPTIONS.get(self.setting)
        return f"{self.setting} ({options})" if options else self.setting

    @property
    def values(self) -> tuple[str, str]:
        """Both values as people read them."""
        return self._shown(self.first), self._shown(self.second)

    def __str__(self) -> str:
        return "{} changes from {} to {}".format(self.name, *self.values)

    def _shown(self, value: Any) -> str:
        if self.setting == DEM_HEIGHTS and (identity := _identity(value)):
            return identity.digest
        if self.setting == DEM_FILE:
            return str(value)[:20]
        return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def why_stale(recorded: Record, wanted: Record, folder: Path | None = None) -> list[Reason]:
    """Return the reasons to make a result again; none if it is current.

    The recorded files are looked for in `folder`, if one is given. There are two exceptions:

    - An input that is worse than the recorded one is no reason, so a lesser orbit or map never
      replaces a product.
    - Only what both records know is compared. So an input that has gone is no reason, and neither
      is one that came later: a new date moves no old one.
    """
    reasons = [
        Reason(each.setting, str(each)) for each in differences(recorded.settings, wanted.settings)
    ]
    for role, now in wanted.inputs.items():
        then = recorded.inputs.get(role)
        if then and then.digest != now.digest and not is_worse(now.rank, then.rank):
            reasons.append(Reason(role, f"its {role} is new or has changed"))
    if folder:
        reasons += _lost_files(recorded, folder)
    return reasons


def is_worse(rank: tuple[int, ...], than: tuple[int, ...]) -> bool:
    """Return whether an input is known to be worse than another."""
    return bool(rank and than) and rank > than


def differences(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[Difference]:
    """Return the settings that both know and in which they differ, each cause once."""
    shared = [name for name in first if name in second]
    unlike = {name for name in shared if not _same(name, first[name], second[name])}
    if DEM_HEIGHTS in shared:  # the file counts only where the heights are not recorded
        unlike.discard(DEM_FILE)
    if GRID in shared and GRID not in unlike:
        unlike.difference_update(GRID_KEYS)
    elif unlike.intersection(GRID_KEYS):
        unlike.discard(GRID)
    return [Difference(name, first[name], second[name]) for name in shared if name in unlike]


def _same(setting: str, first: Any, second: Any) -> bool:
    if setting != DEM_HEIGHTS or first == second:
        return first == second
    ours, theirs = _identity(first), _identity(second)
    return bool(ours and theirs and ours.matches(theirs))


def _lost_files(recorded: Record, folder: Path) -> Iterator[Reason]:
    for name, known in recorded.files.items():
        path = folder / name
        try:
            is_whole = path.stat().st_size > 0 and (not known or fingerprint(path) == known)
        except (OSError, InputError):
            yield Reason(name, f"{name} is missing")
            continue
        if not is_whole:
            yield Reason(name, f"{name} is damaged or has changed")


@functools.cache
def _adapter() -> TypeAdapter[Any]:
    return TypeAdapter(Record)
