"""Polynomials in the parameters.

The probability of a genotype, of a class of diplotypes and of a panel's trio are all sums of
products of haplotype frequencies, so one set of derivatives serves every population model.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.numerics.derivatives import Derivatives
from hapscan.engine.numerics.jit import as_int, inlined, kernel, unsigned
from hapscan.engine.numerics.lanes import add_to

ONE = -1  # A factor that is absent.


class Polynomials(NamedTuple):
    """Polynomial `e` sums, over rows `start[e]:start[e + 1]`, a coefficient times its factors."""

    start: Ints  # [polynomial + 1]
    coefficient: Floats  # [row]
    factors: Ints  # [row, degree]: indices of parameters, or ONE.


class Logarithms(NamedTuple):
    """Σ count × log(polynomial)."""

    polynomials: Polynomials
    counts: Floats  # [polynomial]


class Slopes(NamedTuple):
    """Values of polynomials, with their gradients as compressed sparse rows."""

    value: Floats
    start: Ints
    parameter: Ints
    slope: Floats


@inlined
def _product(polynomials: Polynomials, x: Floats, row: int, skip: int, also_skip: int) -> float:
    product = polynomials.coefficient[unsigned(row)]
    for place in range(polynomials.factors.shape[1]):
        factor = polynomials.factors[unsigned(row), place]
        value = x[unsigned(max(factor, 0))]
        product *= value if (factor != ONE) & (place != skip) & (place != also_skip) else 1.0
    return product


@inlined
def _fill_slopes(polynomials: Polynomials, x: Floats, out: Slopes, position: Ints) -> None:
    filled, none = 0, as_int(-1)
    for index in range(len(out.value)):
        first = out.start[index] = filled
        total = 0.0
        for row in range(polynomials.start[index], polynomials.start[index + 1]):
            total += _product(polynomials, x, row, none, none)
            for place in range(polynomials.factors.shape[1]):
                factor = polynomials.factors[unsigned(row), place]
                if factor == ONE:
                    continue
                known = position[unsigned(factor)]
                slot = filled if known < first else known
                out.parameter[unsigned(filled)], out.slope[unsigned(filled)] = factor, 0.0
                position[unsigned(factor)] = slot
                filled += known < first
                add_to(out.slope, slot, _product(polynomials, x, row, place, none))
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
def evaluate_polynomials(polynomials: Polynomials, x: Floats) -> Floats:
    """Each polynomial's value at `x`."""
    values, none = np.zeros(len(polynomials.start) - 1), as_int(-1)
    for index in range(len(values)):
        for row in range(polynomials.start[index], polynomials.start[index + 1]):
            values[index] += _product(polynomials, x, row, none, none)
    return values


@kernel
def add_slopes(gradient: Floats, polynomials: Polynomials, x: Floats, weight: Floats) -> None:
    """Add the gradient of the polynomials, each times its `weight` [polynomial]."""
    for place in range(polynomials.factors.shape[1]):
        for index in range(len(weight)):
            for row in range(polynomials.start[index], polynomials.start[index + 1]):
                factor = polynomials.factors[unsigned(row), place]
                if factor != ONE:
                    add_to(gradient, factor, weight[index] * _product(polynomials, x, row, place, as_int(-1)))


@kernel
def add_chain_rule(
    out: Derivatives, polynomials: Polynomials, x: Floats, slopes: Slopes, weight: Floats
) -> None:
    """Add the gradient and Hessian of the polynomials, each times its `weight` [polynomial]."""
    degree = polynomials.factors.shape[1]
    for index in range(len(weight)):
        if weight[index] == 0:
            continue
        for item in range(slopes.start[index], slopes.start[index + 1]):
            add_to(
                out.gradient, slopes.parameter[unsigned(item)], weight[index] * slopes.slope[unsigned(item)]
            )
        for row in range(polynomials.start[index], polynomials.start[index + 1]):
            for place in range(1, degree):
                factor = polynomials.factors[unsigned(row), place]
                for other in range(place):
                    partner = polynomials.factors[unsigned(row), other]
                    if factor != ONE and partner != ONE:
                        rest = _product(polynomials, x, row, place, other)
                        add_to(out.half, factor, partner, weight[index] * rest)


@inlined
def add_slope_square(out: Derivatives, slopes: Slopes, index: int, weight: float) -> None:
    """Add `weight` times the outer product of one polynomial's gradient to the Hessian."""
    for a in range(slopes.start[index], slopes.start[index + 1]):
        parameter, factor = slopes.parameter[a], 0.5 * weight * slopes.slope[a]
        for b in range(slopes.start[index], slopes.start[index + 1]):
            add_to(out.half, parameter, slopes.parameter[unsigned(b)], factor * slopes.slope[unsigned(b)])


@kernel
def add_logarithms(out: Derivatives, logarithms: Logarithms, x: Floats) -> float:
    """Add the derivatives of the sum and return it, or NaN outside its domain."""
    polynomials, counts = logarithms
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
    """The gradients, as [polynomial, parameter]."""
    dense, filled = np.zeros((len(slopes.value), parameters)), slopes.start[-1]
    rows = np.repeat(np.arange(len(slopes.value)), np.diff(slopes.start))
    dense[rows, slopes.parameter[:filled]] = slopes.slope[:filled]
    return dense


def log_gradients(polynomials: Polynomials, x: Floats) -> Floats:
    """The gradient of each polynomial's logarithm, as [polynomial, parameter]."""
    slopes = differentiate(polynomials, x)
    return dense_slopes(slopes, len(x)) / slopes.value[:, None]


def sum_of(parts: Sequence[Logarithms]) -> Logarithms:
    if len(parts) == 1:
        return parts[0]
    tables = [part.polynomials for part in parts]
    start = np.cumsum([0, *(size for table in tables for size in np.diff(table.start).tolist())])
    factors = np.full((start[-1], max((table.factors.shape[1] for table in tables), default=1)), ONE)
    first = 0
    for table in tables:
        rows, degree = table.factors.shape
        factors[first : first + rows, :degree] = table.factors
        first += rows
    coefficient = np.concatenate([np.empty(0), *(table.coefficient for table in tables)])
    counts = np.concatenate([np.empty(0), *(part.counts for part in parts)])
    return Logarithms(Polynomials(start, coefficient, factors), counts)


def polynomial(coefficient: ArrayLike, factors: ArrayLike) -> Polynomials:
    """A single polynomial, from `coefficient` [row] and `factors` [row, degree]."""
    rows = np.asarray(factors, dtype=np.int64)
    return Polynomials(np.array([0, len(rows)]), np.asarray(coefficient, dtype=float), rows)
