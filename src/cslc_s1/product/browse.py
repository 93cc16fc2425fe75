"""The browse image: a grey PNG on a grid of longitude and latitude (ATBD section 2.4)."""

import io
import math

import numpy as np
from numpy.typing import NDArray

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.config.model import BrowseImage, RunConfig
from cslc_s1.geometry.grid import LonLatBox, MapGrid
from cslc_s1.io.geotiff import geotiff_bytes
from cslc_s1.jit import inline, kernel
from cslc_s1.product.overview import Overview

_LONGEST_SIDE = 2048
_CROP_REDUCTION = 10  # about that of a whole burst
_SHORTEST_CROP_SIDE = 256
_NODE_STEP = 16  # browse pixels between those that are projected exactly
_EQUALIZING_BINS = 1 << 16


def browse_shape(config: RunConfig, grid: MapGrid) -> tuple[int, int]:
    """Return the browse image's shape: the grid's, scaled as OPERA's is.

    A crop's is smaller, so that its cost is too.
    """
    longest, side = max(grid.shape), _LONGEST_SIDE
    if config.processing.geocoding.bbox:
        side = min(side, max(longest // _CROP_REDUCTION, _SHORTEST_CROP_SIDE))
    rows, columns = (-(-count * side // longest) for count in grid.shape)
    return rows, columns


def cell_side(config: RunConfig, grid: MapGrid) -> int:
    """Return the number of image pixels along the side of one browse pixel."""
    return max(round(max(grid.shape) / max(browse_shape(config, grid))), 1)


def browse_png(overview: Overview, shape: tuple[int, int], settings: BrowseImage) -> bytes:
    """Return the browse image as the bytes of a PNG.

    Levels 1 to 255 show the data, and 0 is transparent. A text chunk gives the bounds.
    """
    from PIL import Image, PngImagePlugin  # which static layers need not wait for

    bounds = _bounds(overview.grid)
    pixels = np.empty(shape, np.uint8)
    warp(_grey_levels(overview, settings), *_cells_of_nodes(overview, bounds, shape), pixels)
    chunks, content = PngImagePlugin.PngInfo(), io.BytesIO()
    chunks.add_text("bounds", " ".join(f"{edge_deg:.6f}" for edge_deg in bounds))
    Image.fromarray(pixels).save(content, "PNG", transparency=0, compress_level=1, pnginfo=chunks)
    return content.getvalue()


def browse_aux_xml(grid: MapGrid, shape: tuple[int, int]) -> bytes:
    """Return the side file from which GDAL reads the PNG's place on the map."""
    transform = ", ".join(map(repr, _geotransform(grid, shape)))
    return (
        '<PAMDataset>\n  <SRS dataAxisToSRSAxisMapping="2,1">EPSG:4326</SRS>\n'
        f"  <GeoTransform>{transform}</GeoTransform>\n</PAMDataset>\n"
    ).encode()


def browse_geotiff(png: bytes, grid: MapGrid) -> bytes:
    """Return a browse image's levels as a GeoTIFF."""
    from PIL import Image

    levels = np.asarray(Image.open(io.BytesIO(png)))
    transform = _geotransform(grid, levels.shape)
    return geotiff_bytes(levels, transform, crs="EPSG:4326", nodata=0, compress="deflate")


def _geotransform(grid: MapGrid, shape: tuple[int, ...]) -> tuple[float, ...]:
    west, south, east, north = _bounds(grid)
    return west, (east - west) / shape[1], 0.0, north, 0.0, (south - north) / shape[0]


def _bounds(grid: MapGrid) -> LonLatBox:
    """Return a grid's bounds in degrees. Across the antimeridian, east runs on past 180."""
    lon_deg, lat_deg = grid.outline()
    lon_deg = np.unwrap(lon_deg, period=360)
    lon_deg -= 360 * math.floor((lon_deg.min() + 180) / 360)
    return float(lon_deg.min()), float(lat_deg.min()), float(lon_deg.max()), float(lat_deg.max())


def _grey_levels(overview: Overview, settings: BrowseImage) -> NDArray[np.uint8]:
    """Return the grey level of each cell of an overview; 0 where it has no data."""
    levels, inside = np.zeros(overview.counts.shape, np.uint8), overview.counts > 0
    power = overview.powers[inside] / overview.counts[inside]
    lit, brightness = power > 0, np.zeros_like(power)
    if lit.any():
        brightness[lit] = _brightness(power[lit], settings)
    levels[inside] = 1.5 + 254 * brightness
    return levels


def _brightness(power: Array, settings: BrowseImage) -> Array:
    """Return powers stretched to a brightness from 0 to 1."""
    to_real = {"intensity": np.positive, "amplitude": np.sqrt, "logamplitude": np.log}
    values = to_real[settings.complex_to_real](power)
    low, high = np.percentile(values, [settings.percent_low, settings.percent_high]).tolist()
    if high <= low:
        return values >= high
    scaled = np.clip((values - low) / (high - low), 0, 1)
    if not settings.equalize:
        return scaled**settings.gamma
    bins = (scaled * (_EQUALIZING_BINS - 1)).astype(int)
    below = np.cumsum(np.bincount(bins))
    return ((below - below[0]) / max(below[-1] - below[0], 1))[bins]


def _cells_of_nodes(
    overview: Overview, bounds: LonLatBox, shape: tuple[int, int]
) -> tuple[FloatArray, FloatArray]:
    """Return the fractional row and column, among the overview's cells, of each browse node."""
    west, south, east, north = bounds
    down, across = ((np.arange(0, n + _NODE_STEP, _NODE_STEP) + 0.5) / n for n in shape)
    lat_deg = np.clip(north + (south - north) * down, -90, 90)
    rows, columns = overview.grid.pixel(*np.meshgrid(west + (east - west) * across, lat_deg))
    return rows / overview.cell_side, columns / overview.cell_side


@inline
def _between(nodes: FloatArray, i: int, j: int) -> float:
    """Return the value at a browse pixel, bilinear between the nodes."""
    top, down = i // _NODE_STEP, i % _NODE_STEP / _NODE_STEP
    left, across = j // _NODE_STEP, j % _NODE_STEP / _NODE_STEP
    upper = nodes[top, left] + across * (nodes[top, left + 1] - nodes[top, left])
    lower = nodes[top + 1, left] + across * (nodes[top + 1, left + 1] - nodes[top + 1, left])
    return upper + down * (lower - upper)


@kernel
def warp(levels: Array, rows: FloatArray, columns: FloatArray, out: Array) -> None:
    """Fill each browse pixel with the level of the cell under it."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            row, column = _between(rows, i, j), _between(columns, i, j)
            inside = 0 <= row < levels.shape[0] and 0 <= column < levels.shape[1]
            out[i, j] = levels[int(row), int(column)] if inside else 0
