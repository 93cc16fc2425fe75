"""A lasting copy of parts of a remote file, which itself tells what it lacks.

It has the file's size, and each block that was not fetched begins with a mark. So a hole is known
wherever the file is copied, with or without any record.
"""

import io
import os
from collections.abc import Callable, Iterable, Iterator, Set
from pathlib import Path

Span = tuple[int, int]  # the offsets between which some bytes lie

BLOCK_BYTES = 1 << 14
_MARK = b"cslc-s1 v1: block not fetched.\n\0"
_BYTES_A_REQUEST = 1 << 19
_REQUESTS_A_SYNC = 128


class MarkedCopy(io.FileIO):
    """A copy, open for reading and filling. What is read through this is fetched first."""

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
        runs = runs_of(blocks_of(spans, BLOCK_BYTES) & self.holes, BLOCK_BYTES, _BYTES_A_REQUEST)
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


def runs_of(blocks: Set[int], block_bytes: int, most_bytes: int) -> list[Span]:
    """Return some blocks as spans, with neighbours joined up to a size."""
    runs: list[Span] = []
    for start in sorted(block * block_bytes for block in blocks):
        joins = runs and runs[-1][1] == start and start - runs[-1][0] < most_bytes
        runs.append((runs.pop()[0] if joins else start, start + block_bytes))
    return runs
