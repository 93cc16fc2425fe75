"""The interferograms of some pairs, each of all its bursts on one grid, formed tile by tile.

Each cell shows one burst: overlaps are cut along their middle. A sum of two bursts would flip
between their phases wherever the ground has moved along the track.
"""

import functools
import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.errors import ConfigError
from cslc_s1.geometry.grid import MapBox, MapGrid
from cslc_s1.geometry.projection import from_lon_lat
from cslc_s1.geometry.window import Window
from cslc_s1.insar import seams
from cslc_s1.insar.multilook import Looks, cell_steps, multilook, reach
from cslc_s1.insar.pairs import DatePair, are_neighbours
from cslc_s1.insar.seams import PhaseStep, Stretches
from cslc_s1.insar.viewing import BurstView, read_view
from cslc_s1.reporting.statistics import grouped
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.threads import thread_pool

_TILE_SIDE_M = 20_480.0  # at most: the chunks on its edges, which are read twice, are then few
_TILE_SIDE = 512  # cells, at most
_FEW_PAIRS = 6  # more than these get tiles of half the side
_MOST_THREADS = 6  # each holds up to 250 MiB

_Seam = tuple[BurstId, BurstId]
_TimeAndRange = Callable[[BurstView], FloatArray]


@dataclass(frozen=True, kw_only=True, eq=False)
class MosaicTile:
    """A window of a mosaic. Its rasters are NaN where there is no data."""

    window: Window
    phase: FloatArray
    coherence: FloatArray
    amplitude: FloatArray
    along_track: FloatArray | None  # [metres or their deviation, row, column], if it has an overlap
    seams: dict[_Seam, Stretches]


