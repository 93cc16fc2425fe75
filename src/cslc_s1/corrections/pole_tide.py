"""How the wobble of the Earth's axis moves the ground (IERS Conventions 2010, 7.1.4-7.1.5)."""

from datetime import datetime
from typing import Literal

import numpy as np
from numpy.polynomial.polynomial import polyval

from cslc_s1.arrays import FloatArray
from cslc_s1.globe_grid import GlobeGrid
from cslc_s1.series import J2000, YEAR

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


def wobble_arcsec(
    pole_arcsec: FloatArray, when: datetime, mean_pole: Literal["2010", "2018"] = "2010"
) -> complex:
    """m1 + i m2: the pole's offset from its mean towards Greenwich and towards 90 degrees east.

    `mean_pole` is that of the 2010 conventions, or the secular pole that replaced it in 2018.
    """
    years = (when - J2000) / YEAR
    conventional = _MEAN_POLE_TO_2010 if years < 10 else _MEAN_POLE_SINCE_2010
    x, y = (
        pole_arcsec - polyval(years, conventional if mean_pole == "2010" else _SECULAR_POLE) / 1e3
    )
    return complex(x, -y)


def pole_tide_enu_m(lon_deg: float, lat_deg: float, wobble: complex) -> FloatArray:
    """The solid Earth's displacement east, north and up, for a wobble in arcseconds."""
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
    """Displacement east, north and up under the water that the wobble moves (Desai, 2002)."""
    forcing = _OCEAN_M_PER_ARCSEC * wobble * _OCEAN_LOVE_FACTOR.conjugate()
    return grid.at(lon_deg, lat_deg).reshape(3, 2) @ np.array([forcing.real, forcing.imag])
