"""TU Wien's VMF1 and VMF3: their grids, and the mapping of zenith delays to slant ones."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.io.text import lines_of, number_table, numbers_of
from cslc_s1.surveying.models.globe_grid import GlobeGrid

FILE_NAME = r"VMF[G3]_(\d{8}\.H\d\d)(\.gz|\.Z)?"
_KIND, _REMEDY = "a VMF grid", "Give TU Wien's VMFG_yyyymmdd.Hhh or VMF3_yyyymmdd.Hhh."

_DELAY_M_PER_HPA = 0.0022768
_WET_SCALE_HEIGHT_M = 2000.0
_DRY_B, _WET_B, _WET_C = 0.0029, 0.00146, 0.04391
_NIELL_HEIGHT_ABC = 2.53e-5, 5.49e-3, 1.14e-3
_SEASON_START = datetime(1980, 1, 28)


def read_vmf_epoch(path: Path) -> datetime:
    """Return a VMF grid's epoch, from TU Wien's file name or else from its header.

    The name comes first so that an archive is listed without reading it.
    """
    if named := re.fullmatch(FILE_NAME, path.name, re.IGNORECASE):
        with suppress(ValueError):
            return datetime.strptime(named[1], "%Y%m%d.H%H")
    with lines_of(path, _KIND, _REMEDY) as lines:
        return _epoch(_header(lines))


def read_vmf(path: Path, epoch: datetime) -> GlobeGrid:
    """Read a VMF grid: dry and wet coefficients a, then zenith delays in metres at the nodes."""
    with lines_of(path, _KIND, _REMEDY) as lines:
        header = _header(lines)
        if (stated := _epoch(header)) != epoch:
            raise ValueError(f"it is of {stated:%F %H:%M}, though named for {epoch:%F %H:%M}")
        if float(header.get("Scale_factor", 1)) != 1:
            raise ValueError("its scale factor is not 1")
        table = number_table(lines, 6)
        if np.any(np.abs(table[:, 2:4]) > 0.01) or np.any(np.abs(table[:, 4] - 1.75) > 1.25):
            raise ValueError("its columns are not lat, lon, ah, aw, zhd and zwd")
        return GlobeGrid.of_nodes(table[:, 1], table[:, 0], table[:, 2:])


def read_orography(path: Path, like: GlobeGrid) -> GlobeGrid:
    """Read the ellipsoidal heights in metres of the nodes of a VMF grid."""
    rows, columns, _ = like.values.shape
    kind = f"the orography of a grid of {rows} x {columns} nodes"
    remedy = "Give TU Wien's orography_ell for VMF1, or orography_ell_1x1 or _5x5 for VMF3."
    with lines_of(path, kind, remedy) as lines:
        # VMF1's has a header line, and ends each parallel by repeating its first node.
        is_vmf1 = bool(lines) and len(lines[0].split()) > 1
        header_lines, row_length = (1, columns + 1) if is_vmf1 else (0, columns)
        numbered = enumerate(lines[header_lines:], 1 + header_lines)
        heights_m = np.array([h for number, line in numbered for h in numbers_of(line, number)])
        if len(heights_m) != rows * row_length:
            raise ValueError(f"it has {len(heights_m):,} heights")
        if np.abs(heights_m).max() > 9000:
            raise ValueError("its numbers are not heights in metres")
        return replace(like, values=heights_m.reshape(rows, -1, 1)[::-1, :columns])


def vmf_delays_m(
    weighted_grids: list[tuple[float, GlobeGrid]],
    orography: GlobeGrid,
    los: LineOfSight,
    when: datetime,
) -> dict[str, float]:
    """Return the dry and wet slant delays (protocol eq. 16).

    The grids are those of the epochs around `when`, each with its weight in time.
    """
    lon_deg, lat_deg, height_m = place_of(los)
    weighted = [weight * grid.at(lon_deg, lat_deg, cubic=True) for weight, grid in weighted_grids]
    dry_a, wet_a, dry_m, wet_m = np.sum(weighted, axis=0)
    grid_height_m = orography.at(lon_deg, lat_deg, cubic=True).item()
    # A cubic can undershoot between a humid node and a dry one.
    zenith = Zenith(dry_m=dry_m, wet_m=max(wet_m, 0.0), height_m=grid_height_m)
    zenith = zenith.at_height(height_m, lat_deg)
    dry, wet = mappings_at(dry_a, wet_a, los, when)
    return {"dry": float(dry * zenith.dry_m), "wet": float(wet * zenith.wet_m)}


def _header(lines: list[str]) -> dict[str, str]:
    entries = (line[1:].partition(":") for line in lines[:20] if line.startswith("!"))
    return {key.strip(): value for key, _, value in entries}


def _epoch(header: dict[str, str]) -> datetime:
    if "Epoch" not in header:
        raise ValueError("its header has no epoch")
    return datetime.strptime(" ".join(header["Epoch"].split()[:5]), "%Y %m %d %H %M")


@dataclass(frozen=True, kw_only=True)
class Zenith:
    """One-way zenith delays, hydrostatic and wet, from an ellipsoidal height upwards."""

    dry_m: float
    wet_m: float
    height_m: float

    def at_height(self, height_m: float, lat_deg: float) -> "Zenith":
        """Return the delays of the same air from another height (protocol eq. 12-15)."""
        pressure_hpa = self.dry_m / _DELAY_M_PER_HPA * _gravity_ratio(lat_deg, self.height_m)
        pressure_hpa += _standard_pressure_hpa(height_m) - _standard_pressure_hpa(self.height_m)
        return Zenith(
            dry_m=_DELAY_M_PER_HPA * pressure_hpa / _gravity_ratio(lat_deg, height_m),
            wet_m=self.wet_m * math.exp((self.height_m - height_m) / _WET_SCALE_HEIGHT_M),
            height_m=height_m,
        )


def dry_mapping(
    a: float, sin_elevation: float, *, lat_deg: float, height_m: float, when: datetime
) -> float:
    """Return slant over zenith hydrostatic delay, for a coefficient `a` at zero height."""
    phase, seasonal, steady = (math.pi, 0.007, 0.002) if lat_deg < 0 else (0.0, 0.005, 0.001)
    season = math.cos(2 * math.pi * ((when - _SEASON_START) / timedelta(days=365.25)) + phase)
    c = 0.062 + ((season + 1) * seasonal / 2 + steady) * (1 - math.cos(math.radians(lat_deg)))
    per_km = 1 / sin_elevation - _continued_fraction(sin_elevation, *_NIELL_HEIGHT_ABC)
    return _continued_fraction(sin_elevation, a, _DRY_B, c) + per_km * height_m / 1000


def wet_mapping(a: float, sin_elevation: float) -> float:
    """Return slant over zenith wet delay."""
    return _continued_fraction(sin_elevation, a, _WET_B, _WET_C)


def place_of(los: LineOfSight) -> tuple[float, float, float]:
    """Return the longitude, latitude and height of the one point of a line of sight."""
    return los.lon_deg.item(), los.lat_deg.item(), los.height_m.item()


def mappings_at(
    dry_a: float, wet_a: float, los: LineOfSight, when: datetime
) -> tuple[float, float]:
    """Return VMF1's hydrostatic and wet mapping factors along a line of sight."""
    _, lat_deg, height_m = place_of(los)
    sine = los.cos_incidence.item()
    dry = dry_mapping(dry_a, sine, lat_deg=lat_deg, height_m=height_m, when=when)
    return dry, wet_mapping(wet_a, sine)


def _continued_fraction(sine: float, a: float, b: float, c: float) -> float:
    """Return Marini's continued fraction, which protocol eq. 11 misprints."""
    return (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))


def _gravity_ratio(lat_deg: float, height_m: float) -> float:
    return 1 - 0.00266 * math.cos(2 * math.radians(lat_deg)) - 0.28e-6 * height_m


def _standard_pressure_hpa(height_m: float) -> float:
    return 1013.25 * max(1 - 0.0000226 * height_m, 0.0) ** 5.225
