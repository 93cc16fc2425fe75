"""A dataset's chunks as they are stored, past HDF5's filters.

h5py keeps threads out of each other's way with one lock, but does not take it for these two calls.
Without it, they can deadlock with another thread that reads text from any file.
"""

import contextlib
import functools
import os
from collections.abc import Iterable
from typing import Any

import h5py

_Index = dict[tuple[int, int], Any]  # h5py's `StoreInfo` of each chunk, by its corner

_LOCK = h5py.h5d.phil
_KEPT_INDEXES = 32  # more images than lie across a track, at under 1 MB each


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
    """A dataset's stored chunks. Once any are expected, all are read past HDF5 and its lock."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset, self._descriptor, self._index = dataset, -1, _Index()

    def expect(self, corners: Iterable[tuple[int, int]]) -> None:
        """Have the system start reading some chunks, and not the other layers between them."""
        # Not every system or version of HDF5 can do this, and versions differ on whether an offset
        # counts a user block. The reading is then left to HDF5.
        with contextlib.suppress(AttributeError, OSError, RuntimeError, ValueError):
            file = self._dataset.file
            if self._dataset.chunks and file.driver == "sec2" and not file.userblock_size:
                self._descriptor = file.id.get_vfd_handle()
                self._index = _index_of(self._dataset, os.fstat(self._descriptor))
                for chunk in filter(None, map(self._index.get, sorted(corners))):
                    place = chunk.byte_offset, chunk.size
                    os.posix_fadvise(self._descriptor, *place, os.POSIX_FADV_WILLNEED)

    def read(self, corner: tuple[int, int]) -> tuple[int, bytes] | None:
        """Return what `stored_chunk` does. The file must still be open."""
        if not self._index:
            return stored_chunk(self._dataset, corner)
        if (chunk := self._index.get(corner)) is None:
            return None
        return chunk.filter_mask, os.pread(self._descriptor, chunk.size, chunk.byte_offset)


def _index_of(dataset: h5py.Dataset, file: os.stat_result) -> _Index:
    """Return where a dataset's chunks lie. That is kept, since a mosaic opens a file many times."""
    version = file.st_dev, file.st_ino, file.st_size, file.st_mtime_ns, file.st_ctime_ns
    with _LOCK:
        if not (index := _kept_index(version, dataset.name)):
            chunks: list[Any] = []
            dataset.id.chunk_iter(chunks.append)
            index.update((chunk.chunk_offset, chunk) for chunk in chunks)
    return index


@functools.lru_cache(_KEPT_INDEXES)
def _kept_index(version: tuple[int, ...], name: str) -> _Index:
    """Return the index of a dataset in one version of a file, which is empty at first."""
    return {}
