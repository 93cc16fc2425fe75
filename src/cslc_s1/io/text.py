"""The text files of geodetic services, plain or compressed. The content decides, not the name."""

import gzip
import io
import json
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.errors import InputError

_LARGEST_BYTES = 256 << 20  # the ocean pole tide's grid has 24 MB
_MOST_LINES = 5_000_000  # and 260,000 lines

_LZW_MAGIC = b"\x1f\x9d"
_CLEAR = 256
_FIRST_WIDTH, _LAST_WIDTH = 9, 16


@contextmanager
def lines_of(path: Path, kind: str, remedy: str) -> Iterator[list[str]]:
    """Yield a file's lines.

    A ValueError in the block, which states a cause, becomes an `InputError`.
    """
    try:
        yield decoded(_content(path)).splitlines()
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read ({cause}). {remedy}") from error
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path} is not {kind}: {error}. {remedy}") from error


def decoded(content: bytes) -> str:
    """Return the text of a file in UTF-8, UTF-16 or UTF-32, or else in Windows-1252.

    charset_normalizer does not serve: it takes some UTF-8 tables with degree signs for the last.
    """
    try:
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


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
    elif content.startswith(_LZW_MAGIC):
        content = uncompress(content, _LARGEST_BYTES)
    if len(content) > _LARGEST_BYTES:
        raise ValueError(f"it holds more than {_LARGEST_BYTES >> 20} MiB")
    if max(content.count(b"\n"), content.count(b"\r")) > _MOST_LINES:
        raise ValueError(f"it has more than {_MOST_LINES:,} lines")
    return content


def uncompress(content: bytes, limit: int) -> bytes:
    """Return the content of a .Z file, in which ionosphere maps were published until 2022.

    No library serves: ncompress is not on conda-forge, and unlzw3 cannot stop at a limit.
    Raise ValueError if it is damaged or expands past `limit` bytes.
    """
    if len(content) < 3 or not _FIRST_WIDTH <= (widest := content[2] & 0x1F) <= _LAST_WIDTH:
        raise ValueError("its .Z header is damaged")
    may_clear = bool(content[2] & 0x80)
    alphabet = [bytes([value]) for value in range(256)]
    if may_clear:
        alphabet.append(b"")  # holds the place of the code `_CLEAR`
    table, previous, width = alphabet.copy(), b"", _FIRST_WIDTH
    out, position = bytearray(), 3
    # Codes come in groups of eight; a change of width drops the rest of the group.
    while group := content[position : position + width]:
        position += width
        bits = int.from_bytes(group, "little")
        for shift in range(0, 8 * len(group) - width + 1, width):
            code = bits >> shift & (1 << width) - 1
            if may_clear and code == _CLEAR:
                table, previous, width = alphabet.copy(), b"", _FIRST_WIDTH
                break
            if code > len(table) or (code == len(table) and not previous):
                raise ValueError("its .Z data is damaged")
            word = table[code] if code < len(table) else previous + previous[:1]
            if previous and len(table) < 1 << widest:
                table.append(previous + word[:1])
            out += word
            previous = word
            if len(table) == 1 << width and width < widest:
                width += 1
                break
        if len(out) > limit:
            raise ValueError(f"it expands to more than {limit >> 20} MiB")
    return bytes(out)
