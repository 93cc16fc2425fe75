"""A local copy of an object that holds only the parts that were asked for."""

import io
import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cslc_s1.errors import OutputError
from cslc_s1.io.marked_copy import Span, blocks_of, runs_of
from cslc_s1.io.objects import RemoteFile, download
from cslc_s1.io.urls import Url

# Whole blocks are fetched, so that a reader's buffer never holds a hole that is filled later.
_BLOCK_BYTES = 1 << 16
_BYTES_A_REQUEST = 1 << 25

_log = logging.getLogger(__name__)


class PartialCopy(RemoteFile):
    """A sparse file of an object's size. What is read through this, or fetched, is also in it."""

    def __init__(self, url: Url, path: Path) -> None:
        super().__init__(url)
        self.path, self._held = path, set[int]()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("wb") as file:
                file.truncate(self.size)
        except OSError as error:
            raise self._no_room(error) from error
        self._is_whole = False
        if not self.serves_ranges():
            download(url, path)
            self.size, self._is_whole = path.stat().st_size, True

    def fetch(self, spans: Iterable[Span]) -> None:
        """Fill the copy between each pair of offsets, with one request for neighbours."""
        if self._is_whole:
            return
        wanted = blocks_of(((start, min(stop, self.size)) for start, stop in spans), _BLOCK_BYTES)
        for run in runs_of(wanted - self._held, _BLOCK_BYTES, _BYTES_A_REQUEST):
            content = self.piece(*run)
            try:
                with self.path.open("r+b") as file:
                    file.seek(run[0])
                    file.write(content)
            except OSError as error:
                raise self._no_room(error) from error
            self._held |= blocks_of([run], _BLOCK_BYTES)
            _log.debug("Fetched %s: %d bytes.", self.url, len(content))

    def readinto(self, buffer: Any) -> int:
        """Fetch the next bytes if need be, put them in a buffer, and return their number."""
        start = self.tell()
        self.fetch([(start, start + len(buffer))])
        with self.path.open("rb") as file:
            file.seek(start)
            count = file.readinto(buffer)
        self.seek(count, io.SEEK_CUR)
        return count

    def _no_room(self, error: OSError) -> OutputError:
        return OutputError(
            f"{self.url} cannot be copied to the scratch folder ({error.strerror}). "
            "Free some space, or choose another scratch_path."
        )
