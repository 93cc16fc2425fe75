"""The time of day."""

from datetime import UTC, datetime


def utc_now() -> datetime:
    """UTC, without a zone, as every time here is."""
    return datetime.now(UTC).replace(tzinfo=None)
