"""Compilation of a kernel to LLVM's language. It relies on parts of numba that are private."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from cslc_s1.jit.lowering import make_callable

# No reference counts, and no checks for division by zero: either would stop loops vectorising.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_WORD = ir.IntType(64)


def to_llvm(
    function: Callable[..., Any], arguments: tuple[Any, ...], inlined: Sequence[Callable[..., Any]]
) -> tuple[str, str]:
    """Return an optimised module, and the name in it of `int entry(result*, error*, words*)`."""
    for callee in {*inlined, function}:
        make_callable(callee, _OPTIONS)
    unpack = _unpacker(_type_of(arguments))

    def returning_int(words: int) -> int:
        return function(*unpack(words))

    def returning_none(words: int) -> int:
        function(*unpack(words))
        return 0

    entry = returning_none if function.__annotations__["return"] is None else returning_int
    compiled = numba.njit(types.int64(types.int64), **_OPTIONS)(entry)
    (result,) = compiled.overloads.values()
    return compiled.inspect_llvm(compiled.signatures[0]), result.fndesc.llvm_func_name


def _type_of(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([_type_of(member) for member in value], type(value))
    return types.float64 if isinstance(value, float | np.floating) else types.int64


def _unpacker(arguments_type: Any) -> Any:
    """Return a compiled function that rebuilds the arguments from their packed words."""

    @intrinsic
    def unpack(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            start = builder.inttoptr(values[0], _WORD.as_pointer())
            words = (builder.load(builder.gep(start, [_WORD(i)])) for i in itertools.count())
            return _rebuild(context, builder, arguments_type, words)

        return arguments_type(address), generate

    return unpack


def _rebuild(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """Emit the code that makes a value of a numba type from the next words."""
    if isinstance(kind, types.BaseTuple):
        members = [_rebuild(context, builder, member, words) for member in kind]
        return context.make_tuple(builder, kind, members)
    if not isinstance(kind, types.Array):
        return builder.bitcast(next(words), context.get_value_type(kind))
    element = context.get_data_type(kind.dtype)
    data = builder.inttoptr(next(words), element.as_pointer())
    shape = [next(words) for _ in range(kind.ndim)]
    item_size = _WORD(context.get_abi_sizeof(element))
    strides = list(itertools.accumulate(shape[:0:-1], builder.mul, initial=item_size))[::-1]
    array = context.make_array(kind)(context, builder)
    populate_array(
        array,
        data=data,
        shape=cgutils.pack_array(builder, shape),
        strides=cgutils.pack_array(builder, strides),
        itemsize=item_size,
        meminfo=None,
    )
    return array._getvalue()
