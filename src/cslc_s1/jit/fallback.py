"""Kernels under plain `numba.njit`, for machines on which our own loader fails.

The results have the same bits. Each process compiles anew, which takes some seconds.
"""

import functools
from collections.abc import Callable, Collection
from typing import Any

import numba
import numpy as np
from numba.extending import overload

import cslc_s1.jit.lowering  # noqa: F401 (teaches numba the vector operations)

_OPTIONS: dict[str, Any] = {"error_model": "numpy"}


def plain_numba(
    function: Callable[..., Any], inlined: Collection[Callable[..., Any]]
) -> Callable[..., int]:
    """Return the kernel as numba's ordinary dispatcher runs it."""
    for callee in inlined:
        _make_callable(callee)
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    return lambda *arguments: compiled(*_widened(arguments)) or 0


@functools.cache
def _make_callable(function: Callable[..., Any]) -> None:
    """Let compiled code call a Python function, which is then inlined."""
    options = {**_OPTIONS, "forceinline": True}
    overload(function, jit_options=options, strict=False)(lambda *arguments: function)


def _widened(value: Any) -> Any:
    """Return a value with each of its numbers in 64 bits, as our own loader passes them."""
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_widened, value))
    return float(value) if isinstance(value, float | np.floating) else int(value)
