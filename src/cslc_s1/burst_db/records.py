"""Batches of bursts to add to a database, with their boxes and footprints."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely

from cslc_s1.arrays import FloatArray
from cslc_s1.burst_db.connection import row_number
from cslc_s1.burst_db.grids import boxes_of, convert_each
from cslc_s1.geometry.footprint import GeometryArray, cut_at_antimeridian, unwrapped
from cslc_s1.geometry.grid import MapBox
from cslc_s1.geometry.projection import to_lon_lat
from cslc_s1.sentinel1.burst_id import BurstId

BATCH_ROWS = 20_000
_ALONG_A_SIDE = np.linspace(0, 1, 3, endpoint=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class Records:
    """A batch of bursts as parallel columns, which take a fraction of the memory of rows."""

    source: str  # "map", "safe", "product" or "database"
    names: Sequence[str]
    row_numbers: Sequence[int]
    boxes: FloatArray  # EPSG code, west, south, east, north
    extents_deg: FloatArray  # west, south, east, north; east may pass 180
    footprints: Sequence[bytes | None]  # WKB

    @classmethod
    def of(
        cls,
        source: str,
        burst_ids: Sequence[BurstId],
        footprints: Sequence[shapely.Geometry] | GeometryArray | None,
        boxes: Sequence[MapBox] | None = None,
    ) -> Self:
        """Return a batch with the boxes given, or else with boxes derived from the footprints."""
        if footprints is None:
            edges = box_rows(boxes or ())
            shapes, stored = box_outlines(edges), [None] * len(edges)
        else:
            shapes = _cut_at_antimeridian(shapely.force_2d(np.asarray(footprints)))
            edges = box_rows(boxes) if boxes else boxes_of(shapes)
            stored = shapely.to_wkb(shapes).tolist()
        return cls(
            source=source,
            names=[str(burst_id) for burst_id in burst_ids],
            row_numbers=[row_number(burst_id) for burst_id in burst_ids],
            boxes=edges,
            extents_deg=shapely.bounds(unwrapped(shapes)),
            footprints=stored,
        )

    @property
    def adopted(self) -> bool:
        """Whether products on these grids may exist already."""
        return self.source in ("product", "database")


def box_rows(boxes: Sequence[MapBox]) -> FloatArray:
    """Return boxes as rows of EPSG code, west, south, east and north."""
    return np.array([(b.epsg, b.west_m, b.south_m, b.east_m, b.north_m) for b in boxes], float)


def box_outlines(boxes: FloatArray) -> GeometryArray:
    """Return polygons in degrees around rows of EPSG code, west, south, east and north."""
    step, zero = _ALONG_A_SIDE, np.zeros_like(_ALONG_A_SIDE)
    _, west, south, east, north = boxes.T[..., None]
    x_m = west + (east - west) * np.r_[step, zero + 1, 1 - step, zero]
    y_m = south + (north - south) * np.r_[zero, step, zero + 1, 1 - step]
    rings = convert_each(to_lon_lat, boxes[:, 0], np.stack([x_m, y_m], axis=-1))
    # A box that lies off its projection's map has no place, and gets a point's.
    rings[~np.isfinite(rings).all(axis=(1, 2))] = (0, -90)
    return _cut_at_antimeridian(shapely.polygons(rings))


def _cut_at_antimeridian(shapes: GeometryArray) -> GeometryArray:
    shapes = unwrapped(shapes)
    west, _, east, _ = shapely.bounds(shapes).T
    for index in np.flatnonzero((west < -180) | (east > 180)):
        shapes[index] = cut_at_antimeridian(
            shapely.union_all(shapely.make_valid(shapely.get_parts(shapes[index])))
        )
    return shapes
