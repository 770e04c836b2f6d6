"""Four numbers in one vector register, or eight in single precision, as a type for kernels.

The compiler's own vector loops take sixteen rows at a time, and most genotype patterns have fewer.
A loop over lanes reads and writes whole vectors, so its arrays must have room up to a multiple of four.
In arithmetic, a float stands for a copy of itself in each lane.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from hapscan.engine.numerics.jit import inlined

WIDTH = 4
Lanes = Any  # In annotations. Python never sees one.
Reals = NDArray[np.floating]  # In single or double precision.

_DOUBLES, _SINGLES = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.FloatType(), 2 * WIDTH)
_INTEGERS = {
    _DOUBLES: ir.VectorType(ir.IntType(64), WIDTH),
    _SINGLES: ir.VectorType(ir.IntType(32), 2 * WIDTH),
}


class _LanesType(types.Type):
    pass


_LANES, _SINGLE_LANES = _LanesType("Lanes"), _LanesType("SingleLanes")
_OF_ELEMENT, _VECTOR = (
    {types.float64: _LANES, types.float32: _SINGLE_LANES},
    {_LANES: _DOUBLES, _SINGLE_LANES: _SINGLES},
)
register_model(_LanesType)(lambda manager, lanes: models.PrimitiveModel(manager, lanes, _VECTOR[lanes]))


def _pick(builder: Any, left: Any, right: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(
        left, right, ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places)
    )


def _spread(builder: Any, values: Sequence[Any]) -> list[Any]:
    """All as vectors, in single precision if any vector is."""
    vector, found = _SINGLES if any(value.type == _SINGLES for value in values) else _DOUBLES, []
    for value in values:
        if value.type != vector:
            number = builder.fptrunc(value, vector.element)  # It does nothing to one of that type.
            first = builder.insert_element(vector(ir.Undefined), number, ir.IntType(32)(0))
            value = _pick(builder, first, first, [0] * vector.count)
        found.append(value)
    return found


def _common_type(operands: Sequence[Any]) -> Any:
    """That of the lanes among `operands`, or None if they do not go together."""
    if _SINGLE_LANES in operands:
        return _SINGLE_LANES if set(operands) <= {_SINGLE_LANES, types.float32, types.float64} else None
    return _LANES if set(operands) <= {_LANES, types.float64} else None


def _define_operator(function: Any, instruction: Callable[..., Any]) -> None:
    def type_of(left: Any, right: Any) -> Any:
        return _common_type((left, right)) if left in _VECTOR or right in _VECTOR else None

    type_callable(function)(lambda _: type_of)
    for pair in [(_LanesType, _LanesType), (_LanesType, types.Float), (types.Float, _LanesType)]:
        lower_builtin(function, *pair)(
            lambda _, builder, __, values: instruction(builder, *_spread(builder, values))
        )


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define_operator(getattr(operator, _prefix + _name), getattr(ir.IRBuilder, _instruction))


def _primitive(emit: Callable[..., Any], result: Any = None) -> Callable[..., Any]:
    """A function of lanes or floats, from one that writes its instructions. It gives lanes or `result`."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return emit(builder, *_spread(builder, cgutils.unpack_tuple(builder, values[0])))

    def declare(_context: Any, *operands: Any) -> Any:
        if (common := _common_type(operands)) is None:
            return None
        return (result or common)(types.StarArgTuple.from_types(operands)), generate

    return intrinsic(declare)


@_primitive
def splat(_builder: Any, value: Any, *_like: Any) -> Any:
    """A float in each lane, in the precision of any lanes that follow it."""
    return value


# The number of lanes of its operand.
width_of = _primitive(lambda _builder, lanes: ir.IntType(64)(lanes.type.count), types.int64)


