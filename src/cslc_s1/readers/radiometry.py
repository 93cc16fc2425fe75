"""Calibration and noise annotation. As in OPERA's products, one range vector serves a burst."""

import numpy as np

from cslc_s1.burst import Burst
from cslc_s1.radiometry import Calibration, Noise, Profile
from cslc_s1.readers.archive import SafeArchive
from cslc_s1.readers.companions import nearest_record
from cslc_s1.readers.xml import XmlNode

_NOISE_VECTORS = "noiseRangeVectorList/noiseRangeVector", "noiseVectorList/noiseVector"  # new, old


def read_calibration(archive: SafeArchive, burst: Burst) -> Calibration | None:
    """None if the SAFE has none for the burst's swath and polarization."""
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
    """None if the SAFE has none for the burst's swath and polarization."""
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
    """The annotation counts lines through the whole swath."""
    first_line = burst.index * burst.shape[0]
    for vector in root.all("noiseAzimuthVectorList/noiseAzimuthVector"):
        swath = _profile(vector, "line", "noiseAzimuthLut")
        lines = swath.places - first_line
        own = (lines >= 0) & (lines < burst.shape[0])
        if own.any():
            return Profile(lines[own], swath.values[own])
    return Profile(np.zeros(1), np.ones(1))


def _profile(vector: XmlNode, places: str, values: str) -> Profile:
    try:
        return Profile(vector.numbers(places), vector.numbers(values))
    except ValueError as error:
        raise vector.invalid(f"{error} ({values})") from error
