"""Chunks as HDF5's shuffle and gzip filters would leave them, made on our own threads."""

import struct
import threading
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from isal import isal_zlib

from cslc_s1.arrays import Array
from cslc_s1.product.compression.deflate import Workspace, shuffle_and_deflate

_ZLIB_HEADER = b"\x78\x01"
_LAST_BLOCK = b"\x03\x00"  # empty
_LAST_FAST_LEVEL = 4


@dataclass(frozen=True, slots=True, kw_only=True)
class Storage:
    """The chunking and filters with which a raster is stored."""

    chunk_shape: tuple[int, int]
    gzip_level: int | None  # None for no compression
    shuffle: bool


class ChunkEncoder:
    """An encoder of chunks of one storage, which many threads may call."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._threads = threading.local()

    def encode(self, values: Array, top: int = 0, left: int = 0) -> bytes:
        """Return the bytes to store for the chunk that starts at a row and column of `values`."""
        (rows, columns), level = self._storage.chunk_shape, self._storage.gzip_level
        chunk = values[top : top + rows, left : left + columns]
        if chunk.shape != (rows, columns):
            raise ValueError(f"{values.shape} holds no chunk of {rows} x {columns} at {top, left}")
        if level and level <= _LAST_FAST_LEVEL and self._storage.shuffle and values.itemsize == 8:
            return self._encode_noise(np.ascontiguousarray(values), (top, left))
        as_bytes = np.ascontiguousarray(chunk).reshape(-1, 1).view(np.uint8)
        planes = np.ascontiguousarray(
            as_bytes.T if self._storage.shuffle else as_bytes.reshape(1, -1)
        )
        return _zlib_stream(planes, level) if level else planes.tobytes()

    def _encode_noise(self, values: Array, corner: tuple[int, int]) -> bytes:
        """Return a chunk of 8-byte values, shuffled and deflated by our own coder."""
        rows, columns = shape = self._storage.chunk_shape
        if not hasattr(self._threads, "work"):
            self._threads.work = Workspace.allocate(shape)
        work = self._threads.work
        coded = shuffle_and_deflate(values.view(np.int64), corner, work)
        planes = np.ascontiguousarray(work.planes[:, : rows * columns])
        return _zlib_stream(planes, 1, work.out[: work.size[0]].data, coded)


def _zlib_stream(
    planes: Array, level: int, blocks: bytes | memoryview = b"", coded: int = 0
) -> bytes:
    """Return the planes as a zlib stream; `blocks` already hold the first `coded` of them."""
    pieces = [_ZLIB_HEADER, blocks]
    if coded < len(planes):
        fast = level <= _LAST_FAST_LEVEL
        library: Any = isal_zlib if fast else zlib
        compressor = library.compressobj(1 if fast else level, library.DEFLATED, -15)
        # Each plane has statistics of its own, and a flush gives it a code of its own.
        for plane in planes[coded:]:
            pieces += compressor.compress(plane), compressor.flush(library.Z_FULL_FLUSH)
    return b"".join([*pieces, _LAST_BLOCK, struct.pack(">I", isal_zlib.adler32(planes.data))])
