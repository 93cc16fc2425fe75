"""Temporary files that hold part of a stream, so that it need not be inflated again."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from io import FileIO
from pathlib import Path

from cslc_s1.io.files import free_bytes, nearest_existing

_ROOM = 4  # times their size must be free, since the products need about twice as much
_FILE_BYTES = 1 << 27  # each file is deleted once the reads have passed it


class Spill:
    """The bytes of a stream from `start` on, as far as they were added and the disk took them.

    The system removes the files however the process ends. A disk that fails costs only time.
    """

    def __init__(self, start: int, most_bytes: int, folder: Path) -> None:
        """Get ready to write in a folder, or in the nearest above it, if that has room."""
        self._start = self._stop = self._end = start  # kept up to `_stop`, and wanted up to `_end`
        self._folder, self._files = nearest_existing(folder), dict[int, FileIO]()
        with contextlib.suppress(OSError):
            if free_bytes(folder) > _ROOM * most_bytes:
                self._end += most_bytes

    def add(self, piece: bytes, offset: int) -> None:
        """Keep a piece of the stream, if it follows the last and is still wanted."""
        if offset == self._stop < self._end:
            try:
                for number, _, part in _parts(memoryview(piece), offset - self._start):
                    if number not in self._files:
                        self._files[number] = tempfile.TemporaryFile(  # noqa: SIM115
                            buffering=0, prefix=".", dir=self._folder
                        )
                    if self._files[number].write(part) < len(part):
                        raise OSError("the disk is full")
                self._stop += len(piece)
            except OSError:
                self.close()

    def read_into(self, buffer: memoryview, offset: int) -> bool:
        """Fill a buffer from an offset of the stream on, or return False if that is not kept."""
        if not self._start <= offset <= self._stop - len(buffer):
            return False
        with contextlib.suppress(OSError, KeyError):
            return all(
                os.preadv(self._files[number].fileno(), [part], within) == len(part)
                for number, within, part in _parts(buffer, offset - self._start)
            )
        return False

    def forget_before(self, offset: int) -> None:
        """Delete the files that end before an offset of the stream."""
        for number in range((min(offset, self._stop) - self._start) // _FILE_BYTES):
            if file := self._files.pop(number, None):
                file.close()

    def close(self) -> None:
        """Delete all the files, and keep nothing more."""
        self._end = self._start
        while self._files:
            self._files.popitem()[1].close()


def _parts(content: memoryview, place: int) -> Iterator[tuple[int, int, memoryview]]:
    """Yield the number of each file that some bytes lie in, their place there, and those bytes."""
    while content:
        number, within = divmod(place, _FILE_BYTES)
        yield number, within, (part := content[: _FILE_BYTES - within])
        content, place = content[len(part) :], place + len(part)
