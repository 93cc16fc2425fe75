"""Bytes from anywhere in a large member of a SAFE, with no copy on disk."""

import os
import struct
import zipfile
from typing import cast

from isal import igzip_lib

from cslc_s1.readers.archive import SafeArchive

_LOCAL_HEADER = struct.Struct("<26xHH")  # ends with the lengths of the name and the extra field
_STEP_BYTES = 1 << 18
_INFLATE_ERROR = cast(type[Exception], igzip_lib.IsalError)


class MemberStream:
    """A member that is stored as it is, from byte `start` of a file."""

    def __init__(self, archive: SafeArchive, member: str, file: int, start: int, size: int) -> None:
        self._archive, self._member = archive, member
        self._file, self._start, self._size = file, start, size

    def read_into(self, buffer: memoryview, offset: int) -> None:
        """Fill `buffer` from `offset` on."""
        try:
            if offset + len(buffer) > self._size:
                raise EOFError
            self._fill(buffer, offset)
        except EOFError as error:
            raise self._archive.damaged(self._member, "it is cut short") from error
        except (OSError, _INFLATE_ERROR) as error:
            raise self._archive.damaged(self._member, str(error)) from error

    def close(self) -> None:
        os.close(self._file)

    def _fill(self, buffer: memoryview, offset: int) -> None:
        if os.preadv(self._file, [buffer], self._start + offset) < len(buffer):
            raise EOFError


class _DeflatedStream(MemberStream):
    """Inflates forward from where the last read ended; a step back starts over."""

    def __init__(self, archive: SafeArchive, member: str, file: int, start: int, size: int) -> None:
        super().__init__(archive, member, file, start, size)
        self._rewind()

    def _rewind(self) -> None:
        self._inflater = igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_DEFLATE)
        self._consumed = self._position = 0

    def _fill(self, buffer: memoryview, offset: int) -> None:
        if offset < self._position:
            self._rewind()
        while self._position < offset:
            self._inflate(min(offset - self._position, _STEP_BYTES))
        while buffer:
            piece = self._inflate(len(buffer))
            buffer[: len(piece)] = piece
            buffer = buffer[len(piece) :]

    def _inflate(self, most: int) -> bytes:
        packed = b""
        if self._inflater.needs_input:
            packed = os.pread(self._file, _STEP_BYTES, self._start + self._consumed)
            self._consumed += len(packed)
            if not packed:
                raise EOFError
        piece = self._inflater.decompress(packed, most)
        self._position += len(piece)
        return piece


def open_member(archive: SafeArchive, member: str) -> MemberStream | None:
    """None for a member that is zipped by any method but deflate."""
    if not archive.zipped:
        file = os.open(archive.path / archive.root / member, os.O_RDONLY)
        return MemberStream(archive, member, file, 0, os.fstat(file).st_size)
    with zipfile.ZipFile(archive.path) as zipped:
        entry = zipped.getinfo(archive.root + member)
    kinds = {zipfile.ZIP_STORED: MemberStream, zipfile.ZIP_DEFLATED: _DeflatedStream}
    if entry.compress_type not in kinds:
        return None
    file = os.open(archive.path, os.O_RDONLY)
    lengths = _LOCAL_HEADER.unpack(os.pread(file, _LOCAL_HEADER.size, entry.header_offset))
    start = entry.header_offset + _LOCAL_HEADER.size + sum(lengths)
    return kinds[entry.compress_type](archive, member, file, start, entry.file_size)
