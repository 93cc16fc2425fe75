"""ESA's calibration and thermal noise. As in OPERA's products, one range vector serves a burst."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.io.xml import XmlNode
from cslc_s1.sentinel1.archive import SafeArchive, nearest_record
from cslc_s1.sentinel1.burst import Burst

_NOISE_VECTORS = "noiseRangeVectorList/noiseRangeVector", "noiseVectorList/noiseVector"  # new, old


@dataclass(frozen=True, eq=False)
class Profile:
    """Values along the lines or the samples of a burst: linear between places, level beyond."""

    places: FloatArray
    values: FloatArray

    def __post_init__(self) -> None:
        if not len(self.places) or self.places.shape != self.values.shape:
            raise ValueError(f"a vector has {len(self.values)} values at {len(self.places)} places")
        if not (np.isfinite(self.places).all() and (np.diff(self.places) >= 0).all()):
            raise ValueError("the places of a vector are not in order")

    def __call__(self, place: FloatArray) -> FloatArray:
        """Return the value interpolated at a line or sample."""
        return np.interp(place, self.places, self.values)


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    """ESA's calibration LUTs A along the samples: the backscatter is |DN|^2 / A^2."""

    time: datetime
    beta_naught: float
    sigma_naught: Profile
    gamma: Profile
    dn: Profile


@dataclass(frozen=True, kw_only=True, eq=False)
class Noise:
    """Thermal noise power in DN^2, as a product of a profile in range and one in azimuth."""

    time: datetime
    along_samples: Profile
    along_lines: Profile  # 1 throughout before IPF 2.90

    def __call__(self, line: FloatArray, sample: FloatArray) -> FloatArray:
        """Return the noise power at a line and sample of the burst."""
        return self.along_lines(line) * self.along_samples(sample)


def read_calibration(archive: SafeArchive, burst: Burst) -> Calibration | None:
    """Return a burst's calibration, or None if its swath and polarization have none."""
    found = nearest_record(archive, burst, "calibration", "calibrationVectorList/calibrationVector")
    if found is None:
        return None
    _, vector = found
    return Calibration(
        time=vector.time("azimuthTime"),
        beta_naught=float(_profile(vector, "pixel", "betaNought").values.mean()),
        sigma_naught=_profile(vector, "pixel", "sigmaNought"),
        gamma=_profile(vector, "pixel", "gamma"),
        dn=_profile(vector, "pixel", "dn"),
    )


def read_noise(archive: SafeArchive, burst: Burst) -> Noise | None:
    """Return a burst's thermal noise, or None if its swath and polarization have none."""
    found = nearest_record(archive, burst, "noise", *_NOISE_VECTORS)
    if found is None:
        return None
    root, vector = found
    values = "noiseRangeLut" if vector.has("noiseRangeLut") else "noiseLut"
    return Noise(
        time=vector.time("azimuthTime"),
        along_samples=_profile(vector, "pixel", values),
        along_lines=_azimuth_noise(root, burst),
    )


def _azimuth_noise(root: XmlNode, burst: Burst) -> Profile:
    """Return the noise along a burst's own lines; the annotation counts through the swath."""
    first_line = burst.index * burst.shape[0]
    for vector in root.all("noiseAzimuthVectorList/noiseAzimuthVector"):
        if len(values := vector.numbers("noiseAzimuthLut")) == 1:
            swath = Profile(np.full(1, first_line, float), values)
        else:
            swath = _profile(vector, "line", "noiseAzimuthLut")
        if not _serves(vector, first_line + burst.shape[0] // 2):
            continue
        lines = swath.places - first_line
        own = (lines >= 0) & (lines < burst.shape[0])
        # The noise jumps from one burst to the next, so a burst's own values are best alone.
        return (
            Profile(lines[own], swath.values[own])
            if own.sum() > 1
            else Profile(lines, swath.values)
        )
    return Profile(np.zeros(1), np.ones(1))


def _serves(vector: XmlNode, line: int) -> bool:
    """Return whether an azimuth vector's block holds a line. One without bounds holds all."""
    first, last = "firstAzimuthLine", "lastAzimuthLine"
    bounded = vector.has(first) and vector.has(last)
    return not bounded or vector.integer(first) <= line <= vector.integer(last)


def _profile(vector: XmlNode, places: str, values: str) -> Profile:
    try:
        return Profile(vector.numbers(places), vector.numbers(values))
    except ValueError as error:
        raise vector.invalid(f"{error} ({values})") from error