class Mosaics:
    """The mosaics of some pairs on one grid. Each product is read once for all its pairs."""

    def __init__(self, pairs: Sequence[DatePair], grid: MapGrid) -> None:
        self.pairs, self.grid = pairs, grid
        self.view = functools.cache(lambda product: read_view(product.path))
        self._reach = functools.cache(functools.partial(reach, grid))
        self._seams: dict[str, dict[_Seam, Stretches]] = {pair.name: {} for pair in pairs}
        self._block_side = seams.block_side(grid.x_spacing_m)
        side = min(2 ** math.floor(math.log2(_TILE_SIDE_M / grid.x_spacing_m)), _TILE_SIDE)
        side = max(side // 2 if len(pairs) > _FEW_PAIRS else side, self._block_side)
        self.windows = Window.whole(grid.shape).split((side, side))

    def tiles(
        self, threads: int, sample: FloatArray | None = None
    ) -> Iterator[dict[str, MosaicTile]]:
        """Yield, for each of `windows`, the tiles of the pairs that have data there, by name.

        With a `sample` of points, as [row or column, point], only the chunks at them are read.
        """
        threads = min(threads, _MOST_THREADS)
        pending: deque[Future[dict[str, MosaicTile]]] = deque()
        with thread_pool(threads) as pool:
            for window in self.windows:
                pending.append(pool.submit(self._form, window, sample))
                if len(pending) > 3 * threads:
                    yield self._count_seams(pending.popleft().result())
            while pending:
                yield self._count_seams(pending.popleft().result())

    def steps(self, pair: DatePair) -> list[PhaseStep]:
        """Return the steps that stand above the noise, in the tiles that have been formed."""
        found = self._seams[pair.name]
        return [step for seam in sorted(found) if (step := PhaseStep.of(*seam, found[seam]))]

    def _count_seams(self, tiles: dict[str, MosaicTile]) -> dict[str, MosaicTile]:
        """Add the tiles' seams to their pairs' totals, and return the tiles."""
        for name, tile in tiles.items():
            for seam, stretches in tile.seams.items():
                totals = self._seams[name].setdefault(seam, {})
                for number, sums in stretches.items():
                    totals[number] = totals.get(number, 0) + sums
        return tiles

    def _form(self, window: Window, sample: FloatArray | None) -> dict[str, MosaicTile]:
        here = [
            (pair.name, burst)
            for pair in self.pairs
            for burst in pair.bursts.values()
            if not (self._reach(burst.first.grid) & window).empty
        ]
        parts: dict[str, dict[BurstView, Looks]] = defaultdict(dict)
        for alike in grouped(here, lambda each: each[1].layout).values():
            sums = multilook([burst for _, burst in alike], self.grid, window, sample)
            for (name, burst), looks in zip(alike, sums, strict=True):
                if looks:
                    parts[name][self.view(burst.first)] = looks
        grid = self.grid.cut(window)
        time_and_range = functools.cache(lambda v: v.over(grid, lambda s: (s.time_s, s.range_m)))
        return {
            pair.name: self._tile(window, parts[pair.name], pair.looks(grid) / 2, time_and_range)
            for pair in self.pairs
            if pair.name in parts
        }

    def _tile(
        self,
        window: Window,
        parts: Mapping[BurstView, Looks],
        least_count: float,
        time_and_range: _TimeAndRange,
    ) -> MosaicTile:
        looks = _cut(parts, least_count, time_and_range)
        power = looks.power
        power[looks.count < least_count] = np.nan  # a few pixels on the edge would seem coherent
        cross, along_track, stretches = looks.cross, None, {}
        ordered = sorted(parts, key=lambda v: (v.info.burst_id.swath, v.info.start))
        for first, second in combinations(ordered, 2):
            seam = first.info.burst_id, second.info.burst_id
            if not are_neighbours(*seam):
                continue
            steps, both = cell_steps(parts[first], parts[second], least_count)
            if not steps.size:
                continue
            time_s, range_m = time_and_range(first)[:, both]
            if seam[0].swath != seam[1].swath:
                stretches[seam] = seams.stretch_sums(steps, time_s / seams.STRETCH_TIME_S)
                continue
            stretches[seam] = seams.stretch_sums(steps, range_m / seams.STRETCH_RANGE_M)
            if along_track is None:
                along_track = np.full((2, *window.shape), np.nan, np.float32)
            scale = functools.partial(seams.metres_a_radian, first, second)
            along_track[:, both] = first.over(self.grid.cut(window), scale)[both] * (
                seams.block_steps_rad(steps.conj(), both, self._block_side)
            )
        return MosaicTile(
            window=window,
            phase=np.where(np.isnan(power), np.nan, np.angle(cross)).astype(np.float32),
            coherence=np.minimum(abs(cross) / power, 1).astype(np.float32),
            amplitude=np.sqrt(power / looks.count).astype(np.float32),
            along_track=along_track,
            seams=stretches,
        )


def _cut(
    parts: Mapping[BurstView, Looks], least_count: float, time_and_range: _TimeAndRange
) -> Looks:
    """Return for each cell the sums of the burst that it lies deepest in."""
    if len(parts) == 1:
        return next(iter(parts.values()))

    def deepest(candidates: list[tuple[Looks, FloatArray]]) -> Looks:
        depths = [np.where(each.count >= least_count, d, -np.inf) for each, d in candidates]
        best, sums = np.argmax(depths, axis=0), candidates[0][0].sums.copy()
        for place, (each, _) in enumerate(candidates[1:], 1):
            np.copyto(sums, each.sums, where=(best == place)[..., None])
        return Looks(sums)

    swaths = []
    for views in grouped(parts, lambda view: view.info.burst_id.swath).values():
        along = [(parts[v], -abs(time_and_range(v)[0] - v.mid_time_s)) for v in views]
        view, range_m = views[0], time_and_range(views[0])[1]
        inside_m = np.minimum(range_m - view.near_range_m, view.far_range_m - range_m)
        swaths.append((deepest(along), inside_m))
    return deepest(swaths) if len(swaths) > 1 else swaths[0][0]


def grid_around(grids: list[MapGrid], posting_m: float) -> MapGrid:
    """Return the grid that holds all the others, in the projection of most of them.

    Its edges lie on multiples of the posting.
    """
    if posting_m < (pixel_m := max(max(g.x_spacing_m, g.y_spacing_m) for g in grids)):
        raise ConfigError(
            f"--posting {posting_m:g} is finer than the products' pixels. "
            f"Give at least {pixel_m:g}."
        )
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
