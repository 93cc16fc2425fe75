"""The results of radar times that were measured elsewhere, for any sensor."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.errors import CoverageError, InputError
from cslc_s1.geometry import Sighting
from cslc_s1.readers.observations import Observation, StateVectors, read_observations
from cslc_s1.reflector import Reflector, Survey
from cslc_s1.validation.survey.chebyshev import ChebyshevOrbit
from cslc_s1.validation.survey.ionosphere import electron_share
from cslc_s1.validation.survey.look import Look, Radar
from cslc_s1.validation.survey.result import Result
from cslc_s1.workflows.survey.predictor import Predictor

_LARGEST_MISS_M = 1000.0  # beyond it, the cause is a slip in the table


def survey_observations(
    paths: Sequence[Path], reflectors: Sequence[Reflector], predictor: Predictor
) -> list[Result]:
    observations, states = read_observations(paths)
    by_name = {reflector.name: reflector for reflector in reflectors}
    return [_result(observation, states, by_name, predictor) for observation in observations]


def _result(
    observation: Observation,
    states: Mapping[str, StateVectors],
    reflectors: Mapping[str, Reflector],
    predictor: Predictor,
) -> Result:
    if (reflector := reflectors.get(observation.reflector)) is None:
        raise InputError(
            f"{observation.where}: the survey has no reflector {observation.reflector[:60]!r}. "
            "Spell it as there."
        )
    survey = reflector.survey_on(observation.day + timedelta(seconds=observation.time_s))
    look = _look(observation, _orbit(observation, states), survey or reflector.surveys[-1])
    if survey is None:
        return Result(look=look, status="no_survey")
    return replace(
        predictor(look, observation.extras),
        measured_time_s=observation.time_s,
        measured_range_m=_range_m(observation.range_time_s),
    )


def _orbit(observation: Observation, states: Mapping[str, StateVectors]) -> ChebyshevOrbit:
    try:
        if (own := states.get(observation.sensor)) is None:
            raise ValueError("no row gives a state vector of this sensor")
        times_s = own.times_from_s(observation.day)
        return ChebyshevOrbit.centred(
            times_s, own.positions_m, own.velocities_m_s, observation.time_s
        )
    except ValueError as error:
        raise CoverageError(
            f"{observation.where}: no orbit of {observation.sensor} at that time: {error}. "
            "Add rows with x_m to vz_m_s."
        ) from error


def _look(observation: Observation, orbit: ChebyshevOrbit, survey: Survey) -> Look:
    place = survey.lon_deg, survey.lat_deg, survey.height_m
    sighting = Sighting.of(orbit, *place, observation.time_s)
    late_s = observation.time_s - float(sighting.time_s)
    far_m = _range_m(observation.range_time_s - survey.delay_s) - float(sighting.range_m)
    if not math.hypot(late_s * float(sighting.beam_speed_m_s), far_m) < _LARGEST_MISS_M:
        raise InputError(
            f"{observation.where}: the times are {late_s:.3g} s and {far_m:.3g} m from those of "
            f"reflector {observation.reflector}. Check its name, that time_s is UTC, that "
            "range_time_s is two-way, and that the state vectors are Earth-fixed."
        )
    heading = "ascending" if sighting.velocity_enu_m_s[1] > 0 else "descending"
    labels, extras = observation.labels, observation.extras
    return Look(
        reflector=observation.reflector,
        survey=survey,
        sensor=observation.sensor,
        source=observation.source,
        stack=labels.get("stack", f"{heading} {labels.get('swath', '')}".strip()),
        swath=labels.get("swath"),
        processor=labels.get("processor"),
        epoch=observation.day,
        orbit=orbit,
        sighting=sighting,
        radar=Radar(
            frequency_hz=extras.get("frequency_hz"),
            electron_share=extras.get("electron_share", electron_share(observation.sensor)),
            doppler_hz=extras.get("doppler_hz"),
            chirp_rate_hz_s=extras.get("chirp_rate_hz_s"),
            fm_rate_hz_s=extras.get("fm_rate_hz_s"),
            rank=int(extras["rank"]) if "rank" in extras else None,
            pri_s=extras.get("pri_s"),
            mid_range_m=_range_m(extras.get("mid_range_time_s", 0.0)) or None,
        ),
    )


def _range_m(two_way_s: float) -> float:
    return two_way_s * SPEED_OF_LIGHT_M_S / 2
