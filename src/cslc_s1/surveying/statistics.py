"""From results to the protocol's figures: outliers, statistics and calibration constants."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.corrections.satellite_timing import CALIBRATIONS
from cslc_s1.geometry.ellipsoid import length
from cslc_s1.reporting.statistics import ErrorStatistics, grouped
from cslc_s1.surveying.result import Result
from cslc_s1.surveying.terms import survey_terms

_OUTLIER_SIGMAS = 2.0
_GROSS_M, _GROSS_DEVIATIONS = 3.0, 15.0  # the latter is ten sigmas of a normal distribution


@dataclass(frozen=True, slots=True, kw_only=True)
class Estimate:
    """A mean and a standard deviation, each with its own standard error. NaN for too few values."""

    mean: float
    mean_error: float
    std: float
    std_error: float
    rms: float

    @property
    def spread(self) -> str:
        """The mean and the deviation as text, to a tenth of a millimetre if they are metres."""
        deviation = "" if math.isnan(self.std) else f" +- {self.std:.4f}"
        return f"{self.mean:+z.4f}{deviation}"

    @classmethod
    def of(cls, values: Iterable[float]) -> Self:
        """Return the estimate from the values that are finite."""
        summary = ErrorStatistics.of(values)
        return cls(
            mean=summary.mean,
            mean_error=summary.std / math.sqrt(max(summary.count, 1)),
            std=summary.std,
            std_error=summary.std / math.sqrt(2 * max(summary.count - 1, 1)),  # of normal errors
            rms=summary.rms,
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class TimingErrors:
    """Statistics of the range and azimuth errors of some results."""

    count: int
    range_m: Estimate
    azimuth_m: Estimate

    @classmethod
    def of(cls, results: Sequence[Result], without: Collection[str] = ()) -> Self:
        """Return the statistics as they would be if the terms `without` were not applied."""
        range_m, azimuth_m = errors_m(results, without).T
        return cls(
            count=len(range_m), range_m=Estimate.of(range_m), azimuth_m=Estimate.of(azimuth_m)
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class ErrorGroup:
    """A group's errors, with and without outliers. A `sensor` or `name` of None means all."""

    sensor: str | None
    name: str | None
    raw: TimingErrors
    without_outliers: TimingErrors

    @classmethod
    def of(cls, sensor: str | None, name: str | None, results: Sequence[Result]) -> Self:
        """Return the statistics of a group's results, whose outliers are marked."""
        kept = without_outliers(results)
        return cls(
            sensor=sensor,
            name=name,
            raw=TimingErrors.of(results),
            without_outliers=TimingErrors.of(kept),
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class Step:
    """The errors once this correction and all before it are applied."""

    name: str
    label: str
    errors: TimingErrors


@dataclass(frozen=True, slots=True, kw_only=True)
class Constants:
    """A sensor's whole timing offset: the constants that were applied plus the mean error left.

    The range is NaN where the ionosphere, which can be worth metres, was left in every error.
    """

    sensor: str
    count: int
    range_s: float  # two-way
    range_error_s: float
    azimuth_s: float
    azimuth_error_s: float
    range_m: float
    azimuth_m: float  # along the orbit, as in the protocol's table 10
    esa_range_s: float  # what ESA publishes, and products take by default; NaN for other sensors
    esa_azimuth_s: float


def errors_m(results: Sequence[Result], without: Collection[str] = ()) -> FloatArray:
    """Return errors as [result, range or azimuth], as if the terms `without` were not applied."""
    errors = np.array([(result.range_m, result.azimuth_m) for result in results]).reshape(-1, 2)
    for error, result in zip(errors, results, strict=True):
        for term in without:
            error += result.shift_m(term) or 0.0
    return errors


def measured(results: Iterable[Result]) -> list[Result]:
    """Return the results whose status is "ok"."""
    return [result for result in results if result.status == "ok"]


def without_outliers(results: Iterable[Result]) -> list[Result]:
    """Return the measured results that are not marked as outliers."""
    return [result for result in measured(results) if not result.outlier]


def by_sensor(results: Iterable[Result]) -> dict[str, list[Result]]:
    """Return the results of each sensor, in order of name."""
    return dict(sorted(grouped(results, lambda result: result.look.origin.sensor).items()))


def mark_outliers(results: Sequence[Result]) -> list[Result]:
    """Return the results marked by one 2-sigma test for each sensor, in range or in azimuth.

    That test passes any error that a fifth of the rows share, such as one date's of three. So an
    error of metres, far beyond the median deviation from the median, is an outlier too.
    """
    verdicts: dict[Result, bool] = {}
    for own in by_sensor(measured(results)).values():
        errors = errors_m(own)
        limits = _OUTLIER_SIGMAS * errors.std(axis=0, ddof=1) if len(own) > 1 else np.inf
        beyond = (np.abs(errors - errors.mean(axis=0)) > limits).any(axis=1)
        apart_m = np.abs(errors - np.median(errors, axis=0))
        gross_m = np.maximum(_GROSS_DEVIATIONS * np.median(apart_m, axis=0), _GROSS_M)
        beyond |= (apart_m > gross_m).any(axis=1)
        verdicts.update(zip(own, beyond.tolist(), strict=True))
    return [replace(result, outlier=verdicts.get(result)) for result in results]


def groups_by(
    results: Sequence[Result], name_of: Callable[[Result], str | None]
) -> list[ErrorGroup]:
    """Return a group for each sensor and name, in order of first appearance. None is no name."""
    return [
        ErrorGroup.of(sensor, name, members)
        for sensor, own in by_sensor(results).items()
        for name, members in grouped(own, name_of).items()
        if name is not None
    ]


def applied_terms(results: Sequence[Result]) -> list[str]:
    """Return the terms that were applied to any result, in the report's order."""
    return [term for term in survey_terms() if any(result.shift_m(term) for result in results)]


def steps(results: Sequence[Result]) -> list[Step]:
    """Return the protocol's table 12: no correction, each in turn, then the outliers removed."""
    terms = applied_terms(results)
    return [
        Step(name="raw", label="No correction", errors=TimingErrors.of(results, terms)),
        *(
            Step(
                name=term,
                label=f"+ {survey_terms()[term].label}",
                errors=TimingErrors.of(results, terms[done:]),
            )
            for done, term in enumerate(terms, 1)
        ),
        Step(
            name="outliers",
            label="Outliers removed",
            errors=TimingErrors.of(without_outliers(results)),
        ),
    ]


def troposphere_sources(results: Sequence[Result]) -> dict[str, TimingErrors]:
    """Return the protocol's table 13: the errors with each source, on results that all cover."""
    delays = {result: result.prediction.tropospheres_m for result in results if result.prediction}
    sources = list(dict.fromkeys(source for delays_m in delays.values() for source in delays_m))
    common = [result for result, delays_m in delays.items() if len(delays_m) == len(sources)]
    bare_m, azimuth_m = errors_m(common, ["troposphere"]).T
    return {
        source: TimingErrors(
            count=len(common),
            range_m=Estimate.of(bare_m - [delays[result][source] for result in common]),
            azimuth_m=Estimate.of(azimuth_m),
        )
        for source in sources
    }


def calibration_constants(results: Sequence[Result]) -> list[Constants]:
    """Return each sensor's calibration constants, from its results without outliers."""
    constants = []
    for sensor, own in by_sensor(without_outliers(results)).items():
        azimuth_m = errors_m(own, ["calibration"])[:, 1]
        in_range = [result for result in own if not result.lacks("ionosphere")]
        # Products correct the early bias besides these constants, which must then not hold it.
        biases_s = np.array([result.look.radar.early_range_bias_s for result in in_range])
        range_m = errors_m(in_range, ["calibration"])[:, 0] - biases_s * SPEED_OF_LIGHT_M_S / 2
        esa = CALIBRATIONS.get(sensor)
        lines_of_sight = [result.look.los for result in own]
        range_s = Estimate.of(2 * range_m / SPEED_OF_LIGHT_M_S)
        azimuth_s = Estimate.of(azimuth_m / [los.beam_speed_m_s for los in lines_of_sight])
        orbit_speed_m_s = np.mean([length(los.velocity_enu_m_s) for los in lines_of_sight])
        constants.append(
            Constants(
                sensor=sensor,
                count=len(own),
                range_s=range_s.mean,
                range_error_s=range_s.mean_error,
                azimuth_s=azimuth_s.mean,
                azimuth_error_s=azimuth_s.mean_error,
                range_m=Estimate.of(range_m).mean,
                azimuth_m=float(azimuth_s.mean * orbit_speed_m_s),
                esa_range_s=esa.range_s if esa else math.nan,
                esa_azimuth_s=esa.azimuth_s if esa else math.nan,
            )
        )
    return constants
