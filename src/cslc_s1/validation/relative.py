"""The relative location error between the dates of one burst, from their speckle.

As in OPERA's validation, each date is correlated with its three nearest successors, and that
network is solved for one shift a date.
"""

from collections import deque
from dataclasses import dataclass, replace
from datetime import date
from math import nan
from pathlib import Path
from typing import Literal

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.errors import InputError
from cslc_s1.geometry.projection import to_lon_lat
from cslc_s1.geometry.sampling import on_map, sample_blocks
from cslc_s1.geometry.window import Window
from cslc_s1.product.read import ProductInfo
from cslc_s1.validation.correlation import WINDOW_PIXELS, Speckle, SpeckleOffset, measure_offset
from cslc_s1.validation.impulse_response import ImpulseResponse
from cslc_s1.validation.products import Cslc
from cslc_s1.validation.requirements import RELATIVE

ShiftStatus = Literal["ok", "reference", "uncertain", "uncorrelated", "other_grid"]

_NEIGHBOURS = 3
_BLOCK_PIXELS = 2 * WINDOW_PIXELS  # a chunk of the usual product
_MOST_BLOCKS = 96
_LEAST_DEVIATION_M = 1e-3  # keeps the weights finite for two copies of one image


@dataclass(frozen=True, slots=True, kw_only=True)
class DateShift:
    """A row of `rle.csv`: the offset of the ground on a date from the reference date."""

    product: Path
    reference_date: date | None = None
    date: date
    satellite: str
    burst_id: str
    east_m: float = nan
    north_m: float = nan
    ground_range_m: float = nan
    azimuth_m: float = nan
    ground_range_sigma_m: float = nan
    azimuth_sigma_m: float = nan
    correlation: float = nan  # the mean of its pairs
    pairs: int = 0
    status: ShiftStatus


class Network:
    """The offsets between a burst's dates. It holds the pixels of only the last few."""

    def __init__(self, first: Cslc) -> None:
        self._grid = first.info.grid
        self._blocks = _choose_blocks(first.info)
        self._response = _central_response(first, self._blocks)
        self._rows: list[DateShift] = []
        self._recent: deque[tuple[int, Speckle]] = deque(maxlen=_NEIGHBOURS)
        self._pairs: list[tuple[int, int, SpeckleOffset]] = []

    def add(self, cslc: Cslc) -> None:
        """Correlate a product with those before it. Add products in order of time."""
        info, index = cslc.info, len(self._rows)
        corner = self._grid.window_of(info.grid)
        if corner and self._blocks:
            speckle = Speckle.of(_windows([cslc.read(b.within(corner)) for b in self._blocks]))
            spacing_m = self._grid.x_spacing_m, self._grid.y_spacing_m
            for earlier, other in self._recent:
                if offset := measure_offset(other, speckle, self._response, spacing_m):
                    self._pairs.append((earlier, index, offset))
            self._recent.append((index, speckle))
        self._rows.append(
            DateShift(
                product=info.path,
                date=info.start.date(),
                satellite=info.platform,
                burst_id=str(info.burst_id),
                status="uncorrelated" if corner else "other_grid",
            )
        )

    def solve(self, reference_date: date | None) -> list[DateShift]:
        """Return each product's shift from the reference date.

        That is `reference_date` if the burst has it, or else the first of the largest linked group.
        """
        rows = list(self._rows)
        if not self._pairs:
            return rows
        ends = np.array([pair[:2] for pair in self._pairs])
        links = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(rows), len(rows)))
        group = connected_components(links, directed=False)[1]
        named = [i for i, row in enumerate(rows) if row.date == reference_date]
        reference = named[0] if named else int(np.bincount(group)[group].argmax())
        linked = np.flatnonzero(group == group[reference])
        radar_m, sigma_m = self._invert(ends, linked[linked != reference])
        for i in linked:
            own = [offset.correlation for *pair, offset in self._pairs if i in pair]
            east_m, north_m = np.linalg.solve(self._response.to_radar, radar_m[i])
            sure = (sigma_m[i] <= np.array(RELATIVE.limits_m) / 2).all()
            rows[i] = replace(
                rows[i],
                reference_date=rows[reference].date,
                east_m=east_m,
                north_m=north_m,
                ground_range_m=radar_m[i, 0],
                azimuth_m=radar_m[i, 1],
                ground_range_sigma_m=sigma_m[i, 0],
                azimuth_sigma_m=sigma_m[i, 1],
                correlation=float(np.mean(own)) if own else nan,
                pairs=len(own),
                status="reference" if i == reference else "ok" if sure else "uncertain",
            )
        return rows

    def _invert(self, ends: Array, unknown: Array) -> tuple[FloatArray, FloatArray]:
        """Return shifts and deviations, as [date, radar axis], by weighted least squares."""
        design = (ends[:, 1:] == unknown).astype(float) - (ends[:, :1] == unknown)
        measured_m = np.array([self._response.to_radar @ pair[2].map_m for pair in self._pairs])
        deviation_m = np.maximum([pair[2].deviation_m for pair in self._pairs], _LEAST_DEVIATION_M)
        shift_m, sigma_m = np.zeros((2, len(self._rows), 2))
        for axis in range(2):
            weighted = design.T / deviation_m[:, axis] ** 2
            covariance = np.linalg.inv(weighted @ design)
            shift_m[unknown, axis] = covariance @ weighted @ measured_m[:, axis]
            sigma_m[unknown, axis] = np.sqrt(np.diag(covariance))
        return shift_m, sigma_m


def _choose_blocks(info: ProductInfo) -> list[Window]:
    """Return blocks spread evenly over a product's footprint."""
    grid = info.grid
    if (outline := shapely.from_wkt(info.footprint, on_invalid="ignore")) is None:
        raise InputError(f"{info.path} has a damaged bounding polygon. Make or download it again.")
    return sample_blocks(grid, on_map(outline, grid), side=_BLOCK_PIXELS, most=_MOST_BLOCKS)


def _central_response(cslc: Cslc, blocks: list[Window]) -> ImpulseResponse:
    """Return the impulse response amid the blocks, at zero height.

    The fit takes up the little that height changes.
    """
    grid = cslc.info.grid
    boxes = [grid.cut(block).box for block in blocks] or [grid.box]
    x_m = np.mean([(box.west_m + box.east_m) / 2 for box in boxes], keepdims=True)
    y_m = np.mean([(box.south_m + box.north_m) / 2 for box in boxes], keepdims=True)
    return cslc.responses(cslc.line_of_sight(*to_lon_lat(grid.epsg, x_m, y_m), np.zeros(1)))[0]


def _windows(blocks: list[Array]) -> Array:
    quarters = np.reshape(blocks, (-1, 2, WINDOW_PIXELS, 2, WINDOW_PIXELS)).swapaxes(2, 3)
    return quarters.reshape(-1, WINDOW_PIXELS, WINDOW_PIXELS)
