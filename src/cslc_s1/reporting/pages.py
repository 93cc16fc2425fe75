"""Reports: their publication, and HTML pages with no script, no request and no raw value.

A page's template extends "base.html", which lists its blocks and classes.
"""

import contextlib
import errno
import math
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2

from cslc_s1.io.atomic import publishing
from cslc_s1.version import __version__


def render_page(template: Path, **context: Any) -> str:
    """Return the HTML of a Jinja template.

    The filter `figure(decimals, signed=False)` formats a number, and a dash for None or NaN.
    The test `is nan` tells a figure that is missing.
    """
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, Path(__file__).parent]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["figure"] = _figure
    environment.tests["nan"] = math.isnan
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


@contextlib.contextmanager
def publishing_report(folder: Path) -> Iterator[Path]:
    """Yield an empty folder to write a report's files in, and publish them all in `folder`.

    If the block fails or the disk fills, an earlier report stays whole. Its files are removed only
    once every new one is on the disk, so even a kill cannot leave a mix of two runs.
    """
    with tempfile.TemporaryDirectory(prefix="cslc_s1_report_") as scratch:
        yield Path(scratch)
        # Pages come first, so that they are the first to go and the last to appear.
        files = sorted(Path(scratch).iterdir(), key=lambda file: (file.suffix != ".html", file))
        with contextlib.ExitStack() as renames:
            for file in files:
                shutil.copyfile(file, renames.enter_context(publishing(folder / file.name)))
                if (folder / file.name).is_dir():
                    raise OSError(errno.EISDIR, "")
            for file in files:
                (folder / file.name).unlink(missing_ok=True)
