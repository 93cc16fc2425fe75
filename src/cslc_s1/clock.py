"""The present time, and a day as a user gives it."""

from datetime import UTC, date, datetime
from typing import Any


def utc_now() -> datetime:
    """Return the present UTC time without a zone, as every time in this package is."""
    return datetime.now(UTC).replace(tzinfo=None)


def parse_day(given: Any) -> date:
    """Return a date, the date of a time, or that of text like 2024-01-31 or 20240131."""
    if isinstance(given, date):
        return given.date() if isinstance(given, datetime) else given
    try:
        return date.fromisoformat(given)
    except (TypeError, ValueError):
        raise ValueError("it is no date; write it like 2024-01-31") from None
