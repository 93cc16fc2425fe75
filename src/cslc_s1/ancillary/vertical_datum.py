"""What a DEM's numbers mean: their unit, and the surface that they are above."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS, Transformer, datadir, network
from pyproj.exceptions import ProjError

from cslc_s1.arrays import FloatArray
from cslc_s1.errors import InputError
from cslc_s1.geometry.interpolation import bilinear
from cslc_s1.geometry.window import Window

_METRES = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("ft", "foot", "feet", "international foot"), 0.3048),
    **dict.fromkeys(("us survey foot", "us survey feet", "us-ft", "ftus", "foot_us"), 1200 / 3937),
    **{"dm": 0.1, "cm": 0.01, "mm": 0.001},
}
_UNSTATED = "", "unknown", "unspecified", "none"
_LON_LAT_HEIGHT = 4979
_GEOID_STEP_M = 250.0  # between the pixels at which PROJ is asked
_EARTH_RADIUS_M = 6.371e6
_LARGEST_GEOID_M = 120.0


def coordinate_system(dataset: Any) -> CRS:
    """Return an open raster's coordinate system, with its vertical part if it has one."""
    return CRS.from_wkt(dataset.crs.to_wkt(version="WKT2_2019"))


class VerticalDatum:
    """The unit and reference surface of a DEM's heights: the ellipsoid, unless it names another."""

    def __init__(self, path: Path, dataset: Any) -> None:
        self._path, self._transform = path, dataset.transform.to_gdal()
        self._system = system = coordinate_system(dataset)
        self._conversion: Any = None
        parts = (part.source_crs if part.is_bound else part for part in system.sub_crs_list)
        self._heights = heights = next((part for part in parts if part and part.is_vertical), None)
        vertical = heights.datum.name if heights and heights.datum else ""
        self._vertical = vertical
        self.is_geoid = vertical.lower() not in _UNSTATED and "ellips" not in vertical.lower()
        self.unit_m = self._unit_m((dataset.units[0] or "").strip())
        if self.is_geoid:
            self.name = f"{vertical} (converted to the WGS 84 ellipsoid)"
        elif "ellips" in vertical.lower() or (len(system.axis_info) == 3 and not vertical):
            self.name = "WGS 84 ellipsoid"
        else:
            self.name = "WGS 84 ellipsoid (assumed)"

    def check_conversion(self) -> None:
        """Refuse a geoid that PROJ has no grid of."""
        if self.is_geoid and self._conversion is None:
            datadir.set_data_dir(os.pathsep.join(_grid_folders()))
            with self._offline():  # a ballpark conversion would leave the heights as they are
                self._conversion = Transformer.from_crs(
                    self._system, _LON_LAT_HEIGHT, always_xy=True, allow_ballpark=False
                )

    def geoid_m(self, window: Window) -> FloatArray:
        """Return the datum's height above the ellipsoid at a window's pixels, the same in any."""
        self.check_conversion()
        step = self._step()
        rows, columns = (np.arange(span.start, span.stop) / step for span in window.slices)
        nodes = Window.covering(rows, columns)
        row, column = np.mgrid[nodes.top : nodes.bottom + 1, nodes.left : nodes.right + 1] * step
        nodes_m = self._at(row + 0.5, column + 0.5)
        node_rows = np.arange(len(nodes_m), dtype=float)[:, None]
        across_m = bilinear(nodes_m, node_rows, columns - nodes.left).astype(np.float32)
        above, down = np.divmod(rows - nodes.top, 1)
        north_m, south_m = (across_m[above.astype(int) + i] for i in (0, 1))
        return north_m + down[:, None].astype(np.float32) * (south_m - north_m)

    def _at(self, line: FloatArray, pixel: FloatArray) -> FloatArray:
        west, x_pixel, x_line, north, y_pixel, y_line = self._transform
        x, y = west + x_pixel * pixel + x_line * line, north + y_pixel * pixel + y_line * line
        if self._system.is_geographic:
            x, y = (x + 180) % 360 - 180, y.clip(-90, 90)
        with self._offline():
            heights_m = self._conversion.transform(x, y, np.zeros_like(x))[2]
        if not np.all(np.abs(heights_m) < _LARGEST_GEOID_M) or not heights_m.any():
            raise self._no_grid()
        return heights_m

    def _step(self) -> int:
        system, (_, x_pixel, x_line, _, y_pixel, y_line) = self._system, self._transform
        degree_m = _EARTH_RADIUS_M * math.pi / 180
        unit_m = degree_m if system.is_geographic else system.axis_info[0].unit_conversion_factor
        spacing_m = unit_m * max(math.hypot(x_pixel, y_pixel), math.hypot(x_line, y_line))
        return max(int(_GEOID_STEP_M / spacing_m), 1)

    def _unit_m(self, stated: str) -> float:
        if stated.lower() in _UNSTATED:
            return self._heights.axis_info[0].unit_conversion_factor if self._heights else 1
        if stated.lower() not in _METRES:
            raise InputError(
                f"DEM {self._path} has values in {stated!r:.40}, not in metres or feet. "
                "If they are heights, name their unit with `gdal_edit -units m`."
            )
        return _METRES[stated.lower()]

    @contextmanager
    def _offline(self) -> Iterator[None]:
        was_online = network.is_network_enabled()
        network.set_network_enabled(False)
        try:
            yield
        except ProjError as error:
            raise self._no_grid() from error
        finally:
            network.set_network_enabled(was_online)

    def _no_grid(self) -> InputError:
        return InputError(
            f"DEM {self._path} has heights above {self._vertical}, and PROJ has no grid that takes "
            "them to the ellipsoid here. Put the grid (us_nga_egm96_15.tif for EGM96, "
            f"us_nga_egm08_25.tif for EGM2008) in {datadir.get_user_data_dir()} or "
            "in the folder that PROJ_DATA names, or give a DEM of ellipsoidal heights."
        )


def _grid_folders() -> list[str]:
    """Return pyproj's folders, and those that its wheel overlooks. PROJ adds the user's own."""
    named = os.environ.get("PROJ_DATA") or os.environ.get("PROJ_LIB", "")
    folders = os.pathsep.join([datadir.get_data_dir(), f"{sys.prefix}/share/proj", named])
    return list(dict.fromkeys(filter(None, folders.split(os.pathsep))))
