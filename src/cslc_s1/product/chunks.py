"""Chunks as HDF5's shuffle and gzip filters would leave them, made on our own threads."""

import struct
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from isal import isal_zlib

from cslc_s1.arrays import Array

_ZLIB_HEADER = b"\x78\x01"
_LAST_FAST_LEVEL = 4


@dataclass(frozen=True, slots=True, kw_only=True)
class Storage:
    """How a raster lies in the file."""

    chunk_shape: tuple[int, int]
    gzip_level: int | None  # None for no compression
    shuffle: bool


def encode_chunk(values: Array, storage: Storage) -> bytes:
    """The bytes to store for one whole chunk."""
    as_bytes = np.ascontiguousarray(values).reshape(-1, 1).view(np.uint8)
    planes = np.ascontiguousarray(as_bytes.T if storage.shuffle else as_bytes.reshape(1, -1))
    if storage.gzip_level is None:
        return planes.tobytes()
    # Each plane of bytes has statistics of its own, and a flush gives it a code of its own.
    fast = storage.gzip_level <= _LAST_FAST_LEVEL
    library: Any = isal_zlib if fast else zlib
    compressor = library.compressobj(1 if fast else storage.gzip_level, library.DEFLATED, -15)
    pieces = [_ZLIB_HEADER]
    for plane in planes:
        pieces += compressor.compress(plane), compressor.flush(library.Z_FULL_FLUSH)
    return b"".join([*pieces, compressor.flush(), struct.pack(">I", isal_zlib.adler32(planes))])
