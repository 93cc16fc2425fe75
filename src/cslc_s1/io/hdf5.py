"""A new HDF5 file that fails with an ordinary `OSError` when the disk fills.

HDF5 crashes the process if a write fails while it closes something. So nothing is left buffered for
a close to write, and a file that has failed is closed into the null device.
"""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

import h5py
from h5py import h5f, h5p

from cslc_s1.io.atomic import writing_back

_WRITE_BACK_BYTES = 8 << 20
_ERRNO = re.compile(r"errno = (\d+)")


@contextlib.contextmanager
def create_hdf5(path: Path, threads: int) -> Iterator[h5py.File]:
    """Create an HDF5 file and yield it, open for writing. A full disk raises `OSError`.

    If the job may use several `threads`, one more syncs the file while it grows.
    """
    access = h5p.create(h5p.FILE_ACCESS)
    access.set_libver_bounds(h5f.LIBVER_EARLIEST, h5f.LIBVER_LATEST)
    access.set_sieve_buf_size(0)
    access.set_cache(0, 1, 0, 1.0)
    access.set_file_locking(False, True)  # a draft has one writer, and many shared disks no locks
    creation = h5p.create(h5p.FILE_CREATE)
    creation.set_obj_track_times(False)
    file = h5py.File(h5f.create(os.fsencode(path), fcpl=creation, fapl=access))
    try:
        with writing_back(path) if threads > 1 else contextlib.nullcontext():
            yield file
            file.flush()
    except BaseException as error:
        _abandon(file)
        if isinstance(error, RuntimeError | ValueError) and (found := _ERRNO.search(str(error))):
            raise OSError(int(found[1]), os.strerror(int(found[1]))) from error
        raise
    file.close()


class WriteBack:
    """Starts a growing file on its way to the disk, for a job that has no thread to sync it."""

    def __init__(self, file: h5py.File) -> None:
        self._file, self._sent_bytes = file.id, file.id.get_filesize()

    def keep_up(self) -> None:
        """Have the system write out what was added, without waiting, once that is enough."""
        new_bytes = self._file.get_filesize() - self._sent_bytes
        if new_bytes >= _WRITE_BACK_BYTES and hasattr(os, "posix_fadvise"):
            # Linux starts writing such pages, and keeps them cached since they are not clean yet.
            with contextlib.suppress(OSError):
                descriptor = self._file.get_vfd_handle()
                os.posix_fadvise(descriptor, self._sent_bytes, new_bytes, os.POSIX_FADV_DONTNEED)
            self._sent_bytes += new_bytes


def _abandon(file: h5py.File) -> None:
    with Path(os.devnull).open("r+b") as nowhere:
        os.dup2(nowhere.fileno(), file.id.get_vfd_handle())
    # The null device cannot be truncated, which HDF5 does last.
    with contextlib.suppress(OSError, RuntimeError):
        file.close()
