"""Compilation on a second core. Numba holds the GIL, so that takes a second process.

A rehearsal is a function that calls some kernels on small arrays, and so puts them in the cache.
"""

import contextlib
import subprocess
import sys
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

_PROGRAM = "import importlib, sys; getattr(importlib.import_module(sys.argv[1]), sys.argv[2])()"
_open: list["_Rehearsal"] = []


@dataclass(eq=False)
class _Rehearsal:
    function: Callable[[], None]
    kernels: Collection[Callable[..., Any]]
    process: "subprocess.Popen[bytes] | None" = None


@contextlib.contextmanager
def compiling_aside(
    rehearsal: Callable[[], None], kernels: Collection[Callable[..., Any]], threads: int
) -> Iterator[None]:
    """If the block has to compile some kernel, run meanwhile a rehearsal of its later `kernels`.

    Nothing is started for a job of one thread. If the rehearsal fails, the block compiles them.
    """
    held = _Rehearsal(rehearsal, [vars(each)["__wrapped__"] for each in kernels])
    if threads > 1:
        _open.append(held)
    try:
        yield
    finally:
        if held in _open:
            _open.remove(held)
        if held.process:
            held.process.kill()
            held.process.wait()


def rehearsing(function: Callable[..., Any]) -> "subprocess.Popen[bytes] | None":
    """Note that a kernel is not in the cache, and return the process that compiles it, if any."""
    for held in _open[:1]:
        if not held.process and function not in held.kernels:
            words = "-P", "-c", _PROGRAM, held.function.__module__, held.function.__name__
            with contextlib.suppress(OSError):
                quiet = subprocess.DEVNULL
                held.process = subprocess.Popen(
                    [sys.executable, *words], stdin=quiet, stdout=quiet, stderr=quiet
                )
        if function in held.kernels:
            return held.process
    return None
