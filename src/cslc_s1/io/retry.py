"""The one policy for trying a request again, whether to a service or for an `https://` input."""

import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import TypeVar

T = TypeVar("T")

TRIES = 6
FIRST_PAUSE_S = 1.0  # doubles with each failure
_LONGEST_PAUSE_S = 300.0


class TransientError(Exception):
    """A failure that may pass. Its text is the cause, and holds no address or secret."""

    def __init__(self, cause: str, retry_after_s: float | None = None) -> None:
        super().__init__(cause)
        self.retry_after_s = retry_after_s


def retry(
    attempt: Callable[[], T], tries: int = TRIES, pause: Callable[[float], object] = time.sleep
) -> T:
    """Return an attempt's result, or raise the `TransientError` of its last try."""
    for failures in range(tries - 1):
        try:
            return attempt()
        except TransientError as error:
            pause_s = max(FIRST_PAUSE_S * 2**failures, error.retry_after_s or 0)
            if pause_s > _LONGEST_PAUSE_S:
                raise
        pause(pause_s)
    return attempt()


def raise_if_transient(status: int, headers: Mapping[str, str]) -> None:
    """Raise `TransientError` for an HTTP status that asks the client to come back later."""
    if status in (408, 429) or status >= 500:
        raise TransientError(f"it answers {status}", _retry_after_s(headers))


def _retry_after_s(headers: Mapping[str, str]) -> float | None:
    """Return the pause that a server asks for, in seconds or as a date."""
    text = headers.get("Retry-After", "").strip()
    try:
        if text.isdecimal():
            return float(text)
        return (parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds()
    except (ValueError, TypeError):
        return None
