"""The results of one Sentinel-1 SAFE: find the reflectors, predict them, read and measure chips."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cslc_s1.ancillary.reflectors import Reflector, ReflectorPosition
from cslc_s1.burst_db.ids import identify
from cslc_s1.corrections.ionosphere import SENTINEL_1_SHARE
from cslc_s1.errors import CoverageError
from cslc_s1.geometry.ellipsoid import length, to_earth_fixed
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight, zero_doppler
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.sentinel1.orbit_files import select_orbit
from cslc_s1.sentinel1.pixels import OnePassReader, PixelReader, read_chips
from cslc_s1.sentinel1.radiometry import read_calibration
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.sentinel1.tops import carrier_phase_rad, doppler_centroid_hz
from cslc_s1.sentinel1.warnings import burst_warnings
from cslc_s1.survey.cross_section import expected_rcs_m2
from cslc_s1.survey.look import Look, Radar
from cslc_s1.survey.orbit import ChebyshevOrbit
from cslc_s1.survey.prediction import RadarPrediction
from cslc_s1.survey.predictor import Predictor
from cslc_s1.survey.request import SurveyRequest
from cslc_s1.survey.result import Quality, Result, Status
from cslc_s1.validation.point_target import analyse_point_target, decibels

_REACH_M = 100_000.0  # from a burst's centre: past its corners, short of its mirror image
_SEARCH_PIXELS = 4  # 9 m in range, 56 m in azimuth
_HALF_CHIP = 32
_LEAST_HALF_CHIP = 20

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True, kw_only=True)
class _Limits:
    least_scr_db: float
    largest_energy_drop_db: float


def survey_safe(
    path: Path, reflectors: Sequence[Reflector], predictor: Predictor, request: SurveyRequest
) -> list[Result]:
    """Return a result for each reflector in each burst that shows it, in co-polarization."""
    safe, results = Safe(path), []
    limits = _Limits(
        least_scr_db=request.least_scr_db, largest_energy_drop_db=request.largest_energy_drop_db
    )
    for swath, other in safe.swaths_without(safe.polarizations[0]).items():
        _log.warning("%s has only %s for IW%d, so that swath is left out.", path, other, swath)
    with OnePassReader() as reader:
        for burst in safe.bursts(safe.polarizations[0]):  # in the order of their pixels
            if found := _reflectors_in(burst, reflectors):
                burst, predicted = _predict(burst, found, predictor, request.orbits)
                results += _measure_burst(safe, reader, burst, predicted, limits)
    return results


def _reflectors_in(burst: Burst, reflectors: Sequence[Reflector]) -> list[tuple[Reflector, float]]:
    """Return the reflectors among a burst's valid pixels, with rough times. Any orbit will do."""
    positions = [_position_for(reflector, burst) for reflector in reflectors]
    places = np.array(
        [(position.lon_deg, position.lat_deg, position.height_m) for position in positions]
    )
    positions_m = to_earth_fixed(*places.T)
    near = np.flatnonzero(length(positions_m - to_earth_fixed(*burst.centre(), 0.0)) < _REACH_M)
    times_s, ranges_m = zero_doppler(burst.orbit, positions_m[near], burst.mid_time_s)
    lines, samples, valid = burst.line(times_s), burst.sample(ranges_m), burst.valid
    inside = (lines >= valid.top) & (lines < valid.bottom)
    inside &= (samples >= valid.left) & (samples < valid.right)
    return [(reflectors[i], float(t)) for i, t in zip(near[inside], times_s[inside], strict=True)]


def _position_for(reflector: Reflector, burst: Burst) -> ReflectorPosition:
    """Return the position in force, or else the last, which still tells which bursts see it."""
    return reflector.position_on(burst.start) or reflector.positions[-1]


def _predict(
    burst: Burst,
    found: Sequence[tuple[Reflector, float]],
    predictor: Predictor,
    orbits: Sequence[Path],
) -> tuple[Burst, list[Result]]:
    """Return the burst on its orbit file, and the predictions of its reflectors.

    The orbit is chosen here because only bursts with reflectors need one.
    """
    orbit = select_orbit(orbits, burst.acquisition.platform, burst.start, burst.stop)
    burst_id, burst = identify(burst, orbit), burst.with_orbit(orbit)
    for warning in burst_warnings(burst):
        _log.warning("%s %s: %s", burst_id, burst.start.date(), warning)
    if burst.iw2_mid_range_derived:
        _log.info("%s has no IW2 annotation, so IW2's range is derived.", burst.acquisition.path)
    results = []
    for reflector, time_s in found:
        try:
            look = _look_at(burst, burst_id, reflector, time_s)
        except ValueError as error:
            raise CoverageError(
                f"{orbit.files[0]} is too short at {burst.start:%F %T} UTC: {error}. "
                "Give a whole orbit file."
            ) from error
        if reflector.position_on(burst.start) is None:
            results.append(Result(look=look, status="no_survey"))
        elif not look.position.faces(look.los.to_sensor_enu):
            results.append(Result(look=look, status="facing_away"))
        else:
            results.append(predictor(look))
    return burst, results


