"""Delimited tables as people type them and spreadsheets save them.

The encoding, the delimiter and the header's line are found from the content. Title lines, `#`
comments, empty rows and repeated headers are passed over; so are remarks, rows of units or
totals and rows that are commented out, with a warning.
"""

import csv
import io
import logging
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import TypeVar

from cslc_s1.errors import InputError
from cslc_s1.io import spelling
from cslc_s1.io.text import decoded

LARGEST_TABLE_BYTES = 64 * 2**20
MOST_TABLE_LINES = 2_000_000  # a spreadsheet may save a million empty rows
_HEADER_WITHIN_LINES = 200
_DELIMITERS = ",;\t| "
_NOTHING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "nat", "none", "null", "\\n"}
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2014": "-", "\u200b": None, "\ufeff": None, "\x1a": None}
    | dict.fromkeys("\u00a0\u202f\u2009", " ")
)
_NARROW = {0xFF00 + i: 0x20 + i for i in range(1, 95)}  # East Asian keyboards' full-width forms
_SUMMARY = re.compile(r"(grand |sub)?total|sum|average|mean", re.IGNORECASE)
_NAME_KEYS = ("name", "reflector")  # of the columns in which #2 is a name and starts no comment
_NUMBERED_NAME = re.compile(r"#\d[\w-]*")

_log = logging.getLogger(__name__)
_Value = TypeVar("_Value")


@dataclass(frozen=True, slots=True, kw_only=True)
class Layout:
    """The source, header, decimal mark and date order that the rows of one table share."""

    source: str  # "Burst map a.csv": the start of every message
    header: tuple[str, ...]  # every heading as written, known or not
    headings: Mapping[str, str]  # of the known columns, by key
    decimal_mark: str | None
    day_first: bool | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Row:
    """A table's row, with cells by the caller's column keys.

    Asking for an empty one is an error.
    """

    layout: Layout
    line: int
    cells: Mapping[str, str]

    def has(self, key: str) -> bool:
        """Return whether the table has this column, and this row a value in it."""
        return self.cells.get(key, "").lower() not in _NOTHING

    def text(self, key: str) -> str:
        """Return the text of a cell, which must not be empty."""
        if not self.cells.get(key):
            raise self.error(f"{self.layout.headings.get(key, key)} is empty. Fill it in")
        return self.cells[key]

    def number(
        self, key: str, low: float = -math.inf, high: float = math.inf, *, unit: str = ""
    ) -> float:
        """Return a cell's number, from `low` to `high`. `unit` may follow it in the cell."""
        mark = self.layout.decimal_mark
        value = self._parse(key, lambda text: spelling.parse_number(text.removesuffix(unit), mark))
        return self._within(key, value, low, high)

    def angle_deg(self, key: str, limit_deg: float = 360.0, hemispheres: str = "") -> float:
        """Return a cell's angle, in decimal or sexagesimal degrees within `limit_deg` of zero."""
        value = self._parse(key, lambda text: spelling.parse_angle_deg(text, hemispheres))
        return self._within(key, value, -limit_deg, limit_deg)

    def time(self, key: str) -> datetime:
        """Return a cell's time in UTC, to the microsecond."""
        return self._parse(key, lambda text: spelling.parse_time(text, self.layout.day_first))

    def error(self, problem: str) -> InputError:
        """Return an error that names this row's file and line."""
        return InputError(f"{self.layout.source}, line {self.line}: {problem}.")

    def _parse(self, key: str, parse: Callable[[str], _Value]) -> _Value:
        text = self.text(key)
        try:
            return parse(text.removeprefix("'").translate(_NARROW))
        except ValueError as error:
            raise self.error(f"{self.layout.headings[key]} {text[:60]!r} {error}") from None

    def _within(self, key: str, value: float, low: float, high: float) -> float:
        if not low <= value <= high:
            raise self.error(
                f"{self.layout.headings[key]} is {value:g}, outside {low:g} to {high:g}. "
                "Check its unit and the order of the columns"
            )
        return value


def read_table(
    path: Path,
    label: str,
    columns: Mapping[str, Sequence[str]],
    required: Collection[str],
    most_rows: int = MOST_TABLE_LINES,
    warn: Callable[[str], None] = _log.warning,
) -> list[Row]:
    """Return the rows of a table, at least one.

    `label`, such as "Burst map", names the file in messages.
    `columns` gives the headings that each key may have; case, spaces and punctuation do not count,
    and the key itself is one. The header is the first line that has all the `required` keys.
    `warn` is told of each row that is passed over.
    """
    source = f"{label} {path}"
    lines = _lines(_read_text(path, source), source)
    keys = {_bare(heading): key for key in columns for heading in (key, *columns[key])}
    start, delimiter = _find_header(lines, keys, {key: columns[key] for key in required}, source)
    header = _split(lines[start], delimiter)
    places = _places(header, keys, source)
    named = keys.get(_bare(header[0])) in _NAME_KEYS
    body = _without_comments(lines, start, delimiter, named, lambda text: warn(f"{source}, {text}"))
    records = list(islice(_records(body, start, delimiter, header, source, warn), most_rows + 1))
    if len(records) > most_rows:
        raise InputError(f"{source} has over {most_rows:,} rows. Give a smaller table.")
    if not records:
        raise InputError(f"{source} has a header but no rows. Add some, or give another file.")
    cells = [{key: record[place] for key, place in places.items()} for _, record in records]
    every_cell = [cell for row in cells for cell in row.values()]
    layout = Layout(
        source=source,
        header=tuple(header),
        headings={key: header[place].lstrip("# ") for key, place in places.items()},
        decimal_mark=spelling.decimal_mark(every_cell),
        day_first=spelling.day_comes_first(every_cell),
    )
    return [
        Row(layout=layout, line=line, cells=row)
        for (line, _), row in zip(records, cells, strict=True)
    ]


