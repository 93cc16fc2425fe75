"""The operations of `vectors` for numba. LLVM splits a vector to fit any CPU's registers.

Each has a rule for its types, and a function that emits its instructions.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from cslc_s1.jit import vectors

_INDEX = ir.IntType(32)
_Emitter = Callable[[Any, Any, Any, Any], Any]  # takes the context, builder, signature and values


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


def _implements(
    operation: Callable[..., Any], rule: Callable[..., Any]
) -> Callable[[_Emitter], Any]:
    """Register an emitter. `rule` gives the result's type from the arguments', or None."""
    type_callable(operation)(lambda _: rule)
    return lower_builtin(operation, types.VarArg(types.Any))


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    """Emit the code that makes a vector of some lanes of another."""
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(lanes))(lanes))


def _spread(context: Any, builder: Any, scalar: Any, kind: VectorType) -> Any:
    """Emit the code that puts a scalar into every lane of a vector."""
    first = builder.insert_element(context.get_value_type(kind)(None), scalar, _INDEX(0))
    return _pick(builder, first, [0] * kind.lanes)


def _half(builder: Any, vector: Any, which: int) -> Any:
    """Emit the code that takes the lower (0) or upper (1) half of a vector."""
    lanes = vector.type.count // 2
    return _pick(builder, vector, list(range(which * lanes, (which + 1) * lanes)))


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
        return _spread(
            context, builder, context.cast(builder, value, given, wanted.element), wanted
        )

    return [promote(*pair) for pair in zip(values, signature.args, strict=True)]


def _address(context: Any, builder: Any, signature: Any, values: Any, held: Any) -> Any:
    """Emit the address of a value of LLVM type `held`. The arguments begin: array, flat index."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    start = context.cast(builder, values[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        count = context.get_abi_sizeof(held) // context.get_abi_sizeof(array.data.type.pointee)
        for index in start, builder.add(start, start.type(count - 1)):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.bitcast(builder.gep(array.data, [start]), held.as_pointer())


def _with_lanes(element: Any, lanes: Any) -> VectorType | None:
    """Return the type of a vector, if its number of lanes is a constant."""
    is_constant = isinstance(lanes, types.IntegerLiteral)
    return VectorType(element, lanes.literal_value) if is_constant else None


@_implements(vectors.load, lambda array, start, lanes: _with_lanes(array.dtype, lanes))
@_implements(vectors.element, lambda array, index: array.dtype)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    held = context.get_value_type(signature.return_type)
    return builder.load(_address(context, builder, signature, values, held), align=1)


@_implements(vectors.store, lambda array, start, vector: types.none)
@_implements(vectors.store_word, lambda array, start, word: types.none)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature, values, values[2].type), align=1)
    return context.get_dummy_value()


@_implements(vectors.prefetch, lambda array, index: types.none)
def _prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [address.type, *[_INDEX] * 3])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(hint, [address, _INDEX(0), _INDEX(3), _INDEX(1)])  # to read; keep near; data
    return context.get_dummy_value()


@_implements(vectors.lane, lambda vector, index: vector.element)
def _lane(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    return builder.extract_element(*values)


@_implements(vectors.repeated, lambda value, lanes: _with_lanes(value, lanes))
def _repeated(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _spread(context, builder, values[0], signature.return_type)


@_implements(vectors.alike_at_start, lambda vector: types.intp)
def _alike_at_start(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    lanes, word = values[0].type.count, context.get_value_type(types.intp)
    unlike = builder.icmp_signed("!=", values[0], _pick(builder, values[0], [0] * lanes))
    bits = builder.zext(builder.bitcast(unlike, ir.IntType(lanes)), word)
    return builder.cttz(builder.or_(bits, word(1 << lanes)), cgutils.true_bit)


@_implements(vectors.folded, lambda vector, lanes: _with_lanes(vector.element, lanes))
@_implements(vectors.total, lambda vector: vector.element)
def _fold(_context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value, lanes = values[0], getattr(signature.return_type, "lanes", 0)
    while value.type.count > max(lanes, 1):
        value = builder.fadd(_half(builder, value, 0), _half(builder, value, 1))
    return value if lanes else builder.extract_element(value, _INDEX(0))


@_implements(vectors.doubled, lambda vector: VectorType(vector.element, 2 * vector.lanes))
def _doubled(_context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _pick(builder, values[0], [lane // 2 for lane in range(signature.return_type.lanes)])


def _narrower(vector: VectorType) -> VectorType:
    return VectorType(types.Integer.from_bitwidth(vector.element.bitwidth // 2), vector.lanes)


@_implements(vectors.low_halves, lambda vector: _narrower(vector))
def _low_halves(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.trunc(values[0], context.get_value_type(signature.return_type))


@_implements(vectors.high_halves, lambda vector: _narrower(vector))
def _high_halves(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    shifted = builder.lshr(values[0], values[0].type(signature.return_type.element.bitwidth))
    return builder.trunc(shifted, context.get_value_type(signature.return_type))


@_implements(vectors.fma, lambda a, b, c: _common_type(a, b, c))
def _fma(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    result = signature.return_type
    if isinstance(result, VectorType):
        name = f"llvm.fmuladd.v{result.lanes}f{result.element.bitwidth}"
    else:
        name = f"llvm.fmuladd.f{result.bitwidth}"
    kind = context.get_value_type(result)
    fused = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * 3), name)
    return builder.call(fused, _promoted(context, builder, signature, values))


def _define_operator(operation: Callable[..., Any], instruction: str) -> None:
    def rule(a: Any, b: Any) -> Any:
        return _common_type(a, b) if VectorType in (type(a), type(b)) else None

    @lower_builtin(operation, VectorType, VectorType)
    @lower_builtin(operation, VectorType, types.Number)
    @lower_builtin(operation, types.Number, VectorType)
    def apply(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_promoted(context, builder, signature, values))

    type_callable(operation)(lambda _: rule)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
