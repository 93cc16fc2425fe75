"""Tries each service with one small request, to tell which one fails and why."""

import contextlib
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from functools import partial
from typing import NamedTuple

from cslc_s1.ancillary.ionex import is_final
from cslc_s1.clock import utc_now
from cslc_s1.download.dem_tiles import list_transfer, nisar_path
from cslc_s1.download.ionex import IONEX_SERVICES, MapSource, map_sources
from cslc_s1.download.pinned import database_transfer, geoid_transfer
from cslc_s1.download.search import IW_MODE, base_form, parse_granule, read_page
from cslc_s1.download.services import DownloadError, LoginError, NotPublishedError, Service
from cslc_s1.download.session import Session
from cslc_s1.download.water import water_transfer
from cslc_s1.io.retry import TransientError

KNOWN_BURST = "S1A_IW_SLC__1SSV_20141017T151607_20141017T151631_002871_0033F3_3B42/IW3/VV/3.xml"
KNOWN_DAY, KNOWN_CELL = date(2024, 1, 1), (-119, 34)
_TIFF = b"II*\0", b"II+\0", b"MM\0*", b"MM\0+"
_PACKED = b"\x1f\x8b", b"\x1f\x9d"
_DAYS_BACK = 1, 2, 3, 4, 5, 6, 7, 14, 30, 60


class ServiceState(NamedTuple):
    """The outcome of trying one service."""

    name: str
    fault: str | None
    delay: str = ""  # of a source of maps, in words
    is_optional: bool = False  # a run goes on without it


def check_services() -> Iterator[ServiceState]:
    """Yield the state of each service."""
    samples = {
        Service.BURSTS: (KNOWN_BURST, (b"<burst", b"<?xml")),
        Service.ORBITS: ("?prefix=AUX_POEORB/S1A&max-keys=1", (b"<?xml", b"<ListBucketResult")),
        **{s: (_sources(s, KNOWN_DAY)[0].path, _PACKED) for s in IONEX_SERVICES},
        Service.BURST_DB: (database_transfer().source, (b"SQLite format 3",)),
        Service.GLO30: (list_transfer(Service.GLO30).source, (b"Copernicus_DSM",)),
        Service.GLO90: (list_transfer(Service.GLO90).source, (b"Copernicus_DSM",)),
        Service.NISAR_DEM: (nisar_path(KNOWN_CELL), _TIFF),
        Service.GEOID: (geoid_transfer("egm2008").source, _TIFF),
        Service.WATER: (water_transfer((-120, 30)).source, _TIFF),
    }
    with contextlib.closing(Session(attempts=2)) as session:
        search = partial(session.retrying, "It", "a sample", partial(_try_search, session))
        yield ServiceState(Service.SEARCH.title, _fault(search))
        yield ServiceState("Earthdata Login", refusal := _fault(session.log_in))
        for service, (path, starts) in samples.items():
            own = session.another() if service is Service.CDDIS else session
            fault: str | None = "It needs the login, and was not tried."
            if not (service.needs_login and refusal):
                fault = _fault(partial(_sample, own, service, path, starts))
            delay = _delay(own, service) if service in IONEX_SERVICES and not fault else ""
            is_optional = service in (Service.CODE, Service.CDDIS, Service.WATER)
            yield ServiceState(service.title, fault, delay, is_optional)


def _sources(service: Service, day: date) -> list[MapSource]:
    return [source for source in map_sources(day) if source.service is service]


def _delay(session: Session, service: Service) -> str:
    """Return how far a service's rapid and final maps are behind, from yesterday backwards."""
    today = utc_now().date()

    def has_map(days_back: int, final: bool) -> bool:
        for source in _sources(service, today - timedelta(days_back)):
            if is_final(source.name) == final:
                with contextlib.suppress(NotPublishedError):
                    _sample(session, service, source.path, _PACKED)
                    return True
        return False

    def behind(final: bool) -> str:
        for missed, days in zip((0, *_DAYS_BACK), _DAYS_BACK, strict=False):
            if has_map(days, final):
                span = f"{missed + 1} to {days}" if missed + 1 < days else str(days)
                return "1 day" if days == 1 else f"{span} days"
        return f"over {_DAYS_BACK[-1]} days"

    try:
        return f"Its rapid maps are {behind(False)} behind, and its final maps {behind(True)}."
    except (DownloadError, LoginError):
        return "It failed when asked for its newest maps."


def _sample(session: Session, service: Service, path: str, starts: tuple[bytes, ...]) -> None:
    session.retrying("It", "a sample", partial(_try_file, session, service, path, starts))


def _fault(call: Callable[[], None]) -> str | None:
    try:
        call()
    except (DownloadError, LoginError) as error:
        return str(error).partition(" Run the command again")[0]
    return None


def _try_search(session: Session) -> None:
    try:
        parse_granule(read_page(session, [*base_form(1), IW_MODE], None)[1][0])
    except (ValueError, IndexError) as error:
        raise TransientError(f"its record is not understood ({error})") from None


def _try_file(session: Session, service: Service, path: str, starts: tuple[bytes, ...]) -> None:
    """Read the first bytes of a file. "202 Accepted" shows as well that a service works."""
    headers = {"Range": "bytes=0-63", "Accept-Encoding": "identity"}
    with session.open(service, path, headers=headers, accepted=(200, 202, 206)) as answer:
        start = next(answer.iter_content(64), b"").lstrip()
        if answer.status_code != 202 and not start.startswith(starts):
            raise TransientError("it sent something else")
