"""Finds reflectors in a Sentinel-1 burst, and measures them in chips of its pixels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cslc_s1.ancillary.reflectors import Reflector, ReflectorPosition
from cslc_s1.arrays import FloatArray
from cslc_s1.corrections.ionosphere import SENTINEL_1_SHARE
from cslc_s1.geometry.ellipsoid import length, to_earth_fixed
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight, zero_doppler
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.sentinel1.tops import carrier_phase_rad, doppler_centroid_hz
from cslc_s1.survey.look import Look, Radar
from cslc_s1.survey.orbit import ChebyshevOrbit
from cslc_s1.survey.prediction import RadarPrediction
from cslc_s1.survey.result import Quality, Result, Status
from cslc_s1.validation.point_target import analyse_point_target, decibels

_REACH_M = 100_000.0  # from a burst's centre: past its corners, short of its mirror image
_SEARCH_PIXELS = 4  # 9 m in range, 56 m in azimuth
_HALF_CHIP = 32
_LEAST_HALF_CHIP = 20

# The boresight, the level direction across it and the one above it, along the three edges.
_TO_EDGES = np.array([[1, 1, 1], [1, -1, 0], [-1, -1, 2]]) / np.sqrt([[3], [2], [6]])


@dataclass(frozen=True, slots=True, kw_only=True)
class Limits:
    least_scr_db: float
    largest_energy_drop_db: float


def reflectors_in(burst: Burst, reflectors: Sequence[Reflector]) -> list[tuple[Reflector, float]]:
    """Those among the burst's valid pixels, each with its rough time. Any orbit will do."""
    surveys = [survey_near(reflector, burst) for reflector in reflectors]
    places = np.array([(survey.lon_deg, survey.lat_deg, survey.height_m) for survey in surveys])
    positions_m = to_earth_fixed(*places.T)
    near = np.flatnonzero(length(positions_m - to_earth_fixed(*burst.centre(), 0.0)) < _REACH_M)
    times_s, ranges_m = zero_doppler(burst.orbit, positions_m[near], burst.mid_time_s)
    lines, samples, valid = burst.line(times_s), burst.sample(ranges_m), burst.valid
    inside = (lines >= valid.top) & (lines < valid.bottom)
    inside &= (samples >= valid.left) & (samples < valid.right)
    return [(reflectors[i], float(t)) for i, t in zip(near[inside], times_s[inside], strict=True)]


def survey_near(reflector: Reflector, burst: Burst) -> ReflectorPosition:
    """The survey in force; failing that the last, which still tells which bursts see the place."""
    return reflector.survey_on(burst.start) or reflector.surveys[-1]


def look_at(burst: Burst, burst_id: BurstId, reflector: Reflector, time_s: float) -> Look:
    """Raises ValueError where the burst's orbit has too few state vectors around `time_s`."""
    vectors, survey = burst.orbit, survey_near(reflector, burst)
    orbit = ChebyshevOrbit.centred(
        vectors.times_s, vectors.positions_m, vectors.velocities_m_s, time_s
    )
    los = LineOfSight.of(orbit, survey.lon_deg, survey.lat_deg, survey.height_m, time_s)
    return Look(
        reflector=reflector.name,
        survey=survey,
        sensor=burst.acquisition.platform,
        source=burst.acquisition.name,
        stack=f"t{burst_id.track:03d}",
        swath=f"IW{burst.swath}",
        processor=burst.acquisition.ipf_version,
        burst_id=str(burst_id),
        burst_fraction=float(los.time_s) / burst.duration_s,
        epoch=burst.start,
        orbit=orbit,
        orbit_kind=vectors.kind,
        los=los,
        radar=Radar(
            frequency_hz=burst.radar_frequency_hz,
            electron_share=SENTINEL_1_SHARE,
            doppler_hz=float(doppler_centroid_hz(burst, los.time_s, los.range_m)),
            chirp_rate_hz_s=burst.chirp_rate_hz_s,
            fm_rate_hz_s=float(burst.fm_rate(los.range_m)),
            rank=burst.rank,
            pri_s=burst.pri_s,
            mid_range_m=burst.iw2_mid_range_m,
        ),
    )


