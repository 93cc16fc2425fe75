"""The C allocator's settings for a process that makes and drops many arrays of a few megabytes."""

import contextlib
import ctypes
import functools

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's names
_LARGEST_KEPT_BYTES = 16 << 20


@functools.cache
def reuse_freed_memory() -> None:
    """Have glibc keep a tile's arrays for the next tile, in place of returning them to the system.

    Dask starts its workers with the opposite setting, under which every page of every tile faults.
    """
    with contextlib.suppress(OSError, AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_KEPT_BYTES)
