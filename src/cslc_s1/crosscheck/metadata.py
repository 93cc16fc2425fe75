"""The values that we and s1reader take from a burst's annotation and orbit file."""

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from cslc_s1.burst_db.ids import track_warning
from cslc_s1.crosscheck.reference_burst import ReferenceBurst, valid_window
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.burst_id import BurstId

_LENGTH_M = 2e-5  # the accuracy to which we hold range
_ROUNDING = 1e-9  # of a value's size
_EXCUSES = {"absolute orbit": "the manifest gives ours, and the annotation s1reader's"}


@dataclass(frozen=True, slots=True)
class MetadataMismatch:
    """A value that the two readers give differently."""

    name: str
    ours: str
    s1reader: str
    excuse: str | None = None  # why this shows no fault of ours; it then does not count


def metadata_mismatches(
    burst: Burst, burst_id: BurstId, reference: ReferenceBurst
) -> tuple[int, list[MetadataMismatch]]:
    """Return the number of values that were compared, and those that differ."""
    exact, rounded = _exact(burst, reference), _rounded(burst, reference)
    lengths = _lengths_m(burst, reference)
    unlike = {name: pair for name, pair in exact.items() if pair[0] != pair[1]}
    for pairs, relative, absolute in (rounded, _ROUNDING, 0.0), (lengths, 0.0, _LENGTH_M):
        for name, (ours, theirs) in pairs.items():
            if not np.allclose(ours, theirs, rtol=relative, atol=absolute):
                unlike[name] = np.asarray(ours).tolist(), np.asarray(theirs).tolist()
    found = [
        MetadataMismatch(name, str(a), str(b), _EXCUSES.get(name))
        for name, (a, b) in unlike.items()
    ]
    if (their_id := str(reference.burst_id)) != str(burst_id):
        excuse = _id_excuse(burst, burst_id)
        found.insert(0, MetadataMismatch("burst ID", str(burst_id), their_id, excuse))
    return 1 + len(exact) + len(rounded) + len(lengths), found


def _id_excuse(burst: Burst, burst_id: BurstId) -> str | None:
    """Return why our burst ID stands against s1reader's, if the SAFE itself shows that."""
    if burst.annotated_number == burst_id.number:
        return "ours is the number that ESA annotates, which s1reader does not read"
    if track_warning(burst):
        return "s1reader follows the manifest's track, which is not the one flown"
    return None


def _exact(burst: Burst, reference: ReferenceBurst) -> dict[str, tuple[Any, Any]]:
    """Return our value and s1reader's of all that must be equal."""
    acquisition = burst.acquisition
    return {
        "platform": (acquisition.platform, reference.platform_id),
        "absolute orbit": (acquisition.absolute_orbit, reference.abs_orbit_number),
        "IPF version": (
            tuple(map(int, acquisition.ipf_version.split("."))),
            reference.ipf_version.release,
        ),
        "ascending": (burst.ascending, reference.orbit_direction.lower() == "ascending"),
        "polarization": (burst.polarization, reference.polarization),
        "first line's time": (burst.start, reference.sensing_start),
        "lines and samples": (burst.shape, tuple(reference.shape)),
        "valid lines and samples": (astuple(burst.valid), astuple(valid_window(reference))),
        "rank": (burst.rank, reference.rank),
        "range window": (burst.range_band.window, reference.range_window_type),
    }


def _rounded(burst: Burst, reference: ReferenceBurst) -> dict[str, tuple[Any, Any]]:
    """Return our value and s1reader's of all that must be equal but for rounding."""
    band, ranges_m = burst.range_band, burst.range_m(np.linspace(0, burst.shape[1], 3))
    return {
        "line interval (s)": (burst.line_interval_s, reference.azimuth_time_interval),
        "range spacing (m)": (burst.range_spacing_m, reference.range_pixel_spacing),
        "wavelength (m)": (burst.wavelength_m, reference.wavelength),
        "steering rate (rad/s)": (burst.steering_rate_rad_s, reference.azimuth_steer_rate),
        "chirp rate (Hz/s)": (burst.chirp_rate_hz_s, reference.range_chirp_rate),
        "pulse repetition frequency (Hz)": (1 / burst.pri_s, reference.prf_raw_data),
        "range bandwidth (Hz)": (band.bandwidth_hz, reference.range_bandwidth),
        "range window coefficient": (band.window_coefficient, reference.range_window_coefficient),
        "FM rate at near, mid and far range (Hz/s)": (
            burst.fm_rate(ranges_m),
            reference.azimuth_fm_rate.eval(ranges_m.tolist()),
        ),
        "Doppler centroid at near, mid and far range (Hz)": (
            burst.doppler_centroid(ranges_m),
            reference.doppler.poly1d.eval(ranges_m.tolist()),
        ),
    }


def _lengths_m(burst: Burst, reference: ReferenceBurst) -> dict[str, tuple[Any, Any]]:
    """Return our value and s1reader's of the ranges and of the satellite's position."""
    mid_time_s = reference.as_isce3_radargrid().sensing_start + burst.mid_time_s
    lengths = {
        "near range (m)": (burst.near_range_m, reference.starting_range),
        "position at mid-burst (m)": (
            burst.orbit.position_m(burst.mid_time_s),
            reference.orbit.interpolate(mid_time_s)[0],
        ),
    }
    if not burst.iw2_mid_range_derived:
        # The ATBD puts the middle of n samples at (n - 1) / 2, and s1reader at n / 2.
        theirs_m = reference.iw2_mid_range - reference.range_pixel_spacing / 2
        lengths["IW2's mid range (m)"] = burst.iw2_mid_range_m, theirs_m
    return lengths
