"""What a survey found: the content of `summary.json`, and the constants as YAML."""

import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import yaml

from cslc_s1.reporting.statistics import grouped
from cslc_s1.sentinel1.burst import RANGE_BIAS_CORRECTED, S1C_TRUSTED
from cslc_s1.survey import statistics
from cslc_s1.survey.prediction import SKIPPED
from cslc_s1.survey.result import Result
from cslc_s1.survey.statistics import Constants, ErrorGroup, Step, TimingErrors, by_sensor
from cslc_s1.survey.terms import TERM_NAMES
from cslc_s1.version import __version__

FORMAT_VERSION = 1

_FEWEST_PASSES = 10


@dataclass(frozen=True, slots=True, kw_only=True)
class Use:
    """On how many of the measured rows a correction was applied, and why not on the others."""

    applied: int
    not_applied: Mapping[str, int]


@dataclass(frozen=True, kw_only=True)
class SurveySummary:
    """Described by schemas/survey_summary.schema.json. Statistics take the rows that are "ok"."""

    format: str = "cslc_s1 survey summary"
    format_version: int = FORMAT_VERSION
    software_version: str = __version__
    settings: Mapping[str, Any]
    statuses: Mapping[str, int]
    outliers: int
    reflectors_not_seen: Sequence[str]
    failures: Mapping[str, str]
    cautions: Sequence[str]
    corrections: Mapping[str, Use]
    overall: ErrorGroup
    groups: Mapping[str, Sequence[ErrorGroup]]
    steps: Sequence[Step]
    troposphere_sources: Mapping[str, TimingErrors]
    calibration: Sequence[Constants]


def summarise(
    results: Sequence[Result],
    *,
    settings: Mapping[str, Any],
    reflectors: Sequence[str],
    failures: Mapping[str, str],
) -> SurveySummary:
    """Of results whose outliers are marked."""
    good, seen = statistics.measured(results), {result.look.reflector for result in results}
    sensors = [
        ErrorGroup.of(sensor, None, own) for sensor, own in statistics.by_sensor(good).items()
    ]
    groups = {
        by: statistics.groups_by(good, attrgetter(f"look.{by}")) for by in statistics.GROUPINGS
    }
    return SurveySummary(
        settings=settings,
        statuses=Counter(result.status for result in results),
        outliers=sum(bool(result.outlier) for result in results),
        reflectors_not_seen=[name for name in reflectors if name not in seen],
        failures=failures,
        cautions=list(protocol_warnings(good)),
        corrections={term: _use(term, good) for term in TERM_NAMES},
        overall=ErrorGroup.of(None, None, good),
        groups={"sensor": sensors, **groups},
        steps=statistics.steps(good),
        troposphere_sources=statistics.troposphere_sources(good),
        calibration=statistics.calibration_constants(good),
    )


def calibration_yaml(constants: Sequence[Constants]) -> str:
    """The constants as they stand under a runconfig's `groups`; `--calibration` reads it too."""
    offsets = {
        each.sensor: {
            "range_s": float(f"{each.range_s:.4e}"),
            "azimuth_s": float(f"{each.azimuth_s:.4e}"),
        }
        for each in constants
    }
    return yaml.safe_dump(
        {"processing": {"correction_luts": {"timing_offsets": offsets}}},
        default_flow_style=None,
        sort_keys=False,
        width=sys.maxsize,
    )


def protocol_warnings(results: Sequence[Result]) -> Iterator[str]:
    """Sentences about results that were all measured."""
    for sensor, own in by_sensor(results).items():
        yield from _of_sensor(sensor, own)
    if kinds := sorted({r.look.orbit_kind or "POEORB" for r in results} - {"POEORB"}):
        yield f"Some orbits are {' or '.join(kinds)}. Centimetre work needs POEORB."
    yield from _of_corrections(results)
    qualities = [result.quality for result in results if result.quality]
    if any(None in (quality.rcs_m2, quality.expected_rcs_m2) for quality in qualities):
        yield (
            "Some targets were not checked for low energy, which needs the reflector's side "
            "length and the SAFE's calibration annotation."
        )


def _use(term: str, results: Sequence[Result]) -> Use:
    reasons = [r.prediction.not_applied.get(term) for r in results if r.prediction]
    return Use(applied=reasons.count(None), not_applied=Counter(filter(None, reasons)))


def _of_corrections(results: Sequence[Result]) -> Iterator[str]:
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
    if lacking("bistatic", of_bursts):
        yield "Some SAFEs lack IW2's annotation, so their bistatic shift of metres is not removed."
    if any(result.shift_m("antenna_offset") for result in of_bursts):
        yield "Geocoding applies no antenna offset. Survey without one for a runconfig's constants."


def _of_sensor(sensor: str, results: Sequence[Result]) -> Iterator[str]:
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
