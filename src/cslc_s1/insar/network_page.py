"""The page of a track's network: its baselines, coherence and closure."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from cslc_s1.insar.closure import MOST_OPEN_SHARE
from cslc_s1.insar.fringes import scale_colours
from cslc_s1.insar.pair_folder import PICTURE_NAME, PairFolder, names_by_warning
from cslc_s1.insar.unwrapping import noise_coherence
from cslc_s1.reporting.charts import COLOURS, Axis, Chart
from cslc_s1.reporting.pages import render_page

_TEMPLATE = Path(__file__).with_name("network_page.html")
_MOST_PICTURES = 6  # that are shown without a click
_COHERENCE_SCALE = "#e69f00", "#009e73", "#06306b"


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
    # A row for each pair: +1 at its second date, and -1 at its first.
    design = [[(day == pair.days[1]) - (day == pair.days[0]) for day in days] for pair in pairs]
    measured_m = [pair.description["perpendicular_baseline_m"] for pair in pairs]
    fitted_m = np.linalg.lstsq(np.array(design, float), measured_m, rcond=None)[0]
    return dict(zip(days, fitted_m - fitted_m[0], strict=True))


def _baseline_figure(pairs: Sequence[PairFolder], failing: set[str], left_out: list[date]) -> str:
    baselines_m = _baselines_m(pairs)
    chart = _chart(pairs, Axis.around("Perpendicular baseline (m)", baselines_m.values()), left_out)
    for coherence in 0, 0.5, 1:
        chart.legend(f"Coherence {coherence}", _colour(coherence))
    for pair in pairs:
        colour = _colour(pair.description["mean_coherence"])
        ends_m = [baselines_m[day] for day in pair.days]
        chart.line(_numbers(pair.days), ends_m, colour, dashed=pair.name in failing)
    chart.dots(_numbers(baselines_m), list(baselines_m.values()), "black")
    return chart.uri()


def _coherence_figure(pairs: Sequence[PairFolder], left_out: list[date]) -> str:
    chart = _chart(pairs, Axis.between("Mean coherence", 0, 1), left_out)
    for pair in pairs:
        for draw in chart.line, chart.dots:
            draw(_numbers(pair.days), [pair.description["mean_coherence"]] * 2, COLOURS[0])
    return chart.uri()


def _chart(pairs: Sequence[PairFolder], y: Axis, left_out: list[date]) -> Chart:
    """Return a chart over the pairs' dates, with a line at each date that is left out."""
    chart = Chart(Axis.of_days([*left_out, *(day for pair in pairs for day in pair.days)]), y)
    for day in left_out:
        chart.line(_numbers([day, day]), [y.low, y.high], COLOURS[1], dashed=True)
    if left_out:
        chart.legend("Incoherent date", COLOURS[1])
    return chart


def _numbers(days: Iterable[date]) -> list[int]:
    return [day.toordinal() for day in days]


def _colour(coherence: float) -> str:
    return f"#{scale_colours(np.array(coherence), (0, 1), _COHERENCE_SCALE).tobytes().hex()}"