def _look_at(burst: Burst, burst_id: BurstId, reflector: Reflector, time_s: float) -> Look:
    """Return a reflector's look; raise ValueError if too few state vectors surround `time_s`."""
    vectors, position = burst.orbit, _position_for(reflector, burst)
    orbit = ChebyshevOrbit.centred(
        vectors.times_s, vectors.positions_m, vectors.velocities_m_s, time_s
    )
    los = LineOfSight.of(orbit, position.lon_deg, position.lat_deg, position.height_m, time_s)
    return Look(
        reflector=reflector.name,
        position=position,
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


def _measure_burst(
    safe: Safe, reader: PixelReader, burst: Burst, predicted: Sequence[Result], limits: _Limits
) -> list[Result]:
    """Read the chips of a burst's predicted reflectors, and complete their results."""
    results, waiting = [], {}
    for result in predicted:
        if result.prediction is None:
            results.append(result)
        elif window := _chip_window(burst, result.prediction):
            waiting[result] = window
        else:
            results.append(Result(look=result.look, status="edge", prediction=result.prediction))
    calibration = read_calibration(safe.archive, burst) if waiting else None
    beta_naught = calibration.beta_naught if calibration else None
    chips = read_chips(reader, burst, list(waiting.values()))
    return results + [
        _measure_chip(result, burst, window, pixels, beta_naught=beta_naught, limits=limits)
        for (result, window), pixels in zip(waiting.items(), chips, strict=True)
    ]


def _chip_window(burst: Burst, prediction: RadarPrediction) -> Window | None:
    """Return the pixels to read, or None if too few valid ones lie on a side of the target."""
    line, sample = _pixel(burst, prediction)
    pixel = Window(line, line + 1, sample, sample + 1)
    least = pixel.grown(_LEAST_HALF_CHIP, _LEAST_HALF_CHIP)
    if least & burst.valid != least:
        return None
    return pixel.grown(_HALF_CHIP, _HALF_CHIP) & burst.valid


def _measure_chip(
    predicted: Result,
    burst: Burst,
    window: Window,
    pixels: NDArray[np.int16],
    *,
    beta_naught: float | None,
    limits: _Limits,
) -> Result:
    """Complete a result from the pixels of its chip."""
    assert predicted.prediction is not None
    if not pixels.any():
        return replace(predicted, status="no_data", reason="the pixels there are all zero")
    times_s = burst.time_s(np.arange(window.top, window.bottom, dtype=float))[:, None]
    ranges_m = burst.range_m(np.arange(window.left, window.right, dtype=float))
    chip = pixels.astype(float).view(complex)[..., 0] * np.exp(
        -1j * carrier_phase_rad(burst, times_s, ranges_m)
    )
    line, sample = _pixel(burst, predicted.prediction)
    response = analyse_point_target(chip, (line - window.top, sample - window.left), _SEARCH_PIXELS)
    if response is None or response.scr_db < limits.least_scr_db:
        missing = (
            f"no point within {_SEARCH_PIXELS} pixels has an SCR of {limits.least_scr_db:g} dB"
        )
        return replace(predicted, status="no_peak", reason=missing)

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
        expected_rcs_m2=expected_rcs_m2(look.position, look.los.to_sensor_enu, burst.wavelength_m),
    )
    status, reason = _judge(quality, limits)
    return replace(
        predicted,
        status=status,
        reason=reason,
        measured_time_s=float(burst.time_s(quality.response.line)),
        measured_range_m=float(burst.range_m(quality.response.sample)),
        quality=quality,
    )


def _pixel(burst: Burst, prediction: RadarPrediction) -> tuple[int, int]:
    line, sample = burst.line(prediction.time_s), burst.sample(prediction.range_m)
    return round(float(line)), round(float(sample))


def _judge(quality: Quality, limits: _Limits) -> tuple[Status, str | None]:
    if quality.response.saturated:
        return "saturated", "the peak reaches the limit of 16-bit pixels"
    if quality.rcs_m2 is not None and quality.expected_rcs_m2 is not None:
        drop_db = decibels(quality.expected_rcs_m2) - decibels(quality.rcs_m2)
        if drop_db > limits.largest_energy_drop_db:
            return "low_energy", f"{drop_db:.1f} dB under a sound trihedral of its size"
    return "ok", None
