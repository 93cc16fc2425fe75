"""Finds bursts in NASA's Common Metadata Repository (CMR), which needs no login."""

import json
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import partial
from typing import Any

import numpy as np
import shapely

from cslc_s1.download.services import DownloadError, Service
from cslc_s1.download.session import Session
from cslc_s1.geometry.area import bounds_of
from cslc_s1.geometry.footprint import footprint
from cslc_s1.io.retry import TransientError
from cslc_s1.io.xml import parse_xml_time
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.sentinel1.extracted import BURST_NAME, PARENT_NAME

Form = list[tuple[str, str]]

IW_MODE = "attribute[]", "string,BEAM_MODE,IW"
PAGE_SIZE = 1000
MOST_RECORDS = 200_000  # of one query: some 30 TB of bursts
_POLARIZATIONS = {
    "co-pol": (("VV",), ("HH",)),
    "cross-pol": (("VH",), ("HV",)),
    "dual-pol": (("VV", "VH"), ("HH", "HV")),
}
_IDS_A_FORM = 100
_QUERIES = 3  # of one form, while the answers have fewer records than they count
_LAUNCH, _FAR_FUTURE = date(2014, 4, 3), date(2100, 1, 1)
_MALFORMED = LookupError, TypeError, OverflowError
_BOX_MARGIN_DEG = 0.001  # CMR takes no box without an inside

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class BurstQuery:
    """The bursts to look for: by their IDs, or else by area and track. Both end days count."""

    area: shapely.Geometry | None = None
    burst_ids: frozenset[BurstId] = frozenset()
    tracks: frozenset[int] = frozenset()
    first_day: date = date.min
    last_day: date = date.max
    polarization: str = "co-pol"


@dataclass(frozen=True, slots=True, kw_only=True)
class Granule:
    """One burst of one parent product in one polarization. Its names are safe as file names."""

    name: str
    parent: str
    burst_id: BurstId
    index: int  # in the parent's swath
    polarization: str
    start: datetime
    ascending: bool
    shape: tuple[int, int]
    footprint: str  # WKT
    revised: str  # ISO 8601

    @property
    def platform(self) -> str:
        """The satellite, such as `S1A`."""
        return self.parent[:3]

    @property
    def size_bytes(self) -> int:
        """The size of the pixels, without the TIFF's headers."""
        return 4 * self.shape[0] * self.shape[1]


Offer = tuple[Granule, ...]  # a burst of one parent, in each polarization that is wanted


def search_bursts(session: Session, query: BurstQuery) -> list[Offer]:
    """Return the bursts that a query finds, by day and ID.

    A burst that several parents hold comes once for each, the latest record first.
    """
    sets = _POLARIZATIONS[query.polarization]
    found: dict[tuple[BurstId, str], dict[str, Granule]] = defaultdict(dict)
    polarizations = [name for names in sets for name in names]
    for form in _forms(query, polarizations):
        for granule in sorted(_granules(_records(session, form)), key=lambda each: each.revised):
            in_time = query.first_day <= granule.start.date() <= query.last_day
            if in_time and granule.polarization in polarizations:
                found[granule.burst_id, granule.parent][granule.polarization] = granule
    offers = [
        tuple(held[name] for name in names)
        for held in found.values()
        for names in sets
        if held.keys() >= set(names)
    ]
    if lacking := len(found) - len(offers):
        _log.warning("Bursts left out since they are not %s: %d.", query.polarization, lacking)
    offers.sort(key=lambda offer: (offer[0].revised, offer[0].parent), reverse=True)
    return sorted(offers, key=lambda offer: (offer[0].start.date(), offer[0].burst_id))


def parse_granule(record: Any) -> Granule:
    """Return the burst in a UMM-G record. Raise `ValueError` for any other record."""
    try:
        umm = record["umm"]
        values = {item["Name"]: item["Values"][0] for item in umm["AdditionalAttributes"]}
        name, parent = umm["GranuleUR"], umm["InputGranules"][0].removesuffix("-SLC")
        named, burst_id = BURST_NAME.fullmatch(name), BurstId.parse(f"t{values['BURST_ID_FULL']}")
        if not (named and PARENT_NAME.fullmatch(parent) and parent.endswith(named["parent"])):
            raise ValueError("its name or its parent's is not that of a burst")
        rings = umm["SpatialExtent"]["HorizontalSpatialDomain"]["Geometry"]["GPolygons"]
        return Granule(
            name=name,
            parent=parent,
            burst_id=burst_id,
            index=int(values["BURST_INDEX"]),
            polarization=named["polarization"],
            start=parse_xml_time(values["AZIMUTH_TIME"]),
            ascending=values["ASCENDING_DESCENDING"] == "ASCENDING",
            shape=(int(values["LINES_PER_BURST"]), int(values["SAMPLES_PER_BURST"])),
            footprint=shapely.to_wkt(shapely.union_all([_outline(ring) for ring in rings]), 6),
            revised=str(record["meta"].get("revision-date", "")),
        )
    except (*_MALFORMED, AttributeError, shapely.errors.ShapelyError) as error:
        raise ValueError(f"a field is missing or malformed: {error!s:.60}") from error


