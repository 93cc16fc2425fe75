"""A stack's inputs: the listing of its folders, and the index of the bursts in each SAFE.

A listing reads only names, sizes and times. A SAFE is indexed once, and the catalog keeps that.
"""

import logging
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Self

import shapely

from cslc_s1.ancillary.ionex import ionex_day
from cslc_s1.burst_db.ids import identify
from cslc_s1.errors import ConfigError, CslcError, InputError
from cslc_s1.geometry.footprint import footprint
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.io.files import walk
from cslc_s1.io.fingerprint import stamp
from cslc_s1.sentinel1.archive import MANIFEST
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.extracted import is_burst_tiff
from cslc_s1.sentinel1.orbit_files import OrbitIndex, is_orbit_file, select_orbit
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.stack.settings import TEC_DIR, WEATHER_DIR
from cslc_s1.stack.spec import StackSpec

Stamps = Mapping[Path, str]

_OTHER_PRODUCT = re.compile(r"S1[A-Z]_(?!IW_SLC_)\w\w_[A-Z]{3}[A-Z_]_\d")
_OUTLINE_TOLERANCE_DEG = 0.002
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Listing:
    """The input files, each with a stamp that changes when the file is written to."""

    safes: Stamps
    orbits: Stamps
    ionex: Stamps
    cubes: Stamps = field(default_factory=dict)
    index: Mapping[Path, "IndexedSafe"] = field(default_factory=dict)  # known without the catalog

    @classmethod
    def of(cls, spec: StackSpec, *, lenient: bool = False) -> Self:
        """List the SAFEs, orbit files, IONEX files and weather cubes in a stack's folders.

        If `lenient`, only the folder of SAFEs must be there.
        """

        def stamped(
            folders: Iterable[str | Path | None], wanted: Callable[[Path], object]
        ) -> Stamps:
            found: list[Path] = []
            for folder in (Path(each) for each in folders if each):
                if folder.is_dir() and os.access(folder, os.R_OK):
                    found += filter(wanted, walk(folder, _is_safe_folder))
                elif not lenient or folder == spec.slc_dir:
                    raise InputError(f"{folder} is not a folder that can be read. Check its path.")
            return {path: stamp(path) for path in sorted(found)}

        if not (spec.orbit_dir or lenient):
            raise ConfigError(f"The stack in {spec.folder} has no orbit files. Give --orbit-dir.")
        return cls(
            safes=stamped([spec.slc_dir], _is_safe),
            orbits=stamped([spec.orbit_dir], is_orbit_file),
            ionex=stamped(spec.values(TEC_DIR), lambda path: ionex_day(path.name)),
            cubes=stamped(spec.values(WEATHER_DIR), lambda path: path.suffix.lower() == ".nc"),
        )

    def unchanged_since(self, earlier: "Listing") -> "Listing":
        """Return this listing without the inputs that are new or still being copied."""

        def same(now: Stamps, before: Stamps) -> Stamps:
            return {path: mark for path, mark in now.items() if before.get(path) == mark}

        return Listing(
            safes=same(self.safes, earlier.safes),
            orbits=same(self.orbits, earlier.orbits),
            ionex=same(self.ionex, earlier.ionex),
            cubes=same(self.cubes, earlier.cubes),
        )


@dataclass(frozen=True, slots=True)
class IndexedBurst:
    """The ID, start time and footprint of a burst in a SAFE."""

    burst_id: str
    start: datetime
    footprint: str  # WKT


@dataclass(frozen=True, slots=True, kw_only=True)
class IndexedSafe:
    """The bursts of a SAFE as it was at `stamp`, or why it cannot be read."""

    path: Path
    stamp: str
    platform: str = ""
    ascending: bool | None = None  # not known in a catalog of format 1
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
        is_whole = self.ascending is not None or not self.bursts
        return stamp == self.stamp and is_whole and not (can_be_timed or self.error)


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
                IndexedBurst(str(identify(burst, orbit)), burst.start, _outline(burst))
                for burst in bursts
            ),
            provisional=bool(unnumbered) and orbit is None,
        )
    except CslcError as error:
        return IndexedSafe(path=path, stamp=stamp, error=str(error))


def _is_safe_folder(path: Path) -> bool:
    """Return whether a folder is a SAFE, by its name or else by its manifest."""
    # Path's own `exists` raises where access is denied.
    return path.name.upper().endswith(".SAFE") or os.path.exists(path / MANIFEST)  # noqa: PTH110


def _is_safe(path: Path) -> bool:
    if is_burst_tiff(path):
        return True
    if "_OPER_AUX_" in path.name or not (path.suffix.lower() == ".zip" or _is_safe_folder(path)):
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
