"""matplotlib's figures in the style of the reports, as images that a page can embed."""

import base64
import contextlib
import io
from collections.abc import Iterator, Sequence
from datetime import date
from typing import TYPE_CHECKING

from cslc_s1.reporting.charts import COLOURS, Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FIGURE_DPI = 160
_FIGURE_STYLE = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 10,
    "grid.color": "#e4e7eb",
    "legend.frameon": False,
    "text.parse_math": False,  # a name with dollar signs is not a formula
}


@contextlib.contextmanager
def drawing(width_in: float = 4.6, height_in: float = 3.4) -> Iterator["Figure"]:
    """Yield a figure in the pages' style, whatever the user's own.

    Call `figure_uri` inside the block. The default size suits one cell of the class `figures`, and
    stays legible on a phone.
    """
    from matplotlib import rcsetup, style
    from matplotlib.figure import Figure

    colours = {"axes.prop_cycle": rcsetup.cycler(color=COLOURS)}
    with style.context(["default", _FIGURE_STYLE | colours]):
        yield Figure(figsize=(width_in, height_in), dpi=_FIGURE_DPI, layout="constrained")


def scatter_axes(figure: "Figure", x_label: str, y_label: str) -> "Axes":
    """Add the axes for a scatter plot of one error against another."""
    axes = figure.subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.locator_params(nbins=5)
    axes.ticklabel_format(useOffset=False)
    return axes


def error_panels(figure: "Figure", labels: Sequence[str]) -> list["Axes"]:
    """Add a panel for each error, one above the other, on a shared x axis."""
    panels = list(figure.subplots(len(labels), sharex=True))
    for axes, label in zip(panels, labels, strict=True):
        axes.set_ylabel(label)
        axes.ticklabel_format(axis="y", useOffset=False)
    figure.align_ylabels()
    return panels


def set_date_axis(axes: "Axes", times: Sequence[date]) -> None:
    """Label the x axis with up to four whole dates, and span the times with a margin."""
    from matplotlib import dates

    axis, epoch = Axis.of_days(times), date(1970, 1, 1)
    offset = dates.date2num(epoch) - epoch.toordinal()
    axes.set_xlim(axis.low + offset, axis.high + offset)
    axes.set_xticks([tick + offset for tick in axis.ticks], axis.ticks.values(), fontsize=9)


def figure_uri(figure: "Figure") -> str:
    """Return a figure as a data URI, for the `src` of an image."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return png_uri(buffer.getvalue())


def png_uri(png: bytes) -> str:
    """Return the bytes of a PNG file as a data URI."""
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
