"""What a DEM's numbers mean: their unit, and the surface that they are above."""

import functools
import math
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from pyproj import CRS, Transformer, datadir, network
from pyproj.crs import CompoundCRS
from pyproj.exceptions import ProjError
from pyproj.transformer import TransformerGroup

from cslc_s1.ancillary.datum_statement import ASSUMED, STATING, DatumStatement
from cslc_s1.arrays import FloatArray
from cslc_s1.errors import InputError
from cslc_s1.geometry.interpolation import bilinear
from cslc_s1.geometry.window import Window
from cslc_s1.io.files import cache_folder

DECLARING = (
    "Declare the datum as in `gdal_translate -a_srs EPSG:4326+3855 DEM declared.vrt`: +3855 is "
    "EGM2008 (Copernicus), +5773 is EGM96 (SRTM), and EPSG:4979 alone is the ellipsoid."
)
_ISCE_GEOIDS = {"EGM96": 5773, "EGM2008": 3855, "EGM08": 3855}
_GEOIDS = {"egm96": 5773, "egm2008": 3855}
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
    return _system_of(dataset.crs.to_wkt(version="WKT2_2019"))


_system_of = functools.lru_cache(maxsize=16)(CRS.from_wkt)


@dataclass(frozen=True, slots=True, kw_only=True)
class Declaration:
    """What a raster says of its values. What it leaves unsaid is empty."""

    surface: str = ""  # the name of the vertical datum
    heights: CRS | None = None  # the vertical part of the coordinate system
    unit: str = ""
    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def of(cls, dataset: Any) -> Self:
        """Return what an open raster declares, in its coordinate system or its ISCE header."""
        system = coordinate_system(dataset) if dataset.crs else None
        parts = system.sub_crs_list if system else []
        heights = next((part for part in parts if _unbound(part).is_vertical), None)
        surface = "ellipsoid" if system and not heights and len(system.axis_info) == 3 else ""
        if dataset.driver == "ISCE" and not (heights or surface):
            header = {key.lower(): value for key, value in dataset.tags(ns="ISCE").items()}
            surface = header.get("reference", "").strip()
            if code := _ISCE_GEOIDS.get(surface.upper()):
                heights = CRS.from_epsg(code)
            elif surface.upper() == "WGS84":
                surface = "ellipsoid"
        if heights and (datum := _unbound(heights).datum):
            surface = datum.name
        unit = (dataset.units[0] or "").strip()
        return cls(
            surface="" if surface.lower() in _UNSTATED else surface,
            heights=heights,
            unit="" if unit.lower() in _UNSTATED else unit,
            scale=dataset.scales[0] or 1.0,
            offset=dataset.offsets[0] or 0.0,
        )

    def completed_by(self, source: Self) -> Self:
        """Return a VRT's declaration, with what it leaves unsaid taken from a source's."""
        whole = self
        if not self.surface and (source.surface or not self.heights):
            whole = replace(whole, surface=source.surface, heights=source.heights)
        if not self.unit:
            whole = replace(whole, unit=source.unit if self.unit_m == 1 else "")
        if (self.scale, self.offset) == (1, 0):
            whole = replace(whole, scale=source.scale, offset=source.offset)
        return whole

    def settled(self, path: Path, names: Sequence[str], statement: DatumStatement) -> Self:
        """Return this with a datum. Refuse a DEM whose datum is not known, or is contradicted.

        `names` are those of its files. Only where the ellipsoid is `ASSUMED` is none returned.
        """
        datum = statement.datum_for(() if self.surface else names)
        heights = CRS.from_epsg(_GEOIDS[datum]) if datum in _GEOIDS else None
        surface = heights.datum.name if heights and heights.datum else datum or ""
        if self.surface:
            if statement.datum == datum and datum and surface != self._surface_name:
                raise InputError(
                    f"DEM {path} declares heights above {self._surface_name}, and its datum is "
                    f"given as {datum}. Take out --dem-datum or dem_vertical_datum, or mend the "
                    f"file. {DECLARING}"
                )
            return self
        if not (datum or statement.datum == ASSUMED):
            raise InputError(
                f"DEM {path} does not say what its heights are above, and a wrong guess would put "
                f"the image tens of metres off. {STATING}"
            )
        unit = self.unit
        if self.heights and self.unit_m != 1 and not unit:  # which the new system must not lose
            unit = _unbound(self.heights).axis_info[0].unit_name
        return replace(self, surface=surface, heights=heights, unit=unit)

    @property
    def _surface_name(self) -> str:
        return self.surface if self.is_geoid else "ellipsoid"

    @property
    def is_geoid(self) -> bool:
        """Whether the heights are above another surface than the ellipsoid."""
        return bool(self.surface) and "ellips" not in self.surface.lower()

    @property
    def unit_m(self) -> float | None:
        """The length of the unit, or None for a unit that is no known length."""
        if self.unit:
            return _METRES.get(self.unit.lower())
        return _unbound(self.heights).axis_info[0].unit_conversion_factor if self.heights else 1

    @property
    def meaning(self) -> tuple[object, ...]:
        """A value that is equal for declarations under which a number is the same height."""
        return self.is_geoid and self.surface, round(self.unit_m or 0, 9), self.scale, self.offset

    def __str__(self) -> str:
        unit = self.unit or ("m" if self.unit_m == 1 else f"units of {self.unit_m:g} m")
        scaled = (self.scale, self.offset) != (1, 0)
        scaling = f" (scale {self.scale:g}, offset {self.offset:g})" if scaled else ""
        return f"heights in {unit}{scaling} above {self.surface or 'no stated datum'}"


