"""Bursts as ASF's extractor gives them: a TIFF each, beside an XML of their parent's metadata.

The XML holds the manifest and the annotation of every swath in one polarization, which are shown
here under their names in the SAFE. Only a TIFF's name tells which burst it is.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import Self

from lxml import etree

from cslc_s1.errors import InputError
from cslc_s1.io.xml import LARGEST_XML_BYTES, XmlNode
from cslc_s1.sentinel1.burst import Burst

MANIFEST = "manifest.safe"
_TIME = r"(?P<time>20\d\d[01]\d[0-3]\dT\d{6})"
_POLARIZATION, _CRC = "(?P<polarization>[HV]{2})", "(?P<parent>[0-9A-F]{4})"
BURST_NAME = re.compile(
    rf"S1_\d{{6}}_IW(?P<swath>[123])_{_TIME}_{_POLARIZATION}_{_CRC}-BURST", re.ASCII
)
PARENT_NAME = re.compile(
    rf"S1[A-Z]_IW_SLC__1S[SD][HV]_{_TIME}_\d{{8}}T\d{{6}}_\d{{6}}_[0-9A-F]{{6}}_{_CRC}", re.ASCII
)
_SHARED_XML_NAME = re.compile(f"(?P<name>{PARENT_NAME.pattern})_{_POLARIZATION}", re.ASCII)
_FOLDERS = {
    "product": "annotation",
    "calibration": "annotation/calibration",
    "noise": "annotation/calibration",
    "rfi": "annotation/rfi",
}
_ONE_PARENT = timedelta(minutes=5)  # beyond which the same four digits are another's
_NAMED_TIME_S = 1.3  # a name has whole seconds, and bursts are 2.76 s apart
_EXAMPLE = "S1_135523_IW2_20240408T015059_VV_CB5D-BURST.tiff"


@dataclass(frozen=True, slots=True)
class _NamedFile:
    """A TIFF or XML, with what its name tells."""

    path: Path
    parent: str  # the four digits that end the parent's name
    time: datetime
    polarization: str
    swath: int | None  # None for an XML that is named for the parent

    @classmethod
    def of(cls, path: Path) -> Self | None:
        burst = (
            BURST_NAME.fullmatch(path.stem) if path.suffix in (".tiff", ".tif", ".xml") else None
        )
        match = burst or (path.suffix == ".xml" and _SHARED_XML_NAME.fullmatch(path.stem))
        if not match:
            return None
        try:
            time = datetime.fromisoformat(match["time"])
        except ValueError:
            return None
        swath = int(burst["swath"]) if burst else None
        return cls(path, match["parent"], time, match["polarization"], swath)

    @property
    def is_xml(self) -> bool:
        return self.path.suffix == ".xml"

    def shares_parent(self, other: "_NamedFile") -> bool:
        return self.parent == other.parent and abs(self.time - other.time) < _ONE_PARENT

    def shows(self, swath: int | None, time: datetime) -> bool:
        return self.swath == swath and abs(self.time - time).total_seconds() < _NAMED_TIME_S


@dataclass(frozen=True, slots=True)
class Extract:
    """The TIFFs of one parent, and the members of its SAFE that their XMLs hold."""

    name: str  # the parent's
    tiffs: tuple[_NamedFile, ...]
    members: dict[str, tuple[Path, bytes]]  # the XML that holds each, and its content

    @classmethod
    def open(cls, path: Path) -> Self:
        """Read a TIFF's burst in each polarization beside it, or all the bursts of an XML."""
        given = _NamedFile.of(path)
        if given is None:
            raise InputError(
                f"{path} is not a zip file or a SAFE folder. If it is a burst from ASF's "
                f"extractor, give it back its name, such as {_EXAMPLE}: nothing else tells which "
                "burst it is."
            )
        path.stat()  # raises if the file is not there
        siblings = [
            file for file in _named_files(path.parent, given.parent) if file.shares_parent(given)
        ]
        xmls = {file.polarization: file.path for file in siblings if file.is_xml}
        if given.is_xml:
            xmls[given.polarization] = path
        elif given.polarization not in xmls:
            raise InputError(
                f"{path} has no XML beside it. Download {path.stem}.xml into the same folder."
            )
        tiffs = [
            file
            for file in siblings
            if not file.is_xml and file.polarization in xmls
            if given.is_xml or file.shows(given.swath, given.time)
        ]
        if not tiffs:
            raise InputError(
                f"{path} has no burst's TIFF beside it, with a name such as {_EXAMPLE}. "
                "Download one into the same folder."
            )
        members = {
            member: (xmls[polarization], content)
            for polarization in sorted({file.polarization for file in tiffs})
            for member, content in _members(xmls[polarization], polarization).items()
        }
        xml, manifest = members[MANIFEST]
        named = _SHARED_XML_NAME.fullmatch(xml.stem)
        name = (
            named["name"] if named else parent_name(XmlNode.parse(manifest, str(xml)), given.parent)
        )
        return cls(name, tuple(tiffs), members)

    @classmethod
    def of_xml(cls, path: Path, parent: str, polarization: str) -> Self:
        """Read an XML's members alone, before any TIFF is there."""
        members = _members(path, polarization)
        return cls(parent, (), {member: (path, content) for member, content in members.items()})

    def measurements(self) -> dict[str, Path]:
        """Return the first TIFF of each swath and polarization, by its name in the SAFE."""
        return {
            f"measurement/{PurePosixPath(member).stem}.tiff": file.path
            for file in reversed(self.tiffs)
            for member in self.members
            if member.count("/") == 1
            if f"-iw{file.swath}-slc-{file.polarization.lower()}-" in member
        }

    @property
    def swaths(self) -> set[int | None]:
        """The swaths that have a TIFF."""
        return {file.swath for file in self.tiffs}

    def held(self, annotated: Sequence[Burst]) -> list[Burst]:
        """Return those bursts of one polarization that have a TIFF, which becomes their path."""
        held, kinds = {}, {(burst.swath, burst.polarization) for burst in annotated}
        for file in self.tiffs:
            if (file.swath, file.polarization) not in kinds:
                continue
            burst = next((each for each in annotated if file.shows(each.swath, each.start)), None)
            if burst is None:
                raise InputError(
                    f"{file.path} is not among the bursts with data that "
                    f"{self.members[MANIFEST][0]} lists. Download both again."
                )
            if not is_burst_tiff(burst.acquisition.path):
                burst = replace(burst, acquisition=replace(burst.acquisition, path=file.path))
            held[burst.swath, burst.index] = burst
        return [held[place] for place in sorted(held)]


