"""Compilation of a kernel to LLVM's language. It relies on parts of numba that are private.

Left to itself, numba optimises each function and makes machine code of it, and does both again for
each caller. Here it only translates them, and the kernel is optimised once, which halves the time.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin
from numba.np.arrayobj import populate_array

import cslc_s1.jit.lowering  # noqa: F401 (teaches numba the vector operations)

_WORD = ir.IntType(64)
_is_translating = ContextVar("is_translating", default=False)


def to_llvm(
    function: Callable[..., Any], arguments: tuple[Any, ...], inlined: Sequence[Callable[..., Any]]
) -> tuple[str, str]:
    """Return an optimised module, and the name in it of `int entry(result*, error*, words*)`."""
    unpack = _unpacker(_type_of(arguments))

    def returning_int(words: int) -> int:
        return numba.int64(function(*unpack(words)))

    def returning_none(words: int) -> int:
        function(*unpack(words))
        return numba.int64(0)

    entry = returning_none if function.__annotations__["return"] is None else returning_int
    with global_compiler_lock:
        for callee in {*inlined, function}:
            _make_callable(callee)
        token = _is_translating.set(True)
        try:
            name = _translated(entry, (types.int64,)).fndesc.llvm_func_name
        finally:
            _is_translating.reset(token)
        return _optimised(name), name


@functools.cache
def _translations() -> Any:
    """Return the library that collects every function as it is translated."""
    return cpu_target.target_context.codegen().create_library("translations")


@functools.cache
def _translated(function: Callable[..., Any], kinds: tuple[Any, ...]) -> Any:
    """Add a function to `_translations` for arguments of some types, and return its description."""
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.forceinline = True
    # No reference counts, and no checks for division by zero: either would stop loops vectorising.
    flags.nrt, flags.error_model = False, "numpy"
    contexts = cpu_target.typing_context, cpu_target.target_context
    return compiler.compile_extra(*contexts, function, kinds, None, flags, {}, _translations())


@functools.cache
def _make_callable(function: Callable[..., Any]) -> None:
    """Let the functions that are translated here call a Python function."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, kinds: tuple[Any, ...], _: Any) -> Any:
            if not _is_translating.get():
                return None
            return _translated(function, tuple(map(types.unliteral, kinds))).signature

    infer_global(function, types.Function(Template))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        description = _translated(function, signature.args).fndesc
        return context.call_internal(builder, description, signature, values)


def _optimised(entry_name: str) -> str:
    """Return a module that holds one translated function, with all that it calls inlined."""
    library = cpu_target.target_context.codegen().create_library(entry_name)
    module = library._final_module
    module.link_in(_translations()._final_module, preserve=True)
    for builtin in dict.fromkeys(_translations()._linking_libraries):
        module.link_in(builtin._get_module_for_linking(), preserve=True)
    for function in module.functions:
        if not function.is_declaration and function.name != entry_name:
            function.linkage = llvm.Linkage.internal
    library._optimize_final_module()
    return str(module)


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