class VerticalDatum:
    """The unit and reference surface of a DEM's heights, from a settled declaration."""

    def __init__(self, path: Path, dataset: Any, declared: Declaration) -> None:
        self._path, self._transform = path, dataset.transform.to_gdal()
        self._system = system = coordinate_system(dataset)
        self._conversion: Any = None
        self._vertical, self.is_geoid = declared.surface, declared.is_geoid
        self.scale, self.offset = declared.scale, declared.offset
        if declared.unit_m is None:
            raise InputError(
                f"DEM {path} has values in {declared.unit!r:.40}, not in metres or feet. "
                "If they are heights, name their unit with `gdal_edit -units m`."
            )
        self.unit_m = declared.unit_m
        if not self.is_geoid:
            self.name = "WGS 84 ellipsoid" if declared.surface else "WGS 84 ellipsoid (assumed)"
            return
        self.name = f"{declared.surface} (converted to the WGS 84 ellipsoid)"
        if not declared.heights:
            raise InputError(
                f"DEM {path} has heights above {declared.surface!r:.40}, which is no known "
                f"datum. {DECLARING}"
            )
        if declared.heights not in system.sub_crs_list:
            self._system = CRS(CompoundCRS(self.name, [system.to_2d(), declared.heights]).to_wkt())

    def grid_files(self) -> list[Path]:
        """Return the geoid grids at hand that PROJ may convert these heights with."""
        if not self.is_geoid:
            return []
        self.check_conversion()
        with self._offline(), warnings.catch_warnings(action="ignore"):  # of grids not at hand
            group = TransformerGroup(self._system, _LON_LAT_HEIGHT, allow_ballpark=False)
        pipelines = " ".join(each.definition for each in group.transformers)
        names = re.split(",@?", ",".join(re.findall(r"grids=@?(\S+)", pipelines)))
        # PROJ also finds a grid by its old name, which lacks the agency's prefix.
        names += [re.sub(r"^[a-z]+_[a-z]+_(.*)\.tif$", r"\1.gtx", name) for name in names]
        folders = [datadir.get_user_data_dir(), *_grid_folders()]
        paths = (Path(folder, name) for folder in folders for name in names)
        return list(dict.fromkeys(filter(os.path.isfile, paths)))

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
            "them to the ellipsoid here. For EGM96 or EGM2008, run `cslc_s1 download --geoid`. "
            f"Otherwise put the grid in {datadir.get_user_data_dir()} or in the folder that "
            "PROJ_DATA names, or give a DEM of ellipsoidal heights."
        )


def _unbound(system: CRS) -> CRS:
    return system.source_crs if system.is_bound and system.source_crs else system


def _grid_folders() -> list[str]:
    """Return pyproj's folders, those that its wheel overlooks, and ours. PROJ adds the user's."""
    named = os.environ.get("PROJ_DATA") or os.environ.get("PROJ_LIB", "")
    ours = f"{sys.prefix}/share/proj", named, str(cache_folder("geoid"))
    folders = os.pathsep.join([datadir.get_data_dir(), *ours])
    return list(dict.fromkeys(filter(None, folders.split(os.pathsep))))
