"""A static STAC catalog of a stack: a collection for each burst, with relative links."""

import contextlib
import json
import os
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import quote

import pystac
import shapely

from cslc_s1.geometry.area import bounds_of
from cslc_s1.io.atomic import publish_text
from cslc_s1.io.fingerprint import digest, stamp
from cslc_s1.reporting.statistics import grouped
from cslc_s1.stack.products import browse_image
from cslc_s1.stack.records import STATIC, JobRecord, Product
from cslc_s1.stack.status import StackState
from cslc_s1.version import __version__

STAC_FOLDER = "stac"
_MARKS_NAME = "written.txt"  # a digest for each item; without it, all are built again
_MARKS_VERSION = 1  # raised when an item's content changes
_ROOT, _UP = ("root", "../catalog.json"), "./collection.json"
_PROJECTION = "https://stac-extensions.github.io/projection/v2.0.0/schema.json"
_SATELLITE = "https://stac-extensions.github.io/sat/v1.0.0/schema.json"
_SAR = "https://stac-extensions.github.io/sar/v1.0.0/schema.json"
_CENTRE_FREQUENCY_GHZ = 5.405


def write_stac(state: StackState) -> Path:
    """Write the STAC catalog of a stack and return the path of its root.

    Only items whose products are new are built, and only files that change are rewritten, the root
    last. Those of lost products are removed.
    """
    root = state.folder / STAC_FOLDER / "catalog.json"
    bursts = grouped(
        (job for _, job in sorted(state.jobs.items()) if job.product), lambda job: job.burst_id
    )
    earlier, written, kept = _read_marks(root.parent), [], set()
    for burst_id, jobs in bursts.items():
        folder = root.parent / burst_id
        for job in jobs:
            kept.add(path := folder / f"{_id(job)}.json")
            if (mark := _mark(state.folder, job, path)) not in earlier:
                _publish(
                    path, _item(state.folder, job), _ROOT, ("parent", _UP), ("collection", _UP)
                )
                mark = _mark(state.folder, job, path)
            written.append(mark)
        kept.add(path := folder / "collection.json")
        members = [("item", f"./{_id(job)}.json") for job in jobs]
        _publish(path, _collection(burst_id, jobs), _ROOT, ("parent", _ROOT[1]), *members)
    catalog = pystac.Catalog(
        "cslc-s1-stack", "Geocoded, coregistered Sentinel-1 bursts.", title=state.folder.name
    )
    children = [("child", f"./{burst_id}/collection.json") for burst_id in bursts]
    _publish(root, catalog, ("root", "./catalog.json"), *children)
    publish_text(root.parent / _MARKS_NAME, "".join(f"{mark}\n" for mark in written))
    for path in set(root.parent.glob("t*_iw[123]/*.json")) - kept:
        path.unlink(missing_ok=True)
    return root


def _id(job: JobRecord) -> str:
    return f"{job.burst_id}_{job.day}"


def _product(job: JobRecord) -> Product:
    assert job.product
    return job.product


def _mark(folder: Path, job: JobRecord, item: Path) -> str:
    """Return a digest that changes with a product, the files beside it, or its item's own file."""
    product, beside_ns = _product(job), 0
    with contextlib.suppress(OSError):
        beside_ns = (folder / product.path).parent.stat().st_mtime_ns
    return digest(_MARKS_VERSION, __version__, product.path, product.stamp, beside_ns, stamp(item))


def _read_marks(folder: Path) -> set[str]:
    try:
        return set((folder / _MARKS_NAME).read_text().split())
    except (OSError, ValueError):
        return set()


def _collection(burst_id: str, jobs: list[JobRecord]) -> pystac.Collection:
    outlines = shapely.from_wkt([_product(job).footprint for job in jobs])
    times = [_start(_product(job)) for job in jobs]
    extent = pystac.Extent(
        pystac.SpatialExtent([list(bounds_of(shapely.geometrycollections(outlines)))]),
        pystac.TemporalExtent([[min(times), max(times)]]),
    )
    description = f"Every date of burst {burst_id}. Contains modified Copernicus Sentinel data."
    return pystac.Collection(burst_id, description, extent, license="other")


def _start(product: Product) -> datetime:
    return datetime.fromisoformat(product.start).replace(tzinfo=UTC)


def _item(folder: Path, job: JobRecord) -> pystac.Item:
    product = _product(job)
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
        id=_id(job),
        geometry=shapely.geometry.mapping(outline),
        bbox=list(bounds_of(outline)),
        datetime=_start(product),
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


def _publish(path: Path, thing: pystac.STACObject, *links: tuple[str, str]) -> None:
    thing.clear_links()
    for relation, address in links:
        kind = pystac.MediaType.GEOJSON if relation == "item" else pystac.MediaType.JSON
        thing.add_link(pystac.Link(relation, address, kind))
    document = thing.to_dict(include_self_link=False, transform_hrefs=False)
    publish_text(path, json.dumps(document, indent=1) + "\n")
