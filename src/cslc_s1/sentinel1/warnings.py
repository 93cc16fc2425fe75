"""Warnings about a burst's annotation and orbit, for every command that uses the burst."""

import numpy as np

from cslc_s1.geometry.orbit import Orbit
from cslc_s1.sentinel1.burst import Burst

_USUAL_RECORD_S = 3.0  # from a burst's middle: one burst
_USUAL_ORBIT_DISTANCE_M = 5.0  # real annotations lie within 1.2 m of their orbit files
_USUAL_DOPPLER_STEP_HZ = 25.0  # from one record to the next, real ones differ by up to 20 Hz


def burst_warnings(burst: Burst) -> list[str]:
    """Return the warnings about a burst's FM-rate and Doppler records, and about its orbit."""
    warnings = [
        f"The annotation has no {kind} record for this burst. One from {gap_s:.0f} s away stands "
        "in, so its phase and corrections may be off."
        for kind, record in (("FM-rate", burst.fm_rate), ("Doppler", burst.doppler_centroid))
        if (gap_s := abs(record.time_s - burst.mid_time_s)) > _USUAL_RECORD_S
    ]
    if burst.doppler_centroid.unreliable and not _is_like_a_sound_doppler_record(burst):
        warnings.append(
            "ESA flags this burst's Doppler centroid as a poor fit (dataDcRmsErrorAboveThreshold). "
            "It is used all the same, so the burst's phase and corrections may be off."
        )
    if burst.orbit_distance_m >= _USUAL_ORBIT_DISTANCE_M:
        warnings.append(distant_orbit(burst))
    return warnings + orbit_warnings(burst.orbit)


def orbit_warnings(orbit: Orbit) -> list[str]:
    """Return the warnings about an orbit that is only predicted, or that ESA flags."""
    warnings = []
    if orbit.kind == "PREORB":
        warnings.append(
            f"The orbit in {_files(orbit)} is only predicted, so the image may be displaced by "
            "metres. Use the RESORB or POEORB file once it is out."
        )
    if orbit.flags:
        warnings.append(
            f"ESA flags the state vectors of this time in {_files(orbit)} as "
            f"{', '.join(orbit.flags)}. The image may be displaced."
        )
    return warnings


def distant_orbit(burst: Burst) -> str:
    """Return the words for an orbit file that disagrees with a burst's annotation."""
    return (
        f"The orbit in {_files(burst.orbit)} lies {burst.orbit_distance_m:,.0f} m from the "
        "annotation's. Either may be the wrong one; if it is the file's, the image is displaced. "
        "Compare with another orbit file."
    )


def _files(orbit: Orbit) -> str:
    return " and ".join(path.name for path in orbit.files)


def _is_like_a_sound_doppler_record(burst: Burst) -> bool:
    """Return whether a burst's Doppler record agrees with the nearest that ESA does not flag."""
    own, range_m = burst.doppler_centroid, burst.range_m(np.linspace(0, burst.shape[1], 5))
    sound = [record for record in burst.doppler_centroids if not record.unreliable]
    if not sound:
        return False
    nearest = min(sound, key=lambda record: abs(record.time_s - own.time_s))
    return bool(np.abs(own(range_m) - nearest(range_m)).max() <= _USUAL_DOPPLER_STEP_HZ)
