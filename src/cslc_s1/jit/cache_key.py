"""The cache key of a kernel: everything that numba freezes into its machine code.

Numba compiles in the bytecode of each function that a kernel calls, the value of each global that
those read, and the position of each field of a named tuple. All are taken from the objects in
memory, so it does not matter in which file they are written or by which name they are reached.
"""

import functools
import hashlib
import importlib.util
import os
import sys
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numpy as np

# Settings of numba that leave the code as it is, or that the cache handles itself.
_NEUTRAL_SETTINGS = ("NUMBA_CPU_", "NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_THREADING_LAYER")


def kernel_recipe(
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    inlined: Collection[Callable[..., Any]],
) -> list[str]:
    """Return lines of text that differ whenever the kernel's machine code could."""
    compiled = {function, *inlined}
    return [*_toolchain(), _type_name(arguments), *_Describer(compiled).describe(function, ())]


@functools.cache
def _toolchain() -> list[str]:
    """Return the versions and settings of the compilers, and the source of this package."""
    settings = sorted(
        f"{name}={value}"
        for name, value in os.environ.items()
        if name.startswith("NUMBA_") and not name.startswith(_NEUTRAL_SETTINGS)
    )
    sources = [_digest(path.read_bytes()) for path in sorted(Path(__file__).parent.glob("*.py"))]
    versions = [str(sys.version_info[:2]), np.__version__, llvmlite.__version__, _numba_version()]
    return [*versions, *settings, *sources]


def _numba_version() -> str:
    """Return a stand-in for numba's version, without the second that importing it takes."""
    spec = importlib.util.find_spec("numba")
    try:
        return _digest(Path(spec.origin).with_name("_version.py").read_bytes())  # type: ignore[union-attr, arg-type]
    except (AttributeError, TypeError, OSError):
        from importlib import metadata

        return metadata.version("numba")


def _type_name(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"{value.dtype.descr}[{value.ndim}]"
    if isinstance(value, tuple):
        return f"{getattr(value, '_fields', '')}({', '.join(map(_type_name, value))})"
    return "float" if isinstance(value, float | np.floating) else "int"


class _Describer:
    """Spells out a kernel and all that it can reach."""

    def __init__(self, compiled: Collection[Callable[..., Any]]) -> None:
        self._compiled = compiled
        self._seen: dict[tuple[int, tuple[str, ...]], int] = {}

    def describe(self, value: Any, names: tuple[str, ...]) -> Iterator[str]:
        """Yield text for a value, and for those of its attributes that are among `names`."""
        if isinstance(value, np.ndarray):
            yield f"{value.dtype.descr} {value.shape} {_digest(value.tobytes())}"
        elif isinstance(value, tuple | frozenset):
            members = sorted(value, key=repr) if isinstance(value, frozenset) else value
            yield f"{getattr(value, '_fields', '')} of {len(value)}"
            for member in members:
                yield from self.describe(member, names)
        elif isinstance(value, CodeType):
            yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames}"
            yield from self.describe(value.co_consts, names)
        elif isinstance(value, FunctionType) and value in self._compiled:
            yield from self._once(value, (), self._function(value))
        elif isinstance(value, ModuleType | type):
            yield from self._once(value, names, self._namespace(value, names))
        elif callable(value):  # a library's, or one that `lowering` implements
            yield getattr(value, "__name__", type(value).__name__)
        else:
            yield repr(value)

    def _once(self, value: Any, names: tuple[str, ...], lines: Iterator[str]) -> Iterator[str]:
        key = id(value), names
        if key in self._seen:
            yield f"as number {self._seen[key]}"
        else:
            self._seen[key] = len(self._seen)
            yield from lines

    def _function(self, function: FunctionType) -> Iterator[str]:
        names = tuple(dict.fromkeys(_names_in(function.__code__)))
        yield f"returns nothing: {function.__annotations__.get('return', 0) is None}"
        cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
        keywords = tuple((function.__kwdefaults__ or {}).items())
        yield from self.describe((function.__code__, function.__defaults__, keywords, cells), names)
        yield from self._members(function.__globals__, names)

    def _namespace(self, value: ModuleType | type, names: tuple[str, ...]) -> Iterator[str]:
        yield f"{value.__name__} {getattr(value, '_fields', '')}"
        # The versions of these libraries stand for their content, part of which loads on demand.
        home = value.__name__ if isinstance(value, ModuleType) else value.__module__
        if home.partition(".")[0] not in ("numpy", *sys.stdlib_module_names):
            yield from self._members(vars(value), names)

    def _members(self, namespace: Any, names: tuple[str, ...]) -> Iterator[str]:
        for name in names:
            if name in namespace:
                yield name
                yield from self.describe(namespace[name], names)


def _names_in(code: CodeType) -> Iterator[str]:
    """Yield the names of the globals and attributes that some code reads."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
