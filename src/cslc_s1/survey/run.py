"""The survey protocol from end to end: SAFEs or measured times in, tables and a report out."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

from cslc_s1.ancillary.reflectors import Reflector, read_reflectors
from cslc_s1.errors import CoverageError, InputError
from cslc_s1.io.files import check_writable
from cslc_s1.reporting.statistics import grouped
from cslc_s1.survey.predictor import Predictor
from cslc_s1.survey.report import write_survey
from cslc_s1.survey.request import SurveyRequest
from cslc_s1.survey.result import Result
from cslc_s1.survey.sensors.observations import survey_observations
from cslc_s1.survey.sensors.sentinel1 import survey_safe
from cslc_s1.survey.statistics import mark_outliers, measured
from cslc_s1.survey.summary import SurveySummary, summarise

Progress = Callable[[str, int, int], None]  # a label, SAFEs done and SAFEs in all

_log = logging.getLogger(__name__)


def run_survey(request: SurveyRequest, progress: Progress | None = None) -> SurveySummary:
    """Run a survey, write its files and return its summary.

    A SAFE that fails is left out and listed, unless nothing else is left.
    """
    check_writable(request.out)
    reflectors = read_reflectors(request.reflectors, request.plate)
    predictor = Predictor(request, reflectors)
    results = []
    if request.observations:
        results += survey_observations(request.observations, reflectors, predictor)
    failures: dict[str, InputError] = {}
    of_safes: dict[tuple[object, ...], Result] = {}
    for done, path in enumerate(request.safes):
        if progress:
            progress(path.name, done, len(request.safes))
        try:
            for result in survey_safe(path, reflectors, predictor, request):
                _keep_once(of_safes, result)
        except InputError as error:
            failures[str(path)] = error
    results += of_safes.values()
    _refuse_if_empty(results, failures, request)

    results = mark_outliers(_in_order(results, reflectors))
    summary = summarise(
        results,
        settings=_settings(request),
        reflectors=[reflector.name for reflector in reflectors],
        failures={source: str(error) for source, error in failures.items()},
    )
    write_survey(request.out, results, summary)
    for reason, lacking in grouped(_without_model(results), lambda result: result.reason).items():
        _log.warning("Rows left out: %d. %s", len(lacking), reason)
    return summary


def _keep_once(kept: dict[tuple[object, ...], Result], result: Result) -> None:
    """Add a result unless its burst, which may be in two slices, already gave one as good.

    A burst that another processor version made counts again.
    """
    look = result.look
    key = look.sensor, look.when.date(), look.burst_id, look.processor, look.reflector
    if key not in kept or (kept[key].status != "ok" and result.status == "ok"):
        kept[key] = result


def _without_model(results: Sequence[Result]) -> list[Result]:
    return [result for result in results if result.status == "no_model"]


def _refuse_if_empty(
    results: Sequence[Result], failures: dict[str, InputError], request: SurveyRequest
) -> None:
    if measured(results):
        return
    if failures:
        raise InputError("\n".join(dict.fromkeys(map(str, failures.values()))))
    if lacking := _without_model(results):
        raise CoverageError(lacking[0].reason)
    if not results:
        raise CoverageError(
            f"No reflector of {request.reflectors} lies in a burst of "
            f"{request.safes[0] if len(request.safes) == 1 else 'the SAFEs'}. "
            "Check the signs of its coordinates; `cslc_s1 info` shows what a SAFE covers."
        )


def _in_order(results: Sequence[Result], reflectors: Sequence[Reflector]) -> list[Result]:
    """Sort results by day, then in the order of the reflector table."""
    rank = {reflector.name: index for index, reflector in enumerate(reflectors)}
    return sorted(
        results,
        key=lambda r: (r.look.when.date(), rank[r.look.reflector], r.look.burst_id or ""),
    )


def _settings(request: SurveyRequest) -> dict[str, Any]:
    """Return the request as one flat mapping, with the files of compared tropospheres too."""
    settings = asdict(request)
    models, others = settings.pop("models"), settings.pop("other_tropospheres")
    for other in others:
        models |= {name: value for name, value in other.items() if not models[name]}
    compared = [other["troposphere"] for other in others]
    return settings | models | {"skip": sorted(models["skip"]), "compare": compared}
