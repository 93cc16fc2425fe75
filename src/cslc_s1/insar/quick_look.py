"""A coarse picture of a pair's mosaic, at a small share of the cost of making its products."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import shapely

from cslc_s1.arrays import FloatArray
from cslc_s1.errors import InputError
from cslc_s1.geometry.footprint import on_map
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.insar.fringes import FringePicture
from cslc_s1.insar.mosaic import Mosaics, grid_around
from cslc_s1.insar.pairs import DatePair, check_pair
from cslc_s1.insar.seams import PhaseStep

_CHUNK_PIXELS = 128 * 128
_CHUNKS_A_BURST, _LEAST_CHUNKS = 250, 800  # to read; a whole burst has 2,500
_CELL_PIXELS = 8  # along a pixel's longer side
_LONGEST_SIDE = 500
_POINTS_A_SEAM = 16


@dataclass(frozen=True, kw_only=True)
class QuickLook:
    """A pair's pictures, north up, and its figures."""

    phase_png: bytes
    coherence_png: bytes
    pixel_m: float  # of the pictures
    coherence: float
    steps: list[PhaseStep]


def quick_look(pair: DatePair) -> QuickLook:
    """Return the quick look of a pair. Of a large one, each pixel shows one chunk at its middle."""
    check_pair(pair)
    grids = [burst.first.grid for burst in pair.bursts.values()]
    posting_m = _CELL_PIXELS * max(max(grid.x_spacing_m, grid.y_spacing_m) for grid in grids)
    grid, areas = grid_around(grids, posting_m), {}
    for burst_id, burst in pair.bursts.items():
        outlines = shapely.from_wkt(burst.first.footprint), _outline(burst.first.grid)
        areas[burst_id] = on_map(outlines[0], grid) & on_map(outlines[1], grid)
    cells = sum(area.area for area in areas.values()) / posting_m**2
    chunks = max(_CHUNKS_A_BURST * len(areas), _LEAST_CHUNKS)
    factor, sample = math.ceil(max(grid.shape) / _LONGEST_SIDE), None
    if cells * pair.looks(grid) > chunks * _CHUNK_PIXELS:
        factor = max(factor, math.ceil(math.sqrt(cells / chunks)))
        middles = (np.indices([size // factor + 1 for size in grid.shape]) + 0.5) * factor
        seams = (areas[a] & areas[b] for a, b in combinations(areas, 2) if a.swath != b.swath)
        sample = np.hstack([middles.reshape(2, -1), *_points_in(seams, grid)])
    mosaics, picture = Mosaics([pair], grid), FringePicture(grid, factor)
    for tiles in mosaics.tiles(1, sample):
        for tile in tiles.values():
            picture.add(tile.window, tile.phase, tile.coherence)
    if (coherence := picture.mean_coherence) is None:
        raise InputError(f"{pair.name} has too few pixels with data on both dates.")
    phase_png, coherence_png = picture.bare_pngs()
    return QuickLook(
        phase_png=phase_png,
        coherence_png=coherence_png,
        pixel_m=factor * posting_m,
        coherence=coherence,
        steps=mosaics.steps(pair),
    )


def _outline(grid: MapGrid) -> shapely.Geometry:
    return shapely.multipoints(np.column_stack(grid.outline()))


def _points_in(seams: Iterator[shapely.Geometry], grid: MapGrid) -> Iterator[FloatArray]:
    """Yield points along the middle of each narrow area, as [row or column, point] in a grid."""
    for seam in seams:
        if seam.area:
            west_m, south_m, east_m, north_m = seam.bounds
            edges_m = np.linspace(south_m, north_m, _POINTS_A_SEAM + 1)
            slices = shapely.intersection(
                seam, shapely.box(west_m, edges_m[:-1], east_m, edges_m[1:])
            )
            x_m, y_m = shapely.get_coordinates(shapely.centroid(slices)).T
            yield np.array([grid.north_m - y_m, x_m - grid.west_m]) / grid.x_spacing_m
