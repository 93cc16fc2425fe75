"""Fetches all that bursts need beside their pixels: orbits, IONEX maps, grids and a DEM."""

import logging
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

import shapely

from cslc_s1.download.dem import MosaicExtent, is_readable, write_dem
from cslc_s1.download.dem_tiles import tile_transfers
from cslc_s1.download.ionex import IonexFetcher
from cslc_s1.download.orbits import Sensing, orbit_transfers, precise_sensings
from cslc_s1.download.pinned import geoid_transfer
from cslc_s1.download.records import download_record, is_unchanged
from cslc_s1.download.services import DownloadError
from cslc_s1.download.session import Session
from cslc_s1.download.transfer import fetch
from cslc_s1.errors import OutputError
from cslc_s1.io.files import cache_folder

_log = logging.getLogger(__name__)


def fetch_orbits(session: Session, pool: Executor, sensings: Iterable[Sensing]) -> int:
    """Put the best orbit of each burst into the cache, and return the number of failures."""
    try:
        transfers = orbit_transfers(session, cache_folder("orbits"), sensings)
    except DownloadError as error:
        _log.error("%s", error)
        return 1
    return _count_failures(pool, [partial(fetch, session, transfer) for transfer in transfers])


def fetch_tec(session: Session, pool: Executor, sensings: list[Sensing], orbit_dir: Path) -> int:
    """Put the IONEX map of each day into the cache, and return the number of failures.

    A rapid map gives way to the final one only once the orbit is precise, since no product is made
    again before that.
    """
    precise = {start.date() for _, start in precise_sensings(orbit_dir, sensings)}
    maps = IonexFetcher(session, cache_folder("ionex"))
    calls = [
        partial(maps.fetch, day, wants_final=day in precise)
        for day in sorted({start.date() for _, start in sensings})
    ]
    return _count_failures(pool, calls)


def fetch_dem(
    session: Session, pool: Executor, path: Path, area: shapely.Geometry, source: str
) -> None:
    """Make the DEM of an area from `glo30` or `nisar`, or enlarge the one that is there.

    One that is damaged is made again. One that the user has put there or edited is never replaced.
    """
    record, held = download_record(path), MosaicExtent.of_file(path) if path.exists() else None
    is_edited = record is not None and not is_unchanged(path, record)
    if is_edited and not is_readable(path):
        _log.info("%s is damaged or missing.", path)
        is_edited, held = False, None
    extent = MosaicExtent.needed_for(area, held)
    if record and extent == held:
        return
    if is_edited or (path.exists() and not record):
        raise OutputError(
            f"{path} would be overwritten, and is not a DEM as cslc-s1 wrote it. "
            "Give it as --dem-file, or move it away."
        )
    transfers = tile_transfers(session, source, extent.cells())
    _log.info("%s %s from DEM tiles: %d.", "Enlarging" if held else "Making", path, len(transfers))
    geoid = None if source == "nisar" else pool.submit(fetch, session, geoid_transfer("egm2008"))
    tiles = dict(zip(transfers, pool.map(partial(fetch, session), transfers.values()), strict=True))
    write_dem(path, extent, tiles, geoid.result() if geoid else None)


def _count_failures(pool: Executor, calls: Iterable[Callable[[], Any]]) -> int:
    """Run downloads side by side. One that fails is logged, and does not stop the rest."""
    failures = 0
    for future in [pool.submit(call) for call in calls]:
        try:
            future.result()
        except DownloadError as error:
            _log.error("%s", error)
            failures += 1
    return failures
