"""The text files of geodetic services, plain or compressed. The content decides, not the name."""

import codecs
import gzip
import io
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.errors import InputError
from cslc_s1.io import lzw

_LARGEST_BYTES = 256 << 20  # the ocean pole tide's grid has 24 MB
_MOST_LINES = 5_000_000  # and 260,000 lines


@contextmanager
def lines_of(path: Path, kind: str, remedy: str) -> Iterator[list[str]]:
    """Yield a file's lines.

    A ValueError in the block, which states a cause, becomes an `InputError`.
    """
    try:
        yield _decode(_content(path)).splitlines()
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read ({cause}). {remedy}") from error
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path} is not {kind}: {error}. {remedy}") from error


def numbers_of(line: str, line_number: int, count: int | None = None) -> list[float]:
    """Return the finite numbers that make up a line, `count` of them if that is given."""
    try:
        numbers = [float(word) for word in line.replace("\N{MINUS SIGN}", "-").split()]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)) or count not in (None, len(numbers)):
        wanted = "numbers" if count is None else f"{count} numbers"
        raise ValueError(f"line {line_number} should hold {wanted}, not {line.strip()[:90]!r}")
    return numbers


def number_table(lines: list[str], columns: int) -> FloatArray:
    """Return the rows from the first line that starts with a number to the end."""
    start = next((n for n, line in enumerate(lines) if _starts_with_number(line)), None)
    if start is None:
        raise ValueError("it has no rows of numbers")
    try:
        table = np.loadtxt(lines[start:], ndmin=2, comments=None)
        if table.shape[1] == columns and np.isfinite(table).all():
            return table
    except ValueError:
        pass  # the slow way names the line
    rows = enumerate(lines[start:], start + 1)
    return np.array([numbers_of(line, number, columns) for number, line in rows if line.strip()])


def _starts_with_number(line: str) -> bool:
    return line.lstrip().removeprefix("-")[:1].isdigit()


def _content(path: Path) -> bytes:
    with path.open("rb") as file:
        content = file.read(_LARGEST_BYTES + 1)
    if content.startswith(b"\x1f\x8b"):
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(_LARGEST_BYTES + 1)
    elif content.startswith(lzw.MAGIC):
        content = lzw.uncompress(content, _LARGEST_BYTES)
    if len(content) > _LARGEST_BYTES:
        raise ValueError(f"it holds more than {_LARGEST_BYTES >> 20} MiB")
    if max(content.count(b"\n"), content.count(b"\r")) > _MOST_LINES:
        raise ValueError(f"it has more than {_MOST_LINES:,} lines")
    return content


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")
