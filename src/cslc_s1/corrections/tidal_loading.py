"""How the tides of the ocean and the air press the ground (IERS Conventions 2010, 7.1.2-7.1.3)."""

import threading
from datetime import datetime, time, timedelta

import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.globe_grid import GlobeGrid

_hardisp_in_use = threading.Lock()  # its state is global


def ocean_loading_enu_m(
    amplitudes_m: FloatArray, lags_deg: FloatArray, when: datetime
) -> FloatArray:
    """Displacement east, north and up at a UTC time, from the rows of a BLQ record.

    As in the IERS's HARDISP, the ground's response to the eleven tides is interpolated to 342.
    pyhardisp gives those and their phases. Its own sum is not used: in version 0.2.4 it has a
    faulty spline, and misses HARDISP's test case by 1.8 mm.
    """
    from pyhardisp import core

    with _hardisp_in_use:
        core.calculate_tidal_arguments(
            when.year, when.timetuple().tm_yday, when.hour, when.minute, when.second
        )
        cycles_a_day, phases_deg = core.tidal_frequency_and_phase_batch(core.IDD)
    species = core.IDD[:, 0]
    main = (core.HardispComputer.IDT[:, None] == core.IDD).all(-1).argmax(-1)
    response = (amplitudes_m * np.exp(-1j * np.radians(lags_deg)) / np.abs(core.TAMP[main])).T
    forcing = core.TAMP * np.exp(1j * np.radians(phases_deg + 180 - 90 * species))
    total_m = np.zeros(3)
    for band in range(3):  # long-period, diurnal and semidiurnal
        known, wanted = species[main] == band, species == band
        spread = _spread(cycles_a_day[main][known], response[known], cycles_a_day[wanted])
        total_m += (forcing[wanted] @ spread).real
    up, west, south = total_m
    return np.array([-west, -south, up])


def _spread(known: FloatArray, values: Array, wanted: FloatArray) -> Array:
    """Lines through three values; through more, a spline that ends as a parabola would."""
    from scipy.interpolate import make_interp_spline

    known, values = np.sort(known), values[np.argsort(known)]
    wanted = wanted.clip(known[0], known[-1])
    if len(known) <= 3:
        return make_interp_spline(known, values, k=1)(wanted)
    first, last = np.gradient(values, known, axis=0, edge_order=2)[[0, -1]]
    return make_interp_spline(known, values, bc_type=([(1, first)], [(1, last)]))(wanted)


def atmospheric_tide_enu_m(
    grid: GlobeGrid, lon_deg: float, lat_deg: float, when: datetime
) -> FloatArray:
    """Displacement east, north and up at a UTC time, by the daily and half-daily pressure waves."""
    turn = 2 * np.pi * ((when - datetime.combine(when, time())) / timedelta(days=1))
    waves = np.array([np.cos(turn), np.sin(turn), np.cos(2 * turn), np.sin(2 * turn)])
    return grid.at(lon_deg, lat_deg).reshape(3, 4) @ waves
