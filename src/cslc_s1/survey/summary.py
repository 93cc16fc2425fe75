"""What a survey found: the content of `summary.json`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

from cslc_s1.survey import statistics
from cslc_s1.survey.result import Result
from cslc_s1.survey.statistics import Constants, ErrorGroup, Step, TimingErrors
from cslc_s1.survey.terms import TERM_NAMES
from cslc_s1.survey.warnings import protocol_warnings
from cslc_s1.version import __version__

FORMAT_VERSION = 1


@dataclass(frozen=True, slots=True, kw_only=True)
class Use:
    """The count of measured rows that a correction was applied to, and of the others by reason."""

    applied: int
    not_applied: Mapping[str, int]


@dataclass(frozen=True, kw_only=True)
class SurveySummary:
    """A survey's settings, warnings and statistics, which take the rows that are "ok".

    schemas/survey_summary.schema.json describes its JSON.
    """

    format: str = "cslc_s1 survey summary"
    format_version: int = FORMAT_VERSION
    software_version: str = __version__
    settings: Mapping[str, Any]
    statuses: Mapping[str, int]
    outliers: int
    reflectors_not_seen: Sequence[str]
    failures: Mapping[str, str]
    warnings: Sequence[str] = field(metadata={"json_key": "cautions"})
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
    """Return the summary of results whose outliers are marked."""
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
        warnings=list(protocol_warnings(good)),
        corrections={term: _use(term, good) for term in TERM_NAMES},
        overall=ErrorGroup.of(None, None, good),
        groups={"sensor": sensors, **groups},
        steps=statistics.steps(good),
        troposphere_sources=statistics.troposphere_sources(good),
        calibration=statistics.calibration_constants(good),
    )


def _use(term: str, results: Sequence[Result]) -> Use:
    reasons = [r.prediction.not_applied.get(term) for r in results if r.prediction]
    return Use(applied=reasons.count(None), not_applied=Counter(filter(None, reasons)))
