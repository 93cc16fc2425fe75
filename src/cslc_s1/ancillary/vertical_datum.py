"""What a DEM's numbers mean: their unit, and the surface that they are above."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import osr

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
_GEOID_STEP_M = 250.0  # between the posts at which PROJ is asked
_EARTH_RADIUS_M = 6.371e6
_LARGEST_GEOID_M = 120.0


class VerticalDatum:
    """Of an open DEM. One that declares no datum is taken to be on the ellipsoid."""

    def __init__(self, path: Path, dataset: Any) -> None:
        self._path, self._transform = path, dataset.GetGeoTransform()
        self._system = system = dataset.GetSpatialRef().Clone()
        self._conversion: Any = None
        vertical = (system.GetAttrValue("VERT_DATUM") or "") if system.IsCompound() else ""
        self._vertical = vertical
        self.is_geoid = vertical.lower() not in _UNSTATED and "ellips" not in vertical.lower()
        self.unit_m = self._unit_m(dataset.GetRasterBand(1).GetUnitType().strip())
        if self.is_geoid:
            self.name = f"{vertical} (converted to the WGS 84 ellipsoid)"
        elif "ellips" in vertical.lower() or (system.GetAxesCount() == 3 and not vertical):
            self.name = "WGS 84 ellipsoid"
        else:
            self.name = "WGS 84 ellipsoid (assumed)"

    def check_conversion(self) -> None:
        """Refuses a geoid that PROJ has no grid of."""
        if self.is_geoid and self._conversion is None:
            self._system.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
            target, options = osr.SpatialReference(), osr.CoordinateTransformationOptions()
            target.ImportFromEPSG(_LON_LAT_HEIGHT)
            options.SetBallparkAllowed(False)  # which would leave the heights as they are
            with self._offline():
                self._conversion = osr.CoordinateTransformation(self._system, target, options)

    def geoid_m(self, window: Window) -> FloatArray:
        """The datum's height above the ellipsoid at posts of the file, whatever the window."""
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
        if self._system.IsGeographic():
            x, y = (x + 180) % 360 - 180, y.clip(-90, 90)
        points = np.stack([x, y, np.zeros_like(x)], axis=-1).reshape(-1, 3)
        with self._offline():
            heights_m = np.array(self._conversion.TransformPoints(points.tolist()))[:, 2]
        if not np.all(np.abs(heights_m) < _LARGEST_GEOID_M) or not heights_m.any():
            raise self._no_grid()
        return heights_m.reshape(x.shape)

    def _step(self) -> int:
        system, (_, x_pixel, x_line, _, y_pixel, y_line) = self._system, self._transform
        in_degrees = system.IsGeographic()
        unit_m = _EARTH_RADIUS_M * math.pi / 180 if in_degrees else system.GetLinearUnits()
        spacing_m = unit_m * max(math.hypot(x_pixel, y_pixel), math.hypot(x_line, y_line))
        return max(int(_GEOID_STEP_M / spacing_m), 1)

    def _unit_m(self, stated: str) -> float:
        if stated.lower() in _UNSTATED:
            return self._system.GetTargetLinearUnits("VERT_CS") if self._system.IsCompound() else 1
        if stated.lower() not in _METRES:
            raise InputError(
                f"DEM {self._path} has values in {stated!r:.40}, not in metres or feet. "
                "If they are heights, name their unit with `gdal_edit -units m`."
            )
        return _METRES[stated.lower()]

    @contextmanager
    def _offline(self) -> Iterator[None]:
        was_online = osr.GetPROJEnableNetwork()
        osr.SetPROJEnableNetwork(False)
        try:
            yield
        except RuntimeError as error:
            raise self._no_grid() from error
        finally:
            osr.SetPROJEnableNetwork(was_online)

    def _no_grid(self) -> InputError:
        return InputError(
            f"DEM {self._path} has heights above {self._vertical}, and PROJ has no grid that takes "
            "them to the ellipsoid here. Put the grid (us_nga_egm96_15.tif for EGM96, "
            f"us_nga_egm08_25.tif for EGM2008) in {osr.GetPROJSearchPaths()[0]} or "
            "in the folder that PROJ_DATA names, or give a DEM of ellipsoidal heights."
        )
