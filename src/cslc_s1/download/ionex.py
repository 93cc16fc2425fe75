"""Fetches global ionosphere maps: JPL's, which OPERA uses, or else CODE's or those at CDDIS.

Where a day's map is not out anywhere, that of an earlier day serves as a provisional one.
"""

import contextlib
import logging
from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

from cslc_s1.ancillary.ionex import (
    PROVISIONAL_DAYS,
    ionex_by_day,
    is_final,
    provisional_name,
    read_ionex,
)
from cslc_s1.download.credentials import find_credentials
from cslc_s1.download.records import download_record, is_fetched, record_download
from cslc_s1.download.services import DownloadError, LoginError, NotPublishedError, Service
from cslc_s1.download.session import Session
from cslc_s1.download.transfer import Transfer, fetch

IONEX_SERVICES = Service.IONEX, Service.CODE, Service.CDDIS
_LONG_NAMES_FROM = date(2022, 11, 27)
_JPL_OLD_NAMES_UNTIL = date(2023, 8, 7)
_STOPGAP = "taken while a better source failed"
_MOST_BYTES = 1 << 26

_log = logging.getLogger(__name__)


class MapSource(NamedTuple):
    """A place where a day's map may be."""

    service: Service
    path: str

    @property
    def name(self) -> str:
        """The file's own name, which tells its day, its centre and whether it is final."""
        return self.path.rpartition("/")[2]


def map_sources(day: date) -> Iterator[MapSource]:
    """Yield the places of a day's maps, in the order in which they are asked."""
    short, long = f"{day:%j}0.{day:%y}", f"{day:%Y%j}0000_01D"
    yield MapSource(Service.IONEX, f"IONEX_final/y{day:%Y}/JPLG{short}I.gz")
    yield MapSource(Service.IONEX, f"IONEX_rapid/JPLR{short}I.gz")
    yield MapSource(Service.IONEX, f"IONEX_rapid/archive/JPLR{short}I.gz")
    if day >= _LONG_NAMES_FROM:
        yield MapSource(Service.CODE, f"{day:%Y}/COD0OPSFIN_{long}_01H_GIM.INX.gz")
        yield MapSource(Service.CODE, f"COD0OPSRAP_{long}_01H_GIM.INX.gz")
    else:
        yield MapSource(Service.CODE, f"{day:%Y}/CODG{short}I.Z")
    for kind, old_centre in ("FIN", "jplg"), ("RAP", "jprg"):
        if day >= _LONG_NAMES_FROM:
            yield MapSource(Service.CDDIS, f"{day:%Y/%j}/JPL0OPS{kind}_{long}_02H_GIM.INX.gz")
        if day <= _JPL_OLD_NAMES_UNTIL:
            yield MapSource(Service.CDDIS, f"{day:%Y/%j}/{old_centre}{short}i.Z")


class IonexFetcher:
    """Fetches maps into a folder. A service that has failed is not asked for other days."""

    def __init__(self, session: Session, folder: Path) -> None:
        self._folder, self._held = folder, ionex_by_day(folder.glob("*"))
        # A login that CDDIS refuses may still be good for ASF.
        self._sessions = dict.fromkeys(IONEX_SERVICES, session) | {Service.CDDIS: session.another()}
        self._failures: dict[Service, Exception] = {}
        try:
            find_credentials()
        except LoginError:
            del self._sessions[Service.CDDIS]

    def fetch(self, day: date, *, wants_final: bool) -> Path | None:
        """Return the best map for a day, or None if not even a provisional one is published.

        With `wants_final`, any centre's final map comes before a rapid one. Without it, a rapid
        map that is there is kept. Raises `DownloadError` if a failure may hide a map.
        """
        sources = list(map_sources(day))
        if wants_final:
            sources.sort(key=lambda source: not is_final(source.name))
        held = next((p for p in self._held.get(day, ()) if is_fetched(p, _check_for(day))), None)
        if held and (not wants_final or (is_final(held.name) and not _is_stopgap(held))):
            return held
        for source in sources:
            if held and not is_final(source.name):
                return held
            if path := self._try(source, source.name, day):
                better = sources[: sources.index(source)]
                better_failed = any(each.service in self._failures for each in better)
                if better_failed != _is_stopgap(path):
                    record_download(path, path, {_STOPGAP: better_failed})
                return path
        if path := held or self._provisional(day):
            return path
        if self._failures:
            raise DownloadError(f"No source supplied an IONEX map for {day}. Run again later.")
        return None

    def _provisional(self, day: date) -> Path | None:
        for days_back in range(1, PROVISIONAL_DAYS + 1):
            for source in map_sources(earlier := day - timedelta(days_back)):
                if path := self._try(source, provisional_name(day, source.name), day):
                    _log.info("The IONEX map of %s serves until that of %s is out.", earlier, day)
                    return path
        return None

    def _try(self, source: MapSource, name: str, day: date) -> Path | None:
        """Return a source's map under a name, or None if the source lacks it or fails."""
        service, path = source.service, self._folder / name
        if service in self._failures or service not in self._sessions:
            return path if is_fetched(path, _check_for(day)) else None
        transfer = Transfer(
            service=service,
            source=source.path,
            path=path,
            check=_check_for(day, name),
            most_bytes=_MOST_BYTES,
        )
        try:
            with contextlib.suppress(NotPublishedError):
                return fetch(self._sessions[service], transfer)
        except (DownloadError, LoginError) as error:
            self._sessions[service].check_open()
            if self._failures.setdefault(service, error) is error:
                _log.warning("Other sources of IONEX maps are tried. %s", error)
        return None


def _check_for(day: date, name: str | None = None) -> Callable[[Path], object]:
    """Return the check of a day's map. A draft is read as if it had its final `name`."""
    return partial(read_ionex, when=datetime.combine(day, time(12)), name=name)


def _is_stopgap(path: Path) -> bool:
    record = download_record(path)
    return bool(record and record.settings.get(_STOPGAP))
