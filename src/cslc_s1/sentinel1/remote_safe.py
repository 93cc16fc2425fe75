"""A SAFE in object storage, as a local copy that gets only the bytes that its readers need."""

import contextlib
import posixpath
import re
import zipfile
from collections.abc import Collection, Mapping
from pathlib import Path

from cslc_s1.errors import InputError
from cslc_s1.geometry.window import Window
from cslc_s1.io.fingerprint import sampled_spans
from cslc_s1.io.objects import AbsentObjectError, RemoteFile, download, list_objects
from cslc_s1.io.partial_copy import SparseCopy
from cslc_s1.io.urls import Url
from cslc_s1.io.xml import XmlNode
from cslc_s1.io.zips import MOST_MEMBERS, ZIP_ERRORS
from cslc_s1.sentinel1.archive import MANIFEST, SafeArchive, companion_member
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.extracted import BURST_NAME
from cslc_s1.sentinel1.measurement import Pixels, measurement_member
from cslc_s1.sentinel1.pixels import PixelReader
from cslc_s1.sentinel1.stripmap import Stripmap
from cslc_s1.sentinel1.strips import Strips

_ANNOTATION = re.compile(r"annotation/[^/]*-iw(\d)-[^/]*\.xml")
_LONGEST_LOCAL_HEADER = 30 + 2 * 0xFFFF


class RemoteSafe:
    """A copy of a SAFE, zipped or not, whose files have their sizes but at first little else."""

    def __init__(self, url: Url, path: Path, swaths: Collection[int]) -> None:
        """Fetch the manifest, the annotation of some swaths, and what a fingerprint samples."""
        if url.name == MANIFEST:
            url, path = url.parent, path.parent
        names = _folder_members(url, path)
        self._copies = {path / name: SparseCopy(url / name, path / name) for name in names}
        self._zip = None if names else SparseCopy(url, path)
        for copy in self._copies.values():
            copy.fetch(sampled_spans(copy.size, in_folder=True))
        if self._zip:
            self._zip.fetch(sampled_spans(self._zip.size, in_folder=False))
            with contextlib.suppress(OSError, *ZIP_ERRORS):  # `SafeArchive` names the fault
                zipfile.ZipFile(self._zip).close()  # which reads the list of members
        self.archive = SafeArchive.open(path)
        self.fetch(MANIFEST)
        for match in filter(None, map(_ANNOTATION.fullmatch, self.archive.members)):
            if int(match[1]) in (*swaths, 2):  # every swath's bistatic correction needs IW2
                self.fetch(match[0])

    def fetch(self, member: str) -> None:
        """Fetch the whole of a member."""
        if self._zip and self.archive.entries:
            entry = self.archive.entries[self.archive.root + member]
            stop = entry.header_offset + _LONGEST_LOCAL_HEADER + entry.compress_size
            self._zip.fetch([(entry.header_offset, stop)])
        else:
            self._copy_of(member).fetch([(0, self._copy_of(member).size)])

    def fetch_companions(self, burst: Burst) -> None:
        """Fetch a burst's calibration, noise and RFI annotation."""
        for kind in ("calibration", "noise", "rfi"):
            if member := companion_member(self.archive, burst, kind):
                self.fetch(member)

    def fetch_pixels(self, burst: Burst, window: Window) -> None:
        """Fetch the lines of a window; from a zip, which only inflates forward, their TIFF."""
        member, first = measurement_member(self.archive, burst), self.archive.first_line(burst)
        lines = range(first + window.top, first + window.bottom)
        if not self._zip and lines and (strips := Strips.read(self._copy_of(member))):
            self._copy_of(member).fetch(strips.spans_of_lines(lines))
        else:
            self.fetch(member)

    def _copy_of(self, member: str) -> SparseCopy:
        return self._copies[self.archive.file(member)]


class FetchingReader(PixelReader):
    """A reader that first fetches what it reads of a remote SAFE, so that it never meets a hole."""

    def __init__(self, verify: bool, safes: Mapping[Path, RemoteSafe]) -> None:
        super().__init__(verify)
        self._safes = safes

    def read(self, burst: Burst | Stripmap, window: Window, out: Pixels | None = None) -> Pixels:
        """Return the digital numbers of a window that lies inside the burst."""
        if isinstance(burst, Burst) and (safe := self._safes.get(burst.acquisition.path)):
            safe.fetch_pixels(burst, window)
        return super().read(burst, window, out)


def fetch_extract(url: Url, path: Path, *, both_polarizations: bool) -> bool:
    """Fetch a burst from ASF's extractor with its XML, or return False if the address is none."""
    if not (named := BURST_NAME.fullmatch(path.stem)):
        return False
    download(url, path)
    own = named["polarization"]
    other = own[0] + {"V": "H", "H": "V"}[own[1]]
    for polarization in [own, other] if both_polarizations else [own]:
        for suffix in (".tif" if path.suffix == ".tif" else ".tiff", ".xml"):
            name = path.stem.replace(own, polarization) + suffix
            with contextlib.suppress(AbsentObjectError):  # the reader says what it lacks
                if name != path.name:
                    download(url.parent / name, path.with_name(name))
    return True


def _folder_members(url: Url, path: Path) -> list[str]:
    """Return the names of an unzipped SAFE's files, or none if the address is no folder."""
    if url.name.lower().endswith(".zip"):
        return []
    if url.scheme == "s3":
        names = list_objects(url)
        if len(names) > MOST_MEMBERS or sum(name.endswith(MANIFEST) for name in names) > 1:
            raise InputError(f"{url} holds more than one SAFE. Name each of them.")
        if names and not any(name.endswith(MANIFEST) for name in names):
            raise InputError(f"{url} holds no {MANIFEST}. Give the folder or zip of one SAFE.")
        return names
    if not url.name.upper().endswith(".SAFE"):
        return []
    # A web server lists nothing, but the manifest does. A copy may lack swaths that it names.
    download(url / MANIFEST, path / MANIFEST)
    manifest, names = XmlNode.parse((path / MANIFEST).read_bytes(), f"{url}/{MANIFEST}"), [MANIFEST]
    for location in manifest.all(".//{*}fileLocation"):
        name = posixpath.normpath(location.attribute("href"))
        if not name.startswith(("/", "..")):
            with contextlib.suppress(AbsentObjectError):
                RemoteFile(url / name).close()
                names.append(name)
    return names
