"""Arithmetic that vectorises inside kernels.

The C library's `exp` and `log` take one number at a time, and would be most of a fit's cost.
These are accurate to a few units in the last place.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from hapscan.arrays import Floats
from hapscan.engine.jit import loop, scalar

_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves an integer in the low bits.
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_ONE_BITS = 0x3FF0000000000000
_TWO_52_BITS = 0x4330000000000000
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_LOG_SERIES = tuple(2 / power for power in range(21, 0, -2))


def _reinterpreter(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda _context, _value: (target(source), generate))


_bits = _reinterpreter(types.float64, types.int64)
_from_bits = _reinterpreter(types.int64, types.float64)


@scalar
def exp(x: float) -> float:
    """e to the power `x`, which is first limited to ±700."""
    x = -700.0 if x < -700.0 else x
    x = 700.0 if x > 700.0 else x
    shifted = x * (1 / math.log(2)) + _ROUNDER
    power = shifted - _ROUNDER
    rest = x - power * _LOG_2_HIGH - power * _LOG_2_LOW
    total = 0.0
    for index in range(13):
        total = total * rest + _EXP_SERIES[index]
    return total * _from_bits((_bits(shifted) + 1023) << 52)


@scalar
def log(x: float) -> float:
    """The logarithm of a positive normal number."""
    moved = _bits(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    mantissa = _from_bits((moved & (2**52 - 1)) + _ROOT_HALF_BITS)
    power = _from_bits(((moved >> 52) & 0x7FF) | _TWO_52_BITS) - (2.0**52 + 1023)
    ratio = (mantissa - 1) / (mantissa + 1)
    total = 0.0
    for index in range(11):
        total = total * (ratio * ratio) + _LOG_SERIES[index]
    return power * math.log(2) + total * ratio


@scalar
def at(start: int, offset: int) -> int:
    """`start + offset` as an index that is known not to be negative, so that loops vectorise."""
    return np.uint64(start + offset)  # type: ignore[return-value]


@loop
def add_products(
    out: Floats, left: Floats, n_left: int, right: Floats, n_right: int, width: int, lower: bool
) -> None:
    """Add `left[:n_left, :width] @ right[:n_right, :width].T` to `out`.

    With `lower`, entries above the diagonal may be skipped. Four sums share each pass over a row.
    """
    for a in range(n_left):
        stop = a + 1 if lower else n_right
        b = 0
        while b + 4 <= n_right and b + 1 < stop:
            first = second = third = fourth = 0.0
            for i in range(width):
                first += left[a, i] * right[b, i]
                second += left[a, i] * right[b + 1, i]
                third += left[a, i] * right[b + 2, i]
                fourth += left[a, i] * right[b + 3, i]
            out[a, b] += first
            out[a, b + 1] += second
            out[a, b + 2] += third
            out[a, b + 3] += fourth
            b += 4
        for last in range(b, stop):
            first = 0.0
            for i in range(width):
                first += left[a, i] * right[last, i]
            out[a, last] += first
