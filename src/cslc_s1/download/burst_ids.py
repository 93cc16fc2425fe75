"""The true IDs of a parent's bursts, from the extractor's XML.

Before IPF 3.40 the annotation has no IDs. ASF computes them from the annotated time of the
ascending node, which is sometimes wrong, whereas ours follow from the orbit.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from cslc_s1.burst_db.ids import BURST_NUMBERS, identify
from cslc_s1.download.records import download_record, record_download
from cslc_s1.download.search import Granule
from cslc_s1.errors import InputError
from cslc_s1.sentinel1.annotation import read_swath
from cslc_s1.sentinel1.archive import SafeArchive
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.extracted import Extract
from cslc_s1.sentinel1.safe import SWATHS, read_acquisition

_BURSTS = "bursts"


def record_burst_ids(xml: Path, granule: Granule) -> None:
    """Put the index and start of each burst ID into an XML's record, so that it is read once."""
    if _recorded(xml) is not None:
        return
    places = {}
    for swath in SWATHS:
        with contextlib.suppress(InputError):  # which the jobs of that swath will report
            for burst in _annotated_bursts(xml, granule, swath):
                places[str(identify(burst))] = burst.index, burst.start.isoformat()
    record_download(xml, xml, {_BURSTS: places})


def annotated_burst(xml: Path, granule: Granule) -> Burst:
    """Return a granule's burst as its XML has it, before its TIFF is there."""
    for burst in _annotated_bursts(xml, granule, granule.burst_id.swath):
        if burst.index == granule.index:
            return burst
    raise InputError(f"{xml} lists no data for {granule.name}. Delete it, and download it again.")


def true_granule(xml: Path, granule: Granule) -> Granule | None:
    """Return the burst of a parent that truly has a granule's ID, or None if none has.

    While the XML's IDs are not recorded, the granule is taken to be right.
    """
    places = _recorded(xml) or {}
    if not any(name.endswith(f"iw{granule.burst_id.swath}") for name in places):
        return granule
    if not (place := places.get(str(granule.burst_id))):
        return None
    index, start = place[0], datetime.fromisoformat(place[1])
    if index == granule.index:
        return granule
    satellite, number, swath, _, *ending = granule.name.split("_")
    asf_number = (int(number) + index - granule.index - 1) % BURST_NUMBERS + 1
    name = "_".join([satellite, f"{asf_number:06d}", swath, f"{start:%Y%m%dT%H%M%S}", *ending])
    return replace(granule, name=name, index=index, start=start)


def _annotated_bursts(xml: Path, granule: Granule, swath: int) -> Iterator[Burst]:
    extract = Extract.of_xml(xml, granule.parent, granule.polarization)
    archive = SafeArchive(path=xml, entries=None, root="", members=(), extract=extract)
    for member in extract.members:
        if member.count("/") == 1 and f"-iw{swath}-" in member:
            yield from read_swath(archive.xml(member), member, read_acquisition(archive), None)


def _recorded(xml: Path) -> dict[str, tuple[int, str]] | None:
    record = download_record(xml)
    return record.settings.get(_BURSTS) if record else None
