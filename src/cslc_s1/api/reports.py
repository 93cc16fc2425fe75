"""`validate` and `survey`: location errors on corner reflectors, with their reports."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Unpack

import yaml
from typing_extensions import TypedDict  # which pydantic needs before Python 3.12

from cslc_s1.ancillary.datum_statement import Datum
from cslc_s1.ancillary.plates import ROTATIONS_MAS_YR
from cslc_s1.api.arguments import (
    Day,
    PathLike,
    Paths,
    checked,
    day_of,
    list_of,
    one_of,
    optional_path,
    path_of,
    paths_of,
)
from cslc_s1.display import Display, Displayed, by_subject
from cslc_s1.errors import ConfigError, InputError
from cslc_s1.reporting.tables import plain
from cslc_s1.surveying.calibration import calibration_yaml
from cslc_s1.surveying.models.inputs import MeanPole, Troposphere
from cslc_s1.surveying.report import REPORT
from cslc_s1.surveying.request import ITRF_EPSG, survey_request
from cslc_s1.surveying.run import run_survey
from cslc_s1.surveying.summary import SurveySummary
from cslc_s1.surveying.terms import TERM_NAMES
from cslc_s1.validation import run as validation


@dataclass(frozen=True, kw_only=True, repr=False)
class ValidationResult(Displayed):
    """The verdict of a validation, with the content of its `summary.json` and its two tables."""

    passed: bool  # every product was shown to meet OPERA's requirements
    report: Path
    summary: dict[str, Any]
    absolute_errors: tuple[dict[str, Any], ...]  # the rows of ale.csv
    relative_errors: tuple[dict[str, Any], ...]  # of rle.csv
    warnings: tuple[str, ...]
    _shown: Display = field(compare=False)

    def _display(self) -> Display:
        return self._shown


@checked
def validate(
    products: Paths,
    out: PathLike,
    *,
    reflectors: PathLike | None = None,
    dem: PathLike | None = None,
    dem_datum: Datum | None = None,
    method: Literal["fit", "fft"] = "fit",
    plate: str | None = None,
    reference_date: Day | None = None,
) -> ValidationResult:
    """Measure the location error of CSLCs, or folders of them, and write a report into `out`.

    The arguments are the options of `cslc_s1 validate`. A requirement that is missed raises
    nothing: read `passed`.
    """
    result = validation.validate(
        paths_of("products", products),
        path_of("out", out),
        reflectors=optional_path("reflectors", reflectors),
        dem=optional_path("dem", dem),
        dem_datum=dem_datum,
        method=method,
        plate=_plate(plate),
        reference_date=None if reference_date is None else day_of("reference_date", reference_date),
    )
    summary, (headline, *findings) = result.summary, result.verdict_lines
    lists = {
        "Findings": [line.strip() for line in findings],
        "Passed over": by_subject(summary.unreadable),
        "Warnings": list(summary.warnings),
        "Report": [str(result.report)],
    }
    return ValidationResult(
        passed=result.passed,
        report=result.report,
        summary=json.loads(result.report.with_name("summary.json").read_bytes()),
        absolute_errors=tuple(plain(result.measurements)),
        relative_errors=tuple(plain(result.shifts)),
        warnings=tuple(summary.warnings),
        _shown=Display(headline=headline, lists=lists),
    )


class SurveyOptions(TypedDict, total=False):
    """The options of `cslc_s1 survey`, which docs/survey.md explains."""

    orbit: Paths | None
    observations: Paths | None
    tec: Paths | None
    ionosphere: Literal["protocol", "atbd"]
    troposphere: Troposphere
    compare: Troposphere | Sequence[Troposphere]
    mean_pole: MeanPole
    plate: str | None
    frames: Sequence[str] | None
    antenna_offset: Sequence[float] | None
    apex_offsets: PathLike | None
    calibration: PathLike | None
    skip: str | Sequence[str]
    vmf: Paths | None
    orography: PathLike | None
    zenith_delays: Paths | None
    gpt2: PathLike | None
    weather: Paths | None
    geoid: PathLike | None
    ocean_loading: PathLike | None
    atmospheric_tidal_loading: PathLike | None
    earth_orientation: PathLike | None
    ocean_pole_tide: PathLike | None
    non_tidal_loading: PathLike | None
    min_scr: float
    max_energy_drop: float


@dataclass(frozen=True, kw_only=True, repr=False)
class SurveyResult(Displayed):
    """The timing errors that a survey measured, with the content of its `summary.json`."""

    complete: bool  # no product failed, lacked a model, or lacked every peak
    report: Path
    table: Path  # survey.csv
    summary: dict[str, Any]
    timing_offsets: dict[str, dict[str, float]]  # as the runconfig's key of that name takes them
    warnings: tuple[str, ...]
    _shown: Display = field(compare=False)

    def _display(self) -> Display:
        return self._shown


@checked
def survey(
    products: Paths | None = None,
    *,
    reflectors: PathLike,
    out: PathLike,
    **options: Unpack[SurveyOptions],
) -> SurveyResult:
    """Measure a sensor's timing errors in radar geometry, and write a report into `out`.

    `products` are SLCs; give `observations` in their place for times measured elsewhere. `options`
    are those of `cslc_s1 survey`, such as `orbit`, `tec` and `troposphere`. Raises a `CslcError` if
    no reflector can be measured.
    """
    given = {name: _option(name, value) for name, value in options.items() if value is not None}
    given |= {"reflectors": path_of("reflectors", reflectors), "out": path_of("out", out)}
    given["safes"] = None if products is None else paths_of("products", products)
    request = survey_request(given)
    summary, table = run_survey(request), request.out / "survey.csv"
    if not summary.calibration:
        raise InputError(f"No reflector could be measured ({_rows(summary)}). See {table}")
    constants = yaml.safe_load(calibration_yaml(summary.calibration))
    return SurveyResult(
        complete=summary.is_whole,
        report=request.out / REPORT,
        table=table,
        summary=plain(summary),
        timing_offsets=constants["processing"]["correction_luts"]["timing_offsets"],
        warnings=tuple(summary.warnings),
        _shown=_survey_display(summary, request.out / REPORT),
    )


def _plate(given: str | None) -> str | None:
    return None if given is None else one_of("plate", given.upper(), ROTATIONS_MAS_YR)


def _option(name: str, given: Any) -> Any:
    """Return a survey's option as the command's parser would."""
    kind = SurveyOptions.__annotations__[name]
    if kind == Paths | None:
        return paths_of(name, given)
    if kind == PathLike | None:
        return path_of(name, given)
    if name == "frames":
        frames = [one_of(name, each.upper(), ITRF_EPSG) for each in list_of(given)]
        if len(frames) != 2:
            raise ConfigError(f"frames is {given}. Give the reflectors' and then the orbit's.")
        return frames
    if name == "skip":
        return [one_of(name, each.replace("-", "_"), TERM_NAMES) for each in list_of(given)]
    if name == "compare":
        return list_of(given)
    return _plate(given) if name == "plate" else given


def _rows(summary: SurveySummary) -> str:
    return ", ".join(f"{count} {status}" for status, count in summary.statuses.items())


def _survey_display(summary: SurveySummary, report: Path) -> Display:
    kept = {group.sensor: group.without_outliers for group in summary.groups["sensor"]}
    return Display(
        headline=f"Measured minus predicted. Rows: {_rows(summary)}. Outliers: {summary.outliers}.",
        header=("sensor", "range (m)", "azimuth (m)", "count"),
        rows=[(name, e.range_m.spread, e.azimuth_m.spread, e.count) for name, e in kept.items()],
        lists={
            "Not applied": [", ".join(summary.not_applied)] if summary.not_applied else [],
            "Left out": by_subject(summary.failures),
            "Reflectors in no pass": summary.reflectors_not_seen,
            "Warnings": summary.warnings,
            "Report": [report],
        },
    )
