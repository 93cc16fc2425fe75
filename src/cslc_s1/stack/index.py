"""What planning needs to know of a SAFE, read once and then kept in the catalog."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import shapely

from cslc_s1.burst_db.ids import identify
from cslc_s1.errors import CslcError
from cslc_s1.geometry.footprint import footprint
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.orbit_files import OrbitIndex, select_orbit
from cslc_s1.sentinel1.safe import Safe

_OUTLINE_TOLERANCE_DEG = 0.002


@dataclass(frozen=True, slots=True)
class IndexedBurst:
    burst_id: str
    start: datetime
    footprint: str  # WKT


@dataclass(frozen=True, slots=True, kw_only=True)
class IndexedSafe:
    """The bursts of a SAFE as it was at `stamp`, or why it cannot be read."""

    path: Path
    stamp: str
    platform: str = ""
    bursts: tuple[IndexedBurst, ...] = ()
    provisional: bool = False  # its IDs were timed without an orbit file, and may be one off
    error: str | None = None

    def is_current(self, stamp: str, orbits: OrbitIndex) -> bool:
        """One that could not be read is tried again, since its access may have been mended."""
        can_be_timed = self.provisional and orbits.at(self.platform, self.bursts[0].start)
        return stamp == self.stamp and not (can_be_timed or self.error)


def index_safe(path: Path, stamp: str, orbit_dir: Path) -> IndexedSafe:
    """Reads the annotation of one polarization."""
    try:
        safe = Safe(path)
        bursts = safe.bursts(safe.polarizations[0])
        unnumbered = [burst for burst in bursts if burst.annotated_number is None]
        orbit = _orbit_of(unnumbered, orbit_dir) if unnumbered else None
        return IndexedSafe(
            path=path,
            stamp=stamp,
            platform=safe.acquisition.platform,
            bursts=tuple(
                IndexedBurst(str(identify(burst, orbit)), burst.start, _outline(burst))
                for burst in bursts
            ),
            provisional=bool(unnumbered) and orbit is None,
        )
    except CslcError as error:
        return IndexedSafe(path=path, stamp=stamp, error=str(error))


def _orbit_of(bursts: Sequence[Burst], orbit_dir: Path) -> Orbit | None:
    start, stop = min(burst.start for burst in bursts), max(burst.stop for burst in bursts)
    try:
        return select_orbit([orbit_dir], bursts[0].acquisition.platform, start, stop)
    except CslcError:
        return None


def _outline(burst: Burst) -> str:
    outline = footprint(*burst.outline())
    return shapely.to_wkt(outline.simplify(min(_OUTLINE_TOLERANCE_DEG, outline.length / 1000)), 5)
