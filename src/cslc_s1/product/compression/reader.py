"""A reader of a product's image that inflates its chunks on the caller's thread.

h5py inflates with zlib under one lock for the whole process. ISA-L takes under half the time, and
any number of threads may use it at once.
"""

import functools
from collections.abc import Iterable
from typing import Any

import h5py
import numpy as np
from isal import isal_zlib

from cslc_s1.arrays import Array
from cslc_s1.errors import InputError
from cslc_s1.geometry.window import Window
from cslc_s1.io.hdf5_chunks import ChunkSource
from cslc_s1.jit import kernel
from cslc_s1.product.read import read_layer

_DAMAGE: tuple[Any, ...] = (OSError, RuntimeError, ValueError, isal_zlib.error)
_USUAL_CHUNK = 128, 128
_SMALL_PIXELS = 2_000_000  # 10 km square
_USUAL_FILTERS = [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE]


class ImageReader:
    """A reader of windows of a complex image, which is fastest on whole chunks.

    With `keep`, a small image's chunks stay in memory for the next reader.
    """

    def __init__(self, image: h5py.Dataset, *, keep: bool = False) -> None:
        settings = image.id.get_create_plist()
        filters = [settings.get_filter(place)[0] for place in range(settings.get_nfilters())]
        self.chunk_shape: tuple[int, int] = image.chunks or _USUAL_CHUNK
        self._image, self._is_chunked = image, image.chunks is not None
        self._chunks = ChunkSource(image)
        self._is_usual = filters == _USUAL_FILTERS and image.dtype == np.dtype("<c8")
        is_small = image.size <= _SMALL_PIXELS and self.chunk_shape == _USUAL_CHUNK
        self._inflate = _inflate_once if keep and is_small else _inflate

    def expect(self, windows: Iterable[Window]) -> None:
        """Say which windows of about a chunk are soon to be read."""
        rows, columns = self.chunk_shape
        self._chunks.expect({(w.top - w.top % rows, w.left - w.left % columns) for w in windows})

    def read(self, window: Window) -> Array | None:
        """Return a window's pixels as `complex64`, which the caller must not change.

        A chunk that was never stored may give None.
        """
        (rows, columns), corner = self.chunk_shape, (window.top, window.left)
        in_one_chunk = window.shape[0] <= rows and window.shape[1] <= columns
        try:
            if self._is_chunked and in_one_chunk and not (corner[0] % rows or corner[1] % columns):
                if (stored := self._chunks.read(corner)) is None:
                    return None
                skipped_filters, content = stored
                if self._is_usual and not skipped_filters:
                    chunk = self._inflate(content, self.chunk_shape)
                    return np.ascontiguousarray(chunk[: window.shape[0], : window.shape[1]])
            return np.ascontiguousarray(read_layer(self._image, window.slices), np.complex64)
        except _DAMAGE as error:
            raise InputError(
                f"{self._image.file.filename} has damaged pixels ({error}). "
                "Make or download it again."
            ) from error


def _inflate(content: bytes, shape: tuple[int, int]) -> Array:
    """Return the pixels of a whole chunk that was shuffled and deflated."""
    chunk = np.empty(shape, np.complex64)
    # A buffer that was just full would be doubled, and copied.
    planes = np.frombuffer(isal_zlib.decompress(content, bufsize=chunk.nbytes + 1), np.uint8)
    _unshuffle(planes.reshape(chunk.itemsize, chunk.size), chunk.reshape(-1).view(np.uint32))
    return chunk


# A stack reads all of a crop six times, for the figures and pictures of its two pairs.
_inflate_once = functools.lru_cache(maxsize=320)(_inflate)


@kernel
def _unshuffle(planes: Array, parts: Array) -> None:
    """Put each value's two parts together from four planes each, the least significant first."""
    for i in range(planes.shape[1]):
        for part in range(2):
            word = np.uint32(0)
            for place in range(4):
                word = np.uint32(word | planes[4 * part + place, i] << 8 * place)
            parts[2 * i + part] = word
