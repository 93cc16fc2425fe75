"""IONEX 1.0 ionosphere maps, plain or compressed. The content decides, never the file's name."""

import gzip
import zlib
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.errors import CoverageError, InputError
from cslc_s1.readers import lzw
from cslc_s1.tec import TecMaps

_NO_VALUE = 9999
_LARGEST_BYTES = 256 << 20
_REMEDY = "Give a global ionosphere map in IONEX format, such as IGS's for that day."


def read_ionex(path: Path, when: datetime) -> TecMaps:
    """The maps of a file that must cover the time `when`."""
    try:
        maps = _parse(iter(_read_text(path).splitlines()))
    except (ValueError, KeyError, IndexError, StopIteration) as error:
        raise InputError(f"{path} is not a whole IONEX file ({error}). {_REMEDY}") from error
    # Not every centre's maps run from midnight to midnight; the nearest serves the rest of the day.
    within_maps = 0 <= (when - maps.epoch).total_seconds() <= maps.times_s[-1]
    if not (within_maps or when.date() == maps.epoch.date()):
        raise CoverageError(
            f"{path} has maps of {maps.epoch:%F}, but the scene is of {when:%F} "
            f"(day {when:%j}). Give the IONEX file of that day."
        )
    return maps


def _read_text(path: Path) -> str:
    try:
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
        elif content.startswith(lzw.MAGIC):
            content = lzw.uncompress(content, _LARGEST_BYTES)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"IONEX file {path} cannot be read ({cause}). {_REMEDY}") from error
    return content.decode("latin-1")


def _parse(lines: Iterator[str]) -> TecMaps:
    header = {}
    for line in lines:
        if (label := line[60:].strip()) == "END OF HEADER":
            break
        header[label] = line[:60]
    else:
        raise ValueError("it has no header")
    lats_deg, lons_deg = _axis(header["LAT1 / LAT2 / DLAT"]), _axis(header["LON1 / LON2 / DLON"])
    exponent = int(header.get("EXPONENT", -1))

    maps: dict[str, dict[datetime, FloatArray]] = {"TEC": {}, "RMS": {}}
    for line in lines:
        if (kind := line[60:].strip().removeprefix("START OF ").removesuffix(" MAP")) in maps:
            epoch, values = _map(lines, exponent, (len(lats_deg), len(lons_deg)))
            maps[kind][epoch] = values[np.ix_(lats_deg.argsort(), lons_deg.argsort())]
    epochs = sorted(maps["TEC"])
    if len(epochs) < max(float(header["# OF MAPS IN FILE"]), 1):
        raise ValueError(f"it ends after {len(epochs)} maps")
    has_rms = maps["RMS"].keys() == maps["TEC"].keys()
    return TecMaps(
        epoch=epochs[0],
        times_s=np.array([(epoch - epochs[0]).total_seconds() for epoch in epochs]),
        lats_deg=np.sort(lats_deg),
        lons_deg=np.sort(lons_deg),
        vertical_tecu=np.array([maps["TEC"][epoch] for epoch in epochs]),
        rms_tecu=np.array([maps["RMS"][epoch] for epoch in epochs]) if has_rms else None,
        earth_radius_m=1000 * float(header["BASE RADIUS"]),
        shell_height_m=1000 * float(header["HGT1 / HGT2 / DHGT"][2:8]),
    )


def _axis(record: str) -> FloatArray:
    first, last, step = (float(record[start : start + 6]) for start in (2, 8, 14))
    return first + step * np.arange(round((last - first) / step) + 1)


def _map(
    lines: Iterator[str], exponent: int, shape: tuple[int, int]
) -> tuple[datetime, FloatArray]:
    """One map in TEC units, read up to its closing record."""
    year, month, day, hours, minutes, seconds = map(float, next(lines)[:60].split())
    epoch = datetime(int(year), int(month), int(day))
    epoch += timedelta(hours=hours, minutes=minutes, seconds=seconds)
    rows = []
    for line in lines:
        if "END OF" in line:
            break
        if "EXPONENT" in line:
            exponent = int(line[:60])
        elif "LAT/LON1" not in line:
            rows.append(line.rstrip())
    counts = np.frombuffer("".join(rows).encode("latin-1"), "S5").astype(float).reshape(shape)
    return epoch, _filled(counts) * 10.0**exponent


def _filled(counts: FloatArray) -> FloatArray:
    """Cells without a value take one from their neighbours: along the row, or else the column."""
    counts = np.where(counts == _NO_VALUE, np.nan, counts)
    for line in (*counts, *counts.T) if np.isnan(counts).any() else ():
        if (known := np.isfinite(line)).any():
            line[:] = np.interp(np.arange(len(line)), np.flatnonzero(known), line[known])
    if np.isnan(counts).any():
        raise ValueError("a map has no values")
    return counts
