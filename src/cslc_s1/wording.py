"""Lists, counts, sizes and tables, as messages give them."""

from collections.abc import Callable, Iterable, Sequence

Progress = Callable[[str, int, int], None]  # a label, the count done and the count in all


def first_few(things: Iterable[object], most: int) -> list[str]:
    """Return the first of some things as text, followed by "and N more" if any are left."""
    names = list(map(str, things))
    return [*names[:most], f"and {len(names) - most} more"] if names[most:] else names


def listed(things: Iterable[object], most: int = 4) -> str:
    """Return the first few of some things in one line, and the number of the rest."""
    names = first_few(things, most)
    return " ".join([", ".join(names[:most]), *names[most:]])


def table_lines(rows: Iterable[Sequence[object]]) -> list[str]:
    """Return rows in left-aligned columns. Unlike rich's tables, these never wrap or cut a cell."""
    cells = [list(map(str, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def size_in_words(size_bytes: int) -> str:
    """Return a size in GB, or in MB if it is less than one."""
    return f"{size_bytes / 1e9:,.1f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.0f} MB"
