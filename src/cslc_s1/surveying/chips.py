"""The measurement of one chip, and whether its peak can be trusted to be the reflector's."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from cslc_s1.ancillary.reflectors import ReflectorPosition
from cslc_s1.arrays import FloatArray
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.geometry.window import Window
from cslc_s1.surveying.request import SurveyRequest
from cslc_s1.surveying.result import ChipPicture, Quality, Result, Status
from cslc_s1.surveying.sensors.image import RadarGrid
from cslc_s1.validation.point_target import PointTarget, RadarChip, analyse_point_target, decibels

# A main lobe stands 13 dB or more above its neighbours, and a side lobe at most 2 dB.
_HIGHEST_SIDE_LOBE_DB = -6.0
_FAINTEST_DN = 8.0  # below it, rounding to whole numbers makes peaks and zeros of its own
_CLEAR_PIXELS = 16  # from the peak: ten widths, over which its energy is summed

# The boresight, the level direction across it and the one above it, along the three edges.
_TO_EDGES = np.array([[1, 1, 1], [1, -1, 0], [-1, -1, 2]]) / np.sqrt([[3], [2], [6]])


def measure_chip(
    predicted: Result,
    chip: RadarChip,
    grid: RadarGrid,
    window: Window,
    *,
    searched: Window,
    beta_naught: float | None,
    request: SurveyRequest,
) -> Result:
    """Complete a result from a chip. `window` is the chip's place, and `searched` the peak's."""
    assert predicted.prediction is not None
    look = predicted.look
    line_m = grid.line_interval_s * float(look.los.beam_speed_m_s)
    line, sample = grid.pixel(predicted.prediction.time_s, predicted.prediction.range_m)
    place = float(line) - window.top, float(sample) - window.left
    picture = ChipPicture.of(chip, place, (line_m, grid.range_spacing_m)) if chip.any() else None
    response, status, reason = judged_response(chip, searched.within(window), request.least_scr_db)
    if response is None:
        return replace(predicted, status=status, reason=reason, picture=picture)

    assert look.radar.frequency_hz is not None
    wavelength_m = SPEED_OF_LIGHT_M_S / look.radar.frequency_hz
    pixel_m2 = line_m * grid.range_spacing_m
    quality = Quality(
        response=replace(
            response, line=response.line + window.top, sample=response.sample + window.left
        ),
        line_m=line_m,
        sample_m=grid.range_spacing_m,
        rcs_m2=response.energy * pixel_m2 / beta_naught**2 if beta_naught else None,
        expected_rcs_m2=expected_rcs_m2(look.position, look.los.to_sensor_enu, wavelength_m),
    )
    status, reason = _judge_energy(quality, request.largest_energy_drop_db)
    return replace(
        predicted,
        status=status,
        reason=reason,
        measured_time_s=float(grid.time_s(quality.response.line)),
        measured_range_m=float(grid.range_m(quality.response.sample)),
        quality=quality,
        picture=picture,
    )


def judged_response(
    chip: RadarChip, searched: Window, least_scr_db: float
) -> tuple[PointTarget | None, Status, str | None]:
    """Return the whole main lobe that peaks in a window, or None with a status and its reason."""
    if not chip.any():
        return None, "no_data", "the pixels there are all zero"
    holes = _holes(chip)
    has_clutter = np.median(np.abs(chip[chip != 0])) > _FAINTEST_DN
    middle = (searched.top + searched.bottom) // 2, (searched.left + searched.right) // 2
    if has_clutter and holes[middle]:
        return None, "no_data", "the reflector lies in a block of zeros"
    response = analyse_point_target(chip, searched)
    if response is None or response.scr_db < least_scr_db or response.peak_power < _FAINTEST_DN**2:
        return None, "no_peak", f"no point near the prediction has an SCR of {least_scr_db:g} dB"
    if response.pslr_db > _HIGHEST_SIDE_LOBE_DB:
        side_lobe = (
            f"a side lobe or one of several peaks, with a PSLR of {response.pslr_db:+.1f} dB"
        )
        return None, "no_peak", f"the brightest point near the prediction is {side_lobe}"
    line, sample = round(response.line), round(response.sample)
    near = Window(line, line + 1, sample, sample + 1).grown(_CLEAR_PIXELS, _CLEAR_PIXELS)
    lines, samples = (near & Window.whole(holes.shape)).slices
    # Without clutter, as in a simulation, only the arms of the response stay clear of zero.
    on_arms = holes[lines, sample].any() or holes[line, samples].any()
    if on_arms or (has_clutter and holes[lines, samples].any()):
        return None, "edge", f"a block of zeros lies within {_CLEAR_PIXELS} pixels of the peak"
    return response, "ok", None


def _holes(chip: RadarChip) -> NDArray[np.bool]:
    """Return which pixels are the middle of 3 x 3 zeros."""
    return np.asarray(sliding_window_view(np.pad(chip == 0, 1), (3, 3)).all(axis=(2, 3)))


def _judge_energy(quality: Quality, largest_drop_db: float) -> tuple[Status, str | None]:
    if quality.response.saturated:
        return "saturated", "the peak reaches the limit of 16-bit pixels"
    if quality.rcs_m2 is not None and quality.expected_rcs_m2 is not None:
        drop_db = decibels(quality.expected_rcs_m2) - decibels(quality.rcs_m2)
        if drop_db > largest_drop_db:
            return "low_energy", f"{drop_db:.1f} dB under a sound trihedral of its size"
    return "ok", None


def expected_rcs_m2(
    position: ReflectorPosition, to_sensor_enu: FloatArray, wavelength_m: float
) -> float | None:
    """Return a sound trihedral's radar cross section, or None without its size or shape.

    An angle that the reflector table lacks is taken to point at the sensor.
    """
    if not position.side_m or position.shape == "other":
        return None
    east, north, up = to_sensor_enu
    elevation, turn = np.arcsin(up), 0.0
    if position.boresight_azimuth_deg is not None:
        turn = np.arctan2(east, north) - np.radians(position.boresight_azimuth_deg)
    tilt = elevation
    if position.boresight_elevation_deg is not None:
        tilt = np.radians(position.boresight_elevation_deg)
    ahead, across = np.cos(elevation) * np.cos(turn), np.cos(elevation) * np.sin(turn)
    along, above = (
        ahead * np.cos(tilt) + up * np.sin(tilt),
        up * np.cos(tilt) - ahead * np.sin(tilt),
    )
    least, middle, most = np.sort(np.array([along, across, above]) @ _TO_EDGES)
    if least <= 0:
        return 0.0
    aperture = (_square if position.shape == "square" else _triangular)(least, middle, most)
    return float(4 * np.pi * (aperture * position.side_m**2 / wavelength_m) ** 2)


def _triangular(least: float, middle: float, most: float) -> float:
    """Return the area that reflects three times, for legs of 1 and sorted direction cosines."""
    total = least + middle + most
    return total - 2 / total if least + middle >= most else 4 * least * middle / total


def _square(least: float, middle: float, most: float) -> float:
    """Return the same area for square plates with sides of 1."""
    return least * (4 - most / middle) if 2 * middle >= most else 4 * least * middle / most
