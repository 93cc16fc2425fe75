"""The files of a TerraSAR-X, TanDEM-X or PAZ delivery: a folder, a zip or a tar archive.

Nothing is unpacked to disk. No pixel of an archive is used before its checksum has been compared.
"""

import itertools
import re
import tarfile
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import IO, cast

from isal import igzip, igzip_lib

from cslc_s1.errors import InputError
from cslc_s1.io.files import first_bytes, walk
from cslc_s1.io.xml import LARGEST_XML_BYTES, XmlNode
from cslc_s1.io.zips import (
    MOST_MEMBERS,
    ZIP_ERRORS,
    check_method,
    gdal_zip_path,
    read_entry,
    zip_entries,
)

REMEDY = "Download the product again."
_MAIN_ANNOTATION = re.compile(r"(.*/)?(TSX|TDX|PAZ)\d_SAR_[^/]*\.xml", re.IGNORECASE)
_PRODUCT_ENDINGS = (".tar", ".gz", ".tgz", ".zip", ".safe")
_STEP_BYTES = 1 << 20
_GZIP_MAGIC = b"\x1f\x8b"
_TAR_ERRORS = (tarfile.TarError, EOFError, OSError, cast(type[Exception], igzip_lib.IsalError))


class Delivery(ABC):
    """One or more level 1b products, at any depth in a folder or an archive."""

    def __init__(self, path: Path, sizes: dict[str, int]) -> None:
        self.path = path
        self.sizes = sizes  # in bytes, of each member

    @staticmethod
    def open(path: Path) -> "Delivery | None":
        """List a delivery, given its folder, archive or main annotation; None for anything else."""
        start = first_bytes(path) if path.exists() else b""
        delivery: Delivery
        if path.is_dir():
            delivery = _Folder(path, walk(path, lambda folder: folder.suffix == ".SAFE"))
        elif start.startswith(b"PK"):
            delivery = _Zip(path)
        elif start.startswith(_GZIP_MAGIC) or (start and path.suffix.lower() == ".tar"):
            delivery = _Tar(path, gzipped=start.startswith(_GZIP_MAGIC))
            if not delivery.annotations:
                raise InputError(
                    f"{path} holds no TerraSAR-X, TanDEM-X or PAZ product. "
                    "If it holds a Sentinel-1 SAFE, unpack it first."
                )
        elif start and _MAIN_ANNOTATION.fullmatch(path.name):
            delivery = _Folder(path.parent, [path, *path.parent.glob("IMAGEDATA/*")])
        else:
            return None
        return delivery if delivery.annotations else None

    @property
    def annotations(self) -> list[str]:
        """The members that are the main annotation of a product."""
        return sorted(filter(_is_main_annotation, self.sizes))

    def label(self, member: str) -> str:
        """Return a member's name in messages."""
        return f"{self.path}/{member}"

    def xml(self, member: str) -> XmlNode:
        """Return the root element of a main annotation."""
        try:
            return XmlNode.parse(self._read(member), self.label(member))
        except (OSError, *ZIP_ERRORS) as error:
            raise self.damaged(member, str(error)) from error

    def damaged(self, member: str, cause: str) -> InputError:
        """Return an error that names a member as unreadable, for a cause."""
        return InputError(f"{self.label(member)} cannot be read ({cause}). {REMEDY}")

    @abstractmethod
    def checked_gdal_path(self, member: str) -> str:
        """Return the name by which GDAL opens a member, once any checksum of it has been met."""

    @abstractmethod
    def _read(self, member: str) -> bytes: ...


