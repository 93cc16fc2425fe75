"""Offsets from survey marks to the apexes of their reflectors."""

from collections.abc import Collection
from pathlib import Path

from cslc_s1.readers.table import read_table

_AXES = ("east_m", "north_m", "up_m")
_LONGEST_M = 10.0


def read_apex_offsets(path: Path, reflectors: Collection[str]) -> dict[str, list[float]]:
    """Metres east, north and up, by the name of a reflector that must be among `reflectors`."""
    columns = {"reflector": ("reflector", "Corner reflector ID", "ID"), **dict.fromkeys(_AXES, ())}
    offsets: dict[str, list[float]] = {}
    for row in read_table(path, "Apex offsets", columns, tuple(columns)):
        name, offset_m = (
            row.text("reflector"),
            [row.number(a, -_LONGEST_M, _LONGEST_M) for a in _AXES],
        )
        if name not in reflectors:
            raise row.error(f"the survey has no reflector {name[:60]!r}. Spell it as there")
        if offsets.setdefault(name, offset_m) != offset_m:
            raise row.error(f"reflector {name!r} is there twice with other values. Remove one")
    return offsets
