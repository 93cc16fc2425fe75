"""Building a burst database from sources of any kind, which are told apart by content."""

import logging
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import shapely

from cslc_s1.burst_db.build import Added, add_bursts
from cslc_s1.burst_db.burst_map import map_member, read_csv_map, read_sqlite_map, read_zipped_map
from cslc_s1.burst_db.connection import column_names, read_only
from cslc_s1.burst_db.grids import TOLERATED_OVERHANG_M, burst_box, overhang_m
from cslc_s1.burst_db.lookup import epsg_fault
from cslc_s1.burst_db.query import open_database
from cslc_s1.burst_db.records import Records
from cslc_s1.errors import InputError
from cslc_s1.geometry.grid import MapBox
from cslc_s1.io.files import first_bytes
from cslc_s1.processing.inventory import HDF5_SIGNATURE, list_bursts, parse_footprint
from cslc_s1.sentinel1.archive import MANIFEST
from cslc_s1.sentinel1.extracted import extract_path
from cslc_s1.wording import listed

_PRECEDENCE = ("product", "database", "map", "safe")

_log = logging.getLogger(__name__)


def build_database(path: Path, sources: Sequence[Path]) -> Added:
    """Add every source's bursts, or none if one source is bad.

    Where sources share a burst, a product's grid wins, then a database's, the map's and a SAFE's.
    """
    if path.exists():
        add_bursts(path, [])  # refuses a file that is not ours before the long work
    batches: list[Records] = []
    for source in sources:
        found = list(_read_source(source))
        if not found:
            raise InputError(f"{source} holds no bursts. Give another source.")
        _log.info("Bursts in %s: %d.", source, sum(len(records.names) for records in found))
        batches += found
    added = add_bursts(path, sorted(batches, key=lambda each: _PRECEDENCE.index(each.source)))
    if kept := added.not_adopted:
        _log.warning(
            "%s keeps the grid that it had for %s, which differs from the source's. "
            "Build a new database to adopt that one.",
            path,
            listed(kept, 3),
        )
    return added


def _read_source(path: Path) -> Iterable[Records]:
    """Return the bursts of a product, database, burst map or SAFE."""
    start = first_bytes(path)
    if start.startswith(HDF5_SIGNATURE):
        return [_read_product(path)]
    if start.startswith(b"SQLite format 3"):
        return _read_sqlite(path)
    if start.startswith(b"PK") and (member := _map_in_zip(path)):
        return read_zipped_map(path, member)
    if start.startswith(b"PK") or path.is_dir() or path.name == MANIFEST or extract_path(path):
        bursts = list_bursts(path)
        names, outlines = [b.burst_id for b in bursts], [b.footprint for b in bursts]
        return [Records.of("safe", names, outlines, list(map(burst_box, names, outlines)))]
    return read_csv_map(path)


def _map_in_zip(path: Path) -> str | None:
    """Return the name of the burst map in a zip file, if it holds one."""
    try:
        with zipfile.ZipFile(path) as archive:
            return map_member(archive.namelist())
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a whole zip file ({error}). Download it again.") from error


def _read_sqlite(path: Path) -> Iterable[Records]:
    """Return the bursts of a burst database, or of ESA's map as SQLite."""
    with read_only(path) as connection:
        has_grids = "xmin" in column_names(connection)
    if not has_grids:
        return read_sqlite_map(path)
    with open_database(path) as database:
        return list(database.records())


def _read_product(path: Path) -> Records:
    """Return a product's burst and grid. A cropped product is refused."""
    from cslc_s1.product.read import describe_product, describe_stripped

    if stripped := describe_stripped(path):
        burst_id, grid = stripped
        return Records.of("product", [burst_id], None, [_checked(grid.box, path)])
    product = describe_product(path)
    box, outline = _checked(product.grid.box, path), parse_footprint(product.footprint, path)
    if not overhang_m(box, *shapely.get_coordinates(outline).T) <= TOLERATED_OVERHANG_M:
        raise InputError(
            f"{path} shows only part of {product.burst_id}, so its grid would cut later products. "
            "Give a product that is not cropped, or the SAFE."
        )
    return Records.of("product", [product.burst_id], [outline], [box])


def _checked(box: MapBox, product: Path) -> MapBox:
    """Return a product's box, unless its projection is one that no grid may have."""
    if fault := epsg_fault(box.epsg):
        raise InputError(f"{product} is in EPSG:{box.epsg}, which {fault}. Give another product.")
    return box
