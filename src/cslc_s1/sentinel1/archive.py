"""The files of a SAFE, and which belong to a burst. Nothing is unpacked to disk.

A SAFE is a folder, a zip, or what ASF's extractor gives of one.
"""

import functools
import itertools
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Self
from zipfile import ZipInfo

from cslc_s1.errors import InputError
from cslc_s1.io.files import walk
from cslc_s1.io.xml import LARGEST_XML_BYTES, XmlNode
from cslc_s1.io.zips import MOST_MEMBERS, ZIP_ERRORS, gdal_zip_path, read_entry, zip_entries
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.extracted import MANIFEST, Extract, extract_path


@dataclass(frozen=True, slots=True, kw_only=True)
class SafeArchive:
    """The members of a SAFE, named from the manifest's folder, as in `annotation/s1a-....xml`."""

    path: Path
    entries: dict[str, ZipInfo] | None  # of a zip, by their whole names
    root: str  # the manifest's folder inside the zip, with its closing slash
    members: tuple[str, ...]
    extract: Extract | None = None

    @classmethod
    def open(cls, path: Path) -> Self:
        """List a SAFE, given its zip, its folder, its manifest or a folder that holds only it.

        A burst's TIFF from the extractor gives that burst, and an XML all the bursts beside it.
        """
        path = path.parent if path.name == MANIFEST else path
        try:
            if file := extract_path(path):
                extract = Extract.open(file)
                held = tuple(sorted([*extract.members, *extract.measurements()]))
                return cls(path=file, entries=None, root="", members=held, extract=extract)
            entries = None if path.is_dir() else zip_entries(path)
            names = list(filter(_is_data, _folder_names(path) if entries is None else entries))
        except FileNotFoundError as error:
            message = f"{path} does not exist. Give the path of a SAFE folder or zip."
            raise InputError(message) from error
        except OSError as error:
            message = f"{path} cannot be read ({error.strerror}). Check its access."
            raise InputError(message) from error
        roots = [name.removesuffix(MANIFEST) for name in names if name.split("/")[-1] == MANIFEST]
        if len(roots) != 1:
            raise InputError(
                f"{path} holds {len(roots) or 'no'} {MANIFEST} files, where a SAFE has one. "
                "Give the folder or zip of one Sentinel-1 IW SLC product."
            )
        members = sorted(name.removeprefix(roots[0]) for name in names if name.startswith(roots[0]))
        return cls(path=path, entries=entries, root=roots[0], members=tuple(members))

    @property
    def zipped(self) -> bool:
        """Whether the SAFE is a zip."""
        return self.entries is not None

    @property
    def name(self) -> str:
        """The product's name, as far as file names tell it."""
        if self.extract:
            return self.extract.name
        return (PurePosixPath(self.root).name or self.path.name).split(".")[0]

    def read(self, member: str) -> bytes:
        """Return an XML member's bytes, or just enough to show that it is over the limit."""
        try:
            if self.extract:
                return self.extract.members[member][1]
            if self.entries is not None:
                return read_entry(self.path, self.entries[self.root + member], LARGEST_XML_BYTES)
            with self.file(member).open("rb") as file:
                # Python would allocate all that it is asked for.
                return file.read(min(os.fstat(file.fileno()).st_size, LARGEST_XML_BYTES + 1))
        except (OSError, KeyError, *ZIP_ERRORS) as error:
            raise self.damaged(member, str(error) or "it is cut short") from error

    def xml(self, member: str) -> XmlNode:
        """Return the root element of an XML member."""
        return _parsed(self.read(member), self.label(member))

    def file(self, member: str) -> Path:
        """Return the file of a member that is not in a zip. An extract has one only for pixels."""
        return (
            self.extract.measurements()[member] if self.extract else self.path / self.root / member
        )

    def first_line(self, burst: Burst) -> int:
        """Return the line of its TIFF at which a burst begins."""
        return 0 if self.extract else burst.index * burst.shape[0]

    def label(self, member: str) -> str:
        """Return a member's name in messages."""
        if self.extract:
            held = self.extract.members.get(member)
            return f"{held[0]} ({member})" if held else str(self.file(member))
        return f"{self.path}/{self.root}{member}"

    def gdal_path(self, member: str) -> str:
        """Return the name by which GDAL opens a member."""
        if not self.zipped:
            return str(self.file(member).absolute())
        return gdal_zip_path(self.path, self.root + member)

    def damaged(self, member: str, cause: str) -> InputError:
        """Return an error that names a member as unreadable, for a cause."""
        what = "it" if self.extract else "the SAFE"
        return InputError(f"{self.label(member)} cannot be read ({cause}). Download {what} again.")


_parsed = functools.lru_cache(maxsize=6)(XmlNode.parse)  # each burst of a date reads the same


def companion_member(archive: SafeArchive, burst: Burst, kind: str) -> str | None:
    """Return the name of a burst's `calibration`, `noise` or `rfi` member, or None."""
    swath = f"-iw{burst.swath}-slc-{burst.polarization.lower()}-"
    for member in archive.members:
        name = member.rpartition("/")[2]
        if name.startswith(f"{kind}-") and swath in name and name.endswith(".xml"):
            return member
    return None


def nearest_record(
    archive: SafeArchive, burst: Burst, kind: str, *paths: str
) -> tuple[XmlNode, XmlNode] | None:
    """Return a companion member's root, and its record nearest the burst's first line.

    The records are sought at `paths`. Return None if there is no such member or record.
    """
    member = companion_member(archive, burst, kind)
    if member is None:
        return None
    root = archive.xml(member)
    records = [record for path in paths for record in root.all(path)]
    if not records:
        return None
    return root, min(records, key=lambda record: abs(record.time("azimuthTime") - burst.start))


def _is_data(name: str) -> bool:
    """Return whether a member is part of the product, and not litter that macOS leaves."""
    return not any(part == "__MACOSX" or part.startswith("._") for part in name.split("/"))


def _folder_names(path: Path) -> list[str]:
    """Return the file names of the SAFE at `path`, or of the SAFEs directly inside it."""
    manifests = [path / MANIFEST]
    if not manifests[0].exists():
        manifests = list(path.glob(f"*/{MANIFEST}"))
        unpacked = {manifest.parent.stem for manifest in manifests}
        if zipped := [
            each for each in path.glob("S1*.zip") if each.name.split(".")[0] not in unpacked
        ]:
            raise InputError(
                f"{path} is a folder of products, such as {zipped[0].name}, and not one SAFE. "
                "Name each SAFE, or give the folder to `cslc_s1 stack`."
            )
    files = (file for each in manifests for file in _files_under(each.parent))
    return ["/".join(file.parts[len(path.parts) :]) for file in files]


def _files_under(top: Path) -> Iterator[Path]:
    files = list(itertools.islice(walk(top), MOST_MEMBERS + 1))
    if len(files) > MOST_MEMBERS:
        raise InputError(
            f"{top} holds more than {MOST_MEMBERS:,} files. Give the folder of one SAFE."
        )
    return filter(Path.is_file, files)
