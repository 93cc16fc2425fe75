"""The list and the small members of a zip, within limits."""

import io
import struct
import zipfile
import zlib
from pathlib import Path

from cslc_s1.errors import InputError

MOST_MEMBERS = 10_000  # a SAFE has about 60
# What the standard library raises for a damaged zip.
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, struct.error, EOFError, ValueError, RuntimeError)

_LARGEST_LIST_BYTES = 8 << 20
_LARGEST_MEMBER_BYTES = 32 << 30  # a swath's pixels take 1.3 GB
_ENCRYPTED = 0x1


class _ListOnly(io.FileIO):
    """A file that stops `zipfile` before it loads a list of millions of members."""

    def read(self, size: int | None = -1, /) -> bytes:
        if (size or 0) > _LARGEST_LIST_BYTES:
            raise _too_many(Path(str(self.name)))
        return super().read(size)


def zip_entries(path: Path) -> dict[str, zipfile.ZipInfo]:
    """Return a zip's members by name, with forward slashes.

    Raise OSError if it cannot be opened.
    """
    try:
        with _ListOnly(path) as file, zipfile.ZipFile(file) as archive:
            entries = archive.infolist()
    except ZIP_ERRORS as error:
        with path.open("rb") as start:
            if start.read(2) not in (b"PK", b""):
                raise InputError(f"{path} is not a zip file. Check its path.") from error
        raise InputError(f"{path} is not a whole zip file ({error}). Download it again.") from error
    if len(entries) > MOST_MEMBERS:
        raise _too_many(path)
    named = {entry.filename.replace("\\", "/").removeprefix("./"): entry for entry in entries}
    for name, entry in named.items():
        _check(path, name, entry)
    return named


def read_entry(path: Path, entry: zipfile.ZipInfo, limit_bytes: int) -> bytes:
    """Return a member with its checksum checked; of a larger one, the limit and one byte more."""
    check_method(path, entry)  # the standard library expands the others without any bound
    with zipfile.ZipFile(path) as archive, archive.open(entry) as member:
        return member.read(limit_bytes + 1)


def gdal_zip_path(path: Path, member: str) -> str:
    """Return the name by which GDAL opens a member of a zip."""
    # Braces let a zip have any name, but GDAL cannot escape those in the name itself.
    name = str(path)
    quoted = name if "{" in name or "}" in name else f"{{{name}}}"
    return f"/vsizip/{quoted}/{member}"


def check_method(path: Path, entry: zipfile.ZipInfo) -> None:
    """Refuse a member that is neither stored nor deflated."""
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{path} is compressed by another method than deflate. Unzip it first.")


def _check(path: Path, name: str, entry: zipfile.ZipInfo) -> None:
    if entry.flag_bits & _ENCRYPTED:
        raise InputError(f"{path} is encrypted. Unzip it with its password first.")
    if name.startswith("/") or ".." in name.split("/"):
        raise InputError(
            f"{path} has a member whose name leads outside it, {name!r:.90}. Download it again."
        )
    if entry.file_size > _LARGEST_MEMBER_BYTES:
        raise InputError(
            f"{path} has a member that expands to more than {_LARGEST_MEMBER_BYTES >> 30} GiB, "
            f"{name!r:.90}. Download it again."
        )


def _too_many(path: Path) -> InputError:
    return InputError(
        f"{path} holds more than {MOST_MEMBERS:,} files. Give the zip of one product."
    )
