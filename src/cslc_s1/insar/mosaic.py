"""The interferogram of all the bursts of a pair on one grid, formed tile by tile."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.burst_db.passes import cycles_between
from cslc_s1.errors import ConfigError
from cslc_s1.geometry.grid import MapBox, MapGrid
from cslc_s1.geometry.projection import from_lon_lat
from cslc_s1.geometry.window import Window
from cslc_s1.insar.multilook import multilook, reach, seam_sums, step_rad
from cslc_s1.insar.pairs import DatePair
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.threads import thread_pool

LARGE_STEP_RAD = 0.5  # about 13 cm of misregistration along the track

_TILE_SIDE_M = 20_480.0  # at most: the chunks on its edges, which are read twice, are then few
_TILE_SIDE = 512  # cells, at most
_MOST_THREADS = 6  # each holds up to 100 MiB

_Seam = tuple[BurstId, BurstId]


@dataclass(frozen=True, slots=True, kw_only=True)
class PhaseStep:
    """The phase of one burst's interferogram less another's, where the two overlap."""

    from_burst: BurstId
    to_burst: BurstId
    step_rad: float

    @property
    def between_swaths(self) -> bool:
        """Whether the bursts lie side by side, and not one after the other."""
        return self.from_burst.swath != self.to_burst.swath

    def as_json(self) -> dict[str, object]:
        """Return the step in JSON's types."""
        ends = {"from_burst": str(self.from_burst), "to_burst": str(self.to_burst)}
        return ends | {"step_rad": self.step_rad}


@dataclass(frozen=True, kw_only=True, eq=False)
class MosaicTile:
    """A window of a mosaic. Its rasters are NaN where there is no data."""

    window: Window
    phase: FloatArray
    coherence: FloatArray
    amplitude: FloatArray
    seams: dict[_Seam, Array]  # what `seam_sums` gives


class Mosaic:
    """A pair's mosaic, in the projection of most of its bursts."""

    def __init__(self, pair: DatePair, posting_m: float) -> None:
        grids = [burst.first.grid for burst in pair.bursts.values()]
        if posting_m < (pixel_m := max(max(g.x_spacing_m, g.y_spacing_m) for g in grids)):
            raise ConfigError(
                f"--posting {posting_m:g} is finer than the products' pixels. "
                f"Give at least {pixel_m:g}."
            )
        self.pair, self.grid = pair, _grid_around(grids, posting_m)
        self.looks = posting_m**2 / max(grid.x_spacing_m * grid.y_spacing_m for grid in grids)
        self._reaches = {b: reach(self.grid, burst.first.grid) for b, burst in pair.bursts.items()}
        self._seams: dict[_Seam, Array] = defaultdict(lambda: np.zeros(2, complex))
        side = min(2 ** max(math.floor(math.log2(_TILE_SIDE_M / posting_m)), 0), _TILE_SIDE)
        self.windows = Window.whole(self.grid.shape).split((side, side))

    def tiles(self, threads: int, sample: FloatArray | None = None) -> Iterator[MosaicTile | None]:
        """Yield the tile of each of `windows`, or None where it has no data.

        With a `sample` of points, as [row or column, point], only the chunks at them are read.
        """
        threads = min(threads, _MOST_THREADS)
        pending: deque[Future[MosaicTile | None]] = deque()
        pool = thread_pool(threads)
        try:
            for place, window in enumerate(self.windows, 1):
                pending.append(pool.submit(self._form, window, sample))
                while len(pending) > (4 * threads if place < len(self.windows) else 0):
                    if tile := pending.popleft().result():
                        for seam, sums in tile.seams.items():
                            self._seams[seam] += sums
                    yield tile
        finally:
            pool.shutdown(cancel_futures=True)

    def steps(self) -> list[PhaseStep]:
        """Return the steps that stand above the noise, in the tiles that have been formed."""
        return [
            PhaseStep(from_burst=first, to_burst=second, step_rad=found_rad)
            for (first, second), sums in sorted(self._seams.items())
            if (found_rad := step_rad(sums)) is not None
        ]

    def _form(self, window: Window, sample: FloatArray | None) -> MosaicTile | None:
        parts = {
            burst_id: looks
            for burst_id, burst in self.pair.bursts.items()
            if not (self._reaches[burst_id] & window).empty
            and (looks := multilook(burst, self.grid, window, sample))
        }
        if not parts:
            return None
        crosses = [looks.cross for looks in parts.values()]
        power = np.sum([looks.power for looks in parts.values()], axis=0)
        count = np.sum([looks.count for looks in parts.values()], axis=0)
        power[count < self.looks / 2] = np.nan  # a few pixels on the edge would seem coherent
        # Each burst's coherence counts by itself, so that a step between two does not lower it.
        coherence = np.minimum(sum(map(np.abs, crosses)) / power, 1)
        phase = np.where(np.isnan(power), np.nan, np.angle(sum(crosses)))
        neighbours = (
            (a, b)
            for a, b in combinations(sorted(parts, key=lambda b: (b.swath, b.number)), 2)
            if b.swath - a.swath <= 1 and abs(cycles_between(a, b)) <= 1
        )
        return MosaicTile(
            window=window,
            phase=phase.astype(np.float32),
            coherence=coherence.astype(np.float32),
            amplitude=np.sqrt(power / count).astype(np.float32),
            seams={(a, b): seam_sums(parts[a], parts[b], self.looks / 2) for a, b in neighbours},
        )


def _grid_around(grids: list[MapGrid], posting_m: float) -> MapGrid:
    """Return the grid that holds all the others, with its edges on multiples of the posting."""
    counts = Counter(grid.epsg for grid in grids)
    epsg = max(sorted(counts), key=counts.__getitem__)
    edges = [
        ([grid.west_m, grid.box.east_m], [grid.box.south_m, grid.north_m])
        if grid.epsg == epsg
        else from_lon_lat(epsg, *grid.outline())
        for grid in grids
    ]
    x_m, y_m = (np.concatenate(axis).tolist() for axis in zip(*edges, strict=True))
    box = MapBox(epsg=epsg, west_m=min(x_m), south_m=min(y_m), east_m=max(x_m), north_m=max(y_m))
    return box.snapped(posting_m, posting_m).grid(posting_m, posting_m)
