"""Local copies that have a remote file's size, but hold only the parts that were asked for.

A `SparseCopy` serves one run on a SAFE of several GB. A `MarkedCopy` is a burst's download, which
later runs read and fill further.
"""

import io
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Set
from pathlib import Path
from typing import Any

from cslc_s1.errors import OutputError
from cslc_s1.io.objects import RemoteFile, download
from cslc_s1.io.urls import Url

Span = tuple[int, int]  # the offsets between which some bytes lie

# Whole blocks are fetched, so that a reader's buffer never holds a hole that is filled later.
_SPARSE_BLOCK_BYTES = 1 << 16
_SPARSE_REQUEST_BYTES = 1 << 25

BLOCK_BYTES = 1 << 14  # of a marked copy; this and the mark are a stored format
_MARK = b"cslc-s1 v1: block not fetched.\n\0"
_MARKED_REQUEST_BYTES = 1 << 19
_REQUESTS_A_SYNC = 128

_log = logging.getLogger(__name__)


class SparseCopy(RemoteFile):
    """A temporary copy of an object, whose holes take no space and are known only in memory.

    What is read through this object is fetched first.
    """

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
        wanted = blocks_of(
            ((start, min(stop, self.size)) for start, stop in spans), _SPARSE_BLOCK_BYTES
        )
        for run in _runs_of(wanted - self._held, _SPARSE_BLOCK_BYTES, _SPARSE_REQUEST_BYTES):
            content = self.piece(*run)
            try:
                with self.path.open("r+b") as file:
                    file.seek(run[0])
                    file.write(content)
            except OSError as error:
                raise self._no_room(error) from error
            self._held |= blocks_of([run], _SPARSE_BLOCK_BYTES)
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


class MarkedCopy(io.FileIO):
    """A lasting copy, in which each block that was not fetched begins with a mark.

    So a hole is known wherever the file is copied, with or without any record. What is read
    through this object is fetched first.
    """

    def __init__(self, path: Path, pieces: Callable[[list[Span]], Iterator[bytes]]) -> None:
        """Open a copy. `pieces` yields the remote bytes of some spans, in their order."""
        super().__init__(path, "r+")
        self._pieces, self.holes = pieces, holes_in(path)
        self.size = os.fstat(self.fileno()).st_size

    def begin(self, size: int) -> None:
        """Make this the copy of a file of some size, of which nothing is fetched."""
        self.truncate(0)
        self.size, self.holes = size, blocks_of([(0, size)], BLOCK_BYTES)
        for block in self.holes:
            self._write_at(block * BLOCK_BYTES, _MARK)
        self.truncate(size)

    def fetch(self, spans: Iterable[Span]) -> None:
        """Fill the holes in some spans. A mark goes only once the rest of its block is on disk."""
        runs = _runs_of(
            blocks_of(spans, BLOCK_BYTES) & self.holes, BLOCK_BYTES, _MARKED_REQUEST_BYTES
        )
        for first in range(0, len(runs), _REQUESTS_A_SYNC):
            batch = [(a, min(b, self.size)) for a, b in runs[first : first + _REQUESTS_A_SYNC]]
            heads = {}
            for (start, _), content in zip(batch, self._pieces(batch), strict=True):
                for at in range(0, len(content), BLOCK_BYTES):
                    middle = at + len(_MARK)
                    heads[start + at] = content[at:middle]
                    self._write_at(start + middle, content[middle : at + BLOCK_BYTES])
            os.fsync(self.fileno())
            for start, head in heads.items():
                self._write_at(start, head)
                self.holes.remove(start // BLOCK_BYTES)

    def read(self, size: int | None = -1, /) -> bytes:
        """Fetch the next bytes if need be, and return them."""
        start = self.tell()
        stop = self.size if size is None or size < 0 else min(start + size, self.size)
        self.fetch([(start, stop)])
        return super().read(max(stop - start, 0))

    def _write_at(self, start: int, content: bytes) -> None:
        while content:  # a disk that fills takes a part, and refuses only the next write
            count = os.pwrite(self.fileno(), content, start)
            start, content = start + count, content[count:]


def holes_in(path: Path) -> set[int]:
    """Return the numbers of a file's blocks that were not fetched; none for any ordinary file."""
    with path.open("rb", buffering=0) as file:
        starts = range(0, os.fstat(file.fileno()).st_size, BLOCK_BYTES)
        return {
            block
            for block, start in enumerate(starts)
            if os.pread(file.fileno(), len(_MARK), start) == _MARK
        }


def blocks_of(spans: Iterable[Span], block_bytes: int) -> set[int]:
    """Return the numbers of the blocks that hold some spans."""
    return {
        block
        for start, stop in spans
        for block in range(start // block_bytes, -(-stop // block_bytes))
    }


def _runs_of(blocks: Set[int], block_bytes: int, most_bytes: int) -> list[Span]:
    """Return some blocks as spans, with neighbours joined up to a size."""
    runs: list[Span] = []
    for start in sorted(block * block_bytes for block in blocks):
        if runs and runs[-1][1] == start and start - runs[-1][0] < most_bytes:
            runs[-1] = runs[-1][0], start + block_bytes
        else:
            runs.append((start, start + block_bytes))
    return runs
