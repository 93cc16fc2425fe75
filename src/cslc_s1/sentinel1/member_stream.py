"""Bytes from anywhere in a large member of a SAFE, with no copy on disk."""

import os
import struct
import zipfile
from typing import cast

from isal import igzip_lib, isal_zlib

from cslc_s1.errors import InputError
from cslc_s1.sentinel1.archive import SafeArchive

_LOCAL_HEADER = struct.Struct("<4s22xHH")  # signature; lengths of the name and the extra field
_STEP_BYTES = 1 << 18
_TAIL_BYTES = 16 << 20  # 160 lines: more than follow the last valid one of a swath
_INFLATE_ERROR = cast(type[Exception], igzip_lib.IsalError)


class MemberStream:
    """A random-access reader of an uncompressed member that begins at byte `start` of a file."""

    def __init__(self, archive: SafeArchive, member: str, file: int, start: int, size: int) -> None:
        self._archive, self._member = archive, member
        self._file, self._start, self.size = file, start, size
        self._fault = ""

    def read_into(self, buffer: memoryview, offset: int) -> None:
        """Fill `buffer` from `offset` on. Once a fault is found, every read fails."""
        try:
            if offset + len(buffer) > self.size:
                raise EOFError
            if not self._fault:
                self._fill(buffer, offset)
        except EOFError:
            self._fault = "it is cut short"
        except (OSError, zipfile.BadZipFile, _INFLATE_ERROR) as error:
            self._fault = str(error)
        if self._fault:
            raise self._archive.damaged(self._member, self._fault)

    def close(self) -> None:
        """Close the underlying file."""
        os.close(self._file)

    def _fill(self, buffer: memoryview, offset: int) -> None:
        if os.preadv(self._file, [buffer], self._start + offset) < len(buffer):
            raise EOFError


class _DeflatedStream(MemberStream):
    """A reader of a deflated member. It inflates on from the last read; a step back starts over.

    A zip has one checksum for a whole member, so it is compared when a read comes near the end.
    """

    def __init__(
        self, archive: SafeArchive, member: str, file: int, start: int, entry: zipfile.ZipInfo
    ) -> None:
        super().__init__(archive, member, file, start, entry.file_size)
        self._expected_crc = entry.CRC
        self._tail = memoryview(b"")  # the member's last bytes, once they are checked
        self._rewind()

    def _rewind(self) -> None:
        self._inflater = igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_DEFLATE)
        self._consumed = self._position = self._crc = 0

    def _fill(self, buffer: memoryview, offset: int) -> None:
        tail_start = max(self.size - _TAIL_BYTES, 0)
        before = min(max(tail_start - offset, 0), len(buffer))
        if before:
            self._inflate_into(buffer[:before], offset)
        if rest := buffer[before:]:
            self._tail = self._tail or self._checked_from(tail_start)
            rest[:] = self._tail[offset + before - tail_start :][: len(rest)]

    def _checked_from(self, offset: int) -> memoryview:
        tail = memoryview(bytearray(self.size - offset))
        self._inflate_into(tail, offset)
        if self._crc != self._expected_crc:
            raise zipfile.BadZipFile("its checksum is wrong, so any of its bursts may be damaged")
        return tail

    def _inflate_into(self, buffer: memoryview, offset: int) -> None:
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
        self._crc = isal_zlib.crc32(piece, self._crc)
        return piece


def open_member(archive: SafeArchive, member: str) -> MemberStream | None:
    """Open a member for random access. Return None if it is zipped by any method but deflate."""
    try:
        if archive.entries is None:
            file = os.open(archive.path / archive.root / member, os.O_RDONLY)
            return MemberStream(archive, member, file, 0, os.fstat(file).st_size)
        entry = archive.entries[archive.root + member]
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            return None
        start = _data_start(archive, member, entry)
        file = os.open(archive.path, os.O_RDONLY)
    except OSError as error:
        message = f"{archive.label(member)} cannot be read ({error.strerror}). Check its access."
        raise InputError(message) from error
    if entry.compress_type == zipfile.ZIP_STORED:
        return MemberStream(archive, member, file, start, entry.file_size)
    return _DeflatedStream(archive, member, file, start, entry)


def _data_start(archive: SafeArchive, member: str, entry: zipfile.ZipInfo) -> int:
    with archive.path.open("rb") as file:
        file.seek(entry.header_offset)
        header = file.read(_LOCAL_HEADER.size).ljust(_LOCAL_HEADER.size)
    signature, *lengths = _LOCAL_HEADER.unpack(header)
    if signature != b"PK\3\4":
        raise archive.damaged(member, "it is not where the zip's list says")
    return entry.header_offset + _LOCAL_HEADER.size + sum(lengths)
