"""How the wobble of the Earth's axis moves the ground (IERS Conventions 2010, 7.1.4-7.1.5)."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.polynomial.polynomial import polyval

from cslc_s1.arrays import FloatArray
from cslc_s1.geometry.interpolation import J2000, MJD_ZERO, YEAR
from cslc_s1.io.text import lines_of, number_table, numbers_of
from cslc_s1.surveying.models.globe_grid import GlobeGrid
from cslc_s1.surveying.models.inputs import MeanPole

# Milliarcseconds of x and y, by powers of the years since 2000.
_MEAN_POLE_TO_2010 = [
    (55.974, 346.346),
    (1.8243, 1.7896),
    (0.18413, -0.10729),
    (7.024e-3, -9.08e-4),
]
_MEAN_POLE_SINCE_2010 = [(23.513, 358.891), (7.6141, -0.6287)]
_SECULAR_POLE = [(55.0, 320.5), (1.677, 3.460)]

_OCEAN_M_PER_ARCSEC = 5339.4043696 * np.pi / 648000
_OCEAN_LOVE_FACTOR = 0.6870 + 0.0036j

_REMEDY = "Give finals2000A.all or finals2000A.data."


def wobble_arcsec(pole_arcsec: FloatArray, when: datetime, mean_pole: MeanPole) -> complex:
    """Return m1 + i m2: the pole's offset from its mean towards 0 and 90 degrees east.

    `mean_pole` is that of the 2010 conventions, or the secular pole that replaced it in 2018.
    """
    years = (when - J2000) / YEAR
    if mean_pole == "2010":
        series_mas = _MEAN_POLE_TO_2010 if years < 10 else _MEAN_POLE_SINCE_2010
    else:
        series_mas = _SECULAR_POLE
    x, y = pole_arcsec - polyval(years, series_mas) / 1e3
    return complex(x, -y)


def pole_tide_enu_m(lon_deg: float, lat_deg: float, wobble: complex) -> FloatArray:
    """Return the solid Earth's displacement east, north and up, for a wobble in arcseconds."""
    local, lat = wobble * np.exp(-1j * np.radians(lon_deg)), np.radians(lat_deg)
    return np.array(
        [
            -0.009 * np.sin(lat) * local.imag,
            -0.009 * np.cos(2 * lat) * local.real,
            -0.033 * np.sin(2 * lat) * local.real,
        ]
    )


def ocean_pole_tide_enu_m(
    grid: GlobeGrid, lon_deg: float, lat_deg: float, wobble: complex
) -> FloatArray:
    """Return the displacement east, north and up under water that the wobble moves (Desai 2002)."""
    forcing = _OCEAN_M_PER_ARCSEC * wobble * _OCEAN_LOVE_FACTOR.conjugate()
    return grid.at(lon_deg, lat_deg).reshape(3, 2) @ np.array([forcing.real, forcing.imag])


@dataclass(frozen=True, kw_only=True, eq=False)
class PolarMotion:
    """The pole's x and y in arcseconds at each midnight, predictions included."""

    days_mjd: FloatArray
    pole_arcsec: FloatArray

    def at(self, when: datetime) -> FloatArray | None:
        """Return the pole's x and y, or None if the table does not cover the time."""
        day = (when - MJD_ZERO) / timedelta(days=1)
        if not self.days_mjd[0] <= day <= self.days_mjd[-1]:
            return None
        return np.array([np.interp(day, self.days_mjd, axis) for axis in self.pole_arcsec.T])


def read_polar_motion(path: Path) -> PolarMotion:
    """Read Bulletin A's polar motion from the fixed columns of an IERS finals table."""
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


def read_ocean_pole_tide(path: Path) -> GlobeGrid:
    """Read Desai's coefficients east, north and up; for each, the real and imaginary part."""
    remedy = "Give the IERS file opoleloadcoefcmcor.txt.gz."
    with lines_of(path, "a grid of the ocean pole tide", remedy) as lines:
        table = number_table(lines, 8)
        up, north, east = np.hsplit(table[:, 2:], 3)
        return GlobeGrid.of_nodes(table[:, 0], table[:, 1], np.hstack([east, north, up]))
