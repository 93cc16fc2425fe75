"""Where a stack's inputs come from: the listing of its folders, and a source of SAFEs.

A listing reads only names, sizes and times. A SAFE is indexed once, and the catalog keeps that.
"""

import logging
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import shapely

from cslc_s1.ancillary.ionex import ionex_day
from cslc_s1.burst_db.ids import identify
from cslc_s1.errors import CslcError, InputError
from cslc_s1.geometry.footprint import footprint
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.io.files import walk
from cslc_s1.io.fingerprint import stamp
from cslc_s1.sentinel1.archive import MANIFEST
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.sentinel1.extracted import is_burst_tiff
from cslc_s1.sentinel1.orbit_files import OrbitIndex, is_orbit_file, select_orbit
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.stack.cluster import Cluster, ready
from cslc_s1.stack.definition import Definition, InputName
from cslc_s1.stack.jobs import Acquired, StackJob
from cslc_s1.stack.lanes import in_lanes
from cslc_s1.stack.products import JobKey

if TYPE_CHECKING:
    from cslc_s1.stack.selection import Selected

Stamps = Mapping[Path, str]  # each changes when its file is written to

_OTHER_PRODUCT = re.compile(r"S1[A-Z]_(?!IW_SLC_)\w\w_[A-Z]{3}[A-Z_]_\d")
_OUTLINE_TOLERANCE_DEG = 0.002
_NEW_SAFE_S = 0.2  # to index it and make its smallest product, so workers start during planning

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class IndexedBurst:
    """The ID, start time and footprint of a burst in a SAFE."""

    burst_id: BurstId
    start: datetime
    footprint: str  # WKT


@dataclass(frozen=True, slots=True, kw_only=True)
class IndexedSafe:
    """The bursts of a SAFE as it was at `stamp`, or why it cannot be read."""

    path: Path
    stamp: str
    platform: str = ""
    ascending: bool | None = None  # None if not known
    bursts: tuple[IndexedBurst, ...] = ()
    provisional: bool = False  # its IDs were timed without an orbit file, and may be one off
    verified: tuple[str, ...] = ()  # swaths of a zip whose checksums are right, as "IW2 co-pol"
    error: str | None = None

    def is_current(self, stamp: str, orbits: OrbitIndex) -> bool:
        """Return whether this entry still holds, so that the SAFE need not be read again.

        It does not if an orbit file can now settle provisional IDs, or if the SAFE could not be
        read, since its access may have been mended.
        """
        can_be_timed = self.provisional and orbits.at(self.platform, self.bursts[0].start)
        is_whole = self.ascending is not None or not self.bursts  # an earlier catalog lacks it
        return stamp == self.stamp and is_whole and not (can_be_timed or self.error)


@dataclass(frozen=True)
class Listing:
    """Lists the input folders of a stack."""

    definition: Definition
    lenient: bool = False  # only the folder of SAFEs must be there
    settled: Stamps | None = None  # a watch takes a user's file only with this stamp

    def safes(self) -> Stamps:
        """Return the SAFE folders, zips and bursts' TIFFs."""
        return self._list("slc_dir", [self.definition.slc_dir], _is_safe)

    def orbits(self) -> Stamps:
        """Return the orbit files."""
        return self._list("orbit_dir", [self.definition.orbit_dir], is_orbit_file)

    def ionex(self) -> Stamps:
        """Return the IONEX files."""
        folders = {settings.tec_dir for settings in self.definition.every_settings()}
        return self._list("tec_dir", folders, lambda path: ionex_day(path.name))

    def cubes(self) -> Stamps:
        """Return the weather cubes."""
        folders = {settings.weather_dir for settings in self.definition.every_settings()}
        return self._list(None, folders, lambda path: path.suffix.lower() == ".nc")

    def own_files(self) -> Stamps:
        """Return all the input files that are not downloaded."""
        stamps: dict[Path, str] = {}
        if not self.definition.downloads("slc_dir"):
            stamps |= self.safes()
        if not self.definition.downloads("orbit_dir"):
            stamps |= self.orbits()
        if not self.definition.downloads("tec_dir"):
            stamps |= self.ionex()
        return {**stamps, **self.cubes()}

    def _list(
        self,
        name: InputName | None,
        folders: Iterable[Path | None],
        wanted: Callable[[Path], object],
    ) -> Stamps:
        is_download = name is not None and self.definition.downloads(name)
        found: list[Path] = []
        for folder in filter(None, folders):
            if folder.is_dir() and os.access(folder, os.R_OK):
                found += filter(wanted, walk(folder, is_safe_folder))
            elif not (is_download or (self.lenient and name != "slc_dir")):
                raise InputError(f"{folder} is not a folder that can be read. Check its path.")
        stamps = {path: stamp(path) for path in sorted(found)}
        if self.settled is None or is_download:  # a download gets its name only when it is whole
            return stamps
        return {path: mark for path, mark in stamps.items() if self.settled.get(path) == mark}


