"""ESA's orbit files (.EOF), chosen by the state vectors that they hold."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import cast

import numpy as np

from cslc_s1.errors import CoverageError, InputError
from cslc_s1.geometry.orbit import Orbit, OrbitKind
from cslc_s1.io.file_cache import cached_by_file
from cslc_s1.io.files import walk
from cslc_s1.io.xml import LARGEST_XML_BYTES, LEAP, XmlNode
from cslc_s1.io.zips import ZIP_ERRORS, read_entry, zip_entries
from cslc_s1.sentinel1.state_vectors import LARGEST_MISFIT_M, LONGEST_STEP_S, without_leap

ORBIT_KINDS = ("POEORB", "RESORB", "PREORB")
_ESA_NAME = re.compile(r"(S1[A-Z])_.*_AUX_(\w{3}ORB)_.*_V(\d{8}T\d{6})_(\d{8}T\d{6})")
_NAME_SLACK = timedelta(seconds=10)  # a burst, or a step between state vectors
_JOINING_REACH = timedelta(seconds=65)  # a burst, its comfortable margin and the longest step
_VECTORS = "Data_Block/List_of_OSVs/OSV"
_COMFORTABLE_MARGIN_S = 30.0
_RADII_M = 6.9e6, 7.2e6

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class _OrbitFile:
    platform: str
    created: str
    orbit: Orbit
    degraded: tuple[tuple[datetime, str], ...]  # vectors that ESA does not flag as nominal

    @property
    def span(self) -> "OrbitSpan":
        orbit = self.orbit
        start, stop = (orbit.epoch + timedelta(seconds=time_s) for time_s in orbit.times_s[[0, -1]])
        return OrbitSpan(orbit.files[0], orbit.kind, self.platform, start, stop)


@dataclass(frozen=True, slots=True)
class OrbitSpan:
    """An orbit file's kind, satellite and span of time."""

    path: Path
    kind: str
    platform: str
    start: datetime
    stop: datetime

    def may_serve(self, platform: str, start: datetime, stop: datetime) -> bool:
        """Return whether the file may hold that time's orbit, alone or joined to another."""
        in_time = self.start - _JOINING_REACH <= stop and start <= self.stop + _JOINING_REACH
        return self.platform == platform and in_time


class OrbitIndex:
    """An index of orbit files by the days that they span.

    Only those without ESA's names are read.
    """

    def __init__(self, paths: Iterable[Path]) -> None:
        self._by_day: dict[date, list[OrbitSpan]] = defaultdict(list)
        for span in filter(None, map(_span, paths)):
            first, last = (span.start - _JOINING_REACH).date(), (span.stop + _JOINING_REACH).date()
            for days in range((last - first).days + 1):
                self._by_day[first + timedelta(days)].append(span)

    def at(self, platform: str, time: datetime) -> list[OrbitSpan]:
        """Return the files among which `select_orbit` is to choose, the best kind first."""
        spans = reversed(self._by_day.get(time.date(), ()))
        near, serving = [span for span in spans if span.may_serve(platform, time, time)], []
        for kind in ORBIT_KINDS:
            alike = [span for span in near if span.kind == kind]
            begun = any(span.start - _NAME_SLACK <= time for span in alike)
            if begun and any(time <= span.stop + _NAME_SLACK for span in alike):
                serving += alike
        return serving


def is_orbit_file(path: Path) -> bool:
    """Return whether a file is named as orbit files are, zipped or not."""
    return path.name.upper().endswith((".EOF", ".EOF.ZIP"))


def select_orbit(paths: Sequence[Path], platform: str, start: datetime, stop: datetime) -> Orbit:
    """Return the best orbit from `start` to `stop` among files and folders of files.

    Precise beats restituted; then a file with vectors to spare on each side; then the newest.
    Files of one kind are joined where none is enough alone.
    """
    files = [_read(path) for path in _candidates(paths, platform, start, stop)]
    ours = sorted((f for f in files if f.platform == platform), key=lambda f: f.created)[::-1]
    for kind in ORBIT_KINDS:
        orbits = [file.orbit for file in ours if file.orbit.kind == kind]
        if len(orbits) > 1:
            orbits.append(_joined(orbits, start, stop))
        orbits = [without_leap(orbit, start) for orbit in orbits]
        for margin in (timedelta(seconds=_COMFORTABLE_MARGIN_S), timedelta(0)):
            for orbit in orbits:
                if _covers(orbit, start - margin, stop + margin):
                    used = [file for file in ours if file.orbit.files[0] in orbit.files]
                    for file in used:
                        _check_smooth(without_leap(file.orbit, start), start, stop)
                    if len(orbit.files) > 1:
                        _check_smooth(orbit, start, stop)
                    return replace(orbit, flags=_flags_near(used, start, stop))
    found = "; ".join(map(_describe, files[:5])) or f"none in {', '.join(map(str, paths))} fits"
    raise CoverageError(
        f"No orbit file has state vectors of {platform} from {start:%F %T} to {stop:%F %T} UTC: "
        f"{found}. Give the POEORB or RESORB file of that satellite and time."
    )


