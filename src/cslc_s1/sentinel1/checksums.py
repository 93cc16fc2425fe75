"""The test of every file of a SAFE against its zip's CRCs, or its manifest's MD5s."""

import hashlib
import posixpath
from collections.abc import Iterable
from contextlib import closing

from cslc_s1.errors import InputError
from cslc_s1.sentinel1.archive import MANIFEST, SafeArchive
from cslc_s1.sentinel1.member_stream import open_member


def manifest_md5s(archive: SafeArchive) -> dict[str, str]:
    """Return the MD5 that the manifest gives for each member, present or not."""
    return {
        posixpath.normpath(location.attribute("href")): checksum.text().lower()
        for stream in archive.xml(MANIFEST).all(".//{*}dataObject/{*}byteStream")
        for location in stream.all("{*}fileLocation")
        for checksum in stream.all("{*}checksum[@checksumName='MD5']")
        if checksum.text().strip("0")  # the Copernicus Data Space leaves those of one burst blank
    }


def verify_member(archive: SafeArchive, member: str) -> None:
    """Raise `InputError` unless a zip's member has its CRC. A folder has none to compare."""
    if archive.zipped:
        with closing(open_member(archive, member)) as stream:
            stream.verify()


def verify_md5(archive: SafeArchive, member: str, expected: str) -> None:
    """Raise `InputError` unless a folder's file has the MD5 that the manifest gives."""
    try:
        with archive.file(member).open("rb") as file:
            found = hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False))
    except OSError as error:
        raise archive.damaged(member, error.strerror or str(error)) from error
    if found.hexdigest() != expected:
        raise InputError(
            f"{archive.label(member)} has the MD5 {found.hexdigest()}, where the manifest gives "
            f"{expected:.32}: it is damaged or was edited. Download the SAFE again."
        )


def data_members(members: Iterable[str]) -> list[str]:
    """Return those members that may hold pixels or annotation."""
    return [
        member
        for member in members
        if member.startswith(("annotation/", "measurement/"))
        and member.endswith((".xml", ".tiff", ".tif"))
    ]
