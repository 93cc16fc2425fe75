"""The figures of the validation report, each as the `src` of an image."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from PIL import Image

from cslc_s1.arrays import Array, FloatArray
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
from cslc_s1.validation.requirements import Requirement

CHIP_RANGE_DB = 45.0
_AXES = {"ground_range_m": "Ground range", "azimuth_m": "Azimuth"}
_GRID_AXES = {"east_m": "Grid east", "north_m": "Grid north"}
_MARKERS = "os^D"
_LIMIT_COLOUR = "#11683f"
_HALF_BURST_S = 1.6


def scatter(rows: Sequence[Any], requirement: Requirement | None) -> str:
    """Plot errors on the radar's axes with a requirement's box, or without one on the grid's."""
    names = _AXES if requirement else _GRID_AXES
    with drawing(4.6, 3.7) as figure:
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
        axes.margins(0.1)
        figure.legend(loc="outside upper center", ncols=3)
        return figure_uri(figure)


def against_date(rows: Sequence[Any], requirement: Requirement) -> str:
    """Plot each date's mean error, with its standard deviation where it has several rows."""
    with drawing(4.6, 3.7) as figure:
        panels = _panels(figure, rows, requirement)
        by_satellite = sorted(grouped(rows, lambda row: row.satellite).items())
        for axes, axis in zip(panels, _AXES, strict=True):
            for i, (satellite, group) in enumerate(by_satellite):
                days = grouped(group, lambda row: row.date)
                each = [ErrorStatistics.of(_values(day, axis)) for day in days.values()]
                means_m, spreads_m = [s.mean for s in each], np.nan_to_num([s.std for s in each])
                style = {"fmt": _MARKERS[i % 4], "ms": 3.5, "elinewidth": 0.8, "label": satellite}
                axes.errorbar(dates.date2num(list(days)), means_m, spreads_m, **style)
        set_date_axis(panels[1], [row.date for row in rows])
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
        return figure_uri(figure)


def against_burst_time(rows: Sequence[Measurement], requirement: Requirement) -> str:
    """Plot errors against the time from the burst's middle."""
    times_s, span_s = _values(rows, "burst_time_s"), None
    if np.ptp(times_s) > _HALF_BURST_S:
        span_s = -_HALF_BURST_S, _HALF_BURST_S
    return _against(rows, requirement, times_s, "Time from the burst's middle (s)", span_s)


def against_range(rows: Sequence[Measurement], requirement: Requirement) -> str:
    """Plot errors against slant range."""
    return _against(rows, requirement, _values(rows, "slant_range_m") / 1e3, "Slant range (km)")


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
    requirement: Requirement,
    places: FloatArray,
    label: str,
    span: tuple[float, float] | None = None,
) -> str:
    with drawing(4.6, 3.7) as figure:
        panels = _panels(figure, rows, requirement)
        for axes, axis in zip(panels, _AXES, strict=True):
            axes.scatter(places, _values(rows, axis), color=COLOURS[0], **_dots(rows))
        panels[1].set(xlabel=label, xlim=span)
        panels[1].ticklabel_format(axis="x", useOffset=False)
        panels[1].locator_params(axis="x", nbins=6)
        return figure_uri(figure)


def _panels(figure: Any, rows: Sequence[Any], requirement: Requirement) -> list[Axes]:
    """Add a ground range panel above an azimuth one, with any limit that the errors come near."""
    panels = error_panels(figure, [f"{name} (m)" for name in _AXES.values()])
    for axes, axis, limit_m in zip(panels, _AXES, requirement.limits_m, strict=True):
        axes.axhline(0, color="#566170", linewidth=0.8)
        axes.margins(y=0.12)
        if np.abs(_values(rows, axis)).max() > limit_m / 3:
            for level_m in (-limit_m, limit_m):
                axes.axhline(level_m, color=_LIMIT_COLOUR, linewidth=1, linestyle="--")
    return panels


def _values(rows: Sequence[Any], name: str) -> FloatArray:
    return np.array([getattr(row, name) for row in rows], float)


def _dots(rows: Sequence[Any]) -> dict[str, Any]:
    many = len(rows) > 300
    return {"s": 8 if many else 24, "alpha": 0.4 if many else 0.75, "linewidths": 0}
