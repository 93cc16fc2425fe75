"""Lists, counts, sizes and tables, as messages give them."""

from collections.abc import Iterable

_MOST_NAMED = 4


def listed(things: Iterable[object]) -> str:
    """Return the first few of some things, and the number of the rest."""
    names = list(map(str, things))
    rest = f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
    return ", ".join(names[:_MOST_NAMED]) + rest


def size_in_words(size_bytes: int) -> str:
    """Return a size in GB, or in MB if it is less than one."""
    return f"{size_bytes / 1e9:,.1f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.0f} MB"
