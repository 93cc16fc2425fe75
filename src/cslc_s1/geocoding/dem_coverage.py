"""Whether a DEM holds the ground that a product shows: where its grid and its burst overlap."""

import numpy as np
from numpy.typing import NDArray

from cslc_s1.ancillary.dem import Dem, DemGrid
from cslc_s1.arrays import FloatArray
from cslc_s1.constants import HIGHEST_HEIGHT_M, LOWEST_HEIGHT_M
from cslc_s1.geometry.ellipsoid import to_earth_fixed, unwrap_longitude
from cslc_s1.geometry.grid import LonLatBox, MapGrid
from cslc_s1.geometry.projection import to_lon_lat
from cslc_s1.geometry.zero_doppler import LineOfSight, zero_doppler
from cslc_s1.sentinel1.burst import Burst

Flags = NDArray[np.bool_]

_FIRST_LOOK_POINTS, _BOUNDS_POINTS = 17, 129  # on each side of the grid
_SUGGESTED_MARGIN_DEG = 0.05


def plainly_misses(dem_grid: DemGrid, burst: Burst, grid: MapGrid) -> bool:
    """Return whether the DEM is too small whatever its heights are. It reads none, and is quick."""
    with np.errstate(invalid="ignore"):  # far from its zone, a projection gives infinities
        if dem_grid.holds(*dem_grid.pixel(*grid.outline())).all():
            return False
        lon_deg, lat_deg, surely, maybe = _shown_points(burst, grid, _FIRST_LOOK_POINTS)
        row, column = dem_grid.pixel(lon_deg, lat_deg)
        held = dem_grid.holds(row, column)
    if not np.isfinite([row, column]).all():
        return True
    return not (held[surely].all() and (held[maybe] if maybe.any() else held).any())


def misses_nodes(dem: Dem, burst: Burst, grid: MapGrid, nodes: LineOfSight) -> bool:
    """Return whether a node of the correction LUT sees ground in the product but off the DEM."""
    dem_grid, (rows, columns) = dem.grid, np.ogrid[dem.window.slices]
    if dem_grid.holds(rows, np.zeros(1)).all() and dem_grid.holds(np.zeros(1), columns).all():
        return False
    line, sample, valid = burst.line(nodes.time_s), burst.sample(nodes.range_m), burst.valid
    row, column = grid.pixel(nodes.lon_deg, nodes.lat_deg)
    shown = (row >= 0) & (row <= grid.shape[0]) & (column >= 0) & (column <= grid.shape[1])
    shown &= (line >= valid.top) & (line < valid.bottom)
    shown &= (sample >= valid.left) & (sample < valid.right)
    return not dem_grid.holds(*dem_grid.pixel(nodes.lon_deg[shown], nodes.lat_deg[shown])).all()


def bounds_needed(burst: Burst, grid: MapGrid) -> LonLatBox:
    """Return the bounds that a DEM needs to cover the product, whatever the terrain.

    Across the antimeridian, longitudes run on past 180 degrees.
    """
    lon_deg, lat_deg, _, maybe = _shown_points(burst, grid, _BOUNDS_POINTS)
    maybe |= not maybe.any()
    points_deg = np.array([unwrap_longitude(lon_deg, burst.centre()[0])[maybe], lat_deg[maybe]])
    west, south = points_deg.min(axis=1) - _SUGGESTED_MARGIN_DEG
    east, north = points_deg.max(axis=1) + _SUGGESTED_MARGIN_DEG
    return west, south, east, north


def dem_pixels_under(dem: Dem, burst: Burst, grid: MapGrid, nodes: LineOfSight) -> Flags:
    """Return a mask of the DEM's pixels that lie in the grid and among the burst's LUT nodes."""
    valid, shape = burst.valid, nodes.lon_deg.shape
    line = np.broadcast_to(burst.line(nodes.time_s), shape)[:, 0]
    sample = np.broadcast_to(burst.sample(nodes.range_m), shape)[0]
    around = _enclosing(line, valid.top, valid.bottom), _enclosing(sample, valid.left, valid.right)
    ring = _rim(nodes.lon_deg[around]), _rim(nodes.lat_deg[around])
    return _inside(dem, *ring) & _inside(dem, *grid.outline())


def _shown_points(
    burst: Burst, grid: MapGrid, count: int
) -> tuple[FloatArray, FloatArray, Flags, Flags]:
    """Return points over the grid, and masks of those in the burst at every and at some height."""
    x_m, y_m = (np.linspace(c[0], c[-1], count) for c in (grid.x_centres_m(), grid.y_centres_m()))
    lon_deg, lat_deg = to_lon_lat(grid.epsg, *(axis.ravel() for axis in np.meshgrid(x_m, y_m)))
    points_m = to_earth_fixed(lon_deg, lat_deg, np.array([[LOWEST_HEIGHT_M], [HIGHEST_HEIGHT_M]]))
    time_s, range_m = zero_doppler(burst.orbit, points_m, burst.mid_time_s)
    line, (far, near), valid = burst.line(time_s), burst.sample(range_m), burst.valid
    in_lines = (line >= valid.top) & (line < valid.bottom)
    surely = in_lines.all(axis=0) & (near >= valid.left) & (far < valid.right)
    maybe = in_lines.any(axis=0) & (far >= valid.left) & (near < valid.right)
    return lon_deg, lat_deg, surely, maybe


def _enclosing(values: FloatArray, low: float, high: float) -> slice:
    """Return the shortest slice of increasing values that reaches past both bounds."""
    first, last = np.searchsorted(values, [low, high])
    return slice(max(first - 1, 0), last + 1)


def _rim(values: FloatArray) -> FloatArray:
    """Return the values around the edge of an array, in order."""
    return np.concatenate([values[0], values[:, -1], values[-1, ::-1], values[::-1, 0]])


def _inside(dem: Dem, lon_deg: FloatArray, lat_deg: FloatArray) -> Flags:
    """Return a mask of the DEM's pixels inside a polygon."""
    from PIL import Image, ImageDraw  # only a DEM with voids needs it

    row, column = dem.grid.pixel(lon_deg, lat_deg)
    corners = np.c_[column - dem.window.left, row - dem.window.top].round()
    image = Image.new("1", dem.window.shape[::-1])
    ImageDraw.Draw(image).polygon(corners.ravel().tolist(), fill=1)
    return np.asarray(image)
