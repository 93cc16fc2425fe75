"""A dataset's chunks as they are stored, past HDF5's filters.

h5py keeps threads out of each other's way with one lock, but does not take it for these two calls.
Without it, they can deadlock with another thread that reads text from any file.
"""

import h5py

_LOCK = h5py.h5d.phil


def store_chunk(dataset: h5py.Dataset, corner: tuple[int, int], content: bytes) -> None:
    """Store the bytes of the chunk that starts at a row and column."""
    with _LOCK:
        dataset.id.write_direct_chunk(corner, content)


def stored_chunk(dataset: h5py.Dataset, corner: tuple[int, int]) -> tuple[int, bytes]:
    """Return a mask of the filters that were skipped for a chunk, and its bytes."""
    with _LOCK:
        return dataset.id.read_direct_chunk(corner)
