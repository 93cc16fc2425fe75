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
