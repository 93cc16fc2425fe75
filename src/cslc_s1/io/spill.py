"""A nameless file that holds a stretch of a stream, to spare reading the stream again."""

import contextlib
import os
import tempfile
from pathlib import Path

from cslc_s1.io.files import free_bytes, nearest_existing

_ROOM = 4  # times the stretch must be free, since the products need about twice as much


class Spill:
    """The bytes of a stream from `start` on, as far as they were added and the disk took them.

    The system removes the file however the process ends. A disk that fails costs only time.
    """

    def __init__(self, start: int, most_bytes: int, folder: Path) -> None:
        """Open a file in a folder, or in the nearest above it that exists, if that has room."""
        self._start, self._stop, self._end = start, start, start + most_bytes
        self._file = None
        with contextlib.suppress(OSError):
            place = nearest_existing(folder)
            if free_bytes(place) > _ROOM * most_bytes:
                self._file = tempfile.TemporaryFile(buffering=0, prefix=".", dir=place)  # noqa: SIM115

    def add(self, piece: bytes, offset: int) -> None:
        """Keep a piece of the stream, if it is the next of the stretch."""
        if self._file and offset == self._stop < self._end:
            try:
                self._stop += self._file.write(piece)
            except OSError:
                self.close()

    def read_into(self, buffer: memoryview, offset: int) -> bool:
        """Fill a buffer from an offset of the stream on, or return False if that is not kept."""
        if not self._file or not self._start <= offset <= self._stop - len(buffer):
            return False
        with contextlib.suppress(OSError):
            return os.preadv(self._file.fileno(), [buffer], offset - self._start) == len(buffer)
        return False

    def close(self) -> None:
        """Give the space back."""
        if self._file:
            self._file.close()
            self._file = None
