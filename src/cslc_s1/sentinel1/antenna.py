"""The antenna's pattern in elevation (ESA's AUX_CAL files), and where a swath lies in it."""

import importlib.util
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cslc_s1.arrays import FloatArray
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.errors import InputError
from cslc_s1.sentinel1.archive import SafeArchive
from cslc_s1.sentinel1.burst import Burst

_RECORDS = "antennaPattern/antennaPatternList/antennaPattern"


@dataclass(frozen=True, kw_only=True, eq=False)
class ElevationPattern:
    """Two-way complex gain of one swath and polarization, at angles from the boresight."""

    angles_deg: FloatArray
    gains: NDArray[np.complex128]


@dataclass(frozen=True, kw_only=True, eq=False)
class LookAngles:
    """Angles from nadir across a burst, as annotated."""

    ranges_m: FloatArray
    angles_deg: FloatArray
    since_ascending_node_s: float  # of the burst's first line


def find_aux_cal(burst: Burst) -> Path:
    """Return the latest AUX_CAL file in force at a burst's time, among those s1reader ships."""
    package = importlib.util.find_spec("s1reader")  # importing it would take a second
    folders = (package and package.submodule_search_locations) or ()
    prefix = f"{burst.acquisition.platform}_AUX_CAL_V"
    # Names go on with the start of validity and then the time of issue, so they sort by both.
    in_force = [
        path
        for folder in folders
        for path in Path(folder).glob(f"data/aux_cal/{prefix}*.zip")
        if path.name.removeprefix(prefix) < f"{burst.start:%Y%m%dT%H%M%S}~"
    ]
    if not in_force:
        raise InputError(
            f"{burst.acquisition.path} was made by IPF {burst.acquisition.ipf_version}, so its "
            f"antenna phase must be corrected, and no AUX_CAL file for {burst.start:%F} is "
            "installed. They come with s1reader: `conda install -c conda-forge s1reader`."
        )
    return max(in_force, key=lambda path: path.name)


def read_elevation_pattern(path: Path, swath: int, polarization: str) -> ElevationPattern:
    """Return a swath's elevation antenna pattern from an AUX_CAL product, zipped or not."""
    root = SafeArchive.open(path).xml(f"data/{path.name[:3].lower()}-aux-cal.xml")
    chosen = f"calibrationParams[swath='IW{swath}'][polarisation='{polarization}']"
    pattern = root.one(f"calibrationParamsList/{chosen}/elevationAntennaPattern")
    values = pattern.numbers("values")
    if len(values) % 2 or pattern.one("values").attribute("count") != str(len(values) // 2):
        raise root.invalid("its elevation pattern is not a list of complex values")
    gains = values.view(np.complex128)
    steps = np.arange(len(gains)) - (len(gains) - 1) / 2
    return ElevationPattern(
        angles_deg=steps * pattern.number("elevationAngleIncrement"), gains=gains
    )


def read_look_angles(burst: Burst) -> LookAngles:
    """Return the look angles of the antenna pattern record nearest the burst's first line."""
    root = SafeArchive.open(burst.acquisition.path).xml(burst.annotation_member)
    root.one(_RECORDS)  # raises if there is none
    record = min(root.all(_RECORDS), key=lambda node: abs(node.time("azimuthTime") - burst.start))
    times_s, angles_deg = record.numbers("slantRangeTime"), record.numbers("elevationAngle")
    if not 0 < len(times_s) == len(angles_deg):
        raise root.invalid("its antenna pattern does not give an angle for each range")
    node = root.time("imageAnnotation/imageInformation/ascendingNodeTime")
    return LookAngles(
        ranges_m=times_s * SPEED_OF_LIGHT_M_S / 2,
        angles_deg=angles_deg,
        since_ascending_node_s=(burst.start - node).total_seconds(),
    )
