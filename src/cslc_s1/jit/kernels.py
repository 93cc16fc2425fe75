"""The decorators that mark kernels, and the passing of arguments to their machine code."""

import array
import contextlib
import ctypes
import functools
import importlib
import logging
import struct
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

_Runner = Callable[[tuple[Any, ...], list[int]], int]  # takes the arguments, and the same as words

_log = logging.getLogger(__name__)
_inline_functions: list[Callable[..., Any]] = []
_loading = threading.Lock()


def inline(function: F) -> F:
    """Let kernels call this function. From Python it stays an ordinary one."""
    _inline_functions.append(function)
    return function


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Run this function as machine code. Its `__wrapped__` is the Python original."""
    runners: dict[tuple[Any, ...], _Runner] = {}

    def with_leading(*leading: Any) -> Callable[..., int]:
        first_words: list[int] = []
        first_kinds: list[Any] = []
        _flatten(leading, first_words, first_kinds)

        def call(*others: Any) -> int:
            words, kinds, arguments = first_words.copy(), first_kinds.copy(), leading + others
            _flatten(others, words, kinds)
            if not (runner := runners.get(signature := tuple(kinds))):
                with _loading:
                    runner = runners[signature] = runners.get(signature) or _load(
                        function, arguments
                    )
            return runner(arguments, words)

        return call

    wrapper = functools.wraps(function)(with_leading())
    vars(wrapper)["with_leading"] = with_leading
    return cast(Callable[P, R], wrapper)


def bound(function: Callable[..., R], *leading: Any) -> Callable[..., R]:
    """Return a kernel with its first arguments filled in, and packed once for all its calls.

    Packing holds the GIL, so a kernel that many threads call with large tuples should be bound.
    """
    return cast(Callable[..., R], vars(function)["with_leading"](*leading))


def prepare_loader() -> None:
    """Import what loads the kernels, for a thread that would otherwise wait."""
    with contextlib.suppress(Exception):  # which the first kernel meets again, and reports
        importlib.import_module("cslc_s1.jit.cache")


def _load(function: Callable[..., Any], arguments: tuple[Any, ...]) -> _Runner:
    """Return a runner from our own loader or, with a warning, from numba's."""
    try:
        from cslc_s1.jit.cache import machine_code

        entry = machine_code(function, arguments, _inline_functions)
    except MemoryError:
        raise
    except Exception as error:  # a release of numba or llvmlite can break the loader in any way
        from cslc_s1.jit.fallback import plain_numba

        _announce_fallback(type(error).__name__, str(error).partition("\n")[0])
        plain = plain_numba(function, _inline_functions)
        return lambda arguments, _: plain(*arguments)

    def run(_: tuple[Any, ...], words: list[int]) -> int:
        packed, result, error = array.array("q", words), ctypes.c_int64(), ctypes.c_void_p()
        if entry(result, error, packed.buffer_info()[0]):
            raise IndexError(f"kernel {function.__name__} raised an exception")
        return result.value

    return run


@functools.cache
def _announce_fallback(kind: str, cause: str) -> None:
    _log.warning(
        "The kernel loader failed (%s: %s), so plain numba compiles the kernels on every run. "
        "The results are the same. For full speed, install the versions of numba and llvmlite "
        "that cslc-s1 asks for.",
        *(kind, cause),
    )


def _flatten(values: tuple[Any, ...], words: list[int], kinds: list[Any]) -> None:
    """Append one 64-bit word for a number, and for an array its address and then its shape."""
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
