"""The figures of the validation report, each as the `src` of an image."""

import io
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.patches import Polygon, Rectangle
from PIL import Image

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geometry.footprint import on_map
from cslc_s1.product.read import ProductInfo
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
from cslc_s1.validation.absolute import Measurement
from cslc_s1.validation.requirements import ABSOLUTE, Requirement

CHIP_RANGE_DB = 45.0
_SIZE_IN = 4.6, 3.7
_AXES = {"ground_range_m": "Ground range", "azimuth_m": "Azimuth"}
_GRID_AXES = {"east_m": "Grid east", "north_m": "Grid north"}
_MARKERS = "os^D"
_LIMIT_COLOUR = "#11683f"
_OFFENDER_COLOUR = "#b3261e"
_GREY = "#566170"
_HALF_BURST_S = 1.6
_MOST_LABELS = 60
_FEW_REFLECTORS = 12  # with more, the map names only those beyond a limit or not used

_Label = tuple[str, FloatArray, str]  # text, point and colour


def scatter(rows: Sequence[Any], requirement: Requirement | None) -> str:
    """Plot errors on the radar's axes with a requirement's box, or without one on the grid's."""
    names = _AXES if requirement else _GRID_AXES
    with drawing(*_SIZE_IN) as figure:
        axes = scatter_axes(figure, *(f"{name} error (m)" for name in names.values()))
        groups = sorted(grouped(rows, lambda row: row.satellite).items())
        for i, (satellite, group) in enumerate(groups):
            errors_m = (_values(group, axis) for axis in names)
            axes.scatter(*errors_m, label=satellite, marker=_MARKERS[i % 4], **_dots(rows))
        if requirement:
            across_m, along_m = requirement.limits_m
            box = Rectangle((-across_m, -along_m), 2 * across_m, 2 * along_m, label="Requirement")
            box.set(facecolor="#ebf7f0", edgecolor=_LIMIT_COLOUR, zorder=0.4)
            axes.add_patch(box)
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.12)
        places_m = np.column_stack([_values(rows, axis) for axis in names])
        beyond = np.array([row.is_beyond_limit for row in rows])
        _ring(axes, *places_m[beyond].T)
        figure.legend(loc="outside upper center", ncols=3, columnspacing=1, handletextpad=0.4)
        _label(axes, _offender_labels(rows, places_m, beyond))
        return figure_uri(figure)


def reflector_map(rows: Sequence[Measurement], products: Sequence[ProductInfo]) -> str:
    """Map the reflectors of one projection with their median errors, on the bursts' outlines."""
    by_name = grouped(rows, lambda row: row.reflector)
    places_km = np.array([(r.predicted_x_m, r.predicted_y_m) for r, *_ in by_name.values()]) / 1e3
    x_km, y_km = places_km.T
    measured = [[row for row in each if row.status == "ok"] for each in by_name.values()]
    used = np.array([bool(each) for each in measured])
    beyond = np.array([_is_mostly_beyond(each) for each in measured])
    errors_m = [
        [np.median(_values(each, axis)) for axis in _GRID_AXES] for each in measured if each
    ]
    with drawing(*_SIZE_IN) as figure:
        axes = scatter_axes(figure, "Grid east (km)", "Grid north (km)")
        for info in {info.burst_id: info for info in products}.values():
            if (outline := shapely.from_wkt(info.footprint, on_invalid="ignore")) is not None:
                corners_km = shapely.get_coordinates(on_map(outline, info.grid)) / 1e3
                # As an artist it leaves the view to the reflectors.
                axes.add_artist(Polygon(corners_km, fc="#0072b214", ec=_GREY, lw=0.6))
        if used.any():
            axes.scatter(x_km[used], y_km[used], s=18, label="Used", zorder=3)
            _arrows(axes, places_km[used], np.array(errors_m))
        if not used.all():
            axes.scatter(x_km[~used], y_km[~used], s=24, marker="x", color=_GREY, label="Not used")
        _ring(axes, *places_km[beyond].T)
        margin_km = max(np.ptp(places_km, axis=0).max() / 6, 0.5)
        axes.update_datalim([places_km.min(0) - margin_km, places_km.max(0) + margin_km])
        axes.set_aspect("equal", adjustable="datalim")
        figure.legend(loc="outside upper center", ncols=3, columnspacing=1, handletextpad=0.2)
        names = list(by_name)
        order = np.lexsort([used, ~beyond])  # those beyond a limit first, then the unused
        if len(names) > _FEW_REFLECTORS:
            order = order[(beyond | ~used)[order]]
        colours = np.where(beyond, _OFFENDER_COLOUR, _GREY)
        _label(axes, ((names[i], places_km[i], colours[i]) for i in order))
        return figure_uri(figure)


