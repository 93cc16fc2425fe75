"""Self-contained HTML pages: no script, no request, and every value escaped.

A page's template extends "base.html", which lists its blocks and classes.
"""

import math
from pathlib import Path
from typing import Any

import jinja2

from cslc_s1.io.atomic import publishing
from cslc_s1.version import __version__


def render_page(template: Path, **context: Any) -> str:
    """Return the HTML of a Jinja template.

    The filter `figure(decimals, signed=False)` formats a number, and a dash for None or NaN.
    """
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, Path(__file__).parent]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["figure"] = _figure
    return environment.get_template(template.name).render(version=__version__, **context)


def write_page(path: Path, template: Path, **context: Any) -> None:
    """Render a template and write the page atomically."""
    page = render_page(template, **context)
    with publishing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="backslashreplace")


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, which takes an "s" unless the count is 1."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _figure(value: float | None, decimals: int = 3, signed: bool = False) -> str:
    if value is None or not math.isfinite(value):
        return "\N{EN DASH}"
    return f"{value:{'+' if signed else ''}z.{decimals}f}".replace("-", "\N{MINUS SIGN}")
