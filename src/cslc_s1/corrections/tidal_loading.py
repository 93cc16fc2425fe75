"""How the tides of the ocean and the air press the ground (IERS Conventions 2010, 7.1.2-7.1.3)."""

import threading
from datetime import datetime, time, timedelta

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.globe_grid import GlobeGrid

_hardisp_in_use = threading.Lock()  # its state is global


def ocean_loading_enu_m(
    amplitudes_m: FloatArray, lags_deg: FloatArray, when: datetime
) -> FloatArray:
    """Displacement east, north and up at a UTC time, from the rows of a BLQ record.

    HARDISP spreads the eleven tides over 342 lines of the tidal spectrum.
    """
    import pyhardisp

    computer = pyhardisp.HardispComputer()
    computer.read_blq_format(amplitudes_m, lags_deg)
    with _hardisp_in_use:
        up, south, west = computer.compute_ocean_loading(*when.timetuple()[:6])
    return np.concatenate([-west, -south, up])


def atmospheric_tide_enu_m(
    grid: GlobeGrid, lon_deg: float, lat_deg: float, when: datetime
) -> FloatArray:
    """Displacement east, north and up at a UTC time, by the daily and half-daily pressure waves."""
    turn = 2 * np.pi * ((when - datetime.combine(when, time())) / timedelta(days=1))
    waves = np.array([np.cos(turn), np.sin(turn), np.cos(2 * turn), np.sin(2 * turn)])
    return grid.at(lon_deg, lat_deg).reshape(3, 4) @ waves