def read_page(session: Session, form: Form, after: str | None) -> tuple[int, list[Any], str | None]:
    """Return the number of hits, one page of records, and the mark after which the next begins."""
    headers = {"Client-Id": "cslc-s1"} | ({"CMR-Search-After": after} if after else {})
    with session.open(Service.SEARCH, "granules.umm_json", headers=headers, form=form) as answer:
        if "true" in (answer.headers.get("CMR-Timed-Out"), answer.headers.get("CMR-Time-Out")):
            raise TransientError("its search timed out")
        try:
            page = answer.json()
            return int(page["hits"]), list(page["items"]), answer.headers.get("CMR-Search-After")
        except (*_MALFORMED, ValueError, RecursionError):
            raise TransientError("its answer is no list of bursts") from None


def base_form(page_size: int) -> Form:
    """Return the fields that every search for bursts has."""
    return [
        ("provider", "ASF"),
        ("short_name", "SENTINEL-1_BURSTS"),
        ("page_size", str(page_size)),
        ("sort_key[]", "-end_date"),
        ("sort_key[]", "granule_ur"),
    ]


def _forms(query: BurstQuery, polarizations: Sequence[str]) -> Iterator[Form]:
    """Yield forms that together find a query's bursts, and perhaps others.

    A form's attributes must all match, or else any one: named bursts come in every polarization.
    """
    first, last = (min(max(day, _LAUNCH), _FAR_FUTURE) for day in (query.first_day, query.last_day))
    # A record's time is that of the first echo, a second after the burst's own.
    after = date.fromordinal(last.toordinal() + 1)
    form = [*base_form(PAGE_SIZE), ("temporal", f"{first}T00:00:00Z,{after}T00:00:10Z")]
    names = [f"string,BURST_ID_FULL,{_full_id(each)}" for each in sorted(query.burst_ids)]
    for start in range(0, len(names), _IDS_A_FORM):
        wanted = [("attribute[]", name) for name in names[start : start + _IDS_A_FORM]]
        yield [*form, *wanted, ("options[attribute][or]", "true")]
    if names:
        return
    if query.area is not None:
        box = np.array(bounds_of(query.area)) + np.array([-1, -1, 1, 1]) * _BOX_MARGIN_DEG
        box = box.clip([-180, -90, -180, -90], [180, 90, 180, 90])
        form.append(("bounding_box", ",".join(f"{value:.6f}" for value in box)))
    tracks = [[("attribute[]", f"int,PATH_NUMBER,{track}")] for track in sorted(query.tracks)]
    for track in tracks or [[]]:
        for polarization in polarizations:
            yield [*form, IW_MODE, *track, ("attribute[]", f"string,POLARIZATION,{polarization}")]


def _full_id(burst_id: BurstId) -> str:
    return f"{burst_id.track:03d}_{burst_id.number:06d}_IW{burst_id.swath}"


def _records(session: Session, form: Form) -> Iterator[Any]:
    """Yield each record that a form finds, once.

    CMR's pages can be short, and it can gain a record between two of them. The query is then
    repeated, and the answers are joined.
    """
    seen: set[int] = set()
    for _ in range(_QUERIES):
        count, hit_counts = 0, set()
        for hits, records in _pages(session, form):
            count += len(records)
            hit_counts.add(hits)
            for record in records:
                if (key := hash(json.dumps(record, sort_keys=True))) not in seen:
                    seen.add(key)
                    yield record
        if len(seen) >= hits or hit_counts == {count}:
            return
    _log.warning(
        "%s lists %d of the %d bursts that it counts. The next run looks for the rest.",
        Service.SEARCH.title,
        len(seen),
        hits,
    )


def _pages(session: Session, form: Form) -> Iterator[tuple[int, list[Any]]]:
    """Yield the hits and the records of each page. The last page has a mark too."""
    count, marks = 0, list[str | None]([None])
    while True:
        page = partial(read_page, session, form, marks[-1])
        hits, records, mark = session.retrying(Service.SEARCH.title, "the bursts", page)
        if hits > MOST_RECORDS:
            raise DownloadError(
                f"The search finds {hits:,} bursts, over the limit of {MOST_RECORDS:,}. "
                "Give a smaller area, fewer dates or a --track."
            )
        yield hits, records
        count += len(records)
        if count >= hits or not records or mark in marks:
            return
        marks.append(mark)


def _granules(records: Iterable[Any]) -> Iterator[Granule]:
    for record in records:
        try:
            yield parse_granule(record)
        except ValueError as error:
            _log.warning("A record of %s is left out: %s.", Service.SEARCH.title, error)


def _outline(ring: Any) -> shapely.Geometry:
    points = np.array([(p["Longitude"], p["Latitude"]) for p in ring["Boundary"]["Points"]], float)
    if not (len(points) > 3 and (np.abs(points) <= (180, 90)).all()):
        raise ValueError("its footprint is not on the Earth")
    return footprint(*points.T)
