"""An area of interest in longitude and latitude, from a box, from shapes or from a file.

shapely reads WKT, and pyogrio every other format.
"""

import functools
import json
import logging
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import numpy as np
import shapely
from pyproj import CRS, Transformer

from cslc_s1.errors import ConfigError, InputError
from cslc_s1.geometry.box import AREA_FORMATS, check_box
from cslc_s1.geometry.footprint import cut_at_antimeridian
from cslc_s1.geometry.grid import LonLatBox

_REMEDY = f"Give {AREA_FORMATS}."
LARGEST_BUFFER_M = 1e6
LARGEST_BYTES = 200_000_000
_WKT = re.compile(
    r"(?:SRID=(\d+);\s*)?((?:MULTI)?(?:POINT|LINESTRING|POLYGON|GEOMETRYCOLLECTION)\b.*)",
    re.IGNORECASE | re.DOTALL,
)
_ZIPPED = ".shp", ".kml", ".gpkg", ".geojson"
_PIECES = 64  # of a projected outline, whose straight edges curve in degrees
_BUFFER_STEP_DEG = 0.1  # along an edge, which is straight in degrees and not on the ground

_log = logging.getLogger(__name__)


def read_area(path: Path) -> shapely.Geometry:
    """Return the union of the points, lines and polygons in all of a file's layers, in degrees."""
    try:
        if path.stat().st_size > LARGEST_BYTES:
            raise InputError(f"{path} is over {LARGEST_BYTES / 1e6:.0f} MB. Simplify the area.")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check its path.") from error
    try:
        with warnings.catch_warnings(action="ignore"):
            shapes = list(_shapes(path.absolute(), content))
    except (RuntimeError, ValueError, zipfile.BadZipFile, shapely.errors.ShapelyError) as error:
        cause = re.sub(r"'?/vsimem/[^\s']*'?", "it", str(error)).partition(";")[0].rstrip(".: ")
        if "not recognized" in cause or not content.strip():
            cause = "its format is not known" if content.strip() else "it is empty"
        raise InputError(f"{path} cannot be read as an area ({cause:.200}). {_REMEDY}") from None
    area = area_of_shapes(list(filter(None, shapes)), str(path))
    if lacking := shapes.count(None):
        _log.warning("%s: features left out for want of a valid shape: %d.", path, lacking)
    return area


def area_of_shapes(shapes: list[shapely.Geometry], source: str) -> shapely.Geometry:
    """Return the union of a user's shapes, or refuse them. `source` names them in messages."""
    if not (shapes := [shape for shape in shapes if not shape.is_empty]):
        raise InputError(f"{source} holds no geometry. {_REMEDY}")
    points = shapely.get_coordinates(shapes)
    if len(strays := points[~(np.abs(points) <= (360, 90)).all(axis=1)]):
        raise InputError(
            f"{source} has the point {strays[0].tolist()}, which is no [longitude, latitude]. "
            "Save it in EPSG:4326, or with its coordinate system."
        )
    return cut_at_antimeridian(shapely.union_all(shapely.make_valid(shapely.force_2d(shapes))))


def box_area(west: float, south: float, east: float, north: float) -> shapely.Geometry:
    """Return a box in degrees as an area; `west` > `east` crosses the antimeridian."""
    return cut_at_antimeridian(shapely.box(west, south, east + 360 * (east < west), north))


def area_of_box(west: float, south: float, east: float, north: float) -> shapely.Geometry:
    """Return the area of a `--bbox`, which may cross the antimeridian. Refuse a bad one."""
    try:
        check_box(west, south, east, north)
    except ValueError as error:
        raise ConfigError(f"--bbox is {west:g} {south:g} {east:g} {north:g}: {error}.") from None
    return box_area(west, south, east, north)


