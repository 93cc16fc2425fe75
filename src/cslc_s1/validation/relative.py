"""The relative location error between the dates of one burst, from their speckle.

As in OPERA's validation, each date is correlated with its three nearest successors, and that
network is solved for one shift a date.
"""

from collections import deque
from dataclasses import dataclass, replace
from datetime import date
from math import hypot, nan
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.errors import InputError
from cslc_s1.geometry.footprint import on_map, sample_blocks
from cslc_s1.geometry.projection import to_lon_lat
from cslc_s1.geometry.window import Window
from cslc_s1.product.read import ProductInfo
from cslc_s1.threads import available_cores, thread_pool
from cslc_s1.validation.correlation import BLOCK_PIXELS, Speckle, SpeckleOffset, measure_offset
from cslc_s1.validation.impulse_response import ImpulseResponse
from cslc_s1.validation.products import Cslc
from cslc_s1.validation.requirements import RELATIVE

ShiftStatus = Literal[
    "ok", "reference", "same_date", "uncertain", "uncorrelated", "too_small", "other_grid"
]
NO_SHIFT_REASONS = {
    "reference": "no other date was measured against it",
    "same_date": "no other date was measured against it",
    "uncertain": "low coherence or coarse pixels leave a deviation of over half the limit",
    "uncorrelated": "it does not correlate with the reference date or its neighbours",
    "too_small": "it shares too few pixels with other dates",
    "other_grid": "its pixels are not those of the burst's first product",
}

_LIMITS_M = np.array(RELATIVE.limits_m)
_FAR_BEYOND_M = 20.0  # a resolution cell: no deviation excuses a shift so far past the limit
_NEIGHBOURS = 3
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

    @property
    def is_beyond_limit(self) -> bool:
        """Whether the shift counts, and exceeds the requirement on either axis."""
        return self.status == "ok" and RELATIVE.is_exceeded(self.ground_range_m, self.azimuth_m)


class _Pair(NamedTuple):
    earlier: int  # indices of rows
    later: int
    offset: SpeckleOffset


class Network:
    """The offsets between a burst's dates. It holds the pixels of only the last few."""

    def __init__(self, first: Cslc) -> None:
        self._grid = first.info.grid
        self._blocks = _choose_blocks(first.info)
        self._response = _central_response(first, self._blocks)
        self._rows: list[DateShift] = []
        self._recent: deque[tuple[int, Speckle]] = deque(maxlen=_NEIGHBOURS)
        self._pairs: list[_Pair] = []

    def speckle_of(self, cslc: Cslc) -> Speckle | None:
        """Return a product's blocks, or None if it has none. Any thread may call this."""
        if not ((corner := self._grid.window_of(cslc.info.grid)) and self._blocks):
            return None
        blocks = np.full((len(self._blocks), BLOCK_PIXELS, BLOCK_PIXELS), np.nan, np.complex64)
        for pixels, block in zip(blocks, self._blocks, strict=True):
            held = block & Window.whole(self._grid.shape)
            pixels[held.within(block).slices] = cslc.read(held.within(corner))
        return Speckle.of(blocks, (self._grid.x_spacing_m, self._grid.y_spacing_m))

    def add(self, info: ProductInfo, speckle: Speckle | None) -> None:
        """Correlate a product's speckle with that before it. Add products in order of time."""
        index = len(self._rows)
        status: ShiftStatus = "too_small" if self._grid.window_of(info.grid) else "other_grid"
        if speckle:
            with thread_pool(available_cores()) as pool:
                measured = {
                    earlier: pool.submit(measure_offset, other, speckle, self._response)
                    for earlier, other in self._recent
                }
            for earlier, measuring in measured.items():
                offset = measuring.result()
                if isinstance(offset, SpeckleOffset):
                    self._pairs.append(_Pair(earlier, index, offset))
                if offset != "too_small":  # both stay uncorrelated unless `solve` links them
                    status = "uncorrelated"
                    self._rows[earlier] = replace(self._rows[earlier], status=status)
            self._recent.append((index, speckle))
        self._rows.append(
            DateShift(
                product=info.path,
                date=info.start.date(),
                satellite=info.platform,
                burst_id=str(info.burst_id),
                status=status,
            )
        )

    def solve(self, reference_date: date | None) -> list[DateShift]:
        """Return each product's shift from the reference date.

        That is `reference_date` if the burst has it. Otherwise it is the first of the largest
        linked group, unless most of that group agree with each other and not with it.
        """
        rows = list(self._rows)
        if not self._pairs:
            return rows
        ends = np.array([(pair.earlier, pair.later) for pair in self._pairs])
        links = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(rows), len(rows)))
        group = connected_components(links, directed=False)[1]
        named = [i for i, row in enumerate(rows) if row.date == reference_date]
        reference = named[0] if named else int(np.bincount(group)[group].argmax())
        linked = np.flatnonzero(group == group[reference])
        radar_m, sigma_m = self._invert(ends, linked[linked != reference])
        if not named and (usual := _first_usual(radar_m[linked])):
            reference = linked[usual]
            radar_m, sigma_m = self._invert(ends, linked[linked != reference])
        counted = {rows[reference].date}
        for i in linked:
            own = [
                pair.offset.correlation for pair in self._pairs if i in (pair.earlier, pair.later)
            ]
            east_m, north_m = np.linalg.solve(self._response.to_radar, radar_m[i])
            status = _status(radar_m[i], sigma_m[i], is_repeat=rows[i].date in counted)
            if status == "ok":
                counted.add(rows[i].date)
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
                status="reference" if i == reference else status,
            )
        return rows

    def _invert(self, ends: Array, unknown: Array) -> tuple[FloatArray, FloatArray]:
        """Return shifts and deviations, as [date, radar axis], by weighted least squares."""
        design = (ends[:, 1:] == unknown).astype(float) - (ends[:, :1] == unknown)
        offsets = [pair.offset for pair in self._pairs]
        measured_m = np.array([self._response.to_radar @ offset.map_m for offset in offsets])
        deviation_m = np.maximum([offset.deviation_m for offset in offsets], _LEAST_DEVIATION_M)
        shift_m, sigma_m = np.zeros((2, len(self._rows), 2))
        for axis in range(2):
            weighted = design.T / deviation_m[:, axis] ** 2
            covariance = np.linalg.inv(weighted @ design)
            shift_m[unknown, axis] = covariance @ weighted @ measured_m[:, axis]
            sigma_m[unknown, axis] = np.sqrt(np.diag(covariance))
        return shift_m, sigma_m