class _Folder(Delivery):
    def __init__(self, path: Path, files: Iterable[Path]) -> None:
        listed = list(itertools.islice(files, MOST_MEMBERS + 1))
        names = {file.relative_to(path).as_posix(): file for file in listed}
        super().__init__(path, {n: f.stat().st_size for n, f in names.items() if f.is_file()})
        if not self.annotations:
            return
        if len(listed) > MOST_MEMBERS:
            raise InputError(f"{path} holds more than {MOST_MEMBERS:,} files. Name each product.")
        # An archive may lie beside the folder that it was unpacked into. Any other would be missed.
        unpacked = {part for name in self.annotations for part in name.split("/")}
        for name in names:
            is_product = "/" not in name and name.lower().endswith(_PRODUCT_ENDINGS)
            if is_product and name.split(".")[0] not in unpacked:
                raise InputError(
                    f"{path} holds unpacked products beside others, such as {name}. "
                    "Name each product."
                )

    def checked_gdal_path(self, member: str) -> str:
        return str(self.path.absolute() / member)

    def _read(self, member: str) -> bytes:
        with (self.path / member).open("rb") as file:
            return file.read(LARGEST_XML_BYTES + 1)


class _Zip(Delivery):
    def __init__(self, path: Path) -> None:
        self._entries = zip_entries(path)
        super().__init__(path, {name: entry.file_size for name, entry in self._entries.items()})

    def checked_gdal_path(self, member: str) -> str:
        entry = self._entries[member]
        check_method(self.path, entry)
        try:
            with zipfile.ZipFile(self.path) as archive, archive.open(entry) as file:
                _read_to_end(file)
        except (OSError, *ZIP_ERRORS) as error:
            raise self.damaged(member, str(error) or "it is cut short") from error
        return gdal_zip_path(self.path, member)

    def _read(self, member: str) -> bytes:
        return read_entry(self.path, self._entries[member], LARGEST_XML_BYTES)


class _Tar(Delivery):
    """A tar archive. One pass lists it, keeps its main annotations and checks gzip's CRC."""

    def __init__(self, path: Path, *, gzipped: bool) -> None:
        super().__init__(path, {})
        self._gzipped = gzipped
        self._offsets: dict[str, int] = {}
        self._contents: dict[str, bytes] = {}
        try:
            with igzip.open(path) if gzipped else path.open("rb") as file:
                with tarfile.open(fileobj=file, mode="r:") as archive:
                    self._list(archive)
                if gzipped:
                    _read_to_end(file)
        except _TAR_ERRORS as error:
            raise InputError(f"{path} is not a whole tar archive ({error}). {REMEDY}") from error

    def _list(self, archive: tarfile.TarFile) -> None:
        for count, entry in enumerate(archive):
            if count >= MOST_MEMBERS:
                raise InputError(
                    f"{self.path} holds more than {MOST_MEMBERS:,} files. Unpack it first."
                )
            if entry.issparse():
                raise InputError(f"{self.path} holds sparse files. Unpack it first.")
            if not entry.isfile():
                continue
            name = entry.name.removeprefix("./")
            self.sizes[name], self._offsets[name] = entry.size, entry.offset_data
            if _is_main_annotation(name) and (file := archive.extractfile(entry)):
                self._contents[name] = file.read(LARGEST_XML_BYTES + 1)

    def checked_gdal_path(self, member: str) -> str:
        # GDAL's own /vsitar/ would inflate the whole archive once more, to list it.
        archive = f"{'/vsigzip/' if self._gzipped else ''}{self.path.absolute()}"
        return f"/vsisubfile/{self._offsets[member]}_{self.sizes[member]},{archive}"

    def _read(self, member: str) -> bytes:
        return self._contents[member]


def _is_main_annotation(name: str) -> bool:
    # DLR's deliveries have an index file of the same name in a folder "iif".
    if {"__MACOSX", "iif"} & set(name.split("/")) or name.lower().endswith("_iif.xml"):
        return False
    return bool(_MAIN_ANNOTATION.fullmatch(name))


def _read_to_end(file: IO[bytes]) -> None:
    """Read past the end of a compressed stream, which makes it compare its checksum."""
    while file.read(_STEP_BYTES):
        pass
