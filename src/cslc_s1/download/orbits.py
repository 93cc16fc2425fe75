"""Fetches the best orbit file for each burst from ASF's open bucket."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from urllib.parse import urlencode

from cslc_s1.download.records import is_fetched
from cslc_s1.download.services import Service
from cslc_s1.download.session import Session
from cslc_s1.download.transfer import Transfer
from cslc_s1.errors import InputError
from cslc_s1.io.retry import TransientError
from cslc_s1.io.xml import LARGEST_XML_BYTES, XmlNode
from cslc_s1.sentinel1.orbit_files import OrbitIndex, OrbitSpan, read_orbit

Sensing = tuple[str, datetime]  # a satellite, and the start of a burst

_KEY = re.compile(
    r"AUX_(POE|RES)ORB/S1[A-Z]_OPER_AUX_\1ORB_OPOD_\d{8}T\d{6}_V\d{8}T\d{6}_\d{8}T\d{6}\.EOF",
    re.ASCII,
)
_MARGIN = timedelta(seconds=60)


@dataclass(frozen=True, slots=True)
class ListedOrbit:
    """An orbit file in the bucket."""

    key: str
    etag: str  # its MD5, unless it was uploaded in parts


def orbit_transfers(session: Session, folder: Path, sensings: Iterable[Sensing]) -> list[Transfer]:
    """Return the transfers that give each burst a precise orbit, or else a restituted one.

    A satellite's files are listed only if the folder lacks that kind for one of its bursts.
    """
    cached, lacking = OrbitIndex(folder.glob("S1*.EOF")), set(sensings)
    serving = {span.path for sensing in lacking for span in cached.at(*sensing)}
    held = OrbitIndex(path for path in sorted(serving) if is_fetched(path, read_orbit))
    chosen: dict[Path, ListedOrbit] = {}
    for kind in ("POEORB", "RESORB"):
        lacking = {sensing for sensing in lacking if not _covering(held, sensing, kind)}
        listed = {
            folder / orbit.key.partition("/")[2]: orbit
            for platform in sorted({platform for platform, _ in lacking})
            for orbit in list_orbits(session, f"AUX_{kind}/{platform}")
        }
        index = OrbitIndex(sorted(listed))
        for sensing in sorted(lacking):
            if span := _covering(index, sensing, kind):
                chosen[span.path] = listed[span.path]
                lacking.remove(sensing)
    return [
        Transfer(
            service=Service.ORBITS,
            source=orbit.key,
            path=path,
            check=partial(_check, orbit),
            most_bytes=LARGEST_XML_BYTES,
        )
        for path, orbit in chosen.items()
    ]


def precise_sensings(folder: Path, sensings: Iterable[Sensing]) -> list[Sensing]:
    """Return those sensings for which a folder holds a precise orbit."""
    held = OrbitIndex(folder.rglob("S1*.EOF*"))
    return [sensing for sensing in sensings if _covering(held, sensing, "POEORB")]


def list_orbits(session: Session, prefix: str) -> Iterator[ListedOrbit]:
    """Yield the bucket's orbit files whose keys have a prefix. Empty files are left out."""
    query = {"prefix": prefix}

    def next_page() -> tuple[list[ListedOrbit], str | None]:
        with session.open(Service.ORBITS, f"?{urlencode(query)}") as answer:
            try:
                orbits, marker = parse_listing(answer.content)
            except InputError:
                raise TransientError("its answer is no list of files") from None
        if marker is not None and marker <= query.get("marker", ""):
            raise TransientError("its list of files does not go on")
        return orbits, marker

    while True:
        orbits, marker = session.retrying(Service.ORBITS.title, "its list of files", next_page)
        yield from orbits
        if marker is None:
            return
        query["marker"] = marker


def parse_listing(content: bytes) -> tuple[list[ListedOrbit], str | None]:
    """Return the orbit files on a page of S3's listing, and its last key if more follow."""
    root = XmlNode.parse(content, "The listing")
    items = root.all("{*}Contents")
    orbits = [
        ListedOrbit(item.text("{*}Key"), item.text("{*}ETag").strip('"'))
        for item in items
        if _KEY.fullmatch(item.text("{*}Key")) and item.integer("{*}Size")
    ]
    last_key = items[-1].text("{*}Key") if items else ""
    return orbits, last_key if root.text("{*}IsTruncated") == "true" else None


def _covering(index: OrbitIndex, sensing: Sensing, kind: str) -> OrbitSpan | None:
    """Return the newest file of a kind that spans a burst with a margin, if there is one."""
    platform, start = sensing
    spans = (span for span in index.at(platform, start) if span.kind == kind)
    return next((s for s in spans if s.start + _MARGIN <= start <= s.stop - _MARGIN), None)


def _check(orbit: ListedOrbit, path: Path) -> None:
    if not re.fullmatch("[0-9a-f]{32}", orbit.etag):
        read_orbit(path)
    elif hashlib.md5(path.read_bytes(), usedforsecurity=False).hexdigest() != orbit.etag:
        raise InputError("the file that it sent has another MD5 than it lists")