def _status(radar_m: FloatArray, sigma_m: FloatArray, *, is_repeat: bool) -> ShiftStatus:
    """Return whether a shift counts. One that is plainly beyond the limit always does."""
    if (np.abs(radar_m) - np.minimum(3 * sigma_m, _FAR_BEYOND_M) > _LIMITS_M).any():
        return "ok"
    if not (sigma_m <= _LIMITS_M / 2).all():
        return "uncertain"
    return "same_date" if is_repeat and not RELATIVE.is_exceeded(*radar_m) else "ok"


def _first_usual(radar_m: FloatArray) -> int:
    """Return the index of the first shift within the limits of their median, if most are; or 0."""
    usual = (np.abs(radar_m - np.median(radar_m, 0)) <= _LIMITS_M).all(1)
    return int(usual.argmax()) if len(usual) > 2 and usual.mean() > 0.5 else 0


def _choose_blocks(info: ProductInfo) -> list[Window]:
    """Return blocks spread evenly over a product's footprint."""
    grid = info.grid
    if (outline := shapely.from_wkt(info.footprint, on_invalid="ignore")) is None:
        raise InputError(f"{info.path} has a damaged bounding polygon. Make or download it again.")
    area = on_map(outline, grid)
    blocks = sample_blocks(grid, area, side=BLOCK_PIXELS, most=_MOST_BLOCKS)
    if len(blocks) < _MOST_BLOCKS / 4:  # a small image needs the blocks along its edge too
        area = area.buffer(BLOCK_PIXELS / 2 * hypot(grid.x_spacing_m, grid.y_spacing_m))
        blocks = sample_blocks(grid, area, side=BLOCK_PIXELS, most=_MOST_BLOCKS)
    return blocks


def _central_response(cslc: Cslc, blocks: list[Window]) -> ImpulseResponse:
    """Return the impulse response amid the blocks, at zero height, which matters little."""
    grid = cslc.info.grid
    boxes = [grid.cut(block).box for block in blocks] or [grid.box]
    x_m = np.mean([(box.west_m + box.east_m) / 2 for box in boxes], keepdims=True)
    y_m = np.mean([(box.south_m + box.north_m) / 2 for box in boxes], keepdims=True)
    return cslc.responses(cslc.line_of_sight(*to_lon_lat(grid.epsg, x_m, y_m), np.zeros(1)))[0]