def read_orbit(path: Path) -> Orbit:
    """Return every state vector of one file."""
    return _read(path).orbit


def _candidates(
    paths: Sequence[Path], platform: str, start: datetime, stop: datetime
) -> list[Path]:
    """Return each file that is named, and from a folder those that their names do not rule out."""

    def files_of(path: Path) -> Iterable[Path]:
        if not path.is_dir():
            return [path]
        spans = {file: named_span(file) for file in walk(path) if is_orbit_file(file)}
        return [f for f, span in spans.items() if not span or span.may_serve(platform, start, stop)]

    return [file for path in paths for file in files_of(path)]


def named_span(path: Path) -> OrbitSpan | None:
    """Return what ESA's name for an orbit file says, or None for any other name."""
    match = _ESA_NAME.match(path.name)
    if not (match and match[2] in ORBIT_KINDS):
        return None
    try:
        return OrbitSpan(path, match[2], match[1], *map(datetime.fromisoformat, match.groups()[2:]))
    except ValueError:
        return None


def _span(path: Path) -> OrbitSpan | None:
    if named := named_span(path):
        return named
    try:
        return _read(path).span
    except InputError as error:
        _log.warning("Orbit file %s is left out: %s", path.name, error)
        return None


def _covers(orbit: Orbit, start: datetime, stop: datetime) -> bool:
    span_s = (stop - start).total_seconds()
    times_s = orbit.around(start, 0, span_s).times_s
    return bool(
        times_s[0] <= 0 and times_s[-1] >= span_s and np.diff(times_s).max() < LONGEST_STEP_S
    )


def _check_smooth(orbit: Orbit, start: datetime, stop: datetime) -> None:
    """Refuse damaged state vectors near a span, or files that do not meet. Others do no harm."""
    margin_s = _COMFORTABLE_MARGIN_S
    near = orbit.around(start, -margin_s, (stop - start).total_seconds() + margin_s)
    radii_m = np.linalg.norm(near.positions_m, axis=1)
    misfits_m = np.where(np.diff(near.times_s) < LONGEST_STEP_S, near.misfits_m(), 0)
    if np.ptp(np.diff(near.times_s)) > LONGEST_STEP_S:  # beside a gap, the test itself is coarse
        misfits_m /= 1000
    if misfits_m.max() > LARGEST_MISFIT_M or np.any(radii_m.clip(*_RADII_M) != radii_m):
        when = start + timedelta(seconds=near.times_s[misfits_m.argmax()])
        raise InputError(
            f"{' or '.join(map(str, orbit.files))} is damaged: its state vectors near "
            f"{when:%F %T} UTC are not those of a smooth low orbit, in metres and seconds. "
            "Download it again."
        )


def _flags_near(files: list[_OrbitFile], start: datetime, stop: datetime) -> tuple[str, ...]:
    """Return ESA's flags on the state vectors near a span that are not nominal."""
    margin = timedelta(seconds=_COMFORTABLE_MARGIN_S)
    flagged = (each for file in files for each in file.degraded)
    return tuple(
        sorted({flag for time, flag in flagged if start - margin <= time <= stop + margin})
    )


def _joined(orbits: list[Orbit], start: datetime, stop: datetime) -> Orbit:
    """Join the orbits near a span into one; where two overlap, the earlier one's vectors stand."""
    reach_s = _COMFORTABLE_MARGIN_S + (stop - start).total_seconds()
    rebased = sorted((o.around(start, -np.inf, np.inf) for o in orbits), key=lambda o: o.times_s[0])
    near = [o for o in rebased if o.times_s[-1] > -reach_s and o.times_s[0] < reach_s] or rebased
    joined = near[0]
    for orbit in near[1:]:
        later = orbit.times_s > joined.times_s[-1] + 1
        joined = replace(
            joined,
            times_s=np.concatenate([joined.times_s, orbit.times_s[later]]),
            positions_m=np.concatenate([joined.positions_m, orbit.positions_m[later]]),
            velocities_m_s=np.concatenate([joined.velocities_m_s, orbit.velocities_m_s[later]]),
            files=joined.files + (orbit.files if later.any() else ()),
        )
    return joined


