"""What SAFEs and products hold, as `cslc_s1 info` shows it. Reads no pixels."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from cslc_s1.burst_db.ids import identify, synchronisation_warning, track_warning
from cslc_s1.errors import InputError
from cslc_s1.geometry.footprint import footprint
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.io.files import first_bytes
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.sentinel1.orbit_files import select_orbit
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.sentinel1.warnings import burst_warnings

HDF5_SIGNATURE = b"\x89HDF"
_DEGREE_DECIMALS = 6

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, eq=False)
class ListedBurst:
    """One burst of a SAFE, with its ID, polarizations and footprint."""

    burst_id: BurstId
    bursts: tuple[Burst, ...]  # one for each polarization
    footprint: shapely.Geometry

    @property
    def burst(self) -> Burst:
        """The burst in the first of its polarizations."""
        return self.bursts[0]

    @property
    def polarizations(self) -> tuple[str, ...]:
        """The polarizations that the SAFE has of the burst, co-pol first."""
        return tuple(burst.polarization for burst in self.bursts)


def list_bursts(path: Path, orbit_paths: Sequence[Path] = ()) -> list[ListedBurst]:
    """Return a SAFE's bursts in order of ID, on the annotation's orbit unless files are given."""
    safe = Safe(path)
    by_place: dict[tuple[int, int], list[Burst]] = {}
    for polarization in safe.polarizations:
        for burst in safe.bursts(polarization):
            by_place.setdefault((burst.swath, burst.index), []).append(burst)
    if not by_place:
        raise InputError(f"{path} has no burst with data. Download the SAFE again.")
    listed = [_listed(bursts, orbit_paths) for bursts in by_place.values()]
    if warning := track_warning(listed[0].burst):
        _log.warning("%s", warning)
    return sorted(listed, key=lambda item: item.burst_id)


def describe_input(path: Path, orbit_paths: Sequence[Path] = ()) -> list[dict[str, Any]]:
    """Return plain values for each burst of a SAFE, or for a product."""
    if first_bytes(path).startswith(HDF5_SIGNATURE) or path.suffix == ".h5":
        return [_describe_product(path)]
    listed = list_bursts(path, orbit_paths)
    for item in listed:
        warnings = *burst_warnings(item.burst), synchronisation_warning(item.burst)
        for warning in filter(None, warnings):
            _log.warning("%s %s: %s", item.burst_id, item.burst.start.date(), warning)
    return [_describe_burst(item) for item in listed]


def _listed(bursts: list[Burst], orbit_paths: Sequence[Path]) -> ListedBurst:
    burst, orbit = bursts[0], None
    if orbit_paths:
        orbit = select_orbit(orbit_paths, burst.acquisition.platform, burst.start, burst.stop)
        bursts = [each.with_orbit(orbit) for each in bursts]
        burst = bursts[0]
    return ListedBurst(
        burst_id=identify(burst, orbit),
        bursts=tuple(bursts),
        footprint=footprint(*burst.outline()),
    )


def _describe_burst(item: ListedBurst) -> dict[str, Any]:
    burst, acquisition = item.burst, item.burst.acquisition
    return {
        "burst_id": str(item.burst_id),
        "kind": "burst",
        "path": str(acquisition.path),
        "platform": acquisition.platform,
        "track": item.burst_id.track,
        "absolute_orbit": acquisition.absolute_orbit,
        "pass": "ascending" if burst.ascending else "descending",
        "sensing_start": f"{burst.start:%FT%T.%fZ}",
        "sensing_stop": f"{burst.stop:%FT%T.%fZ}",
        "polarizations": list(item.polarizations),
        "index_in_swath": burst.index,
        "shape": list(burst.shape),
        "ipf_version": acquisition.ipf_version,
        "orbit_type": burst.orbit.kind,
        "footprint": shapely.to_wkt(item.footprint, _DEGREE_DECIMALS),
    }


def _describe_product(path: Path) -> dict[str, Any]:
    from cslc_s1.product.read import describe_product, describe_stripped

    if stripped := describe_stripped(path):
        return _describe_stripped(path, *stripped)
    product = describe_product(path)
    return {
        "burst_id": str(product.burst_id),
        "kind": product.kind,
        "path": str(path),
        "platform": product.platform,
        "track": product.burst_id.track,
        "absolute_orbit": product.absolute_orbit,
        "pass": "ascending" if product.ascending else "descending",
        "sensing_start": f"{product.start:%FT%T.%fZ}",
        "sensing_stop": f"{product.stop:%FT%T.%fZ}",
        "polarizations": list(product.polarizations),
        "layers": list(product.layers),
        **_describe_grid(product.grid),
        "convention": product.convention,
        "software": product.software,
        "product_version": product.product_version,
        "processed": f"{product.made:%FT%T.%fZ}",
        "footprint": shapely.to_wkt(parse_footprint(product.footprint, path), _DEGREE_DECIMALS),
    }


def _describe_stripped(path: Path, burst_id: BurstId, grid: MapGrid) -> dict[str, Any]:
    """Return plain values for a product without `/identification`; its footprint is its grid's."""
    from cslc_s1.burst_db.lookup import epsg_fault

    if epsg_fault(grid.epsg) or not np.isfinite(outline := grid.outline()).all():
        raise InputError(f"{path} is damaged: its grid is no place on a map. Download it again.")
    return {
        "burst_id": str(burst_id),
        "kind": "stripped product",
        "path": str(path),
        "track": burst_id.track,
        "sensing_start": None,
        "polarizations": [],
        **_describe_grid(grid),
        "footprint": shapely.to_wkt(footprint(*outline), _DEGREE_DECIMALS),
    }


def _describe_grid(grid: MapGrid) -> dict[str, Any]:
    box = grid.box
    return {
        "shape": list(grid.shape),
        "epsg": grid.epsg,
        "bounds_m": [box.west_m, box.south_m, box.east_m, box.north_m],
        "spacing_m": [grid.x_spacing_m, grid.y_spacing_m],
    }


def parse_footprint(wkt: str, product: Path) -> shapely.Geometry:
    """Return a product's bounding polygon as a geometry, or raise `InputError` if it is none."""
    shape = shapely.from_wkt(wkt, on_invalid="ignore")
    if shape is None or not shape.area > 0:
        raise InputError(
            f"{product} is damaged: its bounding_polygon is {wkt!r:.40}. Make or download it again."
        )
    return shapely.force_2d(shape)
