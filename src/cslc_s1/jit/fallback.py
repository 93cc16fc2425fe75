"""Kernels under plain `numba.njit`, for machines on which our own loader fails.

The results have the same bits. Each process compiles anew, which takes some seconds.
"""

from collections.abc import Callable, Collection
from typing import Any

import numba
import numpy as np

from cslc_s1.jit.lowering import make_callable

_OPTIONS: dict[str, Any] = {"error_model": "numpy"}


def plain_numba(
    function: Callable[..., Any], inlined: Collection[Callable[..., Any]]
) -> Callable[..., int]:
    """Return the kernel as numba's ordinary dispatcher runs it."""
    for callee in inlined:
        make_callable(callee, _OPTIONS)
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    return lambda *arguments: compiled(*_widened(arguments)) or 0


def _widened(value: Any) -> Any:
    """Return a value with each of its numbers in 64 bits, as our own loader passes them."""
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_widened, value))
    return float(value) if isinstance(value, float | np.floating) else int(value)
