"""Numbers, angles and dates as people and spreadsheets write them.

Each parser raises `ValueError` with the rest of a sentence that begins with the cell's text.
"""

import math
import re
import warnings
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from dateutil import parser as calendar

_GROUPING = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand or one
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_NUMERIC_DATE = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?!\d)")
_SEXAGESIMAL = re.compile(
    r"""([+-]?)(\d+) ?[\u00b0d: ] ?(\d+(?:[.,]\d+)?) ?['\u2032\u2019m: ]? ?"""
    r"""(?:(\d+(?:[.,]\d+)?) ?["\u2033\u201d']*)?"""
)
_ISO_ADVICE = "Write it as 2024-01-31 or 2024-01-31T12:00:00"


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that a table's unambiguous numbers use; None if they differ."""
    marks = {
        found[1]
        for cell in cells
        if (found := re.fullmatch(r"[+-]?\d*([.,])\d+([eE][+-]?\d+)?", cell))
        and not _EITHER_MARK.fullmatch(cell)
    }
    if len(marks) > 1:
        return None
    return marks.pop() if marks else "."


def parse_number(text: str, mark: str | None = ".") -> float:
    """Parse a finite number; `mark` settles whether 1,234 is a thousand or one."""
    text = _GROUPING.sub("", text.strip())
    if _EITHER_MARK.fullmatch(text):
        if mark is None:
            raise ValueError("is ambiguous in a table with two decimal marks. Use only one")
    elif "." in text and "," in text:
        mark = max(".,", key=text.rfind)
    else:
        mark = "," if text.count(",") == 1 or text.count(".") > 1 else "."
    grouping = "." if mark == "," else ","
    whole, point, fraction = text.partition(mark)
    if re.fullmatch(rf"[+-]?\d{{1,3}}(\{grouping}\d{{3}})+", whole):
        whole = whole.replace(grouping, "")
    plain = f"{whole}.{fraction}" if point else whole
    if not (_PLAIN.fullmatch(plain) and math.isfinite(float(plain))):
        raise ValueError("is not a number. Write it as -1234.5")
    return float(plain)


def parse_angle_deg(text: str, hemispheres: str = "") -> float:
    """Parse decimal or sexagesimal degrees.

    `hemispheres` is "NS" or "EW" if a letter may sign them.
    """
    sign = 1
    for letter, its_sign in zip(hemispheres, (1, -1), strict=False):
        if "-" not in text and letter in (text[:1].upper(), text[-1:].upper()):
            text, sign = text.strip(f"{letter}{letter.lower()} "), its_sign
    if parts := _SEXAGESIMAL.fullmatch(text):
        minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts.groups()[2:])
        if max(minutes, seconds) < 60:
            sign = -sign if parts[1] == "-" else sign
            return sign * (float(parts[2]) + minutes / 60 + seconds / 3600)
    text = text.removesuffix("deg").rstrip("\u00b0 ")
    # No angle reaches a thousand, so a lone mark is the decimal one.
    return sign * parse_number(text, "," if "," in text else ".")


def day_comes_first(cells: Iterable[str]) -> bool | None:
    """Return whether a table's dates prove the day first; None if they prove no order, or both."""
    dates = [found for cell in cells if (found := _NUMERIC_DATE.match(cell))]
    day_first = any(int(date[1]) > 12 or date[2] == "." for date in dates)
    month_first = any(int(date[3]) > 12 for date in dates)
    return None if day_first == month_first else day_first


def parse_time(text: str, day_first: bool | None = None) -> datetime:
    """Parse a date, a date and time, or a decimal year, as UTC without a zone."""
    if re.fullmatch(r"(19|20)\d\d[.,]\d+", text):
        year, fraction = divmod(float(text.replace(",", ".")), 1)
        start = datetime(int(year), 1, 1)
        return start + timedelta(fraction * (start.replace(year=start.year + 1) - start).days)
    numeric = _NUMERIC_DATE.match(text)
    if numeric and day_first is None and int(numeric[1]) != int(numeric[3]):
        raise ValueError(f"may have the day or the month first. {_ISO_ADVICE}")
    try:
        with warnings.catch_warnings(action="error"):  # an unknown zone is only a warning
            # A part that the text lacks is taken from the default, and so differs between the two.
            moment, again = (
                calendar.parse(text, default=default, dayfirst=bool(numeric and day_first))
                for default in (datetime(2000, 1, 1), datetime(2004, 3, 2))
            )
        if moment == again:
            return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except (ValueError, ArithmeticError, Warning):
        pass
    raise ValueError(f"is not a whole date. {_ISO_ADVICE}")