def is_burst_tiff(path: Path) -> bool:
    """Return whether a file is named as the extractor names a burst's TIFF."""
    return bool((file := _NamedFile.of(path)) and not file.is_xml)


def extract_path(path: Path) -> Path | None:
    """Return the TIFF or XML that a path means, or None if it may be a SAFE.

    A folder means its XML, if it holds the bursts of one parent.
    """
    if not path.is_dir():
        return path if path.suffix.lower() in (".tiff", ".tif", ".xml") else None
    files = [] if (path / MANIFEST).exists() else _named_files(path, "")
    if not all(file.shares_parent(files[0]) for file in files):
        raise InputError(
            f"{path} holds the bursts of several products. Name each TIFF, or give the folder to "
            "`cslc_s1 stack`."
        )
    return max(files, key=lambda file: file.is_xml).path if files else None


def parent_name(manifest: XmlNode, ending: str) -> str:
    """Return ESA's name for the product of a manifest, given the four digits that end it."""
    path = ".//{*}transmitterReceiverPolarisation"
    single_or_dual = "D" if len(manifest.all(path)) > 1 else "S"
    kind = single_or_dual + manifest.text(path)[:1]
    start, stop = (
        manifest.time(f".//{{*}}acquisitionPeriod/{{*}}{end}Time") for end in ("start", "stop")
    )
    orbit = manifest.integer(".//{*}orbitNumber[@type='start']")
    return (
        f"S1{manifest.text('.//{*}platform/{*}number')}_IW_SLC__1S{kind}_{start:%Y%m%dT%H%M%S}_"
        f"{stop:%Y%m%dT%H%M%S}_{orbit:06d}_{manifest.integer('.//{*}missionDataTakeID'):06X}_{ending}"
    )


def _named_files(folder: Path, part: str) -> list[_NamedFile]:
    """Return a folder's TIFFs and XMLs whose names hold a text."""
    names = sorted(name for name in os.listdir(folder) if part in name)  # noqa: PTH208
    return list(filter(None, (_NamedFile.of(folder / name) for name in names)))


def _members(path: Path, polarization: str) -> dict[str, bytes]:
    status = path.stat()
    return _parsed(path, polarization, (status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@lru_cache(maxsize=4)
def _parsed(path: Path, polarization: str, _version: tuple[int, ...]) -> dict[str, bytes]:
    with path.open("rb") as file:
        root = XmlNode.parse(file.read(LARGEST_XML_BYTES + 1), str(path))
    members = {MANIFEST: etree.tostring(root.one("manifest/*").element)}
    root.one(f"metadata/product[polarisation='{polarization}']")  # raises if there is none
    for tag, folder in _FOLDERS.items():
        for node in root.all(f"metadata/{tag}[polarisation='{polarization}']"):
            name = PurePosixPath(node.attribute("source_filename")).name
            content = node.one("content").element
            content.tag = tag
            members[f"{folder}/{name}"] = etree.tostring(content)
    return members
