"""The time of day."""

from datetime import UTC, datetime


def utc_now() -> datetime:
    """Return the present UTC time without a zone, as every time in this package is."""
    return datetime.now(UTC).replace(tzinfo=None)
