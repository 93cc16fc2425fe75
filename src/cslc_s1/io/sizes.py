"""Sizes of files, as messages give them."""


def size_in_words(size_bytes: int) -> str:
    """Return a size in GB, or in MB if it is less than one."""
    return f"{size_bytes / 1e9:,.1f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.0f} MB"
