"""The calibration, noise and RFI files that go with a swath's annotation. Any may be absent."""

from pathlib import PurePosixPath

from cslc_s1.burst import Burst
from cslc_s1.readers.archive import SafeArchive
from cslc_s1.readers.xml import XmlNode


def companion_member(archive: SafeArchive, burst: Burst, kind: str) -> str | None:
    """The member of the kind `calibration`, `noise` or `rfi` for a swath and polarization."""
    swath = f"-iw{burst.swath}-slc-{burst.polarization.lower()}-"
    for member in archive.members:
        name = PurePosixPath(member).name
        if name.startswith(f"{kind}-") and swath in name and name.endswith(".xml"):
            return member
    return None


def nearest_record(
    archive: SafeArchive, burst: Burst, kind: str, *paths: str
) -> tuple[XmlNode, XmlNode] | None:
    """A companion's root and, of its records at `paths`, the one nearest the burst's first line."""
    member = companion_member(archive, burst, kind)
    if member is None:
        return None
    root = XmlNode.parse(archive.read(member), archive.label(member))
    records = [record for path in paths for record in root.all(path)]
    if not records:
        return None
    return root, min(records, key=lambda record: abs(record.time("azimuthTime") - burst.start))
