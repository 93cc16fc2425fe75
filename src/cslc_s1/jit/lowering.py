"""The operations of `vectors` for numba. LLVM splits a vector to fit any CPU's registers."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from cslc_s1.jit import vectors

_INDEX = ir.IntType(32)
_callable: set[Callable[..., Any]] = set()


def make_callable(function: Callable[..., Any], options: dict[str, Any]) -> None:
    """Let compiled code call a Python function, which is then inlined."""
    if function not in _callable:
        options = {**options, "forceinline": True}
        overload(function, jit_options=options, strict=False)(lambda *arguments: function)
        _callable.add(function)


class VectorType(types.Type):
    """Numbers of one type that travel in SIMD registers."""

    def __init__(self, element: types.Number, lanes: int) -> None:
        self.element, self.lanes = element, lanes
        super().__init__(f"Vector({element}, {lanes})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    """Emit the code that makes a vector of some lanes of another."""
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(lanes))(lanes))


def _common_type(*operands: Any) -> Any:
    """Return the vector among the operands, or else the narrowest float."""
    found = [operand for operand in operands if isinstance(operand, VectorType)]
    floats = [operand for operand in operands if isinstance(operand, types.Float)]
    return found[0] if found else min(floats, key=lambda operand: operand.bitwidth)


def _promoted(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Return the arguments, each converted to the type of the result."""
    wanted = signature.return_type

    def promote(value: Any, given: Any) -> Any:
        if given == wanted or not isinstance(wanted, VectorType):
            return context.cast(builder, value, given, wanted)
        scalar = context.cast(builder, value, given, wanted.element)
        first = builder.insert_element(context.get_value_type(wanted)(None), scalar, _INDEX(0))
        return _pick(builder, first, [0] * wanted.lanes)

    return [promote(*pair) for pair in zip(values, signature.args, strict=True)]


@intrinsic(prefer_literal=True)
def _load(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    result = VectorType(array.dtype, lanes.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        pointer_type = context.get_value_type(result).as_pointer()
        return builder.load(builder.bitcast(builder.gep(data, [values[1]]), pointer_type), align=1)

    return result(array, types.intp, lanes), generate


@overload(vectors.load, prefer_literal=True)
def _checked_load(array: Any, start: Any, lanes: Any) -> Any:
    checked = bool(config.BOUNDSCHECK)

    def load(array: Any, start: Any, lanes: Any) -> Any:
        if checked and not 0 <= start <= array.size - lanes:
            raise IndexError("vector load is out of bounds")
        return _load(array, start, lanes)

    return load if isinstance(lanes, types.IntegerLiteral) else None


@intrinsic
def _store_word(_: Any, array: Any, start: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), values[2].type.as_pointer())
        builder.store(values[2], address, align=1)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.uint64), generate


@overload(vectors.store_word)
def _checked_store_word(array: Any, start: Any, word: Any) -> Any:
    checked = bool(config.BOUNDSCHECK)

    def store_word(array: Any, start: Any, word: Any) -> None:
        if checked and not 0 <= start <= array.size - 8:
            raise IndexError("store is out of bounds")
        _store_word(array, start, word)

    return store_word


@intrinsic
def _lane(_: Any, vector: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return vector.element(vector, types.intp), generate


@intrinsic
def _total(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, lanes = values[0], list(range(vector.lanes))
        while half := len(lanes) // 2:
            lanes, upper = lanes[:half], lanes[half:]
            value = builder.fadd(_pick(builder, value, lanes), _pick(builder, value, upper))
        return builder.extract_element(value, _INDEX(0))

    return vector.element(vector), generate


@intrinsic
def _fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    result = _common_type(a, b, c)
    if isinstance(result, VectorType):
        name = f"llvm.fmuladd.v{result.lanes}f{result.element.bitwidth}"
    else:
        name = f"llvm.fmuladd.f{result.bitwidth}"

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.get_value_type(result)
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind] * 3), name
        )
        return builder.call(fused, _promoted(context, builder, signature, values))

    return result(a, b, c), generate


def _define_operator(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*_promoted(context, builder, signature, values))

        return _common_type(a, b)(a, b), generate

    @overload(operation)
    def choose(a: Any, b: Any) -> Any:
        def on_vectors(a: Any, b: Any) -> Any:
            return apply(a, b)

        return on_vectors if isinstance(a, VectorType) or isinstance(b, VectorType) else None


overload(vectors.element)(
    lambda array, index: lambda array, index: _lane(vectors.load(array, index, 1), 0)
)
overload(vectors.lane)(lambda vector, index: lambda vector, index: _lane(vector, index))
overload(vectors.total)(lambda vector: lambda vector: _total(vector))
overload(vectors.fma)(lambda a, b, c: lambda a, b, c: _fma(a, b, c))
_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
