"""What lies in the input folders, as far as names, sizes and times tell."""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Self

from cslc_s1.errors import InputError
from cslc_s1.readers.archive import MANIFEST
from cslc_s1.readers.orbit import read_orbit
from cslc_s1.workflows.stack.request import StackRequest, digest

Stamps = Mapping[Path, str]

_ORBIT_NAME = re.compile(r"(S1[A-Z])_.*_AUX_(\w{3}ORB)_.*_V(\d{8}T\d{6})_(\d{8}T\d{6})")
_ORBIT_KINDS = ("POEORB", "RESORB", "PREORB")
_JOINING_REACH = timedelta(seconds=10)  # a burst, or a step between state vectors
_OTHER_PRODUCT = re.compile(r"S1[A-Z]_(?!IW_SLC_)\w\w_[A-Z]{3}[A-Z_]_\d")
_PACKED = r"(?:\.gz|\.z)?"
_OLD_IONEX = re.compile(rf"(\w{{3}})g(\d{{3}})0\.(\d\d)i{_PACKED}", re.IGNORECASE)
_LONG_IONEX = re.compile(
    rf"(\w{{3}})\w{{4}}(\w{{3}})_(\d{{7}})\d{{4}}_\w+_GIM\.INX{_PACKED}", re.IGNORECASE
)
_RAPID_CENTRES = {"JPR": "JPL", "IGR": "IGS", "COR": "COD", "ESR": "ESA", "UPR": "UPC"}
_PREDICTED_CENTRES = ("C1P", "C2P", "E1P", "E2P", "U2P")

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Listing:
    """Each input with its stamp, which changes when the input is written to."""

    safes: Stamps
    orbits: Stamps
    ionex: Stamps

    @classmethod
    def of(cls, request: StackRequest) -> Self:
        def stamped(folder: Path, wanted: Callable[[Path], object]) -> Stamps:
            if not (folder.is_dir() and os.access(folder, os.R_OK)):
                raise InputError(f"{folder} is not a folder that can be read. Check its path.")
            return {path: stamp(path) for path in sorted(_find(folder, wanted, set()))}

        return cls(
            safes=stamped(request.slc_dir, _is_safe),
            orbits=stamped(request.orbit_dir, _is_orbit),
            ionex=stamped(request.tec_dir, lambda path: _ionex_day(path.name))
            if request.tec_dir
            else {},
        )

    def unchanged_since(self, earlier: "Listing") -> "Listing":
        """Without what is new or still being copied."""

        def same(now: Stamps, before: Stamps) -> Stamps:
            return {path: mark for path, mark in now.items() if before.get(path) == mark}

        return Listing(
            safes=same(self.safes, earlier.safes),
            orbits=same(self.orbits, earlier.orbits),
            ionex=same(self.ionex, earlier.ionex),
        )


def stamp(path: Path) -> str:
    """From the size and time of a file, or of each file in a folder; empty if it is absent."""
    try:
        if not path.is_dir():
            status = path.stat()
            return f"{status.st_size}:{status.st_mtime_ns}"
    except OSError:
        return ""
    files = (Path(folder, name) for folder, _, names in os.walk(path) for name in names)
    return digest(sorted((file.name, stamp(file)) for file in files))


@dataclass(frozen=True, slots=True)
class OrbitFile:
    path: Path
    kind: str
    platform: str | None  # None where the name does not tell
    start: datetime
    stop: datetime


class OrbitShelf:
    """Orbit files by the time that they span. Only those without ESA's names are read."""

    def __init__(self, paths: Stamps) -> None:
        self._by_day: dict[date, list[OrbitFile]] = defaultdict(list)
        for file in filter(None, map(_orbit_file, paths)):
            first, last = (file.start - _JOINING_REACH).date(), (file.stop + _JOINING_REACH).date()
            for days in range((last - first).days + 1):
                self._by_day[first + timedelta(days)].append(file)

    def at(self, platform: str, time: datetime) -> list[OrbitFile]:
        """The files that may serve, alone or joined; the best kind first and then the newest."""
        files = [
            file
            for file in reversed(self._by_day.get(time.date(), ()))
            if file.platform in (platform, None)
            and file.start - _JOINING_REACH <= time <= file.stop + _JOINING_REACH
        ]
        return sorted(files, key=lambda file: _ORBIT_KINDS.index(file.kind))


def ionex_by_day(paths: Stamps) -> dict[date, Path]:
    """Final maps before rapid before predicted; then JPL's, which OPERA uses; then the IGS's."""
    named = sorted((found, path) for path in paths if (found := _ionex_day(path.name)))
    return {day: path for (day, *_), path in reversed(named)}


def _find(folder: Path, wanted: Callable[[Path], object], seen: set[Path]) -> Iterator[Path]:
    """Also in folders below, and through links; hidden names are downloads in progress."""
    if (real := folder.resolve()) in seen:
        return
    seen.add(real)
    try:
        entries = list(os.scandir(folder))
    except OSError as error:
        _log.warning("%s is left out (%s).", folder, error.strerror)
        return
    for entry in entries:
        if entry.name.startswith((".", "__MACOSX")):
            continue
        if wanted(folder / entry.name):
            yield folder / entry.name
        elif entry.is_dir() and not entry.name.upper().endswith(".SAFE"):
            yield from _find(folder / entry.name, wanted, seen)


def _is_safe(path: Path) -> bool:
    """A folder is known by its manifest, if its name does not tell."""
    if "_OPER_AUX_" in path.name:
        return False
    named = path.name.upper().endswith((".SAFE", ".ZIP"))
    if not (named or os.path.exists(path / MANIFEST)):  # noqa: PTH110 (Path's raises if denied)
        return False
    if other := _OTHER_PRODUCT.match(path.name):
        _log.warning("%s is left out: by its name it is no IW SLC product.", path)
    return not other


def _is_orbit(path: Path) -> bool:
    return path.name.upper().endswith((".EOF", ".EOF.ZIP"))


def _orbit_file(path: Path) -> OrbitFile | None:
    try:
        if (match := _ORBIT_NAME.match(path.name)) and match[2] in _ORBIT_KINDS:
            start, stop = map(datetime.fromisoformat, match.groups()[2:])
            return OrbitFile(path, match[2], match[1], start, stop)
        orbit = read_orbit(path)
    except (InputError, ValueError) as error:
        _log.warning("Orbit file %s is left out: %s", path.name, error)
        return None
    start, stop = (orbit.epoch + timedelta(seconds=time_s) for time_s in orbit.times_s[[0, -1]])
    return OrbitFile(path, orbit.kind, None, start, stop)


def _ionex_day(name: str) -> tuple[date, int, bool, bool] | None:
    """The day in an IONEX file's name, and then its rank."""
    if match := _LONG_IONEX.fullmatch(name):
        centre, day, pattern = match[1].upper(), match[3], "%Y%j"
        delay = {"FIN": 0, "RAP": 1}.get(match[2].upper(), 2)
    elif match := _OLD_IONEX.fullmatch(name):
        centre, day, pattern = match[1].upper(), match[3] + match[2], "%y%j"
        delay = 2 if centre in _PREDICTED_CENTRES else int(centre in _RAPID_CENTRES)
        centre = _RAPID_CENTRES.get(centre, centre)
    else:
        return None
    try:
        return datetime.strptime(day, pattern).date(), delay, centre != "JPL", centre != "IGS"
    except ValueError:
        return None
