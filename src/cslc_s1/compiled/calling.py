"""The decorators that mark kernels, and the passing of arguments to their machine code."""

import array
import ctypes
import functools
import struct
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from cslc_s1.compiled.cache import Entry, machine_code

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

_inline_functions: list[Callable[..., Any]] = []
_loading = threading.Lock()


def inline(function: F) -> F:
    """Let kernels call this function. From Python it stays an ordinary one."""
    _inline_functions.append(function)
    return function


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Run this function as machine code. Its `__wrapped__` is the Python original."""
    entries: dict[tuple[Any, ...], Entry] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> int:
        words: list[int] = []
        kinds: list[Any] = []
        _flatten(arguments, words, kinds)
        signature = tuple(kinds)
        if signature not in entries:
            with _loading:
                if signature not in entries:
                    entries[signature] = machine_code(
                        function, arguments, repr(signature), _inline_functions
                    )
        packed, result, error = array.array("q", words), ctypes.c_int64(), ctypes.c_void_p()
        if entries[signature](result, error, packed.buffer_info()[0]):
            raise IndexError(f"kernel {function.__name__} raised an exception")
        return result.value

    return cast(Callable[P, R], call)


def _flatten(values: tuple[Any, ...], words: list[int], kinds: list[Any]) -> None:
    """One 64-bit word for a number; an array's address, then its shape."""
    for value in values:
        if isinstance(value, np.ndarray):
            if not value.flags.c_contiguous:
                raise ValueError("kernels take C-contiguous arrays only")
            words.append(value.ctypes.data)
            words.extend(value.shape)
            kinds.append((value.dtype, value.ndim))
        elif isinstance(value, tuple):
            kinds.append((type(value), len(value)))
            _flatten(value, words, kinds)
        elif isinstance(value, float | np.floating):
            words.extend(struct.unpack("q", struct.pack("d", value)))
            kinds.append(float)
        else:
            words.append(value)
            kinds.append(int)
