"""The protocol's plots, as images for a page."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cslc_s1.reporting.plots import (
    COLOURS,
    drawing,
    error_panels,
    figure_uri,
    scatter_axes,
    set_date_axis,
)
from cslc_s1.reporting.statistics import grouped
from cslc_s1.survey.result import Result
from cslc_s1.survey.statistics import applied_terms, by_sensor, errors_m
from cslc_s1.survey.terms import survey_terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_AXES = "Range error (m)", "Azimuth error (m)"
_LONGEST_LABEL = 20


class Plot(NamedTuple):
    """An image as a data URI, with its caption."""

    uri: str
    caption: str


def error_plots(results: Sequence[Result]) -> list[Plot]:
    """Return the protocol's figures 26, 27, 28 and 31, of results that were all measured."""
    plots = [
        Plot(_scatter(results, _sensor), "Errors by sensor. Crosses mark outliers."),
        Plot(_time_series(results), "Errors over time."),
    ]
    if len(set(map(_swath, results))) > 1:
        plots.append(Plot(_scatter(results, _swath), "Errors by swath."))
    if any(result.look.burst_position for result in results):
        caption = "Errors from a burst's first line (0) to its last (1)."
        plots.append(Plot(_along_burst(results), caption))
    for sensor, own in by_sensor(results).items():
        caption = f"{sensor}: errors, with the limits of the 2-sigma test dashed."
        plots.append(Plot(_histograms(own), caption))
    return plots


def stage_plots(results: Sequence[Result]) -> Iterator[Plot]:
    """Yield the protocol's figure 33: the scatter as groups of corrections are added."""
    waiting = applied_terms(results)
    yield Plot(_scatter(results, _sensor, waiting), "No correction.")
    for stage, terms in grouped(waiting, lambda term: survey_terms()[term].stage).items():
        waiting = waiting[len(terms) :]
        yield Plot(_scatter(results, _sensor, waiting), f"+ {stage}.")


def _sensor(result: Result) -> str:
    return result.look.sensor


def _swath(result: Result) -> str:
    return result.look.swath or "other"


def _scatter(
    results: Sequence[Result], name_of: Callable[[Result], str], without: Collection[str] = ()
) -> str:
    with drawing() as figure:
        axes = scatter_axes(figure, *_AXES)
        for colour, own in _coloured(figure, results, name_of):
            range_m, azimuth_m = errors_m(own, without).T
            _points(axes, range_m, azimuth_m, own, colour)
        return figure_uri(figure)


def _time_series(results: Sequence[Result]) -> str:
    from matplotlib import dates

    with drawing() as figure:
        axes = _two_panels(figure, results, lambda result: dates.date2num(result.look.when))
        set_date_axis(axes, [result.look.when for result in results])
        return figure_uri(figure)


def _along_burst(results: Sequence[Result]) -> str:
    in_bursts = [result for result in results if result.look.burst_fraction is not None]
    with drawing() as figure:
        axes = _two_panels(figure, in_bursts, lambda result: result.look.burst_fraction or 0.0)
        axes.set(xlim=(0, 1), xlabel="Position in the burst")
        return figure_uri(figure)


def _two_panels(
    figure: "Figure", results: Sequence[Result], place_of: Callable[[Result], float]
) -> "Axes":
    """Plot range errors above azimuth errors, and return the lower panel."""
    panels = error_panels(figure, ["Range (m)", "Azimuth (m)"])
    for colour, own in _coloured(figure, results, _sensor):
        for axes, errors in zip(panels, errors_m(own).T, strict=True):
            _points(axes, np.array([place_of(result) for result in own]), errors, own, colour)
    return panels[1]


def _histograms(results: Sequence[Result]) -> str:
    with drawing() as figure:
        for axes, errors, label in zip(figure.subplots(2), errors_m(results).T, _AXES, strict=True):
            half_m = max(np.ptp(errors) / 2, 1e-4)
            middle_m = (errors.min() + errors.max()) / 2
            bins = int(np.clip(2 * np.sqrt(len(errors)), 5, 40))
            axes.hist(errors, bins, range=(middle_m - 1.01 * half_m, middle_m + 1.01 * half_m))
            for side in (-2, 2) if len(errors) > 1 else ():
                axes.axvline(errors.mean() + side * errors.std(ddof=1), color="black", ls="--")
            axes.set(xlabel=label, ylabel="Count")
            axes.locator_params(axis="x", nbins=5)
            axes.locator_params(axis="y", integer=True)
            axes.ticklabel_format(useOffset=False)
        return figure_uri(figure)


def _coloured(
    figure: "Figure", results: Sequence[Result], name_of: Callable[[Result], str]
) -> list[tuple[str, list[Result]]]:
    """Return each group of results with its colour, and add their legend to the figure."""
    from matplotlib.lines import Line2D

    groups = sorted(grouped(results, name_of).items())
    colours = [COLOURS[index % len(COLOURS)] for index in range(len(groups))]
    shown = groups[: len(COLOURS)]
    figure.legend(
        [Line2D([], [], color=colour, marker="o", ls="") for colour in colours[: len(shown)]],
        [name[:_LONGEST_LABEL] for name, _ in shown],
        loc="outside upper center",
        ncols=4,
        handletextpad=0.1,
    )
    return [(colour, own) for colour, (_, own) in zip(colours, groups, strict=True)]


def _points(
    axes: "Axes", x: np.ndarray, y: np.ndarray, results: Sequence[Result], colour: str
) -> None:
    outlier = np.array([bool(result.outlier) for result in results])
    axes.plot(x[~outlier], y[~outlier], "o", color=colour, markersize=4, alpha=0.7)
    axes.plot(x[outlier], y[outlier], "x", color=colour, markersize=6)
