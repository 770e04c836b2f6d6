"""Polynomials in the parameters.

The probability of a genotype, of a class of diplotypes and of a panel's trio are all sums of
products of haplotype frequencies, so one set of derivatives serves every population model.
"""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.derivatives import Derivatives
from hapscan.engine.jit import as_int, kernel, loop
from hapscan.engine.lanes import add_to
from hapscan.engine.vector_math import at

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


@loop
def _product(polynomials: Polynomials, x: Floats, row: int, skip: int, also_skip: int) -> float:
    product = polynomials.coefficient[at(row, 0)]
    for place in range(polynomials.factors.shape[1]):
        factor = polynomials.factors[at(row, 0), place]
        value = x[at(max(factor, 0), 0)]
        product *= value if (factor != ONE) & (place != skip) & (place != also_skip) else 1.0
    return product


@loop
def _fill_slopes(polynomials: Polynomials, x: Floats, out: Slopes, position: Ints) -> None:
    filled, none = 0, as_int(-1)
    for index in range(len(out.value)):
        first = out.start[index] = filled
        total = 0.0
        for row in range(polynomials.start[index], polynomials.start[index + 1]):
            total += _product(polynomials, x, row, none, none)
            for place in range(polynomials.factors.shape[1]):
                factor = polynomials.factors[at(row, 0), place]
                if factor == ONE:
                    continue
                known = position[at(factor, 0)]
                own = filled if known < first else known
                out.parameter[at(filled, 0)], out.slope[at(filled, 0)] = factor, 0.0
                position[at(factor, 0)] = own
                filled += known < first
                add_to(out.slope, own, _product(polynomials, x, row, place, none))
        out.value[index] = total
    out.start[len(out.value)] = filled


@kernel
def differentiate(polynomials: Polynomials, x: Floats) -> Slopes:
    """Each polynomial's value and gradient at `x`."""
    count, room = len(polynomials.start) - 1, polynomials.factors.size
    out = Slopes(np.empty(count), np.empty(count + 1, np.int64), np.empty(room, np.int64), np.empty(room))
    position = np.empty(len(x), np.int64)
    for parameter in range(len(x)):
        position[parameter] = -1
    _fill_slopes(polynomials, x, out, position)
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
            add_to(out.gradient, slopes.parameter[at(item, 0)], weight[index] * slopes.slope[at(item, 0)])
        for row in range(polynomials.start[index], polynomials.start[index + 1]):
            for place in range(1, degree):
                factor = polynomials.factors[at(row, 0), place]
                for other in range(place if factor != ONE else 0):
                    partner = polynomials.factors[at(row, 0), other]
                    if partner != ONE:
                        add_to(
                            out.half,
                            factor,
                            partner,
                            weight[index] * _product(polynomials, x, row, place, other),
                        )


@loop
def add_slope_square(out: Derivatives, slopes: Slopes, index: int, weight: float) -> None:
    """Add `weight` times the outer product of one polynomial's gradient to the Hessian."""
    for a in range(slopes.start[index], slopes.start[index + 1]):
        parameter, factor = slopes.parameter[a], 0.5 * weight * slopes.slope[a]
        for b in range(slopes.start[index], slopes.start[index + 1]):
            add_to(out.half, parameter, slopes.parameter[at(b, 0)], factor * slopes.slope[at(b, 0)])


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