def _read_text(path: Path, source: str) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_TABLE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{source} cannot be read ({error.strerror}). Check the path.") from error
    if len(content) > LARGEST_TABLE_BYTES:
        raise InputError(f"{source} is over {LARGEST_TABLE_BYTES >> 20} MiB. Give a smaller table.")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{source} is a workbook or an archive. Save the table as CSV.")
    return unicodedata.normalize("NFC", decoded(content)).translate(_LOOKALIKES)


def _lines(text: str, source: str) -> list[str]:
    if text.count("\n") + text.count("\r") - text.count("\r\n") > MOST_TABLE_LINES:
        raise InputError(f"{source} has over {MOST_TABLE_LINES:,} lines. Give a smaller table.")
    return list(io.StringIO(text, newline=""))


def _bare(heading: str) -> str:
    return re.sub(r"[\W_]+", "", heading.replace("\u00b0", "deg")).casefold()


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip("\r\n ")], delimiter=delimiter, skipinitialspace=True))
    except (csv.Error, StopIteration):
        return []
    return [_clean(cell) for cell in cells]


def _clean(cell: str) -> str:
    """Strip a cell of padding, and of the ="007" that keeps a spreadsheet from dropping zeros."""
    cell = cell.strip()
    return cell[2:-1] if re.fullmatch(r'="[^"]*"', cell) else cell


def _find_header(
    lines: Sequence[str], keys: Mapping[str, str], wanted: Mapping[str, Sequence[str]], source: str
) -> tuple[int, str]:
    fewest = list(wanted)
    for index, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        for delimiter in _DELIMITERS:
            found = {keys.get(_bare(cell)) for cell in _split(line, delimiter)}
            missing = [key for key in wanted if key not in found]
            if not missing:
                return index, delimiter
            fewest = min(fewest, missing, key=len)
    names = ", ".join(repr((*wanted[key], key)[0]) for key in fewest)
    raise InputError(f"{source} has no header line with {names}. Add it, or give another file.")


def _places(header: Sequence[str], keys: Mapping[str, str], source: str) -> dict[str, int]:
    places: dict[str, int] = {}
    for place, heading in enumerate(header):
        if (key := keys.get(_bare(heading))) and places.setdefault(key, place) != place:
            raise InputError(
                f"{source} has the columns {header[places[key]]!r} and {heading!r}, "
                "which mean the same. Remove or rename one."
            )
    return places


def _without_comments(
    lines: Sequence[str], start: int, delimiter: str, named: bool, warn: Callable[[str], None]
) -> Iterator[str]:
    """Yield the lines below the header, with comments blank. `named` if rows begin with a name."""
    for number, line in enumerate(lines[start + 1 :], start + 2):
        if not line.lstrip(' \t"').startswith("#"):
            yield line
            continue
        first, *rest = _split(line.expandtabs() if delimiter == " " else line, delimiter) or [""]
        figures = sum(bool(re.match(r"[+-]?\d", cell)) for cell in rest)
        is_row = figures >= max(len([cell for cell in rest if cell]) / 3, 2)
        if is_row and named and _NUMBERED_NAME.fullmatch(first):
            warn(f"line {number}: took {first[:60]!r} for a name. A comment has a space after #.")
            yield line
            continue
        if is_row:
            warn(f"line {number}: took {line.strip()[:30]!r} for a comment.")
        yield "\n"


def _records(
    body: Iterable[str],
    start: int,
    delimiter: str,
    header: Sequence[str],
    source: str,
    warn: Callable[[str], None],
) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and cells of each row below the header, padded to its width."""
    if delimiter == " ":
        body = (line.replace("\t", " ").strip() for line in body)
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    bare_header, number = _bare("".join(header)), start + 2
    try:
        for record in reader:
            cells = [_clean(cell) for cell in record]
            _check_shape(cells, len(header), delimiter, f"{source}, line {number}")
            filled = [cell for cell in cells if cell.strip("-=:")]
            if filled and _bare("".join(cells)) != bare_header:
                if _is_data(filled, len(header)):
                    yield number, cells + [""] * (len(header) - len(cells))
                else:
                    warn(f"{source}, line {number}: took {filled[0][:60]!r} for a note.")
            number = start + 2 + reader.line_num
    except csv.Error as error:
        raise InputError(f"{source}, line {number}: {error}. Check its quotes.") from error


def _is_data(filled: Sequence[str], width: int) -> bool:
    """Return whether a row is data, and not a lone remark, a row of units or one of totals."""
    has_digit = any(character.isdigit() for cell in filled for character in cell)
    return has_digit and len(filled) >= min(width, 2) and not _SUMMARY.fullmatch(filled[0])


def _check_shape(cells: Sequence[str], width: int, delimiter: str, where: str) -> None:
    if any(cells[width:]):
        raise InputError(
            f"{where}: {len(cells)} cells under {width} headings. "
            f"Put quotes around any cell that holds {delimiter!r}."
        )
    if any("\n" in cell and cell.count(delimiter) >= max(width // 2, 2) for cell in cells):
        raise InputError(f"{where}: a quote is left open and swallows later rows. Close it.")
