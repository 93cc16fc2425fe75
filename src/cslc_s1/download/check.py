"""Tries each service with one small request, to tell which one fails and why."""

import contextlib
from collections.abc import Callable, Iterator
from datetime import date
from functools import partial
from pathlib import Path

from cslc_s1.download.burst_database import database_transfer
from cslc_s1.download.dem_tiles import list_transfer, nisar_path
from cslc_s1.download.geoid import geoid_transfer
from cslc_s1.download.ionex import ionex_transfer
from cslc_s1.download.search import IW_MODE, base_form, parse_granule, read_page
from cslc_s1.download.services import DownloadError, LoginError, Service, TransientError
from cslc_s1.download.session import Session

KNOWN_BURST = "S1A_IW_SLC__1SSV_20141017T151607_20141017T151631_002871_0033F3_3B42/IW3/VV/3.xml"
KNOWN_DAY, KNOWN_CELL = date(2024, 1, 1), (-119, 34)
_TIFF = b"II*\0", b"II+\0", b"MM\0*", b"MM\0+"


def check_services() -> Iterator[tuple[str, str | None]]:
    """Yield each service's name with what is wrong with it, or with None."""
    samples = {
        Service.BURSTS: (KNOWN_BURST, (b"<burst", b"<?xml")),
        Service.ORBITS: ("?prefix=AUX_POEORB/S1A&max-keys=1", (b"<?xml", b"<ListBucketResult")),
        Service.IONEX: (ionex_transfer(Path(), KNOWN_DAY, final=True).source, (b"\x1f\x8b",)),
        Service.BURST_DB: (database_transfer().source, (b"SQLite format 3",)),
        Service.GLO30: (list_transfer(Service.GLO30).source, (b"Copernicus_DSM",)),
        Service.GLO90: (list_transfer(Service.GLO90).source, (b"Copernicus_DSM",)),
        Service.NISAR_DEM: (nisar_path(KNOWN_CELL), _TIFF),
        Service.GEOID: (geoid_transfer("egm2008").source, _TIFF),
    }
    with contextlib.closing(Session(attempts=2)) as session:

        def tried(service: Service, attempt: Callable[[], None]) -> tuple[str, str | None]:
            return service.title, _fault(partial(session.retrying, "It", "a sample", attempt))

        yield tried(Service.SEARCH, partial(_try_search, session))
        yield "Earthdata Login", (refusal := _fault(session.log_in))
        for service, (path, starts) in samples.items():
            if service.needs_login and refusal:
                yield service.title, "It needs the login, and was not tried."
            else:
                yield tried(service, partial(_try_file, session, service, path, starts))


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
