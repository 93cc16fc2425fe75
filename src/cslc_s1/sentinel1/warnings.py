"""Warnings about a burst's annotation and orbit, for every command that uses the burst."""

from cslc_s1.sentinel1.burst import Burst

_USUAL_RECORD_S = 3.0  # from a burst's middle: one burst
_USUAL_ORBIT_DISTANCE_M = 50.0  # real annotations lie within 1.2 m of their orbit files


def burst_warnings(burst: Burst) -> list[str]:
    """Return the warnings about a burst's FM-rate and Doppler records, and about its orbit."""
    warnings = [
        f"The annotation has no {kind} record for this burst. One from {gap_s:.0f} s away stands "
        "in, so its phase and corrections may be off."
        for kind, record in (("FM-rate", burst.fm_rate), ("Doppler", burst.doppler_centroid))
        if (gap_s := abs(record.time_s - burst.mid_time_s)) > _USUAL_RECORD_S
    ]
    if burst.doppler_centroid.unreliable:
        warnings.append(
            "ESA flags this burst's Doppler centroid as a poor fit (dataDcRmsErrorAboveThreshold). "
            "It is used all the same, so the burst's phase and corrections may be off."
        )
    if burst.orbit_distance_m > _USUAL_ORBIT_DISTANCE_M:
        files = " and ".join(path.name for path in burst.orbit.files)
        warnings.append(
            f"The orbit in {files} lies {burst.orbit_distance_m:,.0f} m from the annotation's. "
            "Either may be the wrong one; if it is the file's, the image is displaced. "
            "Compare with another orbit file."
        )
    return warnings