@_primitive
def fma(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    """`left * right + addend`, in one instruction where the processor has it."""
    vector = left.type
    name = f"llvm.fmuladd.v{vector.count}{vector.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(vector, [vector] * 3), name)
    return builder.call(function, [left, right, addend])


@_primitive
def if_less(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then if left < right else otherwise`."""
    return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)


def _totals(builder: Any, *vectors: Any) -> Any:
    def fold(left: Any, right: Any, these: list[int], those: list[int]) -> Any:
        return builder.fadd(_pick(builder, left, right, these), _pick(builder, left, right, those))

    if vectors[0].type == _SINGLES:
        vectors = tuple(fold(own, own, [0, 1, 2, 3], [4, 5, 6, 7]) for own in vectors)
    (first, second, third, fourth), even, odd = vectors, [0, 4, 2, 6], [1, 5, 3, 7]
    sums = fold(fold(first, second, even, odd), fold(third, fourth, even, odd), [0, 1, 4, 5], [2, 3, 6, 7])
    return builder.fpext(sums, _DOUBLES)


totals = _primitive(_totals, _LANES)  # The sums of four vectors, one in each lane, in double precision.


def _total(builder: Any, lanes: Any) -> Any:
    a, b, c, d = (builder.extract_element(lanes, ir.IntType(32)(place)) for place in range(WIDTH))
    return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))


total = _primitive(_total, types.float64)


def _on_bits(emit: Callable[..., Any]) -> Callable[..., Any]:
    def reinterpret(builder: Any, *operands: Any) -> Any:
        bits = emit(builder, *(builder.bitcast(operand, _INTEGERS[operand.type]) for operand in operands))
        return builder.bitcast(bits, operands[0].type)

    return _primitive(reinterpret)


def _each(integer: int, vector: Any = _INTEGERS[_DOUBLES]) -> Any:
    return ir.Constant(vector, [integer] * vector.count)


@_on_bits
def power_of_two(builder: Any, bits: Any) -> Any:
    """2 to the power of the integer in the low bits of a float."""
    bias, digits = (1023, 52) if bits.type.count == WIDTH else (127, 23)
    return builder.shl(builder.add(bits, _each(bias, bits.type)), _each(digits, bits.type))


@_on_bits
def exponent_field(builder: Any, bits: Any) -> Any:
    """2⁵² + 1023 + floor(log₂ x), for a positive normal x."""
    return builder.or_(builder.lshr(bits, _each(52)), _each(0x433 << 52))


@_on_bits
def mantissa(builder: Any, bits: Any) -> Any:
    """x / 2^floor(log₂ x), for a positive normal x."""
    return builder.or_(builder.and_(bits, _each(2**52 - 1)), _each(1023 << 52))


def _accessor(emit: Callable[..., Any], has_value: bool) -> Callable[..., Any]:
    """A function of an array, indices that are not negative and, last, any value."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds, values = signature.args[0], cgutils.unpack_tuple(builder, values[0])
        stop = 1 + kinds[0].ndim
        indices = [context.cast(builder, values[k], kinds[k], types.intp) for k in range(1, stop)]
        array = context.make_array(kinds[0])(context, builder, values[0])
        pointer = cgutils.get_item_pointer(context, builder, kinds[0], array, indices)
        kind = values[-1].type if has_value else _VECTOR[signature.return_type]
        result = emit(builder, builder.bitcast(pointer, kind.as_pointer()), kind, *values[stop:])
        return context.get_dummy_value() if has_value else result

    def declare(_context: Any, *operands: Any) -> Any:
        array = operands[0]
        if array.dtype not in _OF_ELEMENT or (array.layout, len(operands)) != (
            "C",
            1 + array.ndim + has_value,
        ):
            return None
        lanes = _OF_ELEMENT[array.dtype]
        if has_value and operands[-1] not in (lanes, array.dtype):
            return None
        return (types.none if has_value else lanes)(types.StarArgTuple.from_types(operands)), generate

    return intrinsic(declare)


def _load(builder: Any, pointer: Any, kind: Any) -> Any:
    return builder.load(pointer, align=4, typ=kind)


def _store(builder: Any, pointer: Any, _kind: Any, value: Any) -> Any:
    return builder.store(value, pointer, align=4)


def _add_to(builder: Any, pointer: Any, kind: Any, value: Any) -> Any:
    return _store(builder, pointer, kind, builder.fadd(_load(builder, pointer, kind), value))


load = _accessor(_load, has_value=False)  # load(array, row, i) is array[row, i : i + 4].
store = _accessor(_store, has_value=True)  # store(array, row, i, lanes), or a float into one element.
add_to = _accessor(_add_to, has_value=True)


def with_room(count: int) -> int:
    """`count` rounded up to whole vectors."""
    return (count + WIDTH - 1) & -WIDTH


padded = inlined(with_room)  # For kernels.
