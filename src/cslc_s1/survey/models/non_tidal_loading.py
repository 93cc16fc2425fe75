"""A user's table of non-tidal loading: displacements by time, and optionally by site."""

import itertools
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.errors import InputError
from cslc_s1.geometry.interpolation import epoch_weights
from cslc_s1.io.tables import Row, read_table

EVERY_SITE = ""
_AXES = ("east", "north", "up")
_UNITS_A_METRE = {"m": 1, "mm": 1000}
_LARGEST_M = 0.2  # loading stays under 0.05 m; more means millimetres taken for metres
_COLUMNS: dict[str, tuple[str, ...]] = {
    "time": ("date", "datetime", "epoch", "utc", "time_utc"),
    "site": ("reflector", "station", "name"),
    **{f"{axis}_{unit}": () for axis in _AXES for unit in _UNITS_A_METRE},
}


@dataclass(frozen=True, eq=False)
class LoadingSeries:
    """One site's displacements by UTC time, in metres east, north and up."""

    enu_m: dict[datetime, FloatArray]

    @cached_property
    def _epochs(self) -> list[datetime]:
        return sorted(self.enu_m)

    @cached_property
    def _usual_step(self) -> timedelta:
        steps = sorted(later - earlier for earlier, later in itertools.pairwise(self._epochs))
        return steps[(len(steps) - 1) // 2] if steps else timedelta(0)

    def at(self, when: datetime) -> FloatArray | None:
        """Return the displacement at a time, or None if the series does not cover it.

        It is linear across one missing row at most. At an end, the last row lasts half a step.
        """
        step = self._usual_step
        weights = epoch_weights(self._epochs, when, longest_gap=2.5 * step, hold=step / 2)
        if not weights:
            return None
        return np.sum([weight * self.enu_m[epoch] for epoch, weight in weights.items()], axis=0)


def read_loading_series(path: Path) -> dict[str, LoadingSeries]:
    """Read series by casefolded site name. With no site column, the key is `EVERY_SITE`."""
    rows = read_table(path, "Loading series", _COLUMNS, ["time"])
    headings = rows[0].layout.headings
    units = [u for u in _UNITS_A_METRE if all(f"{axis}_{u}" in headings for axis in _AXES)]
    if not units:
        raise InputError(
            f"Loading series {path} needs the columns east_m, north_m and up_m, "
            "or east_mm, north_mm and up_mm. Name them so."
        )
    sites: dict[str, dict[datetime, FloatArray]] = {}
    for row in rows:
        site = row.text("site").casefold() if "site" in headings else EVERY_SITE
        time, enu_m = row.time("time"), _displacement_m(row, units[0])
        if not np.array_equal(sites.setdefault(site, {}).setdefault(time, enu_m), enu_m):
            raise row.error(
                f"an earlier row has other values for {time:%F %T}. "
                "Remove one, or tell them apart in a column named site"
            )
    return {site: LoadingSeries(enu_m) for site, enu_m in sites.items()}


def _displacement_m(row: Row, unit: str) -> FloatArray:
    limit = _LARGEST_M * _UNITS_A_METRE[unit]
    values = [row.number(f"{axis}_{unit}", -limit, limit) for axis in _AXES]
    return np.array(values) / _UNITS_A_METRE[unit]
