"""A static STAC catalog of a stack: a collection for each burst, with relative links."""

import contextlib
import json
import os
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import quote

import pystac
import shapely

from cslc_s1.geometry.area import bounds_of
from cslc_s1.io.atomic import publish_text
from cslc_s1.io.fingerprint import digest, stamp
from cslc_s1.reporting.statistics import grouped
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.products import JobKey, StoredProduct
from cslc_s1.stack.report.status import StackState
from cslc_s1.version import __version__

STAC_FOLDER = "stac"
_MARKS_NAME = "written.txt"  # a digest for each item; without it, all are built again
_MARKS_VERSION = 2  # raised when an item's content changes
_ROOT, _UP = ("root", "../catalog.json"), "./collection.json"
_OWN_LINK = re.compile(r"\./t\d{3}_\d{6}_iw\d(/collection|_\d{8}|_static)\.json")
_PROJECTION = "https://stac-extensions.github.io/projection/v2.0.0/schema.json"
_SATELLITE = "https://stac-extensions.github.io/sat/v1.0.0/schema.json"
_SAR = "https://stac-extensions.github.io/sar/v1.0.0/schema.json"
_CENTRE_FREQUENCY_GHZ = 5.405


def write_stac(state: StackState) -> None:
    """Write the STAC catalog of a stack.

    Only items whose products are new are built, and only files that change are rewritten, the root
    last. Those of lost or excluded products are removed.
    """
    root = state.folder / STAC_FOLDER / "catalog.json"
    bursts = grouped(state.products, lambda key: key.burst_id)
    earlier, written, unused = _read_marks(root.parent), [], set(_linked_files(root))
    for burst_id, keys in bursts.items():
        folder = root.parent / str(burst_id)
        for key in keys:
            path, product = folder / f"{_id(key)}.json", state.products[key]
            unused.discard(path)
            if (mark := _mark(state.folder, product, path)) not in earlier:
                item = _item(state.folder, key, product)
                _publish(path, item, _ROOT, ("parent", _UP), ("collection", _UP))
                mark = _mark(state.folder, product, path)
            written.append(mark)
        path = folder / "collection.json"
        unused.discard(path)
        collection = _collection(burst_id, [state.products[key] for key in keys])
        members = [("item", f"./{_id(key)}.json") for key in keys]
        _publish(path, collection, _ROOT, ("parent", _ROOT[1]), *members)
    catalog = pystac.Catalog(
        "cslc-s1-stack", "Geocoded, coregistered Sentinel-1 bursts.", title=state.folder.name
    )
    children = [("child", f"./{burst_id}/collection.json") for burst_id in bursts]
    _publish(root, catalog, ("root", "./catalog.json"), *children)
    publish_text(root.parent / _MARKS_NAME, "".join(f"{mark}\n" for mark in written))
    for path in unused:
        path.unlink(missing_ok=True)


def _linked_files(path: Path) -> Iterator[Path]:
    """Yield the collections and items that a catalog links, in the form that we write."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        for link in json.loads(path.read_bytes())["links"]:
            if link["rel"] in ("child", "item") and _OWN_LINK.fullmatch(link["href"]):
                yield (linked := path.parent / link["href"])
                if link["rel"] == "child":
                    yield from _linked_files(linked)


def _id(key: JobKey) -> str:
    return f"{key.burst_id}_{key.day_name}"


def _mark(folder: Path, product: StoredProduct, item: Path) -> str:
    """Return a digest that changes with a product, the files beside it, or its item's own file."""
    beside_ns = 0
    with contextlib.suppress(OSError):
        beside_ns = (folder / product.path).parent.stat().st_mtime_ns
    return digest(_MARKS_VERSION, __version__, product.path, product.stamp, beside_ns, stamp(item))


def _read_marks(folder: Path) -> set[str]:
    try:
        return set((folder / _MARKS_NAME).read_text().split())
    except (OSError, ValueError):
        return set()


def _collection(burst_id: BurstId, products: list[StoredProduct]) -> pystac.Collection:
    outlines = shapely.from_wkt([product.footprint for product in products])
    times = list(map(_start, products))
    extent = pystac.Extent(
        pystac.SpatialExtent([list(bounds_of(shapely.geometrycollections(outlines)))]),
        pystac.TemporalExtent([[min(times), max(times)]]),
    )
    description = f"Every date of burst {burst_id}. Contains modified Copernicus Sentinel data."
    return pystac.Collection(str(burst_id), description, extent, license="other")


def _start(product: StoredProduct) -> datetime:
    return product.start.replace(tzinfo=UTC)


def _item(folder: Path, key: JobKey, product: StoredProduct) -> pystac.Item:
    outline, static = shapely.from_wkt(product.footprint), key.static
    properties = {
        "start_datetime": f"{product.start.isoformat()}Z",
        "end_datetime": f"{product.stop.isoformat()}Z",
        "created": f"{product.made.isoformat()}Z",
        "platform": f"sentinel-1{product.platform[-1].lower()}",
        "constellation": "sentinel-1",
        "instruments": ["c-sar"],
        "sat:orbit_state": "ascending" if product.ascending else "descending",
        "sat:relative_orbit": key.burst_id.track,
        "sat:absolute_orbit": product.absolute_orbit,
        "proj:code": f"EPSG:{product.grid.epsg}",
        "proj:shape": list(product.grid.shape),
        "proj:transform": product.transform,
        "cslc:burst_id": str(key.burst_id),
        "cslc:product_type": "CSLC-S1-STATIC" if static else "CSLC-S1",
        "cslc:orbit_type": product.orbit_kind,
        "cslc:convention": product.convention,
        "cslc:warnings": product.warnings,
    }
    radar = {
        "sar:instrument_mode": "IW",
        "sar:frequency_band": "C",
        "sar:center_frequency": _CENTRE_FREQUENCY_GHZ,
        "sar:polarizations": product.polarizations,
        "sar:product_type": "CSLC",
        "sar:observation_direction": "right",
    }
    item = pystac.Item(
        id=_id(key),
        geometry=shapely.geometry.mapping(outline),
        bbox=list(bounds_of(outline)),
        datetime=_start(product),
        properties=properties if static else properties | radar,
        stac_extensions=[_PROJECTION, _SATELLITE] if static else [_PROJECTION, _SATELLITE, _SAR],
        collection=str(key.burst_id),
    )
    for name, path, kind, role in (
        ("data", product.path, pystac.MediaType.HDF5, "data"),
        ("browse", product.browse_image, pystac.MediaType.PNG, "overview"),
    ):
        if path and (file := folder / path).exists():
            address = quote(os.path.relpath(file, folder / STAC_FOLDER / str(key.burst_id)))
            item.add_asset(name, pystac.Asset(address, media_type=kind, roles=[role]))
    return item


def _publish(path: Path, thing: pystac.STACObject, *links: tuple[str, str]) -> None:
    thing.clear_links()
    for relation, address in links:
        kind = pystac.MediaType.GEOJSON if relation == "item" else pystac.MediaType.JSON
        thing.add_link(pystac.Link(relation, address, kind))
    document = thing.to_dict(include_self_link=False, transform_hrefs=False)
    publish_text(path, json.dumps(document, indent=1) + "\n")