def _describe(file: _OrbitFile) -> str:
    span = file.span
    return f"{span.path} has {span.platform} from {span.start:%F %T} to {span.stop:%F %T}"


@cached_by_file(8)
def _read(path: Path) -> _OrbitFile:
    try:
        root = XmlNode.parse(orbit_content(path), str(path))
    except OSError as error:
        raise InputError(
            f"Orbit file {path} cannot be read ({error.strerror}). Check its path."
        ) from error
    if not root.has(_VECTORS):
        raise InputError(f"{path} holds no state vectors. Give a Sentinel-1 orbit file (.EOF).")
    header = root.one("*/Fixed_Header")
    kind, mission = header.text("File_Type").removeprefix("AUX_"), header.text("Mission")
    frame = next((node.text() for node in root.all("*/Variable_Header/Ref_Frame")), "EARTH_FIXED")
    satellite = re.fullmatch(r"S(?:ENTINEL)?[- ]?1([A-Z])", mission.upper())
    if kind not in ORBIT_KINDS or frame != "EARTH_FIXED" or not satellite:
        raise InputError(
            f"{path} is of type {kind!r:.40}, for {mission!r:.40}, in the frame {frame!r:.40}. "
            "Give an Earth-fixed POEORB or RESORB file of Sentinel-1."
        )
    try:
        orbit = _orbit(root, cast(OrbitKind, kind), path)
    except (ValueError, OverflowError) as error:
        raise root.invalid(str(error)) from error
    flagged = root.element.xpath(f"{_VECTORS}/Quality[. != 'NOMINAL']/..")
    vectors = (XmlNode(element, root.source) for element in flagged)
    degraded = tuple((vector.time("UTC"), vector.text("Quality")[:40]) for vector in vectors)
    created = header.text("Source/Creation_Date") if header.has("Source/Creation_Date") else ""
    return _OrbitFile("S1" + satellite[1], created, orbit, degraded)


def orbit_content(path: Path) -> bytes:
    """Return the bytes of an orbit file, or of the one .EOF in it if it is a zip."""
    with path.open("rb") as file:
        content = file.read(LARGEST_XML_BYTES + 1)
    if not content.startswith(b"PK"):
        return content
    entries = zip_entries(path)
    names = [name for name in entries if re.search(r"(?i)(^|/)[^./][^/]*\.eof$", name)]
    if len(names) != 1:
        raise InputError(f"{path} holds {len(names)} .EOF files. Give one orbit file.")
    try:
        return read_entry(path, entries[names[0]], LARGEST_XML_BYTES)
    except ZIP_ERRORS as error:
        raise InputError(f"{path} cannot be unzipped ({error}). Download it again.") from error


def _orbit(root: XmlNode, kind: OrbitKind, path: Path) -> Orbit:
    """Return a file's state vectors in order of time, each time once."""
    stamps, *columns = (
        root.element.xpath(f"{_VECTORS}/{tag}/text()", smart_strings=False)
        for tag in ("UTC", "X", "Y", "Z", "VX", "VY", "VZ")
    )
    if not stamps or any(len(column) != len(stamps) for column in columns):
        raise ValueError("a state vector is incomplete")
    stamps = [text.strip().removeprefix("UTC=").removesuffix("Z") for text in stamps]
    times = np.array([text.replace(LEAP, "T23:59:59") for text in stamps]).astype("M8[us]")
    times += np.array([LEAP in text for text in stamps]) * np.timedelta64(1, "s")
    states = np.array(columns, float).T
    if not np.all((times > np.datetime64("2000")) & (times < np.datetime64("2200"))):
        raise ValueError("a state vector's time is impossible")
    if not np.all(np.abs(states) < 1e9):
        raise ValueError("a state vector holds an impossible number")
    times, kept = np.unique(times, return_index=True)
    return Orbit(
        epoch=times[0].item(),
        times_s=(times - times[0]) / np.timedelta64(1, "s"),
        positions_m=states[kept, :3],
        velocities_m_s=states[kept, 3:],
        kind=kind,
        files=(path,),
    )
