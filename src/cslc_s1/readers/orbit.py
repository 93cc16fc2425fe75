"""ESA's orbit files (.EOF), chosen by the state vectors that they hold."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path
from typing import cast

import numpy as np

from cslc_s1.errors import CoverageError, InputError
from cslc_s1.orbit import Orbit, OrbitKind
from cslc_s1.readers.xml import XmlNode

_PREFERENCE = ("POEORB", "RESORB", "PREORB")
_ESA_NAME = re.compile(r"(S1[A-Z])_.*_V(\d{8}T\d{6})_(\d{8}T\d{6})")
_VECTORS = "Data_Block/List_of_OSVs/OSV"
_LONGEST_STEP_S = 31.0
_COMFORTABLE_MARGIN_S = 30.0


@dataclass(frozen=True, slots=True)
class _OrbitFile:
    platform: str
    created: str
    orbit: Orbit


def select_orbit(paths: Sequence[Path], platform: str, start: datetime, stop: datetime) -> Orbit:
    """The best orbit from `start` to `stop` among files and folders of files.

    Precise beats restituted; then a file with vectors to spare on each side; then the newest.
    Files of one kind are joined where none is enough alone.
    """
    files = [_read(path) for path in _candidates(paths, platform, start, stop)]
    ours = sorted((f for f in files if f.platform == platform), key=lambda f: f.created)[::-1]
    for kind in _PREFERENCE:
        orbits = [file.orbit for file in ours if file.orbit.kind == kind]
        if len(orbits) > 1:
            orbits.append(_joined(orbits, start, stop))
        for margin in (timedelta(seconds=_COMFORTABLE_MARGIN_S), timedelta(0)):
            for orbit in orbits:
                if _covers(orbit, start - margin, stop + margin):
                    return orbit
    found = "; ".join(map(_describe, files[:5])) or f"none in {', '.join(map(str, paths))} fits"
    raise CoverageError(
        f"No orbit file has state vectors of {platform} from {start:%F %T} to {stop:%F %T} UTC: "
        f"{found}. Give the POEORB or RESORB file of that satellite and time."
    )


def read_orbit(path: Path) -> Orbit:
    """Every state vector of one file."""
    return _read(path).orbit


def _candidates(
    paths: Sequence[Path], platform: str, start: datetime, stop: datetime
) -> list[Path]:
    """Every file that is named; from a folder, those that ESA's file names do not rule out."""

    def may_cover(path: Path) -> bool:
        if not (match := _ESA_NAME.match(path.name)):
            return True
        in_time = match[2] <= f"{stop:%Y%m%dT%H%M%S}" and f"{start:%Y%m%dT%H%M%S}" <= match[3]
        return match[1] == platform and in_time

    def files_of(path: Path) -> Iterable[Path]:
        return (
            filter(may_cover, sorted(path.rglob("[!.]*.[Ee][Oo][Ff]"))) if path.is_dir() else [path]
        )

    return [file for path in paths for file in files_of(path)]


def _covers(orbit: Orbit, start: datetime, stop: datetime) -> bool:
    span_s = (stop - start).total_seconds()
    times_s = orbit.around(start, 0, span_s).times_s
    return bool(
        times_s[0] <= 0 and times_s[-1] >= span_s and np.diff(times_s).max() < _LONGEST_STEP_S
    )


def _joined(orbits: list[Orbit], start: datetime, stop: datetime) -> Orbit:
    """One orbit from those near the span; where two overlap, the earlier one's vectors stand."""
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
    orbit = file.orbit
    first, last = (orbit.epoch + timedelta(seconds=time_s) for time_s in orbit.times_s[[0, -1]])
    return f"{orbit.files[0]} has {file.platform} from {first:%F %T} to {last:%F %T}"


def _read(path: Path) -> _OrbitFile:
    try:
        status = path.stat()
        return _parse(path, (status.st_mtime_ns, status.st_size))
    except OSError as error:
        raise InputError(
            f"Orbit file {path} cannot be read ({error.strerror}). Check its path."
        ) from error


@lru_cache(maxsize=8)
def _parse(path: Path, _version: tuple[int, int]) -> _OrbitFile:
    root = XmlNode.parse(path.read_bytes(), str(path))
    if not root.has(_VECTORS):
        raise InputError(f"{path} holds no state vectors. Give a Sentinel-1 orbit file (.EOF).")
    header = root.one("Earth_Explorer_Header/Fixed_Header")
    kind = header.text("File_Type").removeprefix("AUX_")

    def column(tag: str) -> list[str]:
        return root.element.xpath(f"{_VECTORS}/{tag}/text()", smart_strings=False)

    try:
        times = np.array([text.strip().removeprefix("UTC=") for text in column("UTC")], "M8[us]")
        states = np.array([column(tag) for tag in ("X", "Y", "Z", "VX", "VY", "VZ")], float).T
        if kind not in _PREFERENCE or len(times) != len(states) or not np.isfinite(states).all():
            raise ValueError("its type is unknown or a state vector is incomplete")
        orbit = Orbit(
            epoch=times[0].item(),
            times_s=(times - times[0]) / np.timedelta64(1, "s"),
            positions_m=states[:, :3],
            velocities_m_s=states[:, 3:],
            kind=cast(OrbitKind, kind),
            files=(path,),
        )
    except ValueError as error:
        raise root.invalid(str(error)) from error
    created = header.text("Source/Creation_Date") if header.has("Source/Creation_Date") else ""
    return _OrbitFile("S1" + header.text("Mission")[-1:], created, orbit)
