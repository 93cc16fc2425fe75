"""Short lists in messages."""

from collections.abc import Iterable

_MOST_NAMED = 4


def listed(things: Iterable[object]) -> str:
    """Return the first few of some things, and the number of the rest."""
    names = list(map(str, things))
    rest = f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
    return ", ".join(names[:_MOST_NAMED]) + rest
