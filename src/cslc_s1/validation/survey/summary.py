"""What a survey found: the content of `summary.json`, and the constants as YAML."""

import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import yaml

from cslc_s1.validation.survey import analysis
from cslc_s1.validation.survey.analysis import Constants, Errors, Group, Step
from cslc_s1.validation.survey.cautions import cautions
from cslc_s1.validation.survey.result import Result
from cslc_s1.validation.survey.terms import TERMS
from cslc_s1.version import __version__

FORMAT_VERSION = 1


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
    overall: Group
    groups: Mapping[str, Sequence[Group]]
    steps: Sequence[Step]
    troposphere_sources: Mapping[str, Errors]
    calibration: Sequence[Constants]


def summarise(
    results: Sequence[Result],
    *,
    settings: Mapping[str, Any],
    reflectors: Sequence[str],
    failures: Mapping[str, str],
) -> SurveySummary:
    """Of results whose outliers are marked."""
    good, seen = analysis.measured(results), {result.look.reflector for result in results}
    sensors = [Group.of(sensor, None, own) for sensor, own in analysis.by_sensor(good).items()]
    groups = {by: analysis.groups_by(good, attrgetter(f"look.{by}")) for by in analysis.GROUPINGS}
    return SurveySummary(
        settings=settings,
        statuses=Counter(result.status for result in results),
        outliers=sum(bool(result.outlier) for result in results),
        reflectors_not_seen=[name for name in reflectors if name not in seen],
        failures=failures,
        cautions=list(cautions(good)),
        corrections={term: _use(term, good) for term in TERMS},
        overall=Group.of(None, None, good),
        groups={"sensor": sensors, **groups},
        steps=analysis.steps(good),
        troposphere_sources=analysis.troposphere_sources(good),
        calibration=analysis.calibration_constants(good),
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


def _use(term: str, results: Sequence[Result]) -> Use:
    reasons = [r.prediction.not_applied.get(term) for r in results if r.prediction]
    return Use(applied=reasons.count(None), not_applied=Counter(filter(None, reasons)))
