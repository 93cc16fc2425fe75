"""Keeps what was read from a file for as long as the file is untouched.

The jobs of a stack read the same orbits, maps and products again and again.
"""

import functools
import os
import time
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")
_Reader = Callable[Concatenate[Path, P], T]

# Two writes within one tick of a file system's clock get the same time.
_TICK_NS, _COARSE_TICK_NS = 20_000_000, 2_000_000_000


def file_version(path: Path) -> Hashable | None:
    """Return a key that any write to a file changes; None if it is absent or was just written."""
    try:
        # NFS asks its server when a file is opened, whereas `stat` may give an old answer.
        with path.open("rb", buffering=0) as file:
            status = os.fstat(file.fileno())
    except OSError:
        return None
    tick_ns = _TICK_NS if status.st_ctime_ns % 10**9 else _COARSE_TICK_NS
    if abs(time.time_ns() - status.st_ctime_ns) < tick_ns:
        return None
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def cached_by_file(most: int) -> Callable[[_Reader[P, T]], _Reader[P, T]]:
    """Keep the `most` latest results of a function of a file's path. No caller may change one."""

    def decorate(read: _Reader[P, T]) -> _Reader[P, T]:
        kept: Callable[..., T] = functools.lru_cache(most)(
            lambda _version, *args, **named: read(*args, **named)
        )

        @functools.wraps(read)
        def cached(path: Path, /, *args: P.args, **named: P.kwargs) -> T:
            if version := file_version(path):
                return kept(version, path, *args, **named)
            return read(path, *args, **named)

        return cached

    return decorate
