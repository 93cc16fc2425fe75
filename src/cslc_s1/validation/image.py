"""Small windows of a product's image. Inflating their chunks is a quarter of a validation's work
with HDF5's zlib, and ISA-L takes under half as long.
"""

import contextlib
from itertools import product

import h5py
import numpy as np
from isal import isal_zlib
from isal.igzip_lib import IsalError

from cslc_s1.arrays import Array
from cslc_s1.product.opening import read_layer
from cslc_s1.window import Window

_USUAL_FILTERS = [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE]


class Image:
    """HDF5 itself reads whatever is stored otherwise, unwritten or damaged."""

    def __init__(self, layer: h5py.Dataset) -> None:
        settings = layer.id.get_create_plist()
        filters = [settings.get_filter(i)[0] for i in range(settings.get_nfilters())]
        usual = filters == _USUAL_FILTERS and layer.dtype == np.complex64
        self._layer, self._chunk_shape = layer, layer.chunks if usual else None

    def read(self, window: Window) -> Array:
        """The window must lie within the image."""
        if self._chunk_shape:
            with contextlib.suppress(OSError, RuntimeError, ValueError, IsalError):  # type: ignore[arg-type]
                return self._from_chunks(window, *self._chunk_shape)
        return read_layer(self._layer, window.slices)

    def _from_chunks(self, window: Window, height: int, width: int) -> Array:
        pixels = np.empty(window.shape, np.complex64)
        tops = range(window.top // height * height, window.bottom, height)
        for top, left in product(tops, range(window.left // width * width, window.right, width)):
            chunk = Window(top, top + height, left, left + width)
            part = chunk & window
            planes = self._byte_planes(chunk)[:, *part.within(chunk).slices]
            values = np.stack(list(planes), -1).view(np.complex64)[..., 0]
            pixels[part.within(window).slices] = values
        return pixels

    def _byte_planes(self, chunk: Window) -> Array:
        shape = np.dtype(np.complex64).itemsize, *chunk.shape
        skipped_filters, stored = self._layer.id.read_direct_chunk((chunk.top, chunk.left))
        stream = isal_zlib.decompressobj()
        content = stream.decompress(stored, int(np.prod(shape)) + 1)
        if skipped_filters or not stream.eof:
            raise ValueError("the chunk is not one whole stream")
        return np.frombuffer(content, np.uint8).reshape(shape)