def bounds_of(area: shapely.Geometry) -> LonLatBox:
    """Return the narrowest box around an area, across the antimeridian if that is narrower."""
    parts = shapely.get_parts(shapely.get_parts(area))
    spans = np.array(sorted(shapely.bounds(parts)[:, ::2].tolist()))
    reached = np.maximum.accumulate(spans[:, 1])
    gaps = np.r_[spans[1:, 0], spans[0, 0] + 360] - reached
    widest = int(gaps.argmax())
    _, south, _, north = area.bounds
    return float(spans[(widest + 1) % len(spans), 0]), south, float(reached[widest]), north


def buffered(area: shapely.Geometry, distance_m: float) -> shapely.Geometry:
    """Return all the ground within a distance of an area's points, lines and polygons."""
    if not 0 < distance_m <= LARGEST_BUFFER_M:
        raise ConfigError(f"Give --buffer in metres, above 0 and up to {LARGEST_BUFFER_M:,.0f}.")
    grown = []
    for part in shapely.get_parts(shapely.get_parts(area)):
        local = CRS(proj="aeqd", lon_0=part.centroid.x, lat_0=part.centroid.y, datum="WGS84")
        to_metres = Transformer.from_crs(4326, local, always_xy=True).transform
        flat = shapely.transform(part.segmentize(_BUFFER_STEP_DEG), to_metres, interleaved=False)
        to_degrees = Transformer.from_crs(local, 4326, always_xy=True)
        grown.append(_transformed(flat.buffer(distance_m), to_degrees))
    return area_of_shapes(grown, "The area with its buffer")


def _transformed(shape: shapely.Geometry, to_degrees: Transformer) -> shapely.Geometry:
    """Return a shape in degrees. Across the antimeridian, its longitudes run on past 180."""

    def convert(points: np.ndarray) -> np.ndarray:
        lon_deg, lat_deg = map(np.array, to_degrees.transform(*points.T.tolist()))
        with np.errstate(invalid="ignore"):  # a point off the map is infinite, and refused later
            return np.c_[lon_deg - 360 * np.round((lon_deg - lon_deg[0]) / 360), lat_deg]

    return shapely.transform(shape, convert)


def _shapes(path: Path, content: bytes) -> Iterator[shapely.Geometry | None]:
    """Yield the shape of each feature, or None where it has none or a malformed one."""
    text = content.decode(json.detect_encoding(content), "replace").strip()
    if wkt := _WKT.fullmatch(text):
        yield _in_degrees(shapely.from_wkt(wkt[2]), wkt[1] and f"EPSG:{wkt[1]}")
        return
    import pyogrio

    sources: list[str | bytes] = [text.encode() if text.startswith("{") else str(path)]
    if zipfile.is_zipfile(path):  # GDAL by itself looks into no folder of a zip
        with zipfile.ZipFile(path) as archive:
            members = map(PurePosixPath, archive.namelist())
        wanted = (m for m in members if m.suffix.lower() in _ZIPPED and m.name[0] != ".")
        sources = [f"/vsizip/{{{path}}}/{member}" for member in wanted]
    for source in sources:
        for layer, (_, kind) in enumerate(pyogrio.list_layers(source)):
            if kind:
                about, _, wkb, _ = pyogrio.raw.read(source, layer=layer, columns=[], force_2d=True)
                for shape in shapely.from_wkb(wkb, on_invalid="fix"):
                    yield shape and _in_degrees(shape, about["crs"])


def _in_degrees(shape: shapely.Geometry, declared: str | None) -> shapely.Geometry:
    """Return a shape in WGS 84. One with no declared system is taken to be so."""
    is_sound = not shape.is_empty and np.isfinite(shapely.get_coordinates(shape)).all()
    if not (declared and is_sound and (to_degrees := _transformer(declared))):
        return shape
    return _transformed(shapely.segmentize(shape, shape.length / _PIECES or 1), to_degrees)


@functools.cache
def _transformer(declared: str) -> Transformer | None:
    system = CRS(declared).to_2d()
    if system.is_engineering or system.equals(CRS(4326), ignore_axis_order=True):
        return None
    return Transformer.from_crs(system, 4326, always_xy=True)
