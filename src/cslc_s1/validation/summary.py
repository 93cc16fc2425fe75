"""`summary.json`: the verdict and the statistics behind it. These models are its schema."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from cslc_s1.reporting.pages import counted
from cslc_s1.reporting.statistics import ErrorStatistics, burst_third, grouped
from cslc_s1.validation.absolute import Measurement
from cslc_s1.validation.evidence import Mention
from cslc_s1.validation.relative import DateShift
from cslc_s1.validation.requirements import ABSOLUTE, RELATIVE, Requirement

AXES = ("east_m", "north_m", "ground_range_m", "azimuth_m")
_NOMINAL_BURST_S = 3.0
_RELATIVE_PASS = "Pass: the dates line up as OPERA requires; where they lie was not checked"
_HEADLINES = {
    "pass": "Pass: the location error meets OPERA's requirements",
    "fail": "Fail: the location error misses OPERA's requirements",
    "undecided": "Undecided: not every product was shown to meet OPERA's requirements",
}

Verdict = Literal["pass", "fail", "undecided"]
Figure = Annotated[
    float | None, BeforeValidator(lambda x: None if x is None or math.isnan(x) else round(x, 4))
]
Rows = Sequence[Measurement] | Sequence[DateShift]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, json_schema_serialization_defaults_required=True)


class AxisErrors(_Part):
    """Statistics of the errors on one axis, in metres; null where there are too few values."""

    mean: Figure
    std: Figure = Field(description="Of a sample: divided by the count less one")
    rms: Figure = Field(description="About zero")


class Errors(_Part):
    """Statistics on each axis of the rows whose status is ok."""

    count: int
    east_m: AxisErrors
    north_m: AxisErrors
    ground_range_m: AxisErrors
    azimuth_m: AxisErrors

    @classmethod
    def of(cls, rows: Rows) -> Self:
        """Return the statistics of some rows."""
        axes = {axis: ErrorStatistics.of(getattr(row, axis) for row in rows) for axis in AXES}
        figures = {axis: AxisErrors(mean=s.mean, std=s.std, rms=s.rms) for axis, s in axes.items()}
        return cls(count=len(rows), **figures)


class AxisCheck(_Part):
    """The verdict on one axis against its limit."""

    limit_m: float
    inside: int = Field(description="How many errors lie within the limit")
    verdict: Verdict


class Check(_Part):
    """The verdict on one requirement, and its statistics. Undecided where evidence is lacking."""

    verdict: Verdict
    ground_range: AxisCheck
    azimuth: AxisCheck
    statuses: dict[str, int] = Field(description="How many rows of the CSV have each status")
    overall: Errors
    by: dict[str, dict[str, Errors]] = Field(description="By each grouping, then by its groups")

    def undecided_unless_failed(self) -> Self:
        """Return the check as undecided, unless it fails."""
        return self if self.verdict == "fail" else self.model_copy(update={"verdict": "undecided"})


class Inputs(_Part):
    """The inputs of the validation, as the command was given them."""

    products: list[str]
    reflectors: str | None
    dem: str | None = Field(description="As given, or else those that the products record")
    plate: str | None
    method: Literal["fit", "fft"]


class ValidationSummary(_Part):
    """The result of `cslc_s1 validate`. New keys may appear within one format version."""

    format_version: Literal[2] = 2
    software: str
    verdict: Verdict
    absolute: Check | None = Field(description="Null without reflectors")
    relative: Check | None = Field(description="Null unless a burst has several products")
    warnings: list[str] = Field(description="What was not done or is in doubt")
    unreadable: dict[str, str] = Field(description="Files that were passed over, and why")
    inputs: Inputs
    offenders: list[Mention] = Field(
        default_factory=list, description="Products and reflectors beyond a limit"
    )
    unproven: list[Mention] = Field(
        default_factory=list, description="Products without the evidence for a pass"
    )
    left_out: list[Mention] = Field(
        default_factory=list, description="What else one of the checks could not use"
    )
    reflectors_elsewhere: list[str] = Field(
        default_factory=list, description="Those that lie in no product"
    )

    recorded_warnings: list[Mention] = Field(
        default_factory=list, description="The warnings that the products themselves record"
    )

    @property
    def headline(self) -> str:
        """The verdict in one sentence. Without reflectors, it claims the relative error alone."""
        if self.verdict == "pass" and not self.absolute:
            return _RELATIVE_PASS
        return _HEADLINES[self.verdict]

    @property
    def mentions(self) -> dict[str, list[Mention]]:
        """The lists of what the verdict names, by their headings. Empty ones are omitted."""
        lists = {
            "Beyond the limit": self.offenders,
            "Without evidence": self.unproven,
            "Left out": self.left_out,
            "Recorded warnings": self.recorded_warnings,
        }
        return {heading: mentions for heading, mentions in lists.items() if mentions}

    @property
    def shift_noun(self) -> str:
        """What a row of the relative error is: a date, or a burst-date if there are several."""
        return "burst-date" if self.relative and len(self.relative.by["burst"]) > 1 else "date"


def json_schema() -> dict[str, Any]:
    """Return the JSON schema of `summary.json`."""
    schema = ValidationSummary.model_json_schema(mode="serialization")
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def check_absolute(rows: Sequence[Measurement]) -> Check:
    """Return the verdict and statistics of the absolute location error."""
    used = [row for row in rows if row.status == "ok"]
    in_time = sorted(used, key=lambda row: row.burst_time_s)
    by = {
        "reflector": _by(used, lambda row: row.reflector),
        **_usual_groups(used),
        "burst_part": _by(in_time, _burst_part),
    }
    check = _check(rows, used, ABSOLUTE, by)
    on_dem = [row for row in used if math.isfinite(row.above_dem_m)]
    range_on_dem, _ = _axis_checks(on_dem, ABSOLUTE)
    if len(on_dem) == len(used) or range_on_dem.verdict == "fail":
        return check
    # A metre of height above the DEM is as much error in range, and none in azimuth.
    return check.model_copy(
        update={
            "ground_range": check.ground_range.model_copy(update={"verdict": "undecided"}),
            "verdict": "fail" if check.azimuth.verdict == "fail" else "undecided",
        }
    )


def check_relative(rows: Sequence[DateShift]) -> Check:
    """Return the verdict and statistics of the relative location error."""
    used = [row for row in rows if row.status == "ok"]
    return _check(rows, used, RELATIVE, _usual_groups(used))


def overall_verdict(
    absolute: Check | None, relative: Check | None, unproven: Sequence[Mention] = ()
) -> Verdict:
    """Return the verdict on both requirements together. Any unproven product forbids a pass.

    Dates that do not correlate leave it to the reflectors, but not the reverse.
    """
    checks = [check for check in (absolute, relative) if check]
    if any(check.verdict == "fail" for check in checks):
        return "fail"
    return checks[0].verdict if checks and not unproven else "undecided"


def verdict_lines(summary: ValidationSummary) -> list[str]:
    """Return the verdict in words: a headline, each requirement, and all that it names."""
    lines = [f"{summary.headline}."]
    if summary.absolute:
        lines.append(f"Absolute: {_outcome(summary.absolute, 'measurement')}.")
    if summary.relative:
        lines.append(f"Relative: {_outcome(summary.relative, summary.shift_noun)}.")
    if not summary.absolute:
        lines.append("Absolute: not checked, without reflectors.")
    for heading, mentions in summary.mentions.items():
        lines.append(f"{heading} ({len(mentions)}):")
        for reason, alike in grouped(mentions, lambda each: each.reason).items():
            lines.append(f"  {', '.join(each.name for each in alike)}: {reason}.")
    if elsewhere := summary.reflectors_elsewhere:
        lines.append(f"In no product: {counted(len(elsewhere), 'reflector')} of the table.")
    return lines


def _outcome(check: Check, noun: str) -> str:
    errors = check.overall
    if not errors.count:
        statuses = ", ".join(f"{count} {status}" for status, count in check.statuses.items())
        return f"not measured ({statuses})"
    return (
        f"{check.verdict}, {errors.ground_range_m.rms:.3f} m rms in ground range and "
        f"{errors.azimuth_m.rms:.3f} m in azimuth, from {counted(errors.count, noun)}"
    )


def _check(
    rows: Rows, used: Rows, requirement: Requirement, by: dict[str, dict[str, Errors]]
) -> Check:
    ground_range, azimuth = _axis_checks(used, requirement)
    return Check(
        verdict=azimuth.verdict if ground_range.verdict == "pass" else ground_range.verdict,
        ground_range=ground_range,
        azimuth=azimuth,
        statuses=Counter(row.status for row in rows),
        overall=Errors.of(used),
        by=by,
    )


def _axis_checks(used: Rows, requirement: Requirement) -> Iterator[AxisCheck]:
    """Yield the verdict on ground range, and then that on azimuth."""
    for axis, limit_m in zip(("ground_range_m", "azimuth_m"), requirement.limits_m, strict=True):
        inside = sum(bool(abs(getattr(row, axis)) <= limit_m) for row in used)
        met: Verdict = "pass" if requirement.is_met(inside, len(used)) else "fail"
        yield AxisCheck(limit_m=limit_m, inside=inside, verdict=met if used else "undecided")


def _usual_groups(used: Rows) -> dict[str, dict[str, Errors]]:
    return {
        "date": dict(sorted(_by(used, lambda row: row.date.isoformat()).items())),
        "satellite": dict(sorted(_by(used, lambda row: row.satellite).items())),
        "burst": _by(used, lambda row: row.burst_id),
    }


def _by(rows: Sequence[Any], key: Callable[[Any], str]) -> dict[str, Errors]:
    return {name: Errors.of(group) for name, group in grouped(rows, key).items()}


def _burst_part(row: Measurement) -> str:
    return burst_third(0.5 + row.burst_time_s / _NOMINAL_BURST_S)
