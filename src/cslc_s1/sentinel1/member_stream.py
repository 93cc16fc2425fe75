"""Bytes from anywhere in a large member of a SAFE, which is never unpacked as a whole."""

import os
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import cast

from isal import igzip_lib, isal_zlib

from cslc_s1.errors import InputError
from cslc_s1.io.zips import check_method
from cslc_s1.sentinel1.archive import SafeArchive
from cslc_s1.sentinel1.spill import Spill
from cslc_s1.threads import thread_pool

_LOCAL_HEADER = struct.Struct("<4s22xHH")  # signature; lengths of the name and the extra field
_STEP_BYTES = 1 << 22  # each step waits for the GIL five times
_INFLATE_ERROR = cast(type[Exception], igzip_lib.IsalError)


class MemberStream:
    """A random-access reader of an uncompressed member that begins at byte `start` of a file."""

    def __init__(self, archive: SafeArchive, member: str, file: int, start: int, size: int) -> None:
        self._archive, self._member = archive, member
        self._file, self._start, self.size = file, start, size
        status = os.fstat(file)
        self.version = status.st_ino, status.st_size, status.st_ctime_ns  # tells a changed file
        self._fault = ""

    def read_into(self, buffer: memoryview, offset: int) -> None:
        """Fill `buffer` from `offset` on. Once a fault is found, every read fails."""
        with self._reading():
            if offset + len(buffer) > self.size:
                raise EOFError
            self._fill(buffer, offset)

    def verify(self, threads: int = 1) -> None:
        """Raise `InputError` unless the whole member has the CRC that its zip lists, if any."""
        if (entries := self._archive.entries) is None:
            return
        with self._reading():
            if self._whole_crc(threads) != entries[self._archive.root + self._member].CRC:
                raise zipfile.BadZipFile("its checksum is wrong, so any part of it may be damaged")

    def keep_next(self, count: int, folder: Path) -> None:
        """Keep, in a folder, bytes after the last read that would be slow to come back to."""

    def forget_before(self, offset: int) -> None:
        """Drop what was kept from before an offset, since the reads have moved on."""

    def cancel(self) -> None:
        """Make `verify` fail soon on another thread, and every read after it."""
        self._fault = "reading it was cancelled"

    def close(self) -> None:
        """Close the underlying file."""
        os.close(self._file)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        if self._fault:
            raise self._archive.damaged(self._member, self._fault)
        try:
            yield
        except (EOFError, OSError, zipfile.BadZipFile, _INFLATE_ERROR) as error:
            self._fault = "it is cut short" if isinstance(error, EOFError) else str(error)
            raise self._archive.damaged(self._member, self._fault) from None

    def _fill(self, buffer: memoryview, offset: int) -> None:
        if os.preadv(self._file, [buffer], self._start + offset) < len(buffer):
            raise EOFError

    def _whole_crc(self, threads: int) -> int:
        buffer, crc = memoryview(bytearray(_STEP_BYTES)), 0
        for offset in range(0, self.size, _STEP_BYTES):
            self.read_into(piece := buffer[: self.size - offset], offset)
            crc = isal_zlib.crc32(piece, crc)
        return crc


class _DeflatedStream(MemberStream):
    """A reader of a deflated member. It inflates on from the last read; a step back starts over.

    The CRC grows as it goes, so that `verify` inflates only what follows the last read.
    """

    def __init__(self, archive: SafeArchive, member: str, file: int, start: int, size: int) -> None:
        super().__init__(archive, member, file, start, size)
        self._spill: Spill | None = None
        self._rewind()

    def keep_next(self, count: int, folder: Path) -> None:
        most_bytes = min(count, self.size - self._position)
        self._spill = self._spill or Spill(self._position, most_bytes, folder)

    def forget_before(self, offset: int) -> None:
        if self._spill:
            self._spill.forget_before(offset)

    def close(self) -> None:
        if self._spill:
            self._spill.close()
        super().close()

    def _rewind(self) -> None:
        self._inflater = igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_DEFLATE)
        self._consumed = self._position = self._crc = 0

    def _whole_crc(self, threads: int) -> int:
        with thread_pool(threads) as pool:  # takes a piece's CRC while the next is inflated
            noting = pool.submit(self._note, b"", self._position)
            while (offset := self._position) < self.size:
                with self._reading():  # which lets a cancellation in
                    piece = self._inflate(min(self.size - offset, _STEP_BYTES))
                noting.result()
                noting = pool.submit(self._note, piece, offset)
            noting.result()
        return self._crc

    def _skip_to(self, offset: int) -> None:
        while self._position < offset:
            with self._reading():
                self._next(min(offset - self._position, _STEP_BYTES))

    def _fill(self, buffer: memoryview, offset: int) -> None:
        if self._spill and self._spill.read_into(buffer, offset):
            return
        if offset < self._position:
            self._rewind()
        self._skip_to(offset)
        while buffer:
            piece = self._next(len(buffer))
            buffer[: len(piece)] = piece
            buffer = buffer[len(piece) :]

    def _next(self, most: int) -> bytes:
        offset = self._position
        self._note(piece := self._inflate(most), offset)
        return piece

    def _note(self, piece: bytes, offset: int) -> None:
        """Add a piece to the CRC, and keep it if it is wanted later."""
        self._crc = isal_zlib.crc32(piece, self._crc)
        if self._spill:
            self._spill.add(piece, offset)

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


def open_member(archive: SafeArchive, member: str) -> MemberStream:
    """Open a member for random access."""
    try:
        if archive.entries is None:
            file = os.open(archive.file(member), os.O_RDONLY)
            return MemberStream(archive, member, file, 0, os.fstat(file).st_size)
        entry = archive.entries[archive.root + member]
        check_method(archive.path, entry)
        start = _data_start(archive, member, entry)
        file = os.open(archive.path, os.O_RDONLY)
    except OSError as error:
        message = f"{archive.label(member)} cannot be read ({error.strerror}). Check its access."
        raise InputError(message) from error
    if entry.compress_type == zipfile.ZIP_STORED:
        return MemberStream(archive, member, file, start, entry.file_size)
    return _DeflatedStream(archive, member, file, start, entry.file_size)


def _data_start(archive: SafeArchive, member: str, entry: zipfile.ZipInfo) -> int:
    with archive.path.open("rb") as file:
        file.seek(entry.header_offset)
        header = file.read(_LOCAL_HEADER.size).ljust(_LOCAL_HEADER.size)
    signature, *lengths = _LOCAL_HEADER.unpack(header)
    if signature != b"PK\3\4":
        raise archive.damaged(member, "it is not where the zip's list says")
    return entry.header_offset + _LOCAL_HEADER.size + sum(lengths)