def against_date(rows: Sequence[Any], requirement: Requirement) -> str:
    """Plot each date's mean error, with its standard deviation where it has several rows."""
    with drawing(*_SIZE_IN) as figure:
        panels = _panels(figure, rows, requirement)
        by_satellite = sorted(grouped(rows, lambda row: row.satellite).items())
        for axes, axis in zip(panels, _AXES, strict=True):
            for i, (satellite, group) in enumerate(by_satellite):
                days = grouped(group, lambda row: row.date)
                each = [ErrorStatistics.of(_values(day, axis)) for day in days.values()]
                means_m, spreads_m = [s.mean for s in each], np.nan_to_num([s.std for s in each])
                style = {"fmt": _MARKERS[i % 4], "ms": 3.5, "elinewidth": 0.8, "label": satellite}
                axes.errorbar(dates.date2num(list(days)), means_m, spreads_m, **style)
        times = dates.date2num([row.date for row in rows])
        marked = _ring_each_axis(panels, rows, requirement, times)
        set_date_axis(panels[1], [row.date for row in rows])
        legend = {n: h for p in panels for h, n in zip(*p.get_legend_handles_labels(), strict=True)}
        figure.legend(legend.values(), legend, loc="outside upper center", ncols=3)
        for axes, labels in zip(panels, marked, strict=True):
            _label(axes, labels)
        return figure_uri(figure)


def against_burst_time(rows: Sequence[Measurement]) -> str:
    """Plot errors against the time from the burst's middle."""
    times_s, span_s = _values(rows, "burst_time_s"), None
    if np.ptp(times_s) > _HALF_BURST_S:
        span_s = -_HALF_BURST_S, _HALF_BURST_S
    return _against(rows, times_s, "Time from the burst's middle (s)", span_s)


def against_range(rows: Sequence[Measurement]) -> str:
    """Plot errors against slant range."""
    return _against(rows, _values(rows, "slant_range_m") / 1e3, "Slant range (km)")


def chip_image(pixels: Array) -> str:
    """Draw a chip's power in decibels below its brightest pixel, transparent without data."""
    amplitude = np.nan_to_num(np.abs(pixels)).astype(float) + 1e-9
    level = np.clip(1 + 20 * np.log10(amplitude / max(amplitude.max(), 1)) / CHIP_RANGE_DB, 0, 1)
    grey_and_alpha = (255 * np.stack([level, np.isfinite(pixels)], -1)).astype(np.uint8)
    buffer = io.BytesIO()
    Image.fromarray(grey_and_alpha).save(buffer, "png")
    return png_uri(buffer.getvalue())


def _against(
    rows: Sequence[Measurement],
    places: FloatArray,
    label: str,
    span: tuple[float, float] | None = None,
) -> str:
    with drawing(*_SIZE_IN) as figure:
        panels = _panels(figure, rows, ABSOLUTE)
        for axes, axis in zip(panels, _AXES, strict=True):
            axes.scatter(places, _values(rows, axis), color=COLOURS[0], **_dots(rows))
        panels[1].set(xlabel=label, xlim=span)
        panels[1].ticklabel_format(axis="x", useOffset=False)
        panels[1].locator_params(axis="x", nbins=6)
        marked = _ring_each_axis(panels, rows, ABSOLUTE, places)
        for axes, labels in zip(panels, marked, strict=True):
            _label(axes, labels)
        return figure_uri(figure)


