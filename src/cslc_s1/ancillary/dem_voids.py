"""Heights for the voids of a DEM: interpolated on land, and the sea's at sea.

What a pixel gets depends only on the pixels within `REACH_PIXELS`, so it is the same in any crop.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from cslc_s1.ancillary.land import is_land
from cslc_s1.arrays import FloatArray
from cslc_s1.geometry.window import Window

Flags = NDArray[np.bool_]
Heights = NDArray[np.float32]
Places = Callable[[FloatArray, FloatArray], tuple[FloatArray, FloatArray]]

_SMALL_PIXELS = 10  # across: the largest void whose interpolated heights are used for an image
_ENCLOSED_PIXELS = 256  # across: a larger void may be the sea
REACH_PIXELS = _ENCLOSED_PIXELS + 1
_SHORE_PIXELS = 5  # more than the spline reads beside a pixel on land
_CELL_PIXELS = 32  # that share one answer to whether they lie at sea
_COAST_DEG = 0.05  # of latitude: the error of the shorelines


def fill_voids(
    heights_m: Heights, voids: Flags, window: Window, places: Places, *, sea_is_level: bool
) -> Flags:
    """Fill the voids of a window of a file in place, and return the gaps: large voids on land.

    A gap gets heights too, so that the geometry around it is sane, but no image is made on them.
    `places` gives the longitude and latitude of the file's rows and columns. `sea_is_level` says
    that the voids already hold the sea's height. The result holds `REACH_PIXELS` inside the
    window's edges, and up to those that are the file's.
    """
    labels, _ = ndimage.label(voids)
    boxes = [Window(r.start, r.stop, c.start, c.stop) for r, c in ndimage.find_objects(labels)]
    across = np.array([0, *(max(box.shape) for box in boxes)])
    is_open = across > _ENCLOSED_PIXELS
    is_open[np.r_[labels[0], labels[-1], labels[:, 0], labels[:, -1]]] = True
    is_large = across > _SMALL_PIXELS
    is_open &= is_large
    opened = is_open[labels]
    sea = opened & _near_sea(window, places) if is_open.any() else opened
    if sea.any() and not sea_is_level:  # or else the step down to 0 m would spoil the shore
        lowest_m = ndimage.minimum_filter(np.where(voids, np.inf, heights_m), 2 * _SHORE_PIXELS + 1)
        np.copyto(heights_m, lowest_m, where=sea & np.isfinite(lowest_m))
    _interpolate(heights_m, voids, *np.nonzero(voids & ~opened))
    return is_large[labels] & ~sea


def _interpolate(heights_m: Heights, voids: Flags, rows: NDArray, columns: NDArray) -> None:
    """Give some voids the mean of the nearest height on each of four sides, by inverse distance.

    That is exact on a plane.
    """
    sums_m, weights = np.zeros(len(rows)), np.zeros(len(rows))
    for down, across in (0, 1), (0, -1), (1, 0), (-1, 0):
        seeking = np.arange(len(rows))
        for distance in range(1, REACH_PIXELS):
            row, column = rows[seeking] + down * distance, columns[seeking] + across * distance
            held = (row >= 0) & (row < voids.shape[0]) & (column >= 0) & (column < voids.shape[1])
            seeking, row, column = seeking[held], row[held], column[held]
            found = ~voids[row, column]
            sums_m[seeking[found]] += heights_m[row[found], column[found]].astype(float) / distance
            weights[seeking[found]] += 1 / distance
            if not len(seeking := seeking[~found]):
                break
    known = weights > 0
    heights_m[rows[known], columns[known]] = sums_m[known] / weights[known]


def _near_sea(window: Window, places: Places) -> Flags:
    """Return which pixels of a window may lie at sea, given the error of the shorelines."""
    rows, columns = (np.arange(span.start, span.stop) // _CELL_PIXELS for span in window.slices)
    cells = np.mgrid[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    lon_deg, lat_deg = places(*((cells + 0.5) * _CELL_PIXELS))
    north_deg, east_deg = _COAST_DEG * np.mgrid[-1:2, -1:2].reshape(2, -1, 1, 1)
    around = lon_deg + east_deg / np.cos(np.radians(lat_deg)), lat_deg + north_deg
    return ~is_land(*around).all(axis=0)[np.ix_(rows - rows[0], columns - columns[0])]
