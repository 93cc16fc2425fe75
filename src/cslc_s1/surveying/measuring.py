"""The results of one image: find the reflectors in it, predict them, and measure their chips."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from cslc_s1.ancillary.reflectors import Reflector, ReflectorPosition
from cslc_s1.errors import CoverageError
from cslc_s1.geometry.ellipsoid import dot, length
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight, zero_doppler
from cslc_s1.surveying.chips import measure_chip
from cslc_s1.surveying.look import Look, Origin
from cslc_s1.surveying.orbit import ChebyshevOrbit
from cslc_s1.surveying.predictor import Predictor
from cslc_s1.surveying.request import SurveyRequest
from cslc_s1.surveying.result import Result
from cslc_s1.surveying.sensors.image import RadarGrid, RadarImage

_SEARCH_PIXELS = 4  # in IW, 9 m in range and 56 m in azimuth
_MARGIN, _LEAST_MARGIN = 28, 16  # pixels of a chip around those that are searched
_LEAST_SEARCH_M = 5.0  # holds an uncorrected troposphere, however fine the pixels
_BEYOND_S = 5.0  # how far past an image's ends a reflector's time is still solved for


def survey_image(
    image: RadarImage, reflectors: Sequence[Reflector], predictor: Predictor, request: SurveyRequest
) -> list[Result]:
    """Return a result for each reflector among an image's valid pixels."""
    if not (found := _reflectors_in(image, reflectors)):
        return []  # so only images with reflectors need an orbit file
    orbit, origin = image.located(request.orbits)
    predicted = []
    for reflector, time_s in found:
        look = _look_at(image, orbit, origin, reflector, time_s)
        if reflector.position_on(look.epoch) is None:
            predicted.append(Result(look=look, status="no_survey"))
        elif not look.position.faces(look.los.to_sensor_enu):
            predicted.append(Result(look=look, status="facing_away"))
        else:
            predicted.append(predictor(look))
    return _measured(image, predicted, request)


def _reflectors_in(
    image: RadarImage, reflectors: Sequence[Reflector]
) -> list[tuple[Reflector, float]]:
    """Return the reflectors among an image's valid pixels, with rough times."""
    grid, orbit, valid = image.grid, image.orbit, image.grid.valid
    start_s, stop_s = float(grid.time_s(valid.top)), float(grid.time_s(valid.bottom))
    middle_s = (start_s + stop_s) / 2
    positions_m = np.array([_position_for(each, grid.epoch).earth_fixed_m for each in reflectors])
    sensor_m, velocity = orbit.position_m(middle_s), orbit.velocity_m_s(middle_s)
    apart_m = positions_m - sensor_m
    abeam = np.abs(dot(apart_m, velocity)) / dot(velocity, velocity) < stop_s - middle_s + _BEYOND_S
    # The mirror image of the swath has the same times and ranges.
    on_its_side = (dot(apart_m, np.cross(velocity, sensor_m)) > 0) == grid.looks_right
    near = np.flatnonzero(abeam & on_its_side & (length(apart_m) < 2 * grid.range_m(valid.right)))
    times_s, ranges_m = zero_doppler(orbit, positions_m[near], middle_s)
    lines, samples = grid.pixel(times_s, ranges_m)
    inside = (lines >= valid.top) & (lines < valid.bottom)
    inside &= (samples >= valid.left) & (samples < valid.right)
    return [(reflectors[i], float(t)) for i, t in zip(near[inside], times_s[inside], strict=True)]


def _position_for(reflector: Reflector, when: datetime) -> ReflectorPosition:
    """Return the position in force, or else the last, which still tells which images see it."""
    return reflector.position_on(when) or reflector.positions[-1]


def _look_at(
    image: RadarImage, vectors: Orbit, origin: Origin, reflector: Reflector, time_s: float
) -> Look:
    epoch = image.grid.epoch
    try:
        orbit = ChebyshevOrbit.centred(
            vectors.times_s, vectors.positions_m, vectors.velocities_m_s, time_s
        )
    except ValueError as error:
        name = vectors.files[0] if vectors.files else f"The orbit of {origin.source}"
        raise CoverageError(
            f"{name} is too short at {epoch:%F %T} UTC: {error}. Give a whole orbit file."
        ) from error
    position = _position_for(reflector, epoch)
    los = LineOfSight.of(orbit, position.lon_deg, position.lat_deg, position.height_m, time_s)
    return Look(
        reflector=reflector.name,
        position=position,
        origin=origin,
        burst_fraction=image.burst_fraction(float(los.time_s)),
        epoch=epoch,
        orbit=orbit,
        los=los,
        radar=image.radar_at(los),
    )


def _measured(
    image: RadarImage, predicted: Sequence[Result], request: SurveyRequest
) -> list[Result]:
    """Read the chips of an image's predicted reflectors, and complete their results."""
    grid, results, waiting = image.grid, [], {}
    for result in predicted:
        if result.prediction is None:
            results.append(result)
            continue
        searched = _searched(grid, result)
        least = searched.grown(_LEAST_MARGIN, _LEAST_MARGIN)
        if least & grid.valid == least:
            waiting[result] = searched, searched.grown(_MARGIN, _MARGIN) & grid.valid
        else:
            results.append(replace(result, status="edge", reason="too near the edge of the image"))
    if not waiting:
        return results
    beta_naught = image.beta_naught()
    chips = image.chips([window for _, window in waiting.values()])
    return results + [
        measure_chip(
            result, chip, grid, window, searched=searched, beta_naught=beta_naught, request=request
        )
        for (result, (searched, window)), chip in zip(waiting.items(), chips, strict=True)
    ]


def _searched(grid: RadarGrid, result: Result) -> Window:
    """Return the pixels around a prediction among which the peak is sought."""
    assert result.prediction is not None
    place = grid.pixel(result.prediction.time_s, result.prediction.range_m)
    line, sample = (round(float(index)) for index in place)
    pixel_m = grid.line_interval_s * float(result.look.los.beam_speed_m_s), grid.range_spacing_m
    reach = (max(_SEARCH_PIXELS, math.ceil(_LEAST_SEARCH_M / size_m)) for size_m in pixel_m)
    return Window(line, line + 1, sample, sample + 1).grown(*reach)
