"""Land or sea, by the low-resolution GSHHG shorelines that OPERA uses. Lakes count as land."""

import functools
from importlib import resources

import numpy as np
import shapely
from numpy.typing import NDArray

from cslc_s1.arrays import FloatArray
from cslc_s1.geometry.ellipsoid import unwrap_longitude

_PACKAGE = "mpl_toolkits.basemap_data"
_MAINLAND, _ANTARCTICA = 1, 5  # GSHHG's levels


def is_land(lon_deg: FloatArray, lat_deg: FloatArray) -> NDArray[np.bool_]:
    """Return which points are on land, to about 5 km.

    They must lie close together, as in a burst.
    """
    land = np.zeros(lon_deg.shape, bool)
    if not land.size:
        return land
    lon_deg = unwrap_longitude(lon_deg, float(lon_deg.flat[0]))
    _, spans, bounds = _shores()
    for turned_deg in (lon_deg - 360, lon_deg, lon_deg + 360):
        low, high = (turned_deg.min(), lat_deg.min()), (turned_deg.max(), lat_deg.max())
        near = ((bounds[:, :2] <= high) & (bounds[:, 2:] >= low)).all(axis=1)
        box = (*(np.floor(low) - 1), *(np.ceil(high) + 1))
        for start, stop in spans[near]:
            land |= shapely.intersects_xy(_land_in(box, start, stop), turned_deg, lat_deg)
    return land


@functools.lru_cache(maxsize=256)  # every date of a burst asks for the same
def _land_in(box: tuple[float, ...], start: int, stop: int) -> shapely.Geometry:
    return shapely.clip_by_rect(shapely.Polygon(_shores()[0][start:stop]), *box)


@functools.cache
def _shores() -> tuple[FloatArray, NDArray[np.int64], FloatArray]:
    """Return all vertices, and each shore's span of them and its west, south, east and north."""
    folder = resources.files(_PACKAGE)
    vertices = np.frombuffer((folder / "gshhs_l.dat").read_bytes(), "<f4").reshape(-1, 2)
    lines = (folder / "gshhsmeta_l.dat").read_text().splitlines()
    level, count, first_byte = np.loadtxt(lines, np.int64, usecols=(0, 2, 5), unpack=True)
    starts = first_byte // vertices[0].nbytes
    bounds = np.c_[np.minimum.reduceat(vertices, starts), np.maximum.reduceat(vertices, starts)]
    kept = np.isin(level, (_MAINLAND, _ANTARCTICA)) & (count >= 4)
    return vertices, np.c_[starts, starts + count][kept], bounds[kept]
