"""Chunks as HDF5's shuffle and gzip filters would leave them, made on our own threads."""

import struct
import threading
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from isal import isal_zlib

from cslc_s1.arrays import Array
from cslc_s1.geometry.window import Window
from cslc_s1.jit import bound
from cslc_s1.product.compression.deflate import CoderScratch, Deflated, deflate
from cslc_s1.product.compression.shuffle import Planes, shuffle

ALL_BITS = -1

_ZLIB_HEADER = b"\x78\x01"
_LAST_BLOCK = b"\x03\x00"  # empty
_LAST_FAST_LEVEL = 4
_ISAL_LEVEL = 2  # as fast as 1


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

    def encode(self, values: Array, kept_bits: int = ALL_BITS) -> list[bytes]:
        """Return the bytes to store for each chunk of a tile of whole chunks, row by row.

        Only the bits of each value that are in the mask `kept_bits` are stored.
        """
        shape, level = self._storage.chunk_shape, self._storage.gzip_level
        if values.shape[0] % shape[0] or values.shape[1] % shape[1]:
            raise ValueError(f"{values.shape} is no whole number of chunks of {shape}")
        if level and level <= _LAST_FAST_LEVEL and self._storage.shuffle:
            encoders = vars(self._threads).setdefault("encoders", {})
            if (kind := (values.shape, values.itemsize)) not in encoders:
                chunks = values.size // (shape[0] * shape[1])
                encoders[kind] = _FastEncoder(chunks, shape, values.itemsize)
            return encoders[kind].encode(values, kept_bits)
        values = masked(values, kept_bits)
        return [
            self._encode_plainly(values[w.slices]) for w in Window.whole(values.shape).split(shape)
        ]

    def _encode_plainly(self, chunk: Array) -> bytes:
        """Return a chunk as NumPy shuffles it and a library deflates it."""
        level, as_bytes = self._storage.gzip_level, chunk.reshape(-1, 1).copy().view(np.uint8)
        planes = np.ascontiguousarray(
            as_bytes.T if self._storage.shuffle else as_bytes.reshape(1, -1)
        )
        if not level:
            return planes.tobytes()
        return _stream(map(_deflater(level), planes), isal_zlib.adler32(planes.data))


class _FastEncoder:
    """One thread's encoder of tiles of one size: our own kernels, and ISA-L for what they leave."""

    def __init__(self, chunks: int, shape: tuple[int, int], itemsize: int) -> None:
        planes = Planes.allocate(chunks, shape, itemsize)
        self._planes, self._out = planes.data[..., : shape[0] * shape[1]], Deflated.allocate(planes)
        self._shuffle = bound(shuffle, planes)
        self._deflate = bound(deflate, planes, CoderScratch.allocate(), self._out)
        self._library = _deflater(1)

    def encode(self, values: Array, kept_bits: int) -> list[bytes]:
        self._shuffle(np.ascontiguousarray(values).view(f"i{values.itemsize}"), kept_bits)
        self._deflate()
        streams, (all_blocks, sizes, all_gaps, checksums) = [], self._out
        for chunk, gaps in enumerate(all_gaps.tolist()):
            blocks, pieces, done = all_blocks[chunk].data, list[bytes | memoryview](), 0
            for plane, gap in enumerate(gaps):
                if gap >= 0:
                    pieces += blocks[done:gap], self._library(self._planes[chunk, plane])
                    done = gap
            streams.append(_stream([*pieces, blocks[done : sizes[chunk]]], checksums[chunk]))
        return streams


def masked(values: Array, kept_bits: int) -> Array:
    """Return values with only the bits that are in a mask."""
    if kept_bits == ALL_BITS:
        return values
    return (values.view(f"i{values.itemsize}") & kept_bits).view(values.dtype)


def _deflater(level: int) -> Callable[[Array], bytes]:
    """Return a function that deflates a plane to blocks that need no other, and end on a byte."""
    is_fast = level <= _LAST_FAST_LEVEL
    library: Any = isal_zlib if is_fast else zlib
    compressor = library.compressobj(_ISAL_LEVEL if is_fast else level, library.DEFLATED, -15)
    return lambda plane: compressor.compress(plane) + compressor.flush(library.Z_FULL_FLUSH)


def _stream(blocks: Iterable[bytes | memoryview], checksum: int) -> bytes:
    """Return deflate's blocks as a zlib stream."""
    return b"".join([_ZLIB_HEADER, *blocks, _LAST_BLOCK, struct.pack(">I", checksum)])