def chip_window(burst: Burst, prediction: RadarPrediction) -> Window | None:
    """The pixels to read; None if too few valid ones lie on some side of the target."""
    line, sample = _pixel(burst, prediction)
    pixel = Window(line, line + 1, sample, sample + 1)
    least = pixel.grown(_LEAST_HALF_CHIP, _LEAST_HALF_CHIP)
    if least & burst.valid != least:
        return None
    return pixel.grown(_HALF_CHIP, _HALF_CHIP) & burst.valid


def measure(
    predicted: Result,
    burst: Burst,
    window: Window,
    pixels: NDArray[np.int16],
    *,
    beta_naught: float | None,
    limits: Limits,
) -> Result:
    """Complete a result from the chip of its `chip_window`."""
    assert predicted.prediction is not None
    if not pixels.any():
        return replace(predicted, status="no_data", note="the pixels there are all zero")
    times_s = burst.time_s(np.arange(window.top, window.bottom, dtype=float))[:, None]
    ranges_m = burst.range_m(np.arange(window.left, window.right, dtype=float))
    chip = pixels.astype(float).view(complex)[..., 0] * np.exp(
        -1j * carrier_phase_rad(burst, times_s, ranges_m)
    )
    line, sample = _pixel(burst, predicted.prediction)
    response = analyse_point_target(chip, (line - window.top, sample - window.left), _SEARCH_PIXELS)
    if response is None or response.scr_db < limits.least_scr_db:
        note = f"no point within {_SEARCH_PIXELS} pixels has an SCR of {limits.least_scr_db:g} dB"
        return replace(predicted, status="no_peak", note=note)

    look = predicted.look
    line_m = burst.line_interval_s * float(look.los.beam_speed_m_s)
    pixel_m2 = line_m * burst.range_spacing_m
    quality = Quality(
        response=replace(
            response, line=response.line + window.top, sample=response.sample + window.left
        ),
        line_m=line_m,
        sample_m=burst.range_spacing_m,
        rcs_m2=response.energy * pixel_m2 / beta_naught**2 if beta_naught else None,
        expected_rcs_m2=expected_rcs_m2(look.survey, look.los.to_sensor_enu, burst.wavelength_m),
    )
    status, remark = _judge(quality, limits)
    return replace(
        predicted,
        status=status,
        note=remark,
        measured_time_s=float(burst.time_s(quality.response.line)),
        measured_range_m=float(burst.range_m(quality.response.sample)),
        quality=quality,
    )


def expected_rcs_m2(
    survey: ReflectorPosition, to_sensor_enu: FloatArray, wavelength_m: float
) -> float | None:
    """None without a size. An angle that the survey lacks is taken to point at the sensor."""
    if not survey.side_m:
        return None
    east, north, up = to_sensor_enu
    elevation, turn = np.arcsin(up), 0.0
    if survey.boresight_azimuth_deg is not None:
        turn = np.arctan2(east, north) - np.radians(survey.boresight_azimuth_deg)
    tilt = elevation
    if survey.boresight_elevation_deg is not None:
        tilt = np.radians(survey.boresight_elevation_deg)
    ahead, across = np.cos(elevation) * np.cos(turn), np.cos(elevation) * np.sin(turn)
    along, above = (
        ahead * np.cos(tilt) + up * np.sin(tilt),
        up * np.cos(tilt) - ahead * np.sin(tilt),
    )
    least, middle, most = np.sort(np.array([along, across, above]) @ _TO_EDGES)
    if least <= 0:
        return 0.0
    total = least + middle + most
    aperture = total - 2 / total if least + middle >= most else 4 * least * middle / total
    return float(4 * np.pi * (aperture * survey.side_m**2 / wavelength_m) ** 2)


def _pixel(burst: Burst, prediction: RadarPrediction) -> tuple[int, int]:
    line, sample = burst.line(prediction.time_s), burst.sample(prediction.range_m)
    return round(float(line)), round(float(sample))


def _judge(quality: Quality, limits: Limits) -> tuple[Status, str | None]:
    if quality.response.saturated:
        return "saturated", "the peak reaches the limit of 16-bit pixels"
    if quality.rcs_m2 is not None and quality.expected_rcs_m2 is not None:
        drop_db = decibels(quality.expected_rcs_m2) - decibels(quality.rcs_m2)
        if drop_db > limits.largest_energy_drop_db:
            return "low_energy", f"{drop_db:.1f} dB under a sound trihedral of its size"
    return "ok", None
