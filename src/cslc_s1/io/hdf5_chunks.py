"""A dataset's chunks as they are stored, past HDF5's filters.

h5py keeps threads out of each other's way with one lock, but does not take it for these two calls.
Without it, they can deadlock with another thread that reads text from any file.
"""

import contextlib
import os
from collections.abc import Container
from typing import Any

import h5py

_LOCK = h5py.h5d.phil


def store_chunk(dataset: h5py.Dataset, corner: tuple[int, int], content: bytes) -> None:
    """Store the bytes of the chunk that starts at a row and column."""
    with _LOCK:
        dataset.id.write_direct_chunk(corner, content)


def stored_chunk(dataset: h5py.Dataset, corner: tuple[int, int]) -> tuple[int, bytes] | None:
    """Return a mask of a chunk's skipped filters, and its bytes; None if it was never stored."""
    try:
        with _LOCK:
            skipped_filters, content = dataset.id.read_direct_chunk(corner)
    except (OSError, RuntimeError, ValueError) as error:
        # Asking for a chunk's size goes through all the others, so HDF5's own words come first.
        if "not allocated" in str(error) or not dataset.id.get_chunk_info_by_coord(corner).size:
            return None
        raise
    return (skipped_filters, content) if content else None


class ChunkSource:
    """A dataset's stored chunks. Those that were expected are read past HDF5 and its lock."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset, self._descriptor = dataset, -1
        self._places: dict[tuple[int, int], Any] = {}

    def expect(self, corners: Container[tuple[int, int]]) -> None:
        """Find some chunks, and have the system start reading them and not the layers between."""

        def find(chunk: Any) -> None:
            if chunk.chunk_offset in corners:
                self._places[chunk.chunk_offset] = chunk
                place = chunk.byte_offset, chunk.size
                os.posix_fadvise(self._descriptor, *place, os.POSIX_FADV_WILLNEED)

        # Not every system or version of HDF5 can do this, and versions differ on whether an offset
        # counts a user block. What is not found here is left to HDF5.
        with contextlib.suppress(AttributeError, OSError, RuntimeError, ValueError):
            file = self._dataset.file
            if self._dataset.chunks and file.driver == "sec2" and not file.userblock_size:
                self._descriptor = file.id.get_vfd_handle()
                self._dataset.id.chunk_iter(find)

    def read(self, corner: tuple[int, int]) -> tuple[int, bytes] | None:
        """Return what `stored_chunk` does. The file must still be open."""
        if (chunk := self._places.get(corner)) is None:
            return stored_chunk(self._dataset, corner)
        return chunk.filter_mask, os.pread(self._descriptor, chunk.size, chunk.byte_offset)
