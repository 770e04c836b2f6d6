"""Four numbers in one vector register, as a type for kernels.

The compiler's own vector loops take sixteen rows at a time, and most genotype patterns have fewer.
A loop over lanes reads and writes whole vectors, so its arrays must have room up to a multiple of four.
In arithmetic, a float stands for four copies of itself.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from hapscan.engine.numerics.jit import inlined

WIDTH = 4
Lanes = Any  # In annotations. Python never sees one.

_DOUBLES, _INTEGERS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, lanes: models.PrimitiveModel(manager, lanes, _DOUBLES))


def _pick(builder: Any, left: Any, right: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), places))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _DOUBLES:
        return value
    first = builder.insert_element(_DOUBLES(ir.Undefined), value, ir.IntType(32)(0))
    return _pick(builder, first, first, [0] * WIDTH)


def _on_lanes(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda _context, builder, _signature, values: emit(builder, *(_spread(builder, v) for v in values))


def _define_operator(function: Any, instruction: Callable[..., Any]) -> None:
    operands = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]
    type_callable(function)(lambda _: lambda left, right: _LANES if (left, right) in operands else None)
    for pair in operands:
        lower_builtin(function, *pair)(_on_lanes(instruction))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define_operator(getattr(operator, _prefix + _name), getattr(ir.IRBuilder, _instruction))


def _primitive(emit: Callable[..., Any], result: Any = _LANES) -> Callable[..., Any]:
    """A function of lanes or floats, from one that writes its instructions."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return emit(builder, *(_spread(builder, value) for value in cgutils.unpack_tuple(builder, values[0])))

    def declare(_context: Any, *operands: Any) -> Any:
        is_valid = all(operand in (_LANES, types.float64) for operand in operands)
        return (result(types.StarArgTuple.from_types(operands)), generate) if is_valid else None

    return intrinsic(declare)


@_primitive
def splat(_builder: Any, value: Any) -> Any:
    """Four copies of a float."""
    return value


@_primitive
def fma(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    """`left * right + addend`, in one instruction where the processor has it."""
    signature = ir.FunctionType(_DOUBLES, [_DOUBLES] * 3)
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.fmuladd.v{WIDTH}f64")
    return builder.call(function, [left, right, addend])


@_primitive
def if_less(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then if left < right else otherwise`."""
    return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)


@_primitive
def totals(builder: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """The sums of four vectors, one in each lane."""

    def fold(left: Any, right: Any, these: list[int], those: list[int]) -> Any:
        return builder.fadd(_pick(builder, left, right, these), _pick(builder, left, right, those))

    even, odd = [0, 4, 2, 6], [1, 5, 3, 7]
    return fold(fold(first, second, even, odd), fold(third, fourth, even, odd), [0, 1, 4, 5], [2, 3, 6, 7])


def _total(builder: Any, lanes: Any) -> Any:
    a, b, c, d = (builder.extract_element(lanes, ir.IntType(32)(place)) for place in range(WIDTH))
    return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))


total = _primitive(_total, types.float64)


def _on_bits(emit: Callable[..., Any]) -> Callable[..., Any]:
    def reinterpret(builder: Any, *operands: Any) -> Any:
        bits = emit(builder, *(builder.bitcast(operand, _INTEGERS) for operand in operands))
        return builder.bitcast(bits, _DOUBLES)

    return _primitive(reinterpret)


def _each(integer: int) -> Any:
    return ir.Constant(_INTEGERS, [integer] * WIDTH)


@_on_bits
def power_of_two(builder: Any, bits: Any) -> Any:
    """2 to the power of the integer in the low bits of a float."""
    return builder.shl(builder.add(bits, _each(1023)), _each(52))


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
        kind = values[-1].type if has_value else _DOUBLES
        result = emit(builder, builder.bitcast(pointer, kind.as_pointer()), kind, *values[stop:])
        return context.get_dummy_value() if has_value else result

    def declare(_context: Any, *operands: Any) -> Any:
        array = operands[0]
        if (array.dtype, array.layout, len(operands)) != (types.float64, "C", 1 + array.ndim + has_value):
            return None
        if has_value and operands[-1] not in (_LANES, types.float64):
            return None
        return (types.none if has_value else _LANES)(types.StarArgTuple.from_types(operands)), generate

    return intrinsic(declare)


def _load(builder: Any, pointer: Any, kind: Any) -> Any:
    return builder.load(pointer, align=8, typ=kind)


def _store(builder: Any, pointer: Any, _kind: Any, value: Any) -> Any:
    return builder.store(value, pointer, align=8)


def _add_to(builder: Any, pointer: Any, kind: Any, value: Any) -> Any:
    return _store(builder, pointer, kind, builder.fadd(_load(builder, pointer, kind), value))


load = _accessor(_load, has_value=False)  # load(array, row, i) is array[row, i : i + 4].
store = _accessor(_store, has_value=True)  # store(array, row, i, lanes), or a float into one element.
add_to = _accessor(_add_to, has_value=True)


@inlined
def padded(count: int) -> int:
    """`count` rounded up to whole vectors."""
    return (count + WIDTH - 1) & -WIDTH
