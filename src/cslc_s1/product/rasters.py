"""Large rasters, computed and compressed tile by tile on all threads and stored in order."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import h5py
import numpy as np
from pyproj import CRS

from cslc_s1.arrays import Array
from cslc_s1.config.model import Output
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.io.hdf5 import WriteBack
from cslc_s1.io.hdf5_chunks import store_chunk
from cslc_s1.product.compression.chunks import ALL_BITS, ChunkEncoder, Storage
from cslc_s1.product.datasets import put, set_attributes
from cslc_s1.threads import relay

TileProgress = Callable[[int, int], None]  # tiles done, and tiles in all
TileValues = Mapping[str, Array]  # by layer; empty for a tile that holds no data
_Chunk = tuple[str, tuple[int, int], bytes]  # its layer's name, its corner and its content

# Pixels that are worth one trip through Python. Rows of 1024 would evict each other from the cache.
_TILE_SHAPE = 128, 896


@dataclass(frozen=True, kw_only=True)
class Layer:
    """A raster to write. Chunks that are never stored read as `fill`."""

    name: str
    dtype: Any
    fill: Any
    attributes: Mapping[str, Any] = field(default_factory=dict)
    group: str | None = None  # the path of a group of its own, which gets a copy of the grid
    kept_bits: int = ALL_BITS  # a mask of those that are stored, of each value


class RasterWriter:
    """A writer that creates a group's grid and layers, and fills them tile by tile."""

    def __init__(
        self, group: h5py.Group, grid: MapGrid, layers: Sequence[Layer], output: Output
    ) -> None:
        rows, columns = map(min, output.chunk_size, grid.shape)
        self._storage = Storage(
            chunk_shape=(rows, columns),
            gzip_level=output.compression_level if output.compression_enabled else None,
            shuffle=output.shuffle and output.compression_enabled,
        )
        self._encoder = ChunkEncoder(self._storage)
        self._shape, self._layers = grid.shape, layers
        self._write_back = WriteBack(group.file)
        write_grid(group, grid)
        self._datasets = {layer.name: self._create(group, layer, grid) for layer in layers}

    def tiles(self) -> list[Window]:
        """Return the grid in pieces of whole chunks."""
        rows, columns = (
            max(wanted // side, 1) * side
            for wanted, side in zip(_TILE_SHAPE, self._storage.chunk_shape, strict=True)
        )
        return Window.whole(self._shape).split((rows, columns))

    def write(
        self,
        tiles: Sequence[Window],
        compute: Callable[[Window], TileValues],
        *,
        threads: int,
        **options: Any,
    ) -> None:
        """Store what `compute` gives for each of some `tiles()`. It is called from many threads.

        `options` are those of `relay`, whose `meanwhile` may write other parts of the file.
        """

        def store(chunks: list[_Chunk]) -> None:
            for name, corner, content in chunks:
                store_chunk(self._datasets[name], corner, content)
            if threads == 1:
                self._write_back.keep_up()

        def work(tile: Window) -> list[_Chunk]:
            return self._encode(tile, compute(tile))

        relay(tiles, work, store, threads=threads, **options)

    def _create(self, group: h5py.Group, layer: Layer, grid: MapGrid) -> h5py.Dataset:
        if layer.group:
            group = group.file.create_group(layer.group)
            write_grid(group, grid)
        dataset = group.create_dataset(
            layer.name,
            self._shape,
            layer.dtype,
            chunks=self._storage.chunk_shape,
            compression=self._storage.gzip_level,
            shuffle=self._storage.shuffle,
            fillvalue=np.array(layer.fill, layer.dtype),
        )
        attach_grid(dataset)
        set_attributes(dataset, **layer.attributes)
        return dataset

    def _encode(self, tile: Window, values: TileValues) -> list[_Chunk]:
        """Return the chunks of a tile."""
        rows, columns = self._storage.chunk_shape
        whole_chunks = -(-tile.shape[0] // rows) * rows, -(-tile.shape[1] // columns) * columns
        corners = list(
            product(range(tile.top, tile.bottom, rows), range(tile.left, tile.right, columns))
        )
        return [
            (layer.name, corner, content)
            for layer in (self._layers if values else ())
            for corner, content in zip(
                corners,
                self._encoder.encode(
                    _padded(values[layer.name], layer, whole_chunks), layer.kept_bits
                ),
                strict=True,
            )
        ]


def write_grid(group: h5py.Group, grid: MapGrid) -> None:
    """Write a grid's coordinates of pixel centres, its spacings and its projection."""
    axes = ("x", grid.x_centres_m(), grid.x_spacing_m), ("y", grid.y_centres_m(), -grid.y_spacing_m)
    for axis, centres_m, spacing_m in axes:
        put(
            group,
            f"{axis}_coordinates",
            centres_m,
            f"Map {axis} of each pixel's centre",
            standard_name=f"projection_{axis}_coordinate",
            long_name=f"{axis} coordinate of projection",
            units="meters",
        ).make_scale()
        description = f"Change of map {axis} from one pixel to the next"
        labels = {"long_name": f"{axis} spacing", "units": "meters"}
        put(group, f"{axis}_spacing", float(spacing_m), description, **labels)
    description = "EPSG code of the map projection"
    put(group, "projection", np.int32(grid.epsg), description, **_grid_mapping(grid.epsg))


def attach_grid(raster: h5py.Dataset) -> None:
    """Tie a raster to its group's grid. Without this, GDAL silently reads it upside down."""
    raster.dims[0].attach_scale(raster.parent["y_coordinates"])
    raster.dims[1].attach_scale(raster.parent["x_coordinates"])
    set_attributes(raster, grid_mapping="projection")


def _padded(values: Array, layer: Layer, shape: tuple[int, int]) -> Array:
    """Return values padded with the layer's fill, since edge chunks are stored whole."""
    if values.dtype != layer.dtype:
        raise TypeError(f"layer {layer.name} is {layer.dtype}, but was computed as {values.dtype}")
    if values.shape == shape:
        return values
    padded = np.full(shape, np.array(layer.fill, layer.dtype))
    padded[: values.shape[0], : values.shape[1]] = values
    return padded


@functools.cache
def _grid_mapping(epsg: int) -> dict[str, Any]:
    """Return the attributes that describe a projection to CF, GDAL and OPERA's readers."""
    system = CRS.from_epsg(epsg)
    # OPERA names its UTM grids universal_transverse_mercator, which CF does not know.
    attributes = system.to_cf()
    if attributes.get("grid_mapping_name") == "polar_stereographic":
        pole_deg = math.copysign(90, attributes.get("standard_parallel", 1))
        attributes.setdefault("latitude_of_projection_origin", pole_deg)
    attributes |= {
        "spatial_ref": system.to_wkt("WKT1_GDAL"),
        "epsg_code": epsg,
        "ellipsoid": "WGS84",
    }
    if system.utm_zone:
        attributes["utm_zone_number"] = int(system.utm_zone[:-1])
    return attributes
