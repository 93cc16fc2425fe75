"""The map grid of a product."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.geometry.projection import from_lon_lat, to_lon_lat
from cslc_s1.geometry.window import Window

LonLatBox = tuple[float, float, float, float]  # west, south, east, north; west > east across 180
_POINTS_A_SIDE = 21
_ALIGNED_PIXELS = 1e-6  # far above the rounding of stored coordinates, and 0.01 mm at most


@dataclass(frozen=True, slots=True, kw_only=True)
class MapBox:
    """The outer edges of a burst's grid, as a burst database holds them."""

    epsg: int
    west_m: float
    south_m: float
    east_m: float
    north_m: float

    def __post_init__(self) -> None:
        if not (self.west_m < self.east_m and self.south_m < self.north_m):
            raise ValueError(f"a box must have an area, got {self}")

    def snapped(self, x_step_m: float | None, y_step_m: float | None) -> Self:
        """Return the box rounded outwards to multiples of each step that is given."""
        west_m, east_m = _round_outwards(self.west_m, self.east_m, x_step_m)
        south_m, north_m = _round_outwards(self.south_m, self.north_m, y_step_m)
        return replace(self, west_m=west_m, south_m=south_m, east_m=east_m, north_m=north_m)

    def grid(self, x_spacing_m: float, y_spacing_m: float) -> "MapGrid":
        """Return the grid of pixels of this size, laid from the box's north-west corner."""
        rows = max(round((self.north_m - self.south_m) / y_spacing_m), 1)
        columns = max(round((self.east_m - self.west_m) / x_spacing_m), 1)
        return MapGrid(
            epsg=self.epsg,
            west_m=self.west_m,
            north_m=self.north_m,
            x_spacing_m=x_spacing_m,
            y_spacing_m=y_spacing_m,
            shape=(rows, columns),
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class MapGrid:
    """A north-up grid: rows run south and columns east from the first pixel's outer corner."""

    epsg: int
    west_m: float
    north_m: float
    x_spacing_m: float
    y_spacing_m: float  # positive
    shape: tuple[int, int]

    def __post_init__(self) -> None:
        if min(self.x_spacing_m, self.y_spacing_m, *self.shape) <= 0:
            raise ValueError(f"a grid needs positive spacings and size, got {self}")

    @property
    def box(self) -> MapBox:
        """The outer edges of the grid."""
        return MapBox(
            epsg=self.epsg,
            west_m=self.west_m,
            south_m=self.north_m - self.shape[0] * self.y_spacing_m,
            east_m=self.west_m + self.shape[1] * self.x_spacing_m,
            north_m=self.north_m,
        )

    @property
    def geotransform(self) -> tuple[float, ...]:
        """The six numbers by which GDAL places the grid."""
        return self.west_m, self.x_spacing_m, 0.0, self.north_m, 0.0, -self.y_spacing_m

    def middle_m(self) -> tuple[float, float]:
        """Return the x and y of the middle of the grid."""
        return float(self.x_centres_m().mean()), float(self.y_centres_m().mean())

    def x_centres_m(self) -> FloatArray:
        """Return the map x of each column's centre."""
        return self.west_m + (np.arange(self.shape[1]) + 0.5) * self.x_spacing_m

    def y_centres_m(self) -> FloatArray:
        """Return the map y of each row's centre."""
        return self.north_m - (np.arange(self.shape[0]) + 0.5) * self.y_spacing_m

    def cut(self, window: Window) -> Self:
        """Return the grid of the pixels inside a window."""
        return replace(
            self,
            west_m=self.west_m + window.left * self.x_spacing_m,
            north_m=self.north_m - window.top * self.y_spacing_m,
            shape=window.shape,
        )

    def window_of(self, other: "MapGrid") -> Window | None:
        """Return another grid as a window of this one, or None unless their pixels coincide."""
        rows = (self.north_m - other.north_m) / self.y_spacing_m
        columns = (other.west_m - self.west_m) / self.x_spacing_m
        top, left = round(rows), round(columns)
        alike = replace(other, west_m=self.west_m, north_m=self.north_m, shape=self.shape) == self
        if not alike or max(abs(rows - top), abs(columns - left)) > _ALIGNED_PIXELS:
            return None
        return Window(top, top + other.shape[0], left, left + other.shape[1])

    def pixel(self, lon_deg: FloatArray, lat_deg: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the fractional row and column of points; pixel (0, 0) spans 0 to 1 in both."""
        x_m, y_m = from_lon_lat(self.epsg, lon_deg, lat_deg)
        return (self.north_m - y_m) / self.y_spacing_m, (x_m - self.west_m) / self.x_spacing_m

    def outline(self) -> tuple[FloatArray, FloatArray]:
        """Return the longitudes and latitudes of points along the four edges."""
        box = self.box
        return to_lon_lat(self.epsg, *_perimeter(box.west_m, box.south_m, box.east_m, box.north_m))

    def window_over(self, area: LonLatBox) -> Window:
        """Return the smallest window that holds this grid's share of an area; it may be empty."""
        # Only the part near the grid is projected: far from its zone a projection folds over.
        lon_deg, lat_deg = self.outline()
        lon_deg = np.unwrap(lon_deg, period=360)
        west, south, east, north = area
        east += 360 * (east < west)
        turns = 360 * round(float(lon_deg.mean() - (west + east) / 2) / 360)
        if east - west >= 360:
            west, east = -math.inf, math.inf
        west, east = np.clip([west + turns, east + turns], lon_deg.min(), lon_deg.max())
        south, north = np.clip([south, north], lat_deg.min(), lat_deg.max())
        if west >= east or south >= north:
            return Window(0, 0, 0, 0)
        rows, columns = self.pixel(*_perimeter(west, south, east, north))
        return Window.covering(rows, columns) & Window.whole(self.shape)


def _round_outwards(low: float, high: float, step: float | None) -> tuple[float, float]:
    if step is None:
        return low, high
    return math.floor(low / step) * step, math.ceil(high / step) * step


def _perimeter(
    west: float, south: float, east: float, north: float
) -> tuple[FloatArray, FloatArray]:
    """Return x and y of points around the edges of a box."""
    along, corners = np.linspace(0, 4, 4 * _POINTS_A_SIDE + 1), np.arange(5)
    return (
        np.interp(along, corners, [west, east, east, west, west]),
        np.interp(along, corners, [south, south, north, north, south]),
    )
