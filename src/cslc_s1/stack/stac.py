"""A static STAC catalog of a stack: a collection for each burst, with relative links."""

import json
import os
from collections import defaultdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pystac
import shapely

from cslc_s1.geometry.area import bounds_of
from cslc_s1.io.atomic import publish_text
from cslc_s1.stack.products import browse_image
from cslc_s1.stack.records import STATIC, JobRecord, Product
from cslc_s1.stack.status import StackState

STAC_FOLDER = "stac"
_PROJECTION = "https://stac-extensions.github.io/projection/v2.0.0/schema.json"
_SATELLITE = "https://stac-extensions.github.io/sat/v1.0.0/schema.json"
_SAR = "https://stac-extensions.github.io/sar/v1.0.0/schema.json"
_CENTRE_FREQUENCY_GHZ = 5.405


def write_stac(state: StackState) -> Path:
    """Write the STAC catalog of a stack and return the path of its root.

    Only files that change are rewritten, the root last. Those of lost products are removed.
    """
    root = state.folder / STAC_FOLDER / "catalog.json"
    items = defaultdict(list)
    for _, job in sorted(state.jobs.items()):
        if job.product:
            items[job.burst_id].append(_item(state.folder, job, job.product))
    documents: dict[Path, dict[str, Any]] = {}
    for burst_id, members in items.items():
        documents |= _burst_documents(root.parent / burst_id, members)
    catalog = pystac.Catalog(
        "cslc-s1-stack", "Geocoded, coregistered Sentinel-1 bursts.", title=state.folder.name
    )
    children = [("child", f"./{burst_id}/collection.json") for burst_id in items]
    documents[root] = _document(catalog, ("root", "./catalog.json"), *children)
    for path, document in documents.items():
        publish_text(path, json.dumps(document, indent=1) + "\n")
    for path in set(root.parent.glob("t*_iw[123]/*.json")) - documents.keys():
        path.unlink(missing_ok=True)
    return root


def _burst_documents(folder: Path, items: list[pystac.Item]) -> dict[Path, dict[str, Any]]:
    root, up = ("root", "../catalog.json"), "./collection.json"
    outlines = shapely.GeometryCollection([shapely.geometry.shape(item.geometry) for item in items])
    times = [item.datetime for item in items if item.datetime]
    extent = pystac.Extent(
        pystac.SpatialExtent([list(bounds_of(outlines))]),
        pystac.TemporalExtent([[min(times), max(times)]]),
    )
    description = f"Every date of burst {folder.name}. Contains modified Copernicus Sentinel data."
    collection = pystac.Collection(folder.name, description, extent, license="other")
    members = [("item", f"./{item.id}.json") for item in items]
    return {
        folder / f"{item.id}.json": _document(item, root, ("parent", up), ("collection", up))
        for item in items
    } | {folder / "collection.json": _document(collection, root, ("parent", root[1]), *members)}


def _item(folder: Path, job: JobRecord, product: Product) -> pystac.Item:
    outline, static = shapely.from_wkt(product.footprint), job.day == STATIC
    properties = {
        "start_datetime": f"{product.start}Z",
        "end_datetime": f"{product.stop}Z",
        "created": f"{product.made}Z",
        "platform": f"sentinel-1{product.platform[-1].lower()}",
        "constellation": "sentinel-1",
        "instruments": ["c-sar"],
        "sat:orbit_state": "ascending" if product.ascending else "descending",
        "sat:relative_orbit": int(job.burst_id[1:4]),
        "sat:absolute_orbit": product.absolute_orbit,
        "proj:code": f"EPSG:{product.epsg}",
        "proj:shape": product.shape,
        "proj:transform": product.transform,
        "cslc:burst_id": job.burst_id,
        "cslc:product_type": "CSLC-S1-STATIC" if static else "CSLC-S1",
        "cslc:orbit_type": product.orbit_kind,
        "cslc:convention": product.convention,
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
        id=f"{job.burst_id}_{job.day}",
        geometry=shapely.geometry.mapping(outline),
        bbox=list(bounds_of(outline)),
        datetime=datetime.fromisoformat(product.start).replace(tzinfo=UTC),
        properties=properties if static else properties | radar,
        stac_extensions=[_PROJECTION, _SATELLITE, *([] if static else [_SAR])],
        collection=job.burst_id,
    )
    path = folder / product.path
    for key, file, kind, role in (
        ("data", path, pystac.MediaType.HDF5, "data"),
        ("browse", browse_image(path), pystac.MediaType.PNG, "overview"),
    ):
        if file:
            address = quote(os.path.relpath(file, folder / STAC_FOLDER / job.burst_id))
            item.add_asset(key, pystac.Asset(address, media_type=kind, roles=[role]))
    return item


def _document(thing: pystac.STACObject, *links: tuple[str, str]) -> dict[str, Any]:
    thing.clear_links()
    for relation, address in links:
        kind = pystac.MediaType.GEOJSON if relation == "item" else pystac.MediaType.JSON
        thing.add_link(pystac.Link(relation, address, kind))
    return thing.to_dict(include_self_link=False, transform_hrefs=False)
