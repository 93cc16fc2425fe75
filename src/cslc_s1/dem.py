"""A digital elevation model: where its posts stand, and the heights of some of them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cslc_s1.arrays import FloatArray
from cslc_s1.ellipsoid import unwrap_longitude
from cslc_s1.projection import Crs, from_lon_lat
from cslc_s1.window import Window


@dataclass(frozen=True, slots=True, kw_only=True)
class PostGrid:
    """The layout of a DEM file. Post (0, 0) stands at the centre of its first cell."""

    crs: Crs
    to_cell: tuple[float, ...]  # GDAL's inverse geotransform
    shape: tuple[int, int]
    # For a DEM in degrees: the longitude to unwrap about, so that columns have no seam near the
    # burst, and the columns in 360 degrees.
    central_lon_deg: float | None = None
    columns_a_turn: int | None = None

    def post(self, lon_deg: FloatArray, lat_deg: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Fractional row and column."""
        x, y = from_lon_lat(self.crs, lon_deg, lat_deg)
        if self.central_lon_deg is not None:
            x = unwrap_longitude(x, self.central_lon_deg)
        left, column_x, column_y, top, row_x, row_y = self.to_cell
        return top + row_x * x + row_y * y - 0.5, left + column_x * x + column_y * y - 0.5

    def holds(self, row: FloatArray, column: FloatArray) -> NDArray[np.bool_]:
        """Whether the file has a cell at each position."""
        row, column = row + 0.5, column + 0.5
        if self.columns_a_turn:
            column = column % self.columns_a_turn
        return (row >= 0) & (row <= self.shape[0]) & (column >= 0) & (column <= self.shape[1])

    def near_file(self, window: Window, margin: int) -> Window:
        """The part of a window within `margin` posts of the file; empty if there is none."""
        held = Window.whole(self.shape).grown(margin, margin)
        if self.columns_a_turn and 2 * self.shape[1] > self.columns_a_turn:  # columns may wrap
            held = Window(held.top, held.bottom, window.left, window.right)
        return window & held


@dataclass(frozen=True, kw_only=True, eq=False)
class Dem:
    """Finite heights above the WGS 84 ellipsoid, for a window of a DEM's posts."""

    posts: PostGrid
    window: Window
    heights_m: NDArray[np.float32]
    voids: NDArray[np.bool_] | None = None  # posts that had no height and were filled, if any
    void_count: int = 0  # of those that matter: under the product, or else in the window
    datum: str = "WGS 84 ellipsoid (assumed)"  # of the file
