"""Functions and matrix products of `lanes`.

The C library's `exp` and `log` take one number at a time, and would be most of a fit's cost.
These are accurate to a few units in the last place. `scripts/benchmark_kernels.py` times them.
"""

import math

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.numerics.jit import inlined, kernel, unsigned
from hapscan.engine.numerics.lanes import (
    WIDTH,
    Lanes,
    Reals,
    exponent_field,
    fma,
    if_less,
    load,
    mantissa,
    power_of_two,
    splat,
    store,
    total,
    totals,
    width_of,
)

_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# In each precision: the limit on x, a number whose addition leaves an integer in the low bits, and how many
# of the series' highest terms of either parity are needless.
_EXP_DOUBLE, _EXP_SINGLE = (700.0, 1.5 * 2.0**52, 0), (87.0, 1.5 * 2.0**23, 3)
# Odd and even terms are summed apart, which halves the wait for each result.
_EXP_ODD = tuple(1 / math.factorial(power) for power in range(11, 0, -2))
_EXP_EVEN = tuple(1 / math.factorial(power) for power in range(12, 0, -2))
_LOG_ODD = tuple(2 / power for power in range(19, 0, -4))
_LOG_EVEN = tuple(2 / power for power in range(21, 2, -4))


@inlined
def exp(x: Lanes) -> Lanes:
    """e to the power `x`, which is first limited to ±700, or to ±87 in single precision."""
    limit, rounder, first = _EXP_DOUBLE if width_of(x) == WIDTH else _EXP_SINGLE
    x = if_less(limit, x, limit, if_less(x, -limit, -limit, x))
    shifted = fma(x, 1 / math.log(2), rounder)
    power = shifted - rounder
    rest = fma(power, -_LOG_2_LOW, fma(power, -_LOG_2_HIGH, x))
    square, odd, even = rest * rest, splat(_EXP_ODD[first], x), splat(_EXP_EVEN[first], x)
    for index in range(first + 1, 6):
        odd, even = fma(odd, square, _EXP_ODD[index]), fma(even, square, _EXP_EVEN[index])
    return fma(fma(even, rest, odd), rest, 1.0) * power_of_two(shifted)


@inlined
def log(x: Lanes) -> Lanes:
    """The logarithm of numbers between 1e-290 and 1e290, and otherwise NaN."""
    fraction, power = mantissa(x), exponent_field(x) - (2.0**52 + 1023)
    power = if_less(fraction, math.sqrt(2.0), power, power + 1.0)
    one = if_less(fraction, math.sqrt(2.0), 1.0, 2.0)
    ratio = (fraction - one) / (fraction + one)
    square = ratio * ratio
    fourth, odd, even = square * square, splat(_LOG_ODD[0]), splat(_LOG_EVEN[0])
    for index in range(1, 5):
        odd, even = fma(odd, fourth, _LOG_ODD[index]), fma(even, fourth, _LOG_EVEN[index])
    value = fma(power, math.log(2), fma(fma(even, square, odd), square, 2.0) * ratio)
    return if_less(1e-290, x, if_less(x, 1e290, value, np.nan), np.nan)


@inlined
def add_products(
    out: Floats, column: int, left: Reals, right: Reals, n_right: int, width: int, lower: bool
) -> None:
    """Add `left[:, :width] @ right[:n_right, :width].T` to `out[:, column:]`.

    `width` and `n_right` are rounded up to whole vectors, so the columns of `out` that this adds are spoilt.
    With `lower`, entries above the diagonal may be skipped.
    """
    zero = splat(0.0, load(right, 0, 0))
    for a in range(0, len(left), 2):
        other = min(a + 1, len(left) - 1)
        stop = other + 1 if lower else n_right
        for b in range(0, stop, WIDTH):
            s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = zero
            for i in range(0, width, width_of(zero)):
                s, t = load(left, a, i), load(left, other, i)
                r0, r1 = load(right, b, i), load(right, b + 1, i)
                r2, r3 = load(right, b + 2, i), load(right, b + 3, i)
                s0, s1, s2, s3 = fma(s, r0, s0), fma(s, r1, s1), fma(s, r2, s2), fma(s, r3, s3)
                t0, t1, t2, t3 = fma(t, r0, t0), fma(t, r1, t1), fma(t, r2, t2), fma(t, r3, t3)
            s, t = load(out, a, column + b), load(out, other, column + b)
            store(out, a, column + b, s + totals(s0, s1, s2, s3))
            store(out, other, column + b, t + totals(t0, t1, t2, t3))


@inlined
def combine_rows(out: Reals, row: int, coefficients: Reals, rows: Reals, first: int) -> None:
    """Put `coefficients @ rows[first:]` into `out[row:]`, four rows and two vectors at a time."""
    zero = splat(0.0, load(rows, 0, 0))
    width = width_of(zero)
    for a in range(0, len(coefficients), 4):
        r = unsigned(a)
        for i in range(0, out.shape[1], 2 * width):
            s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = zero
            for f in range(coefficients.shape[1]):
                s, t = load(rows, first + f, i), load(rows, first + f, i + width)
                c0, c1 = coefficients[r, f], coefficients[r + unsigned(1), f]
                c2, c3 = coefficients[r + unsigned(2), f], coefficients[r + unsigned(3), f]
                s0, s1, s2, s3 = fma(c0, s, s0), fma(c1, s, s1), fma(c2, s, s2), fma(c3, s, s3)
                t0, t1, t2, t3 = fma(c0, t, t0), fma(c1, t, t1), fma(c2, t, t2), fma(c3, t, t3)
            for k, (s, t) in enumerate(((s0, t0), (s1, t1), (s2, t2), (s3, t3))):
                store(out, row + a + k, i, s)
                store(out, row + a + k, i + width, t)


@inlined
def clear(rows: Floats, width: int) -> None:
    """Set `rows[:, :width]` to zero, in whole vectors."""
    for i in range(0, width, WIDTH):
        for row in range(len(rows)):
            store(rows, row, i, splat(0.0))


@kernel
def used_columns(matrix: Floats) -> tuple[Ints, Floats]:
    """The indices of the columns of `matrix` that are not all zero, and a copy of those columns."""
    used, count = np.empty(matrix.shape[1], np.int64), 0
    for column in range(matrix.shape[1]):
        for row in range(len(matrix)):
            if matrix[row, column] != 0:
                used[count], count = column, count + 1
                break
    taken = np.empty((len(matrix), count))
    for row in range(len(matrix)):
        for k in range(count):
            taken[row, k] = matrix[row, unsigned(used[k])]
    return used[:count], taken


@inlined
def dot(left: Floats, right: Floats) -> float:
    """The sum of products over the length of `right`."""
    whole, rest, stop = splat(0.0), 0.0, len(right) // WIDTH * WIDTH
    for k in range(0, stop, WIDTH):
        whole = fma(load(left, k), load(right, k), whole)
    for k in range(stop, len(right)):
        rest += left[unsigned(k)] * right[unsigned(k)]
    return total(whole) + rest
