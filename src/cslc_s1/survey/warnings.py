"""Warnings about what makes a survey's statistics or constants less trustworthy."""

from collections.abc import Iterator, Sequence

from cslc_s1.reporting.statistics import grouped
from cslc_s1.sentinel1.burst import RANGE_BIAS_CORRECTED, S1C_TRUSTED
from cslc_s1.survey.prediction import SKIPPED
from cslc_s1.survey.result import Result
from cslc_s1.survey.statistics import by_sensor

_FEWEST_PASSES = 10


def protocol_warnings(results: Sequence[Result]) -> Iterator[str]:
    """Yield warnings about where measured results fall short of what the protocol asks for."""
    for sensor, own in by_sensor(results).items():
        yield from _sensor_warnings(sensor, own)
    if kinds := sorted({r.look.orbit_kind or "POEORB" for r in results} - {"POEORB"}):
        yield f"Some orbits are {' or '.join(kinds)}. Centimetre work needs POEORB."
    yield from _correction_warnings(results)
    qualities = [result.quality for result in results if result.quality]
    if any(None in (quality.rcs_m2, quality.expected_rcs_m2) for quality in qualities):
        yield (
            "Some targets were not checked for low energy, which needs the reflector's side "
            "length and the SAFE's calibration annotation."
        )


def _sensor_warnings(sensor: str, results: Sequence[Result]) -> Iterator[str]:
    looks = [result.look for result in results]
    for stack, members in grouped(looks, lambda look: look.stack).items():
        if (passes := len({look.when.date() for look in members})) < _FEWEST_PASSES:
            yield (
                f"{sensor}, stack {stack}, has {passes} of the {_FEWEST_PASSES} or more passes "
                "that the protocol asks for."
            )
    if len(versions := sorted({look.processor for look in looks if look.processor})) > 1:
        yield (
            f"{sensor} mixes processor versions {', '.join(versions)}. Compare their statistics "
            "before you trust one set of constants."
        )
    if sensor == "S1A" and any(look.when < RANGE_BIAS_CORRECTED for look in looks):
        yield (
            f"S1A passes before {RANGE_BIAS_CORRECTED:%F} carry a bias of 1 to 3 m from the "
            "old sampling window start time. Survey them apart."
        )
    if sensor == "S1C" and any(look.when < S1C_TRUSTED for look in looks):
        yield (
            f"S1C passes before {S1C_TRUSTED:%F} are from early in its mission. Survey them apart."
        )


def _correction_warnings(results: Sequence[Result]) -> Iterator[str]:
    def lacking(term: str, among: Sequence[Result]) -> bool:
        reasons = (r.prediction.not_applied.get(term, SKIPPED) for r in among if r.prediction)
        return any(reason != SKIPPED for reason in reasons)

    of_bursts = [result for result in results if result.look.burst_id]
    if lacking("secular_motion", results):
        yield (
            "Some positions were used as surveyed, for want of a survey date with a velocity or "
            "a plate. They must hold on the day of each pass, in the orbit's ITRF."
        )
    if lacking("ionosphere", results):
        yield "The ionosphere is left in some range errors, and so in the constants. See --tec."
    if any(result.shift_m("antenna_offset") for result in of_bursts):
        yield "Geocoding applies no antenna offset. Survey without one for a runconfig's constants."
