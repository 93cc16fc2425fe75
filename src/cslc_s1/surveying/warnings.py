"""Warnings about what makes a survey's statistics or constants less trustworthy."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

import numpy as np

from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.reporting.pages import counted
from cslc_s1.reporting.statistics import grouped
from cslc_s1.surveying.result import Result
from cslc_s1.surveying.sources import SurveyInput
from cslc_s1.surveying.statistics import by_sensor, errors_m, measured, without_outliers
from cslc_s1.surveying.terms import survey_terms

_FEWEST_PASSES = 10
_EARLY_BIAS_ENDS = {
    "S1A": datetime(2015, 5, 5),
    "S1C": datetime(2025, 5, 19),
    "S1D": datetime(2026, 4, 15),
}
_PRECISE_ORBITS = {None, "POEORB", "SCIE", "CALB"}  # a table's is not known; the last two are DLR's
_WIDEST_SCATTER_M = 2.0  # IW's azimuth scatters by under a metre


def source_warnings(sources: Sequence[SurveyInput]) -> Iterator[str]:
    """Yield a warning for each product that gave fewer measurements than it should."""
    for source in sources:
        if source.lacks_every_peak:
            yield (
                f"{source.path} should show reflectors, but none was found. Its pixels, its orbit "
                "or their positions are off, and the constants do not hold for it."
            )
        if source.repeats:
            yield f"{source.path} repeats {counted(source.repeats, 'row')}, counted only once."
        elif not source.statuses:
            yield f"{source.path} covers no reflector, and is not used."


def protocol_warnings(results: Sequence[Result]) -> Iterator[str]:
    """Yield warnings about where results fall short of what the protocol asks for."""
    yield from _orbit_warnings(results)
    results = measured(results)
    for sensor, own in by_sensor(results).items():
        yield from _sensor_warnings(sensor, own)
    yield from _correction_warnings(results)
    qualities = [result.quality for result in results if result.quality]
    if any(None in (quality.rcs_m2, quality.expected_rcs_m2) for quality in qualities):
        yield (
            "Some targets were not checked for low energy, which needs the reflector's side "
            "length, a triangular or square shape, and the product's calibration annotation."
        )


def model_warnings(results: Sequence[Result], asked_for: Iterable[str]) -> Iterator[str]:
    """Yield a warning for each model that was asked for and that some results had to do without."""
    for term in asked_for:
        for reason, count in Counter(result.lacks(term) for result in results).items():
            if reason:
                label = survey_terms()[term].label
                yield f"{label} is not applied to {counted(count, 'row')}: {reason}."


def _orbit_warnings(results: Sequence[Result]) -> Iterator[str]:
    origins = {result.look.origin for result in results}
    for sensor, own in sorted(grouped(origins, lambda origin: origin.sensor).items()):
        if names := {origin.source for origin in own if origin.own_orbit}:
            remedy = "--orbit is only for ESA's orbit files."
            if sensor.startswith("S1"):
                remedy = "Give --orbit for ESA's orbit files."
            yield (
                f"{sensor}: the product's own state vectors were used for "
                f"{counted(len(names), 'product')}. {remedy}"
            )
    if kinds := sorted(map(str, {origin.orbit_kind for origin in origins} - _PRECISE_ORBITS)):
        yield (
            f"Some orbits are {' or '.join(kinds)}. Centimetre work needs POEORB, or DLR's SCIE."
        )


def _sensor_warnings(sensor: str, results: Sequence[Result]) -> Iterator[str]:
    looks = [result.look for result in results]
    if len(kept := without_outliers(results)) > 1:
        scatter_m = np.std(errors_m(kept), axis=0, ddof=1).max()
        if scatter_m > _WIDEST_SCATTER_M:
            yield (
                f"{sensor}'s errors scatter by {scatter_m:.1f} m even without outliers, so its "
                "constants mean little. Look in survey.csv for dates or reflectors that are off."
            )
    for stack, members in grouped(looks, lambda look: look.origin.stack).items():
        if (passes := len({look.when.date() for look in members})) < _FEWEST_PASSES:
            yield (
                f"{sensor}, stack {stack}, has {passes} of the {_FEWEST_PASSES} or more passes "
                "that the protocol asks for."
            )
    versions = sorted({look.origin.processor for look in looks if look.origin.processor})
    if len(versions) > 1:
        yield (
            f"{sensor} mixes processor versions {', '.join(versions)}. Compare their statistics "
            "before you trust one set of constants."
        )
    for bias_s, count in Counter(look.radar.early_range_bias_s for look in looks).items():
        if bias_s:
            yield (
                f"{sensor}: ESA processed {counted(count, 'row')} with an early range bias of "
                f"{bias_s * SPEED_OF_LIGHT_M_S / 2:+.2f} m. It is in their errors, but not in the "
                "constants, since products correct it apart. Survey them apart from later ones."
            )
    # A table or a stripmap does not show how it was processed, so its dates must tell.
    end = _EARLY_BIAS_ENDS.get(sensor)
    if end and any(look.when < end for look in looks if not look.origin.burst_id):
        yield (
            f"{sensor} passes before {end:%F} may carry an early range bias of ESA's "
            "processor, of up to 1.2 m. Survey them apart."
        )


def _correction_warnings(results: Sequence[Result]) -> Iterator[str]:
    of_bursts = [result for result in results if result.look.origin.burst_id]
    if any(result.lacks("secular_motion") for result in results):
        yield (
            "Some positions were used as surveyed, for want of a survey date with a velocity or "
            "a plate. They must hold on the day of each pass, in the orbit's ITRF."
        )
    for reason, own in grouped(results, lambda result: result.lacks("ionosphere")).items():
        if reason:
            yield (
                f"The ionosphere is left in {counted(len(own), 'range error')}, since {reason}. "
                "No range constant is taken from those. Give --tec the IONEX maps of each day, "
                "or --skip ionosphere for a constant that includes the ionosphere's delay."
            )
    if any(result.shift_m("antenna_offset") for result in of_bursts):
        yield "Geocoding applies no antenna offset. Survey without one for a runconfig's constants."
