"""The survey protocol from end to end: images or measured times in, tables and a report out."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from cslc_s1.ancillary.reflectors import Reflector, read_reflectors
from cslc_s1.errors import CoverageError, InputError
from cslc_s1.io.files import check_writable
from cslc_s1.reporting.statistics import grouped
from cslc_s1.sentinel1.archive import SafeArchive
from cslc_s1.sentinel1.pixels import OnePassReader
from cslc_s1.surveying.calibration import with_one_instrument_delay
from cslc_s1.surveying.measuring import survey_image
from cslc_s1.surveying.predictor import Predictor
from cslc_s1.surveying.report import write_survey
from cslc_s1.surveying.request import SurveyRequest
from cslc_s1.surveying.result import Result
from cslc_s1.surveying.sensors.delivery import Delivery
from cslc_s1.surveying.sensors.image import RadarImage
from cslc_s1.surveying.sensors.observations import survey_observations
from cslc_s1.surveying.sensors.sentinel1 import safe_images
from cslc_s1.surveying.sensors.terrasar import terrasar_images
from cslc_s1.surveying.sources import SurveyInput
from cslc_s1.surveying.statistics import mark_outliers, measured
from cslc_s1.surveying.summary import SurveySummary, summarise
from cslc_s1.wording import Progress

_log = logging.getLogger(__name__)


def run_survey(request: SurveyRequest, progress: Progress | None = None) -> SurveySummary:
    """Run a survey, write its files and return its summary.

    A product that fails is left out and listed, unless nothing else is left.
    """
    check_writable(request.out)
    warnings: list[str] = []
    reflectors = read_reflectors(request.reflectors, request.plate, warnings.append)
    predictor = Predictor(request, reflectors)
    results: list[Result] = []
    sources = []
    if request.observations:
        tables = survey_observations(request.observations, reflectors, predictor, warnings.append)
        for path, own in tables.items():
            sources.append(SurveyInput.of(path, own))
            results += own
    of_products, failures = _survey_products(
        request, reflectors, predictor, progress, warnings.append
    )
    counted = _each_once([result for _, own in of_products for result in own])
    for path, own in of_products:
        kept = [result for result in own if result in counted]
        sources.append(SurveyInput.of(path, kept, repeats=len(own) - len(kept)))
        results += kept
    _refuse_if_empty(results, failures, request)

    results = with_one_instrument_delay(results, warnings.append)
    results = mark_outliers(_in_order(results, reflectors))
    summary = summarise(
        results,
        settings=_settings(request),
        sources=sources,
        reflectors=[reflector.name for reflector in reflectors],
        failures={source: str(error) for source, error in failures.items()},
        warnings=warnings,
    )
    write_survey(request.out, results, summary)
    for reason, lacking in grouped(_without_model(results), lambda result: result.reason).items():
        _log.warning("Rows left out: %d. %s", len(lacking), reason)
    return summary


def _survey_products(
    request: SurveyRequest,
    reflectors: Sequence[Reflector],
    predictor: Predictor,
    progress: Progress | None,
    warn: Callable[[str], None],
) -> tuple[list[tuple[Path, list[Result]]], dict[str, InputError]]:
    """Return each product with its results, and the errors of those that failed."""
    surveyed: list[tuple[Path, list[Result]]] = []
    failures = {}
    for done, path in enumerate(request.safes):
        if progress:
            progress(path.name, done, len(request.safes))
        try:
            with open_images(path, warn) as images:
                found: dict[Path, list[Result]] = defaultdict(list)  # a delivery may hold several
                for image in images:
                    found[image.product] += survey_image(image, reflectors, predictor, request)
            surveyed += found.items() or [(path, [])]
        except InputError as error:
            failures[str(path)] = error
    return surveyed, failures


def _each_once(results: Sequence[Result]) -> set[Result]:
    """Return the best result of each look, which two slices or two copies may both show.

    A pass that another processor version made counts again.
    """

    def look_of(result: Result) -> tuple[object, ...]:
        look, origin = result.look, result.look.origin
        image = origin.stack, origin.burst_id, origin.processor
        return origin.sensor, look.when.date(), *image, look.reflector

    repeated = grouped(results, look_of).values()
    return {min(own, key=lambda result: result.status != "ok") for own in repeated}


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
            f"No reflector of {request.reflectors} lies in an image of "
            f"{request.safes[0] if len(request.safes) == 1 else 'the products'}. "
            "Check the signs of its coordinates; `cslc_s1 info` shows what a SAFE covers."
        )


def _in_order(results: Sequence[Result], reflectors: Sequence[Reflector]) -> list[Result]:
    """Sort results by day, then in the order of the reflector table."""
    rank = {reflector.name: index for index, reflector in enumerate(reflectors)}
    return sorted(
        results,
        key=lambda r: (r.look.when.date(), rank[r.look.reflector], r.look.origin.burst_id or ""),
    )


def _settings(request: SurveyRequest) -> dict[str, Any]:
    """Return the request as one flat mapping, with the files of compared tropospheres too."""
    settings = asdict(request)
    models, others = settings.pop("models"), settings.pop("other_tropospheres")
    for other in others:
        models |= {name: value for name, value in other.items() if not models[name]}
    compared = [other["troposphere"] for other in others]
    return settings | models | {"skip": sorted(models["skip"]), "compare": compared}


@contextmanager
def open_images(path: Path, warn: Callable[[str], None]) -> Iterator[Sequence[RadarImage]]:
    """Yield a product's images in co-polarization, in the order of their pixels.

    The sensor is told by the product's content, not by its name. A zipped SAFE's CRC is compared
    as the block ends, so use nothing that came of its pixels before then.
    """
    if delivery := Delivery.open(path):
        yield terrasar_images(delivery)
        return
    with OnePassReader() as reader:
        yield safe_images(SafeArchive.open(path), reader, warn)
