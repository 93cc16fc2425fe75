"""The images of a survey's page: the protocol's plots, and a card for each reflector."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.reporting.plots import (
    COLOURS,
    drawing,
    error_panels,
    figure_uri,
    png_uri,
    scatter_axes,
    set_date_axis,
)
from cslc_s1.reporting.statistics import ErrorStatistics, grouped
from cslc_s1.surveying.result import ChipPicture, Quality, Result
from cslc_s1.surveying.statistics import Step, applied_terms, by_sensor, errors_m, without_outliers
from cslc_s1.validation.point_target import CUT_WIDTHS, decibels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_AXES = "Range error (m)", "Azimuth error (m)"
_LONGEST_LABEL = 20

DEPTH_DB = 50  # below the peak, of the chips and the cuts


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


def step_plots(results: Sequence[Result], steps: Sequence[Step]) -> list[Plot]:
    """Return the protocol's figure 33: the scatter at each row of its table 12, on one scale."""
    terms = applied_terms(results)
    shown = [(results, terms[done:]) for done in range(len(terms) + 1)]
    shown.append((without_outliers(results), []))
    every_m = np.concatenate([errors_m(*each) for each in shown] + [np.zeros((1, 2))])
    middle_m = (every_m.min(axis=0) + every_m.max(axis=0)) / 2
    half_m = max(0.55 * np.ptp(every_m, axis=0).max(), 1e-3)
    with drawing(3.0, 3.0) as figure:
        axes = scatter_axes(figure, *_AXES)
        axes.set(xlim=middle_m[0] + [-half_m, half_m], ylim=middle_m[1] + [-half_m, half_m])
        colours = {_sensor(own[0]): colour for colour, own in _coloured(figure, results, _sensor)}
        plots = []
        for step, (kept, without) in zip(steps, shown, strict=True):
            for line in list(axes.lines):
                line.remove()
            for sensor, own in by_sensor(kept).items():
                range_m, azimuth_m = errors_m(own, without).T
                _points(axes, range_m, azimuth_m, own, colours[sensor])
            plots.append(Plot(figure_uri(figure), step.label))
            figure.set_layout_engine("none")  # the first layout serves all, at half the time
        return plots


def cross_section_plots(results: Sequence[Result]) -> list[Plot]:
    """Return, for each sensor, the measured and the expected cross sections over time."""
    calibrated = [result for result in results if result.quality and result.quality.rcs_m2]
    return [
        Plot(_cross_sections(own), f"{sensor}: radar cross section of each reflector over time.")
        for sensor, own in by_sensor(calibrated).items()
    ]


def _cross_sections(results: Sequence[Result]) -> str:
    from matplotlib import dates

    days = dates.date2num([result.look.when for result in results])
    pairs_m2 = [(r.quality.rcs_m2, r.quality.expected_rcs_m2) for r in results if r.quality]
    found_db, expected_db = np.array(
        [[decibels(m2) if m2 else np.nan for m2 in p] for p in pairs_m2]
    ).T
    ok = np.array([result.status == "ok" for result in results])
    with drawing() as figure:
        upper, lower = error_panels(figure, ["RCS (dBm²)", "Difference (dB)"])
        upper.plot(days, expected_db, "_", color="black", markersize=12, label="Expected")
        lower.axhline(0, color="black", linewidth=1)
        for chosen, marker, colour, label in (
            (ok, "o", COLOURS[0], "Measured"),
            (~ok, "x", COLOURS[1], "Left out"),
        ):
            if chosen.any():
                style: dict[str, Any] = {"color": colour, "markersize": 4, "alpha": 0.7}
                upper.plot(days[chosen], found_db[chosen], marker, label=label, **style)
                lower.plot(days[chosen], (found_db - expected_db)[chosen], marker, **style)
        figure.legend(loc="outside upper center", ncols=3, handletextpad=0.1)
        set_date_axis(lower, [result.look.when for result in results])
        return figure_uri(figure)


def _sensor(result: Result) -> str:
    return result.look.origin.sensor


def _swath(result: Result) -> str:
    return result.look.origin.swath or "other"


def _scatter(results: Sequence[Result], name_of: Callable[[Result], str]) -> str:
    with drawing() as figure:
        axes = scatter_axes(figure, *_AXES)
        for colour, own in _coloured(figure, results, name_of):
            range_m, azimuth_m = errors_m(own).T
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
            if len(errors) > 1:
                for side in (-2, 2):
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


@dataclass(frozen=True, slots=True, kw_only=True)
class Cut:
    """A cut as the points of an SVG polyline: x from 0 to 100, and decibels under the peak."""

    axis: str
    points: str
    half_span_m: float
    width_m: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Card:
    """One reflector in one stack, shown by its latest measured pass, or else by its latest."""

    shown: Result
    rows: int
    measured: int
    rcs_dbm2: ErrorStatistics  # of every pass with a peak, as is the next
    expected_rcs_dbm2: ErrorStatistics
    chip_uri: str
    cuts: Sequence[Cut]


def reflector_cards(results: Sequence[Result], most: int) -> tuple[list[Card], int]:
    """Return the first cards, those without a measurement first, and the count of all."""
    groups = grouped(
        (result for result in results if result.picture),
        lambda result: (result.look.reflector, result.look.origin.sensor, result.look.origin.stack),
    ).values()
    ordered = sorted(groups, key=lambda own: any(result.status == "ok" for result in own))
    return [_card(own) for own in ordered[:most]], len(ordered)


def _card(results: Sequence[Result]) -> Card:
    shown = max(results, key=lambda result: (result.status == "ok", result.look.when))
    qualities = [result.quality for result in results if result.quality]
    assert shown.picture is not None
    return Card(
        shown=shown,
        rows=len(results),
        measured=sum(result.status == "ok" for result in results),
        rcs_dbm2=ErrorStatistics.of(decibels(q.rcs_m2) for q in qualities if q.rcs_m2),
        expected_rcs_dbm2=ErrorStatistics.of(
            decibels(q.expected_rcs_m2) for q in qualities if q.expected_rcs_m2
        ),
        chip_uri=_chip_uri(shown.picture),
        cuts=_cuts(shown.quality) if shown.quality else [],
    )


def _chip_uri(picture: ChipPicture) -> str:
    from matplotlib.image import imsave

    buffer = io.BytesIO()
    power_db = picture.power_db.astype(float)
    imsave(buffer, power_db, vmin=-DEPTH_DB, vmax=0, cmap="gray")
    return png_uri(buffer.getvalue())


def _cuts(quality: Quality) -> list[Cut]:
    response = quality.response
    return [
        _cut("Range", response.range_cut, response.range_width * quality.sample_m),
        _cut("Azimuth", response.azimuth_cut, response.azimuth_width * quality.line_m),
    ]


def _cut(axis: str, power: FloatArray, width_m: float) -> Cut:
    under_db = -10 * np.log10(power.clip(10 ** (-DEPTH_DB / 10), 1))
    places = np.linspace(0, 100, len(power))
    points = " ".join(f"{x:.1f},{y:z.1f}" for x, y in zip(places, under_db, strict=True))
    return Cut(axis=axis, points=points, half_span_m=CUT_WIDTHS[-1] * width_m, width_m=width_m)
