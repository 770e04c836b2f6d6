"""Polynomials in the parameters.

The probability of a genotype, of a class of diplotypes and of a panel's trio are all sums of
products of haplotype frequencies, so one set of derivatives serves every population model.
"""

from typing import NamedTuple

import numpy as np

from hapscan.arrays import Floats, Ints
from hapscan.engine.derivatives import Derivatives
from hapscan.engine.jit import kernel, loop, scalar

ONE = -1  # A factor that is absent.


class Polynomials(NamedTuple):
    """Polynomial `e` sums, over rows `start[e]:start[e + 1]`, a coefficient times its factors."""

    start: Ints
    coefficient: Floats
    factors: Ints  # Indices of parameters, or ONE.


class Slopes(NamedTuple):
    """Values of polynomials, with their gradients as compressed sparse rows."""

    value: Floats
    start: Ints
    parameter: Ints
    slope: Floats


@scalar
def _product(polynomials: Polynomials, x: Floats, row: int, skip: int, also_skip: int) -> float:
    product = polynomials.coefficient[row]
    for place in range(polynomials.factors.shape[1]):
        factor = polynomials.factors[row, place]
        if factor != ONE and place != skip and place != also_skip:
            product *= x[factor]
    return product


@loop
def _fill_slopes(polynomials: Polynomials, x: Floats, out: Slopes, position: Ints) -> None:
    filled = 0
    for index in range(len(out.value)):
        first = out.start[index] = filled
        total = 0.0
        for row in range(polynomials.start[index], polynomials.start[index + 1]):
            total += _product(polynomials, x, row, -1, -1)
            for place in range(polynomials.factors.shape[1]):
                factor = polynomials.factors[row, place]
                if factor == ONE:
                    continue
                if position[factor] <= first:
                    out.parameter[filled], out.slope[filled] = factor, 0.0
                    filled += 1
                    position[factor] = filled
                out.slope[position[factor] - 1] += _product(polynomials, x, row, place, -1)
        out.value[index] = total
    out.start[len(out.value)] = filled


@kernel
def differentiate(polynomials: Polynomials, x: Floats) -> Slopes:
    """Each polynomial's value and gradient at `x`."""
    count, room = len(polynomials.start) - 1, polynomials.factors.size
    out = Slopes(np.empty(count), np.empty(count + 1, np.int64), np.empty(room, np.int64), np.empty(room))
    _fill_slopes(polynomials, x, out, np.zeros(len(x), np.int64))
    return out


@kernel
def add_chain_rule(
    out: Derivatives, polynomials: Polynomials, x: Floats, slopes: Slopes, weight: Floats
) -> None:
    """Add the gradient and Hessian of the polynomials, each times its weight."""
    degree = polynomials.factors.shape[1]
    for index in range(len(weight)):
        if weight[index] == 0:
            continue
        for item in range(slopes.start[index], slopes.start[index + 1]):
            out.gradient[slopes.parameter[item]] += weight[index] * slopes.slope[item]
        for row in range(polynomials.start[index], polynomials.start[index + 1]):
            for place in range(1, degree):
                factor = polynomials.factors[row, place]
                if factor == ONE:
                    continue
                for other in range(place):
                    if polynomials.factors[row, other] != ONE:
                        curvature = _product(polynomials, x, row, place, other)
                        out.half[factor, polynomials.factors[row, other]] += weight[index] * curvature


@loop
def add_slope_square(out: Derivatives, slopes: Slopes, index: int, weight: float) -> None:
    """Add `weight` times the outer product of one polynomial's gradient to the Hessian."""
    for a in range(slopes.start[index], slopes.start[index + 1]):
        for b in range(slopes.start[index], slopes.start[index + 1]):
            out.half[slopes.parameter[a], slopes.parameter[b]] += (
                0.5 * weight * slopes.slope[a] * slopes.slope[b]
            )


@kernel
def add_logarithms(out: Derivatives, polynomials: Polynomials, counts: Floats, x: Floats) -> float:
    """Add the derivatives of Σ count × log(polynomial) and return it, or NaN outside its domain."""
    slopes = differentiate(polynomials, x)
    weight = np.empty(len(counts))
    total = 0.0
    for index in range(len(counts)):
        value = slopes.value[index]
        if not value > 0:
            return np.nan
        total += counts[index] * np.log(value)
        weight[index] = counts[index] / value
        add_slope_square(out, slopes, index, -weight[index] / value)
    add_chain_rule(out, polynomials, x, slopes, weight)
    return total


def dense_slopes(slopes: Slopes, parameters: int) -> Floats:
    """The gradients, a row for each polynomial."""
    dense, filled = np.zeros((len(slopes.value), parameters)), slopes.start[-1]
    rows = np.repeat(np.arange(len(slopes.value)), np.diff(slopes.start))
    dense[rows, slopes.parameter[:filled]] = slopes.slope[:filled]
    return dense


def collect(keys: Ints, coefficient: Floats, factors: Ints) -> tuple[Ints, Polynomials]:
    """Sum the monomials that share a key. Returns the distinct keys in order, and their sums."""
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    is_start = np.ones(len(keys) + 1, dtype=bool)
    is_start[1:-1] = keys[1:] != keys[:-1]
    start = np.flatnonzero(is_start)
    return keys[start[:-1]], Polynomials(start, coefficient[order], factors[order])
