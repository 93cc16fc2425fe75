"""The grids of a stack's bursts: where each comes from, and the database that pins them."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import shapely

from cslc_s1.burst_db.build import add_bursts
from cslc_s1.burst_db.grids import derived_box
from cslc_s1.burst_db.local import kept_box, local_box, local_databases
from cslc_s1.burst_db.lookup import find_box
from cslc_s1.burst_db.records import Records
from cslc_s1.config.model import RunConfig
from cslc_s1.geometry.grid import MapBox
from cslc_s1.product.traits import GRID_SETTINGS
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.records import Product

GRIDS_NAME = "grids.sqlite3"


def planned_box(
    folder: Path, config: RunConfig, burst_id: BurstId, footprint: str, products: Iterable[Product]
) -> MapBox | None:
    """Return the box that a burst's grid will be laid in, or None if its database lacks it.

    Without a database it is the stack's own, an uncropped product's, the one that this user's
    single runs get, or else a derived one. Nothing is written.
    """
    if database := config.static_ancillary_file_group.burst_database_file:
        return find_box(database, burst_id)
    if box := _pinned(folder, burst_id):
        return box
    for product in products:
        if not (product.traits or {}).get(GRID_SETTINGS[-1]):
            return product.grid.box
    for path in local_databases(None, folder):
        if box := kept_box(path, burst_id):
            return box
    return derived_box(shapely.from_wkt(footprint))


def pin_grids(folder: Path, boxes: Mapping[str, tuple[str, MapBox]], held: set[str]) -> Path:
    """Store bursts' footprints and boxes in the stack's own burst database, and return its path.

    Left to themselves, workers on different machines would each derive their own. The boxes of
    bursts that are not yet `held` are also kept for this user's single runs.
    """
    path = folder / GRIDS_NAME
    for name, (footprint, box) in boxes.items():
        burst_id, outline = BurstId.parse(name), shapely.from_wkt(footprint)
        if not _pinned(folder, burst_id):
            if name not in held:
                local_box([*local_databases(None, folder), path], burst_id, outline)
            add_bursts(path, [Records.of("safe", [burst_id], [outline], [box])])
    return path


def _pinned(folder: Path, burst_id: BurstId) -> MapBox | None:
    path = folder / GRIDS_NAME
    return find_box(path, burst_id) if path.exists() and path.stat().st_size else None
