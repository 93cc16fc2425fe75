"""A DEM around each reflector, interpolated as geocoding interpolates it."""

from pathlib import Path

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.dem import PostGrid
from cslc_s1.geocoding.heights import Terrain, posts_needed
from cslc_s1.grid import MapGrid
from cslc_s1.projection import to_lon_lat
from cslc_s1.readers.dem import read_dem, read_post_grid
from cslc_s1.reflector import Survey

_REACH_DEG = 0.008  # of latitude: 900 m


class Relief:
    """Reads the ground near a survey's position once, however many dates ask for it."""

    def __init__(self, path: Path) -> None:
        read_post_grid(path, 0.0)  # a bad file is refused before any work
        self._path = path
        self._patches: dict[Survey, tuple[PostGrid, Terrain] | None] = {}
        self._chips: dict[Survey, tuple[MapGrid, FloatArray]] = {}

    def chip_heights_m(self, near: Survey, chip: MapGrid) -> FloatArray:
        """Of each pixel. The last chip is kept, since most dates ask for the same."""
        if near not in self._chips or self._chips[near][0] != chip:
            places = to_lon_lat(chip.epsg, chip.x_centres_m(), chip.y_centres_m()[:, None])
            self._chips[near] = chip, self.heights_m(near, *places)
        return self._chips[near][1]

    def heights_m(self, near: Survey, lon_deg: FloatArray, lat_deg: FloatArray) -> FloatArray:
        """Of points near a reflector; NaN if the DEM does not hold the reflector."""
        if near not in self._patches:
            self._patches[near] = self._read(near)
        if (patch := self._patches[near]) is None:
            return np.full(np.shape(lon_deg), np.nan)
        posts, terrain = patch
        return terrain.at(*posts.post(lon_deg, lat_deg))

    def _read(self, near: Survey) -> tuple[PostGrid, Terrain] | None:
        posts = read_post_grid(self._path, near.lon_deg)
        north, east = _REACH_DEG * np.mgrid[-1:2, -1:2]
        east /= np.cos(np.radians(near.lat_deg))
        rows, columns = posts.post(near.lon_deg + east, near.lat_deg + north)
        if not (np.isfinite([rows, columns]).all() and posts.holds(rows, columns)[1, 1]):
            return None
        return posts, Terrain.of(read_dem(self._path, posts, posts_needed(rows, columns)))
