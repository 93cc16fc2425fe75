"""What a survey found: the content of `summary.json`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cslc_s1.surveying import statistics
from cslc_s1.surveying.models.inputs import EFFECTS
from cslc_s1.surveying.result import REMOVED, Result
from cslc_s1.surveying.sources import LeftOut, SurveyInput, left_out
from cslc_s1.surveying.statistics import Constants, ErrorGroup, Step, TimingErrors
from cslc_s1.surveying.terms import TERM_NAMES
from cslc_s1.surveying.warnings import model_warnings, protocol_warnings, source_warnings
from cslc_s1.version import __version__

FORMAT_VERSION = 2


@dataclass(frozen=True, slots=True, kw_only=True)
class CorrectionUse:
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
    inputs: Sequence[SurveyInput]
    statuses: Mapping[str, int]
    outliers: int
    left_out: Mapping[str, LeftOut]
    reflectors_not_seen: Sequence[str]
    failures: Mapping[str, str]
    warnings: Sequence[str]
    corrections: Mapping[str, CorrectionUse]
    overall: ErrorGroup
    groups: Mapping[str, Sequence[ErrorGroup]]
    steps: Sequence[Step]
    troposphere_sources: Mapping[str, TimingErrors]
    calibration: Sequence[Constants]

    @property
    def not_applied(self) -> list[str]:
        """The corrections that some measured row needed and did not get."""
        uses = self.corrections.items()
        return [name for name, use in uses if use.not_applied.keys() - {REMOVED}]

    @property
    def is_whole(self) -> bool:
        """Whether there are constants, and no product failed, lacked a model or every peak."""
        failed = self.failures or any(source.lacks_every_peak for source in self.inputs)
        return bool(self.calibration) and not failed and "no_model" not in self.statuses


def summarise(
    results: Sequence[Result],
    *,
    settings: Mapping[str, Any],
    sources: Sequence[SurveyInput],
    reflectors: Sequence[str],
    failures: Mapping[str, str],
    warnings: Sequence[str],
) -> SurveySummary:
    """Return the summary of results whose outliers are marked, after `warnings` of the inputs."""
    good, seen = statistics.measured(results), {result.look.reflector for result in results}
    groups = {
        "sensor": [
            ErrorGroup.of(sensor, None, own) for sensor, own in statistics.by_sensor(good).items()
        ],
        "stack": statistics.groups_by(good, lambda result: result.look.origin.stack),
        "swath": statistics.groups_by(good, lambda result: result.look.origin.swath),
        "processor": statistics.groups_by(good, lambda result: result.look.origin.processor),
        "burst_position": statistics.groups_by(good, lambda result: result.look.burst_position),
        "reflector": statistics.groups_by(good, lambda result: result.look.reflector),
    }
    # The pole tide is the one model that may be lacking though no file of it was named.
    asked_for = [name for name in EFFECTS if name == "pole_tide" or settings.get(name)]
    return SurveySummary(
        settings=settings,
        inputs=sources,
        statuses=Counter(result.status for result in results),
        outliers=sum(bool(result.outlier) for result in results),
        left_out=left_out(results),
        reflectors_not_seen=[name for name in reflectors if name not in seen],
        failures=failures,
        warnings=[
            *source_warnings(sources),
            *warnings,
            *protocol_warnings(results),
            *model_warnings(good, asked_for),
        ],
        corrections={term: _use(term, good) for term in TERM_NAMES},
        overall=ErrorGroup.of(None, None, good),
        groups=groups,
        steps=statistics.steps(good),
        troposphere_sources=statistics.troposphere_sources(good),
        calibration=statistics.calibration_constants(good),
    )


def _use(term: str, results: Sequence[Result]) -> CorrectionUse:
    reasons = [r.prediction.not_applied.get(term) for r in results if r.prediction]
    return CorrectionUse(applied=reasons.count(None), not_applied=Counter(filter(None, reasons)))
