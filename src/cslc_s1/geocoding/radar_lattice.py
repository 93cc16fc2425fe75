"""The lattice that takes a map position to DEM posts and, given a height, to time and range."""

import numpy as np

from cslc_s1.ancillary.dem import Dem, DemGrid
from cslc_s1.arrays import FloatArray
from cslc_s1.geocoding.lattice import Lattice
from cslc_s1.geocoding.polynomials import (
    HALF_HEIGHT_SPAN_M,
    MIDDLE_HEIGHT_M,
    chebyshev_nodes,
    through,
)
from cslc_s1.geometry.ellipsoid import to_earth_fixed
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import zero_doppler
from cslc_s1.jit import inline
from cslc_s1.jit.vectors import fma
from cslc_s1.sentinel1.burst import Burst

# The quantities. Time and range are polynomials in the scaled height, lowest power first.
DEM_ROW, DEM_COLUMN, TIME, RANGE = 0, 1, 2, 5
TIME_TERMS, RANGE_TERMS = 3, 5
QUANTITIES = RANGE + RANGE_TERMS

_SLACK_S, _SLACK_M = 0.01, 100.0  # exceed any timing correction, and the bending of a tile's edge
_OVERSHOOT_M = 300.0  # of the height spline beside a cliff


def radar_lattice(burst: Burst, grid: MapGrid, dem_grid: DemGrid) -> Lattice:
    """Zero-Doppler geometry over a grid (ATBD section 2.2.3)."""
    levels = chebyshev_nodes(RANGE_TERMS)
    heights_m = MIDDLE_HEIGHT_M + HALF_HEIGHT_SPAN_M * levels

    def quantities(lon_deg: FloatArray, lat_deg: FloatArray) -> FloatArray:
        points_m = to_earth_fixed(lon_deg[..., None], lat_deg[..., None], heights_m)
        time_s, range_m = zero_doppler(burst.orbit, points_m, burst.mid_time_s)
        post = np.stack(dem_grid.pixel(lon_deg, lat_deg), axis=-1)
        times = through(time_s[..., ::2], levels[::2], axis=-1)
        return np.concatenate([post, times, through(range_m, levels, axis=-1)], axis=-1)

    return Lattice.over(grid, quantities)


def tiles_with_data(
    tiles: list[Window], grid: MapGrid, lattice: Lattice, burst: Burst, dem: Dem
) -> list[Window]:
    """The tiles that may reach the burst's valid pixels at some height that the DEM has."""
    edges = np.array([(t.top, t.bottom - 1, t.left, t.right - 1) for t in tiles])
    y_m, x_m = (
        grid.y_centres_m()[edges[:, [0, 0, 1, 1]]],
        grid.x_centres_m()[edges[:, [2, 3, 2, 3]]],
    )
    corners = lattice.at(x_m, y_m)
    extremes_m = np.array([dem.heights_m.min() - _OVERSHOOT_M, dem.heights_m.max() + _OVERSHOOT_M])
    powers = np.vander((extremes_m - MIDDLE_HEIGHT_M) / HALF_HEIGHT_SPAN_M, RANGE_TERMS, True).T
    time_s = (corners[..., TIME:RANGE] @ powers[:TIME_TERMS]).reshape(len(tiles), -1)
    range_m = (corners[..., RANGE:] @ powers).reshape(len(tiles), -1)

    # A tile of many kilometres bends by more than the slack, and is kept to be safe.
    span_m = np.maximum(np.ptp(x_m, axis=1), np.ptp(y_m, axis=1))
    valid = burst.valid
    reaches = (span_m > 10_000) | (
        (time_s.max(axis=1) > burst.time_s(valid.top) - _SLACK_S)
        & (time_s.min(axis=1) < burst.time_s(valid.bottom) + _SLACK_S)
        & (range_m.max(axis=1) > burst.range_m(valid.left) - _SLACK_M)
        & (range_m.min(axis=1) < burst.range_m(valid.right) + _SLACK_M)
    )
    return [tile for tile, kept in zip(tiles, reaches, strict=True) if kept]


@inline
def at_height(quantities: FloatArray, first: int, terms: int, i: int, level: float) -> float:
    """Time or range of point `i` of an interpolated row, at a scaled height."""
    value = quantities[first + terms - 1, i]
    for power in range(terms - 1):
        value = fma(value, level, quantities[first + terms - 2 - power, i])
    return value
