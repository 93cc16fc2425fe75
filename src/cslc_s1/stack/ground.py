"""The ground of a stack's bursts: what their products show, the DEM under it, and their grids."""

import math
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import shapely
from pyproj import Geod
from shapely import affinity

from cslc_s1.ancillary.dem import read_dem_grid
from cslc_s1.burst_db.build import add_bursts
from cslc_s1.burst_db.grids import burst_box
from cslc_s1.burst_db.lookup import find_box, kept_box, local_databases
from cslc_s1.burst_db.records import Records
from cslc_s1.config.settings import CROP, Settings
from cslc_s1.geometry.area import bounds_of, box_area
from cslc_s1.geometry.footprint import on_map
from cslc_s1.geometry.grid import LonLatBox, MapBox, MapGrid
from cslc_s1.io.locations import file_on_disk
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.products import StoredProduct

GRIDS_NAME = "grids.sqlite3"
# A footprint lies on the annotated terrain. Higher ground is seen up to 14 km farther out.
_RELIEF_DEG = 0.13
_CROP_MARGIN_DEG = 0.05
_SURE_SHARE = 0.8  # of a footprint's length and width, which is shown whatever the terrain
# Stored bytes for each pixel with data, from full-size products of speckle on hilly ground.
_IMAGE_BYTES = {"complex64": 7.0, "complex64_zero_mantissa": 3.6, "complex32": 3.6}
_PHASES_BYTES = {"complex64": 13.0, "complex64_zero_mantissa": 3.3, "complex32": 3.3}
_STATIC_BYTES = 3.5
_METADATA_BYTES = 500_000


def shown_area(settings: Settings, *footprints: str) -> shapely.Geometry:
    """Return the part of a burst's footprints that lies in the crop, if there is one."""
    if (crop := settings.processing.geocoding.bbox) is None:
        return shapely.from_wkt(footprints[0])
    return shapely.union_all(shapely.intersection(shapely.from_wkt(footprints), box_area(*crop)))


def product_bytes(settings: Settings, area: shapely.Geometry, *, static: bool) -> int:
    """Return an estimate of the size of a product that shows an area."""
    geocoding, output, geod = settings.processing.geocoding, settings.output, Geod(ellps="WGS84")
    area_m2 = sum(abs(geod.geometry_area_perimeter(part)[0]) for part in shapely.get_parts(area))
    image, phases = _IMAGE_BYTES[output.cslc_data_type], _PHASES_BYTES[output.cslc_data_type]
    if not output.compression_enabled:
        image, phases = 4 if output.cslc_data_type == "complex32" else 8, 16
    if not output.phase_layers:
        phases = 0
    images = 2 if settings.processing.polarization == "dual-pol" else 1
    a_pixel = _STATIC_BYTES if static else images * image + phases
    return _METADATA_BYTES + round(a_pixel * area_m2 / geocoding.x_posting / geocoding.y_posting)


def loses_ground(product: StoredProduct, grid: MapGrid) -> bool:
    """Return whether a product shows ground that lies more than a pixel outside a grid."""
    if product.grid == grid:
        return False
    held = shapely.multipoints(np.column_stack(product.grid.outline()))
    shown = on_map(shapely.from_wkt(product.footprint), grid) & on_map(held, grid)
    box, grids = grid.box, (grid, product.grid)
    pixel_m = max(max(each.x_spacing_m, each.y_spacing_m) for each in grids)
    kept = shapely.box(box.west_m, box.south_m, box.east_m, box.north_m).buffer(2 * pixel_m)
    return (shown - kept).area > 0


def dem_exists(dem: Path) -> bool:
    """Return whether a DEM's file or archive exists."""
    return os.path.exists(file_on_disk(dem))  # noqa: PTH110 (Path's raises if access is denied)


def dem_may_cover(settings: Settings, area: shapely.Geometry) -> bool:
    """Return whether a DEM is there, and holds the ground that an area is sure to show."""
    if not ((dem := settings.dem_file) and dem_exists(dem)):
        return False
    parts = (affinity.scale(part, _SURE_SHARE, _SURE_SHARE) for part in shapely.get_parts(area))
    lon_deg, lat_deg = shapely.get_coordinates(list(parts)).T
    dem_grid = read_dem_grid(dem, float(lon_deg[0]), settings.datum_statement)
    with np.errstate(invalid="ignore"):  # far from its zone, a projection gives infinities
        return bool(dem_grid.holds(*dem_grid.pixel(lon_deg, lat_deg)).all())


def dem_bounds(shown: Iterable[tuple[Settings, shapely.Geometry]]) -> LonLatBox:
    """Return one box that a DEM must cover for some bursts' areas, whatever their terrain."""
    boxes = []
    for settings, area in shown:
        box = _grown(bounds_of(area), _RELIEF_DEG)
        if crop := settings.processing.geocoding.bbox:
            box &= _grown(crop, _CROP_MARGIN_DEG)
        boxes.append(box)
    return bounds_of(shapely.union_all(boxes))


def bounds_in_words(bounds: LonLatBox) -> str:
    """Return a box rounded outwards. Across the antimeridian, longitudes run on past 180."""
    west, south, east, north = bounds
    if east < west:
        east += 360
    west, south = (math.floor(100 * value) / 100 for value in (west, south))
    east, north = (math.ceil(100 * value) / 100 for value in (east, north))
    return f"longitude {west:.2f} to {east:.2f} and latitude {south:.2f} to {north:.2f}"


def planned_box(
    folder: Path,
    settings: Settings,
    burst_id: BurstId,
    footprint: str,
    products: Iterable[StoredProduct],
) -> MapBox | None:
    """Return the box that a burst's grid will be laid in, or None if its database lacks it.

    Without a database it is the stack's own, an uncropped product's, one that is kept for this
    user's single runs, or else that of the burst's ID. Nothing is written.
    """
    if settings.burst_db_file:
        return find_box(settings.burst_db_file, burst_id)
    if box := kept_box(folder / GRIDS_NAME, burst_id):
        return box
    for product in products:
        if not product.record.settings.get(CROP):
            return product.grid.box
    for path in local_databases(None, folder):
        if box := kept_box(path, burst_id):
            return box
    return burst_box(burst_id, shapely.from_wkt(footprint))


def pin_grid(
    folder: Path,
    settings: Settings,
    burst_id: BurstId,
    footprint: str,
    products: list[StoredProduct],
) -> Path:
    """Store a burst's planned box in the stack's own burst database, and return that one's path.

    That is how workers learn a box that is not the ID's, such as that of adopted products, and
    why none takes a box that its own machine has kept.
    """
    path, outline = folder / GRIDS_NAME, shapely.from_wkt(footprint)
    if not kept_box(path, burst_id):
        box = planned_box(folder, settings, burst_id, footprint, products)
        assert box  # only a database can lack one
        add_bursts(path, [Records.of("safe", [burst_id], [outline], [box])])
    return path


def _grown(bounds: LonLatBox, margin_deg: float) -> shapely.Geometry:
    west, south, east, north = bounds
    across_deg = margin_deg / max(math.cos(math.radians(max(abs(south), abs(north)))), 0.05)
    west, east = ((lon + 180) % 360 - 180 for lon in (west - across_deg, east + across_deg))
    return box_area(west, max(south - margin_deg, -90), east, min(north + margin_deg, 90))
