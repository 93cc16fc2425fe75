"""The ground that a stack's products show, and the DEM that it needs, from footprints alone."""

import math
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import shapely
from shapely import affinity

from cslc_s1.ancillary.dem import read_dem_grid
from cslc_s1.config.model import RunConfig
from cslc_s1.geometry.area import bounds_of, box_area
from cslc_s1.geometry.grid import LonLatBox
from cslc_s1.io.locations import file_on_disk

# A footprint lies on the annotated terrain. Higher ground is seen up to 14 km farther out.
_RELIEF_DEG = 0.13
_CROP_MARGIN_DEG = 0.05
_SURE_SHARE = 0.8  # of a footprint's length and width, which is shown whatever the terrain


def shown_area(config: RunConfig, *footprints: str) -> shapely.Geometry:
    """Return the part of a burst's footprints that lies in the runconfig's crop, if it has one."""
    outlines, crop = shapely.from_wkt(footprints), config.processing.geocoding.bbox
    if crop is None:
        return outlines[0]
    return shapely.union_all(shapely.intersection(outlines, box_area(*crop)))


def is_there(dem: str | None) -> bool:
    """Return whether a DEM is named, and its file or archive exists."""
    return bool(dem) and os.path.exists(file_on_disk(Path(str(dem))))  # noqa: PTH110 (no raising)


def dem_may_cover(dem: str | None, area: shapely.Geometry) -> bool:
    """Return whether a DEM is there, and holds the ground that an area is sure to show."""
    if not (dem and is_there(dem)):
        return False
    parts = (affinity.scale(part, _SURE_SHARE, _SURE_SHARE) for part in shapely.get_parts(area))
    lon_deg, lat_deg = shapely.get_coordinates(list(parts)).T
    dem_grid = read_dem_grid(Path(dem), float(lon_deg[0]))
    with np.errstate(invalid="ignore"):  # far from its zone, a projection gives infinities
        return bool(dem_grid.holds(*dem_grid.pixel(lon_deg, lat_deg)).all())


def dem_bounds(shown: Iterable[tuple[RunConfig, shapely.Geometry]]) -> LonLatBox:
    """Return one box that a DEM must cover for some bursts' areas, whatever their terrain."""
    boxes = []
    for config, area in shown:
        box = _grown(bounds_of(area), _RELIEF_DEG)
        if crop := config.processing.geocoding.bbox:
            box &= _grown(crop, _CROP_MARGIN_DEG)
        boxes.append(box)
    return bounds_of(shapely.union_all(boxes))


def bounds_in_words(bounds: LonLatBox) -> str:
    """Return a box rounded outwards. Across the antimeridian, longitudes run on past 180."""
    west, south, east, north = bounds
    east += 360 * (east < west)
    west, south = (math.floor(100 * value) / 100 for value in (west, south))
    east, north = (math.ceil(100 * value) / 100 for value in (east, north))
    return f"longitude {west:.2f} to {east:.2f} and latitude {south:.2f} to {north:.2f}"


def _grown(bounds: LonLatBox, margin_deg: float) -> shapely.Geometry:
    west, south, east, north = bounds
    across_deg = margin_deg / max(math.cos(math.radians(max(abs(south), abs(north)))), 0.05)
    west, east = ((lon + 180) % 360 - 180 for lon in (west - across_deg, east + across_deg))
    return box_area(west, max(south - margin_deg, -90), east, min(north + margin_deg, 90))
