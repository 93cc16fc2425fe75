"""Fetches JPL's global ionosphere maps, which OPERA uses: the final one, or else the rapid one."""

import contextlib
from datetime import date, datetime, time
from functools import partial
from pathlib import Path

from cslc_s1.ancillary.ionex import read_ionex
from cslc_s1.download.services import NotPublishedError, Service
from cslc_s1.download.session import Session
from cslc_s1.download.transfer import Transfer, fetch


def ionex_transfer(folder: Path, day: date, *, final: bool) -> Transfer:
    """Return the transfer of a day's map. It gets the IGS's name, which tells its kind."""
    ending = f"{day:%j}0.{day:%y}"
    source = f"IONEX_final/y{day:%Y}/JPLG" if final else "IONEX_rapid/JPLR"
    return Transfer(
        service=Service.IONEX,
        source=f"{source}{ending}I.gz",
        path=folder / f"{'jplg' if final else 'jprg'}{ending}i.gz",
        check=partial(read_ionex, when=datetime.combine(day, time(12))),
    )


def fetch_ionex(session: Session, folder: Path, day: date, *, keep_rapid: bool) -> Path | None:
    """Return a day's best map, or None if none is published yet.

    With `keep_rapid`, a rapid map that is there is not bettered.
    """
    final, rapid = (ionex_transfer(folder, day, final=is_final) for is_final in (True, False))
    settled = keep_rapid and rapid.path.exists() and not final.path.exists()
    for transfer in [rapid] if settled else [final, rapid]:
        with contextlib.suppress(NotPublishedError):
            return fetch(session, transfer)
    return None
