"""A reader of a product's image that inflates its chunks on the caller's thread.

h5py inflates with zlib under one lock for the whole process. ISA-L takes under half the time, and
any number of threads may use it at once.
"""

from typing import Any

import h5py
import numpy as np
from isal import isal_zlib

from cslc_s1.arrays import Array
from cslc_s1.errors import InputError
from cslc_s1.geometry.window import Window
from cslc_s1.io.hdf5_chunks import stored_chunk
from cslc_s1.jit import kernel
from cslc_s1.product.read import read_layer

_DAMAGE: tuple[Any, ...] = (OSError, RuntimeError, ValueError, isal_zlib.error)
_USUAL_CHUNK = 128, 128
_USUAL_FILTERS = [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE]


class ImageReader:
    """A reader of windows of a complex image, which is fastest on whole chunks."""

    def __init__(self, image: h5py.Dataset) -> None:
        settings = image.id.get_create_plist()
        filters = [settings.get_filter(place)[0] for place in range(settings.get_nfilters())]
        self.chunk_shape: tuple[int, int] = image.chunks or _USUAL_CHUNK
        self._image, self._is_chunked = image, image.chunks is not None
        self._is_usual = filters == _USUAL_FILTERS and image.dtype == np.dtype("<c8")

    def read(self, window: Window) -> Array | None:
        """Return a window's pixels as `complex64`. A chunk that was never stored may give None."""
        (rows, columns), corner = self.chunk_shape, (window.top, window.left)
        in_one_chunk = window.shape[0] <= rows and window.shape[1] <= columns
        try:
            if self._is_chunked and in_one_chunk and not (corner[0] % rows or corner[1] % columns):
                if not self._image.id.get_chunk_info_by_coord(corner).size:
                    return None
                if self._is_usual and (chunk := self._inflate(corner)) is not None:
                    return np.ascontiguousarray(chunk[: window.shape[0], : window.shape[1]])
            return np.ascontiguousarray(read_layer(self._image, window.slices), np.complex64)
        except _DAMAGE as error:
            raise InputError(
                f"{self._image.file.filename} has damaged pixels ({error}). "
                "Make or download it again."
            ) from error

    def _inflate(self, corner: tuple[int, int]) -> Array | None:
        """Return a whole chunk, or None if HDF5 left out a filter in storing it."""
        skipped_filters, stored = stored_chunk(self._image, corner)
        if skipped_filters:
            return None
        chunk = np.empty(self.chunk_shape, np.complex64)
        planes = np.frombuffer(isal_zlib.decompress(stored, bufsize=chunk.nbytes), np.uint8)
        _unshuffle(planes.reshape(chunk.itemsize, chunk.size), chunk.reshape(-1).view(np.uint64))
        return chunk


@kernel
def _unshuffle(planes: Array, words: Array) -> None:
    """Put each 8-byte value together from one byte of each plane, the least significant first."""
    for i in range(len(words)):
        word = np.uint64(0)
        for place in range(8):
            word |= np.uint64(planes[place, i]) << np.uint64(8 * place)
        words[i] = word