class SafeSource:
    """A source of SAFEs lists them, provides them for jobs, and releases them after.

    This one is a folder, whose SAFEs are all at hand and stay there. The other is the archive.
    """

    lanes_ahead: int | None = None  # of the workers, that may be provided; None for all
    passes_at_once: int | None = None  # that may be on disk for spectral diversity; None for all

    def __init__(
        self, listing: Listing, known: Mapping[Path, IndexedSafe], cluster: Cluster
    ) -> None:
        self._listing, self._known, self._cluster = listing, dict(known), cluster

    def index(self) -> dict[Path, IndexedSafe]:
        """Return the bursts of each SAFE. Only those that are new or have changed are read."""
        stamps, orbit_dir = self._listing.safes(), self._listing.definition.orbit_dir
        needs_orbits = any(safe.provisional for safe in self._known.values())
        orbits = OrbitIndex(self._listing.orbits() if needs_orbits else ())
        safes = {
            path: self._known[path]
            for path, mark in stamps.items()
            if path in self._known and self._known[path].is_current(mark, orbits)
        }
        calls = [(path, mark, orbit_dir) for path, mark in stamps.items() if path not in safes]
        if len(calls) > 40:
            _log.info("SAFEs to index: %d.", len(calls))
        for (path, *_), result in self._cluster.map(index_safe, calls, _NEW_SAFE_S):
            if isinstance(result, CslcError):
                result = IndexedSafe(path=path, stamp="", error=f"{path}: {result}")
            safes[path] = result
        self._known = safes
        return safes

    def check(self, selected: "Selected") -> None:
        """Refuse a selection that this source should not serve."""

    def missing_bytes(self, wanted: Iterable[Acquired]) -> int:
        """Return the size of the files that must be fetched for some bursts."""
        return 0

    def approve(self, wanted: Iterable[Acquired]) -> None:
        """Raise unless some bursts may be provided."""

    def lanes(self, jobs: Iterable[StackJob]) -> list[list[StackJob]]:
        """Return jobs in lists that are provided together, and that one worker does in turn."""
        return in_lanes(jobs)

    def provide(self, jobs: Sequence[StackJob]) -> Future[Sequence[StackJob] | CslcError]:
        """Return a lane's jobs once their SAFEs are on disk, or else why they cannot be had."""
        return ready(jobs)

    def release(self, needed: Collection[JobKey], done: Iterable[JobKey] = ()) -> None:
        """Let go of the bursts that were provided or are `done`, but for those still `needed`."""

    def progress(self) -> str:
        """Return how much has been provided, in words; empty if there is nothing to tell."""
        return ""


def index_safe(path: Path, stamp: str, orbit_dir: Path | None) -> IndexedSafe:
    """Return the index entry of a SAFE, from the annotation of one polarization."""
    try:
        safe = Safe(path)
        bursts = safe.bursts(safe.polarizations[0])
        unnumbered = [burst for burst in bursts if burst.annotated_number is None]
        orbit = _orbit_of(unnumbered, orbit_dir) if unnumbered and orbit_dir else None
        return IndexedSafe(
            path=path,
            stamp=stamp,
            platform=safe.acquisition.platform,
            ascending=bursts[0].ascending if bursts else None,
            bursts=tuple(
                IndexedBurst(identify(burst, orbit), burst.start, _outline(burst))
                for burst in bursts
            ),
            provisional=bool(unnumbered) and orbit is None,
        )
    except CslcError as error:
        return IndexedSafe(path=path, stamp=stamp, error=str(error))


def is_safe_folder(path: Path) -> bool:
    """Return whether a folder is a SAFE, by its name or else by its manifest."""
    # Path's own `exists` raises where access is denied.
    return path.name.upper().endswith(".SAFE") or os.path.exists(path / MANIFEST)  # noqa: PTH110


def _is_safe(path: Path) -> bool:
    if is_burst_tiff(path):
        return True
    if "_OPER_AUX_" in path.name or not (path.suffix.lower() == ".zip" or is_safe_folder(path)):
        return False
    if other := _OTHER_PRODUCT.match(path.name):
        _log.warning("%s is left out: by its name it is no IW SLC product.", path)
    return not other


def _orbit_of(bursts: Sequence[Burst], orbit_dir: Path) -> Orbit | None:
    start, stop = min(burst.start for burst in bursts), max(burst.stop for burst in bursts)
    try:
        return select_orbit([orbit_dir], bursts[0].acquisition.platform, start, stop)
    except CslcError:
        return None


def _outline(burst: Burst) -> str:
    outline = footprint(*burst.outline())
    return shapely.to_wkt(outline.simplify(min(_OUTLINE_TOLERANCE_DEG, outline.length / 1000)), 5)
