"""TU Wien's gridded Vienna Mapping Functions, VMF1 and VMF3, and the slant delay that they give."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.io.text import lines_of, number_table, numbers_of
from cslc_s1.survey.models.globe_grid import GlobeGrid
from cslc_s1.survey.models.mapping_functions import (
    Zenith,
    mappings_at,
    place_of,
)

FILE_NAME = r"VMF[G3]_(\d{8}\.H\d\d)(\.gz|\.Z)?"
_KIND, _REMEDY = "a VMF grid", "Give TU Wien's VMFG_yyyymmdd.Hhh or VMF3_yyyymmdd.Hhh."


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
        repeats = bool(lines) and len(lines[0].split()) > 1
        numbered = enumerate(lines[repeats:], 1 + repeats)
        heights_m = np.array([h for number, line in numbered for h in numbers_of(line, number)])
        if len(heights_m) != rows * (columns + repeats):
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
    dry_a, wet_a, dry_m, wet_m = map(
        sum, zip(*(w * g.at(lon_deg, lat_deg, cubic=True) for w, g in weighted_grids), strict=True)
    )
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
