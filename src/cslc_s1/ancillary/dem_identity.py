"""What tells one DEM from another: the heights that a product used, whatever file they came from.

The heights are summed up tile by tile. Tiles are anchored to the map and not to the file, so a
copy, a mosaic or a larger cut of a DEM has the same ones, and so have a crop and the whole burst.
"""

import base64
import hashlib
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np
import shapely
from isal import isal_zlib

from cslc_s1.ancillary.dem import Dem, DemGrid
from cslc_s1.geometry.window import Window

_TILE_PIXELS = 128
_REACH_PIXELS = 16  # around an area: more than the spline and a cell of the correction LUT read
_PREFIX = "tiles1"  # names this method, so that a later one is not compared with it


@dataclass(frozen=True, slots=True, eq=False)
class DemIdentity:
    """Checksums of the ellipsoidal heights under an area."""

    layout: str  # a digest of the coordinate system, the spacing and the place of the pixel centres
    # By the row and column of each tile, and the part of it that the file holds.
    checksums: Mapping[tuple[int, ...], int]

    @classmethod
    def of(cls, dem: Dem, area: shapely.Geometry) -> Self:
        """Return the identity under an area, which is given in the DEM's rows and columns.

        The DEM's window must be one that `whole_tiles` gave.
        """
        layout, origin = _layout(dem.grid)
        held, reach = dem.grid.near_file(dem.window, 0), area.buffer(_REACH_PIXELS)
        tiles_a_turn, rest = divmod(dem.grid.columns_a_turn or 0, _TILE_PIXELS)
        shapely.prepare(reach)
        checksums: dict[tuple[int, ...], int] = {}
        tiles = _rounded_out(held, origin).split((_TILE_PIXELS, _TILE_PIXELS))
        parts = [tile & held for tile in tiles]
        edges = np.array([(p.top, p.left, p.bottom, p.right) for p in parts], float).reshape(-1, 4)
        near = shapely.intersects(reach, shapely.box(*edges.T))
        for tile, part in compress(zip(tiles, parts, strict=True), near):
            if part.empty:
                continue
            row, column = (
                (tile.top - origin[0]) // _TILE_PIXELS,
                (tile.left - origin[1]) // _TILE_PIXELS,
            )
            if tiles_a_turn and not rest:  # longitudes may be counted from either side of 180
                column %= tiles_a_turn
            heights_m = dem.heights_m[part.within(dem.window).slices] + np.float32(0)  # no -0
            place = part.within(tile)
            key = row, column, place.top, place.bottom, place.left, place.right
            checksums[key] = isal_zlib.crc32(heights_m.data)
        return cls(layout, checksums)

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """Return the identity that `str` wrote, or None for any other text."""
        try:
            prefix, layout, packed = text.split(":")
            columns = np.frombuffer(zlib.decompress(base64.b64decode(packed)), "<i8")
            tiles = columns.reshape(7, -1).T.tolist()
        except (ValueError, zlib.error):
            return None
        return cls(layout, {tuple(t[:-1]): t[-1] for t in tiles}) if prefix == _PREFIX else None

    def __str__(self) -> str:
        tiles = np.array([(*place, value) for place, value in self.checksums.items()], "<i8")
        packed = base64.b64encode(zlib.compress(tiles.T.tobytes())).decode()
        return f"{_PREFIX}:{self.layout}:{packed}"

    @property
    def digest(self) -> str:
        """A short name for people to read. One DEM has another for each area."""
        return _digest((self.layout, sorted(self.checksums.items())))

    def matches(self, other: "DemIdentity") -> bool:
        """Return whether both hold the same heights in the tiles that they share, if any.

        A tile that the edge of one file cuts otherwise than the other's is not shared.
        """
        shared = self.checksums.keys() & other.checksums.keys()
        same = all(self.checksums[place] == other.checksums[place] for place in shared)
        return self.layout == other.layout and bool(shared) and same


def whole_tiles(dem_grid: DemGrid, window: Window) -> Window:
    """Return a window of a DEM, grown so that it holds each tile of its identity whole."""
    return _rounded_out(window.grown(_REACH_PIXELS, _REACH_PIXELS), _layout(dem_grid)[1])


def _layout(dem_grid: DemGrid) -> tuple[str, tuple[int, int]]:
    """Return a digest of where a DEM's pixels lie, and the pixel at the origin of its map."""
    left, column_x, column_y, top, row_x, row_y = dem_grid.to_cell
    # The origin is usually on a pixel's corner or centre, so a quarter keeps clear of rounding.
    row, column = math.floor(top + 0.25), math.floor(left + 0.25)
    steps = [f"{step:z.7g}" for step in (column_x, column_y, row_x, row_y)]
    layout = dem_grid.crs, steps, f"{top - row:z.3f}", f"{left - column:z.3f}"
    return _digest(layout), (row, column)


def _rounded_out(window: Window, origin: tuple[int, int]) -> Window:
    row, column = origin
    return Window(
        window.top - (window.top - row) % _TILE_PIXELS,
        window.bottom + (row - window.bottom) % _TILE_PIXELS,
        window.left - (window.left - column) % _TILE_PIXELS,
        window.right + (column - window.right) % _TILE_PIXELS,
    )


def _digest(value: object) -> str:
    return hashlib.blake2b(ascii(value).encode(), digest_size=6).hexdigest()
