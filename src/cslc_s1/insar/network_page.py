"""The page of a track's network: its baselines, coherence and closure."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from cslc_s1.insar.closure import MOST_OPEN_SHARE
from cslc_s1.insar.pair_folder import PICTURE_NAME, PairFolder, names_by_warning
from cslc_s1.insar.unwrapping import noise_coherence
from cslc_s1.reporting.pages import render_page
from cslc_s1.reporting.plots import COLOURS, drawing, figure_uri, set_date_axis

_TEMPLATE = Path(__file__).with_name("network_page.html")
_MOST_PICTURES = 6  # that are shown without a click


def network_page(
    network: Mapping[str, Any], pairs: Sequence[PairFolder], water_mask: Path | None
) -> str:
    """Return the HTML of a network, given its description. It links to its pairs' pictures."""
    failing = {name for group in network["failing_closure"] for name in group}
    left_out = [date.fromisoformat(day) for day in network["incoherent_dates"]]
    figures = {
        "Each line is a pair, coloured by its mean coherence. A dashed one fails the closure.": (
            _baseline_figure(pairs, failing, left_out)
        ),
        "Mean coherence of each pair, over its span. Noise alone gives about "
        f"{noise_coherence(pairs[0].looks):.2f}.": _coherence_figure(pairs, left_out),
    }
    return render_page(
        _TEMPLATE,
        network=network,
        pairs=pairs,
        days={pair.name: pair.days for pair in pairs},
        dates=sorted({day for pair in pairs for day in pair.days}),
        failing=failing,
        pair_warnings=names_by_warning(pairs),
        figures=figures,
        water_mask=water_mask and Path(water_mask).name,
        most_open_share=MOST_OPEN_SHARE,
        picture_name=PICTURE_NAME,
        shows_pictures=len(pairs) <= _MOST_PICTURES,
    )


def _baselines_m(pairs: Sequence[PairFolder]) -> dict[date, float]:
    """Return each date's perpendicular baseline from the first, as best fits those of the pairs."""
    days = sorted({day for pair in pairs for day in pair.days})
    design = [[(day == pair.days[1]) - (day == pair.days[0]) for day in days] for pair in pairs]
    measured_m = [pair.description["perpendicular_baseline_m"] for pair in pairs]
    fitted_m = np.linalg.lstsq(np.array(design, float), measured_m, rcond=None)[0]
    return dict(zip(days, fitted_m - fitted_m[0], strict=True))


def _baseline_figure(pairs: Sequence[PairFolder], failing: set[str], left_out: list[date]) -> str:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    baselines_m, scale = _baselines_m(pairs), ScalarMappable(Normalize(0, 1), "viridis")
    with drawing() as figure:
        axes: Any = figure.subplots()
        for pair in pairs:
            colour = scale.to_rgba(pair.description["mean_coherence"])
            line = "--" if pair.name in failing else "-"
            axes.plot(
                pair.days, [baselines_m[day] for day in pair.days], line, color=colour, lw=1.4
            )
        axes.plot(list(baselines_m), list(baselines_m.values()), "ko", ms=4)
        axes.set_ylabel("Perpendicular baseline (m)")
        figure.colorbar(scale, ax=axes, label="Coherence")
        _finish_dates(axes, list(baselines_m), left_out)
        return figure_uri(figure)


def _coherence_figure(pairs: Sequence[PairFolder], left_out: list[date]) -> str:
    with drawing() as figure:
        axes: Any = figure.subplots()
        for pair in pairs:
            coherence = [pair.description["mean_coherence"]] * 2
            axes.plot(pair.days, coherence, "|-", color=COLOURS[0], lw=1.2, alpha=0.7)
        axes.set(ylabel="Mean coherence", ylim=(0, 1.02))
        _finish_dates(axes, [day for pair in pairs for day in pair.days], left_out)
        return figure_uri(figure)


def _finish_dates(axes: Any, days: list[date], left_out: list[date]) -> None:
    for place, day in enumerate(left_out):
        axes.axvline(day, color=COLOURS[1], ls=":", label=None if place else "Incoherent date")
    if left_out:
        axes.figure.legend(loc="outside upper left", fontsize=8)
    set_date_axis(axes, days + left_out)
