"""Gaussian elimination, for systems too small to be worth a call of LAPACK.

A matrix is square but for columns that fill its rows to whole vectors.
`scripts/benchmark_kernels.py` compares the times.
"""

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.numerics.jit import as_bool, inlined, kernel
from hapscan.engine.numerics.lanes import WIDTH, fma, load, padded, store
from hapscan.engine.numerics.vector_math import dot

_SMALLEST_PIVOT = 1e-10  # Relative to its diagonal element.


@inlined
def _exchange_rows(matrix: Floats, k: int, count: int, first: int) -> None:
    """Make row k the one with the largest pivot among rows k to `count`."""
    best = k
    for row in range(k + 1, count):
        if abs(matrix[row, k]) > abs(matrix[best, k]):
            best = row
    if best != k:
        for b in range(first, matrix.shape[1], WIDTH):
            pivotal = load(matrix, best, b)
            store(matrix, best, b, load(matrix, k, b))
            store(matrix, k, b, pivotal)


@kernel
def eliminate(matrix: Floats, count: int, exchange: bool) -> bool:
    """Eliminate the first `count` unknowns from the rows below them, which leaves the Schur complement.

    Either rows among the first `count` are `exchange`d, or it returns whether they were negative definite.
    """
    columns, diagonal = matrix.shape[1], np.empty(count)
    for k in range(count):
        diagonal[k] = abs(matrix[k, k])
    for k in range(count):
        first = k & -WIDTH  # The start of the vector that holds column k.
        if exchange:
            _exchange_rows(matrix, k, count, first)
        elif not -matrix[k, k] > _SMALLEST_PIVOT * diagonal[k]:
            return False
        inverse = -1 / matrix[k, k]
        for row in range(k + 1, len(matrix)):
            factor = matrix[row, k] * inverse
            if factor != 0:
                for b in range(first, columns, WIDTH):
                    store(matrix, row, b, fma(factor, load(matrix, k, b), load(matrix, row, b)))
    return True


@inlined
def back_substitute(matrix: Floats, count: int, solution: Floats) -> None:
    """Fill in the first `count` of `solution`, so that those rows of the eliminated matrix give zero."""
    for k in range(count - 1, -1, -1):
        solution[k] = -dot(matrix[k][k + 1 :], solution[k + 1 :]) / matrix[k, k]


@kernel
def invert(information: Floats) -> Floats:
    """The inverse of a positive definite matrix [k, k], or NaN."""
    size = len(information)
    matrix, inverse = np.zeros((2 * size, padded(2 * size))), np.empty((size, size))
    for a in range(size):
        matrix[a, size + a] = matrix[size + a, a] = 1.0
        for b in range(size):
            matrix[a, b] = -information[a, b]
    is_definite = eliminate(matrix, size, as_bool(False))
    for a in range(size):
        for b in range(size):
            inverse[a, b] = matrix[size + a, size + b] if is_definite else np.nan
    return inverse