def _panels(figure: Any, rows: Sequence[Any], requirement: Requirement) -> list[Axes]:
    """Add a ground range panel above an azimuth one, with any limit that the errors come near."""
    panels = error_panels(figure, [f"{name} (m)" for name in _AXES.values()])
    for axes, axis, limit_m in zip(panels, _AXES, requirement.limits_m, strict=True):
        axes.axhline(0, color=_GREY, linewidth=0.8)
        axes.margins(y=0.2)
        if np.abs(_values(rows, axis)).max() > limit_m / 3:
            for level_m in (-limit_m, limit_m):
                axes.axhline(level_m, color=_LIMIT_COLOUR, linewidth=1, linestyle="--")
    return panels


def _arrows(axes: Axes, places: FloatArray, errors_m: FloatArray) -> None:
    """Draw errors as arrows, the longest an eighth of the axes' width, with a key."""
    longest_m = max(float(np.hypot(*errors_m.T).max()), 0.01)
    arrows = axes.quiver(*places.T, *errors_m.T, scale=8 * longest_m, width=0.005, zorder=4)
    key_m = float(f"{longest_m:.1g}")
    axes.quiverkey(
        arrows, 0.12, 0.04, key_m, f"{key_m:g} m", fontproperties={"size": 8}, labelsep=0.05
    )


def _ring(axes: Axes, x: FloatArray, y: FloatArray) -> None:
    if len(x):
        axes.scatter(x, y, s=70, fc="none", ec=_OFFENDER_COLOUR, label="Beyond the limit", zorder=5)


def _ring_each_axis(
    panels: Sequence[Axes], rows: Sequence[Any], requirement: Requirement, places: FloatArray
) -> list[list[_Label]]:
    """Ring the errors beyond the limit in each panel, and return the labels for them."""
    labels = []
    for axes, axis, limit_m in zip(panels, _AXES, requirement.limits_m, strict=True):
        points = np.column_stack([places, _values(rows, axis)])
        beyond = np.abs(points[:, 1]) > limit_m
        _ring(axes, *points[beyond].T)
        labels.append(_offender_labels(rows, points, beyond))
    return labels


def _offender_labels(rows: Sequence[Any], points: FloatArray, ringed: Array) -> list[_Label]:
    """Return a label for each offender: a product's date if most of it is off, else a reflector."""
    several = len({row.product for row in rows}) > 1
    displaced = {
        product: _is_mostly_beyond(each)
        for product, each in grouped(rows, lambda row: row.product).items()
    }
    labels = {}
    for i, row in enumerate(rows):
        if row.is_beyond_limit and ringed[i]:
            whole = several and displaced[row.product]
            labels[str(row.date) if whole or not hasattr(row, "reflector") else row.reflector] = i
    return [(text, points[i], _OFFENDER_COLOUR) for text, i in labels.items()]


def _is_mostly_beyond(rows: Sequence[Any]) -> bool:
    return 2 * sum(row.is_beyond_limit for row in rows) > len(rows)


def _label(axes: Axes, labels: Iterable[_Label]) -> None:
    """Write labels beside their points, in order, leaving out any that would cover another."""
    wanted = list(labels)[:_MOST_LABELS]
    if not wanted:
        return
    axes.figure.draw_without_rendering()  # type: ignore[union-attr]
    taken: list[Any] = []
    points = axes.transData.transform(np.array([point for _, point, _ in wanted]))
    for text, point, colour in wanted:
        inward = -1 if axes.transLimits.transform(point)[0] > 0.6 else 1
        for side, may_cover_points in (inward, False), (-inward, False), (inward, True):
            note = axes.annotate(
                text if len(text) <= 16 else f"{text[:15]}\N{HORIZONTAL ELLIPSIS}",
                tuple(point),
                (6 * side, 0),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                fontsize=8,
                color=colour,
                zorder=6,
                in_layout=False,
            )
            box = note.get_window_extent()
            is_clear = may_cover_points or not box.padded(4).count_contains(points)
            if is_clear and not box.count_overlaps(taken):
                taken.append(box)
                break
            note.remove()


def _values(rows: Sequence[Any], name: str) -> FloatArray:
    return np.array([getattr(row, name) for row in rows], float)


def _dots(rows: Sequence[Any]) -> dict[str, Any]:
    many = len(rows) > 300
    return {"s": 8 if many else 24, "alpha": 0.4 if many else 0.75, "linewidths": 0}
