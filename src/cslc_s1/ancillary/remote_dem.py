"""A DEM in object storage, as a local copy with its side files and the tiles that are needed."""

import contextlib
import os
from pathlib import Path
from typing import Any

import shapely
from pyproj import Transformer

from cslc_s1.errors import InputError
from cslc_s1.geometry.area import box_area
from cslc_s1.io.files import first_bytes
from cslc_s1.io.objects import AbsentObjectError, download
from cslc_s1.io.rasters import open_raster
from cslc_s1.io.urls import Url
from cslc_s1.io.vrt import VrtSource, vrt_file_names, vrt_sources
from cslc_s1.io.xml import XmlNode

_AFTER_NAME = ".aux.xml", ".xml", ".hdr", ".rsc", ".msk"
_AFTER_STEM = ".hdr", ".prj", ".tfw", ".wld"
_REACH_DEG = 2.0, 0.5  # of a burst's grid, and of the terrain that can shade it, beyond the burst


def fetch_dem(url: Url, path: Path, area: shapely.Geometry) -> None:
    """Copy a DEM to a path that mirrors its key. Of a VRT's tiles, copy those near an area."""
    download(url, path)
    sides = [path.name + end for end in _AFTER_NAME] + [path.stem + end for end in _AFTER_STEM]
    for name in sides:
        if not (side := path.with_name(name)).exists():
            with contextlib.suppress(AbsentObjectError):
                download(url.parent / name, side)
            # A server that goes by the query, or has a page for every name, answers anything.
            if side.is_file() and not _is_side_file(side, path):
                side.unlink()
    top = path.parents[len(url.parts) - 1]
    for name in _tiles_near(path, area):
        tile = Path(os.path.normpath(name))
        if tile.is_relative_to(top) and not tile.exists():
            fetch_dem(url.parent / os.path.relpath(tile, path.parent), tile, area)


def _is_side_file(side: Path, dem: Path) -> bool:
    with side.open("rb") as file, dem.open("rb") as other:
        start = file.read(4096)
        return start != other.read(4096) and b"<html" not in start.lower()


def _tiles_near(path: Path, area: shapely.Geometry) -> list[str]:
    """Return the files that a VRT reads, less those that lie far from an area."""
    try:
        with open_raster(str(path), f"DEM {path}", "Replace it.") as dataset:
            sources = vrt_sources(dataset)
            near = {source.name for source in sources if _is_near(source, dataset, area)}
            far = {source.name for source in sources} - near
            return [name for name in vrt_file_names(dataset) if name not in far]
    except InputError:  # GDAL opens some VRTs only with their files; other faults are named later
        if not first_bytes(path).startswith((b"<VRT", b"<?xml")):
            return []
        names = XmlNode.parse(path.read_bytes(), str(path)).all(".//*[@relativeToVRT='1']")
        return [str(path.parent / name.text()) for name in names]


def _is_near(source: VrtSource, dataset: Any, area: shapely.Geometry) -> bool:
    if not (source.placed and dataset.crs):
        return True
    left, top, right, bottom = source.placed
    x, y = dataset.xy([top, bottom], [left, right], offset="ul")
    to_degrees = Transformer.from_crs(dataset.crs.to_wkt(), 4326, always_xy=True)
    west, south, east, north = to_degrees.transform_bounds(min(x), min(y), max(x), max(y))
    if not (east - west) % 360 < 180 or abs(east - west) > 350:
        return True
    lon_deg, lat_deg = _REACH_DEG
    return box_area(west - lon_deg, south - lat_deg, east + lon_deg, north + lat_deg).intersects(
        area
    )
