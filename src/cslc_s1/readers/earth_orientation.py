"""Polar motion from the IERS's daily `finals` tables."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.readers.model_text import lines_of, numbers_of
from cslc_s1.series import MJD_ZERO

_REMEDY = "Give finals2000A.all or finals2000A.data."


@dataclass(frozen=True, kw_only=True, eq=False)
class PolarMotion:
    """The pole's x and y in arcseconds at each midnight, predictions included."""

    days_mjd: FloatArray
    pole_arcsec: FloatArray

    def at(self, when: datetime) -> FloatArray | None:
        """The pole's x and y, if the table covers the time."""
        day = (when - MJD_ZERO) / timedelta(days=1)
        if not self.days_mjd[0] <= day <= self.days_mjd[-1]:
            return None
        return np.array([np.interp(day, self.days_mjd, axis) for axis in self.pole_arcsec.T])


def read_polar_motion(path: Path) -> PolarMotion:
    """Bulletin A's values, which stand in fixed columns."""
    with lines_of(path, "an IERS finals table", _REMEDY) as lines:
        table = np.array(
            [
                numbers_of(f"{line[7:15]} {line[18:27]} {line[37:46]}", number, 3)
                for number, line in enumerate(lines, 1)
                if line[16:17] in ("I", "P") and len(line) >= 46
            ]
        )
        if len(table) < 2 or np.any(np.diff(table[:, 0]) != 1) or np.abs(table[:, 1:]).max() > 1:
            raise ValueError("it does not give the pole day by day")
        return PolarMotion(days_mjd=table[:, 0], pole_arcsec=table[:, 1:])
