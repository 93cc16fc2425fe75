"""The settings of a simulated scene."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np

from cslc_s1.arrays import FloatArray

TerrainFunction = Callable[[FloatArray, FloatArray], FloatArray]


def rough_hills(lon_deg: FloatArray, lat_deg: FloatArray) -> FloatArray:
    """Return heights around 900 m, with waves from 15 km down to 200 m long."""
    waves = (7, 260.0), (23, 90.0), (61, 28.0), (190, 7.0), (520, 2.0)  # waves a degree; metres
    heights_m = np.full(np.broadcast_shapes(np.shape(lon_deg), np.shape(lat_deg)), 900.0)
    for count, amplitude_m in waves:
        east, north = 2 * np.pi * count * lon_deg, 2.6 * np.pi * count * lat_deg
        heights_m += amplitude_m * np.sin(east + count) * np.sin(north)
    return heights_m


@dataclass(frozen=True, kw_only=True)
class SceneSpec:
    """The place, date, size and content of a simulated scene.

    Scenes that differ only in `cycle` share their ground, targets, grids and speckle.
    """

    lon_deg: float = -118.05  # falls in the middle of IW2, in its first burst
    lat_deg: float = 34.8
    ascending: bool = True
    platform: str = "S1A"
    first_day: date = date(2024, 1, 1)  # of the first 12-day cycle
    cycle: int = 0
    swaths: tuple[int, ...] = (2,)  # to process; the SAFE always holds IW2 too
    annotates_every_swath: bool = False  # also those without pixels, as COMPASS asks
    bursts: int = 1  # in each swath
    samples: int = 1536  # a real burst has about 25,000; its 1,500 lines are always there
    polarizations: tuple[str, ...] = ("VV",)
    zipped: bool = False

    terrain: TerrainFunction = rough_hills  # metres, of longitudes and latitudes that broadcast
    target_rows: int = 5  # in each burst; 0 for no targets and no level pads under them
    target_columns: int = 3
    clutter: float = 0.0  # around targets: 0 for none, 1 for as much as elsewhere (SCR 52 dB)
    ground_shift_m: tuple[float, float] = (0.0, 0.0)  # east and north, from the surveyed places
    vertical_tecu: float = 25.0
    timing_error_s: float = 0.0  # by which the image shows the ground late; no file tells it
    complete: bool = True  # with the satellite's own timing and the phases that focusing leaves
    coherence: float = 1.0  # of the speckle with that of a date that has 1
    subsidence_m: float = 0.0  # of a bowl at the place, 3 km in radius; it shows in the phase alone
    seed: int = 1

    epsg: int | None = None  # by default the place's UTM zone
    grid_margin_m: float = 600.0
    dem_step_deg: float = 1 / 3600
    dem_margin_deg: float = 0.06
