"""An area of interest, from a box or a GeoJSON file (RFC 7946)."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import shapely.geometry

from cslc_s1.errors import ConfigError, InputError
from cslc_s1.geometry.footprint import cut_at_antimeridian
from cslc_s1.geometry.grid import LonLatBox

LARGEST_BYTES = 200_000_000
_REMEDY = "Give GeoJSON in degrees of longitude and latitude."
_LISTS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)


def read_area(path: Path) -> shapely.Geometry:
    """Return the union of a file's points, lines and polygons, in longitudes from -180 to 180."""
    try:
        if path.stat().st_size > LARGEST_BYTES:
            raise InputError(f"{path} is over {LARGEST_BYTES / 1e6:.0f} MB. Simplify the area.")
        shapes = list(_shapes(json.loads(path.read_bytes())))
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check its path.") from error
    except (*_MALFORMED, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path} is not GeoJSON ({_cause(error)}). {_REMEDY}") from error
    return area_of_shapes(shapes, str(path))


def area_of_shapes(shapes: list[shapely.Geometry], source: str) -> shapely.Geometry:
    """Return the union of a user's shapes, or refuse them. `source` names them in messages."""
    if not (shapes := [shape for shape in shapes if not shape.is_empty]):
        raise InputError(f"{source} holds no geometry. {_REMEDY}")
    points = shapely.get_coordinates(shapes)
    if len(strays := points[~(np.abs(points) <= (360, 90)).all(axis=1)]):
        raise InputError(
            f"{source} has the point {strays[0].tolist()}, which is no [longitude, latitude]. "
            "Save it in EPSG:4326."
        )
    return cut_at_antimeridian(shapely.union_all(shapely.make_valid(shapely.force_2d(shapes))))


def box_area(west: float, south: float, east: float, north: float) -> shapely.Geometry:
    """Return a box in degrees as an area; `west` > `east` crosses the antimeridian."""
    return cut_at_antimeridian(shapely.box(west, south, east + 360 * (east < west), north))


def area_of_box(west: float, south: float, east: float, north: float) -> shapely.Geometry:
    """Return the area of a `--bbox`, which may cross the antimeridian. Refuse a bad one."""
    if not (-90 <= south < north <= 90 and west != east and abs(west) <= 360 >= abs(east)):
        raise ConfigError("Give --bbox as west, south, east, north in degrees, south below north.")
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


def _cause(error: Exception) -> str:
    """Return why a file is not GeoJSON, in a user's words."""
    if isinstance(error, TypeError | AttributeError):
        return "a type, list or coordinate is null or of the wrong kind"
    return f"it lacks the key {error}" if isinstance(error, KeyError) else str(error)


def _shapes(node: Any) -> Iterator[shapely.Geometry]:
    """Yield every geometry in a GeoJSON object."""
    if not isinstance(node, dict):
        raise ValueError("an object with a type is expected")
    if node["type"] in _LISTS:
        for member in node[_LISTS[node["type"]]]:
            yield from _shapes(member)
    elif node["type"] != "Feature":
        with np.errstate(invalid="ignore"):
            shape = shapely.geometry.shape(node)
        yield shape
    elif node["geometry"] is not None:
        yield from _shapes(node["geometry"])
