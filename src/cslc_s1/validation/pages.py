"""Self-contained HTML pages: no script, no request, and every value escaped.

A page's template extends "base.html", which lists its blocks and classes.
"""

import base64
import contextlib
import io
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from cslc_s1.product.publishing import publishing
from cslc_s1.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TEMPLATES = Path(__file__).with_name("templates")
# Okabe and Ito's colours, which colour-blind readers tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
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


def render_page(template: Path, **context: Any) -> str:
    """The filter `figure(decimals, signed=False)` formats a number, and a dash for None or NaN."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, TEMPLATES]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["figure"] = _figure
    return environment.get_template(template.name).render(version=__version__, **context)


def write_page(path: Path, template: Path, **context: Any) -> None:
    page = render_page(template, **context)
    with publishing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="backslashreplace")


@contextlib.contextmanager
def drawing(width_in: float = 4.6, height_in: float = 3.4) -> Iterator["Figure"]:
    """A figure in the pages' style, whatever the user's own; call `figure_uri` inside the block.

    The default size suits one cell of the class `figures`, and stays legible on a phone.
    """
    from matplotlib import rcsetup, style
    from matplotlib.figure import Figure

    colours = {"axes.prop_cycle": rcsetup.cycler(color=COLOURS)}
    with style.context(["default", _FIGURE_STYLE | colours]):
        yield Figure(figsize=(width_in, height_in), dpi=_FIGURE_DPI, layout="constrained")


def figure_uri(figure: "Figure") -> str:
    """The figure, as the `src` of an image."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return png_uri(buffer.getvalue())


def png_uri(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _figure(value: float | None, decimals: int = 3, signed: bool = False) -> str:
    if value is None or not math.isfinite(value):
        return "\N{EN DASH}"
    return f"{value:{'+' if signed else ''}z.{decimals}f}".replace("-", "\N{MINUS SIGN}")
