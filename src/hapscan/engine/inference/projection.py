"""The sums of a score test: a unit's expected terms, regressed on columns that are fixed for the analysis.

Near β = ζ = 0, each test of each design asks whether the terms T go with some columns a, given others. The
score is U = Σ_i a_i ⊗ T_i. Its variance over genotypes is V = (Σ_i a_i a_i') ⊗ S, where S is the covariance
of T that the other columns leave. Diploid and haploid subjects are separate *strata*, whose U and V add up.
"""

import math
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.engine.numerics.elimination import invert
from hapscan.engine.numerics.jit import Box, kernel, unsigned
from hapscan.engine.numerics.lanes import WIDTH, add_to, load
from hapscan.engine.numerics.vector_math import dot

_SPANNED = 1e-9  # A column is spanned by others if they leave this share of its square.
_CONSTANT = 1e-9  # The variance under which a term does not vary in a stratum.


class Basis(NamedTuple):
    """The fixed columns, made orthogonal within each stratum."""

    # [subject, column]: 1 if diploid, 1 if haploid, the adjusted columns (orthonormal), the tested ones.
    columns: Floats
    totals: Floats  # [column]
    adjusted: int
    ranks: Floats  # [stratum]: how many columns it is adjusted for, the 1 included.
    squares: Floats  # [stratum, tested, tested]: Σ a a'.
    # [stratum, row, column]: from the sums of the columns to those of the adjusted ones, given the tested.
    dependence: Floats


class Projection(NamedTuple):
    """One unit on a `Basis`."""

    score: Floats  # [tested × genetic]
    variance: Floats  # [tested × genetic, tested × genetic]
    dependence: Floats  # [row of `Basis.dependence`, 2]: its χ² and degrees of freedom.
    sums: Floats  # [pattern, column]


def orthonormal(columns: Floats, given: Floats) -> Floats:
    """Gram-Schmidt on `columns` [row, k], after the orthonormal `given`. A spanned one becomes zeros."""
    basis, first = np.asfortranarray(np.hstack([given, columns])), given.shape[1]
    for k in range(first, basis.shape[1]):
        column, square = basis[:, k], basis[:, k] @ basis[:, k]
        for _ in range(2):  # The second pass removes what rounding left.
            column -= basis[:, :k] @ (column @ basis[:, :k])
        column *= 1 / np.sqrt(left) if (left := column @ column) > _SPANNED * square else 0.0
    return basis[:, first:]


def make_basis(adjusted: Floats, tested: Floats, haploid: Bools) -> tuple[Basis, Floats]:
    """The basis for columns [subject, k], and the triangular R that takes its tested ones to these."""
    width, count = adjusted.shape[1], tested.shape[1]
    columns = np.zeros((len(haploid), math.ceil((2 + width + count) / WIDTH) * WIDTH))
    of_adjusted, of_tested = columns[:, 2 : 2 + width], columns[:, 2 + width : 2 + width + count]
    strata = (~haploid, haploid)
    dependence, ranks = np.zeros((2, width, columns.shape[1])), np.zeros(2)
    for s, rows in enumerate(strata):
        columns[rows, s] = 1.0
        fixed = orthonormal(np.column_stack([columns[rows, s], adjusted[rows]]), adjusted[rows, :0])
        of_adjusted[rows], ranks[s] = fixed[:, 1:], fixed.any(axis=0).sum()
        of_tested[rows] = tested[rows] - fixed @ (fixed.T @ tested[rows])
    whitened = orthonormal(of_tested, tested[:, :0])
    triangle, of_tested[:] = whitened.T @ of_tested, whitened
    for s, rows in enumerate(strata):
        fixed = orthonormal(np.column_stack([columns[rows, s], tested[rows]]), adjusted[rows, :0])
        others = orthonormal(adjusted[rows], fixed)
        gram = columns[rows, 2:].T @ columns[rows, 2:]
        dependence[s, :, 2:] = others.T @ columns[rows, 2:] @ np.linalg.pinv(gram, _SPANNED, hermitian=True)
    squares = np.array([of_tested[rows].T @ of_tested[rows] for rows in strata])
    return Basis(columns, columns.sum(axis=0), width, ranks, squares, dependence), triangle


@kernel
def _sum_by_pattern(basis: Basis, pattern: Ints, patterns: int, commonest: int) -> Floats:
    """[pattern, column]. The commonest pattern is what the others leave, which spares reading its rows."""
    rows, count = np.empty(len(pattern) + 1, np.int64), 0
    for i in range(len(pattern)):
        rows[unsigned(count)] = i
        count += pattern[i] != commonest
    sums = np.zeros((patterns, len(basis.totals)))
    for i in rows[:count]:
        for c in range(0, len(basis.totals), WIDTH):
            add_to(sums, pattern[unsigned(i)], c, load(basis.columns, i, c))
    for c in range(len(basis.totals)):
        others = 0.0
        for p in range(patterns):
            others += sums[p, c]
        sums[commonest, c] = basis.totals[c] - others
    return sums


@kernel
def project(
    boxed: Box[Basis], pattern: Ints, commonest: int, terms: Floats, genetic: int, additive: int
) -> Projection:
    """Regress `terms` [pattern, k] on the basis, given `pattern` [subject].

    The first `genetic` of them are tested. The last `additive` are those on which the covariates may depend.
    """
    basis, (patterns, count) = boxed.content, terms.shape
    sums, tested = _sum_by_pattern(basis, pattern, patterns, commonest), basis.squares.shape[1]
    first = 2 + basis.adjusted
    score, variance = np.zeros(tested * genetic), np.zeros((tested * genetic, tested * genetic))
    dependence = np.zeros((basis.adjusted, 2))
    for s in range(2):
        if basis.ranks[s] == 0:
            continue
        # The sums of each column times T, and of T T'. T is centred, by the stratum's column of ones.
        products, squares = np.zeros((count, sums.shape[1])), np.zeros((count, count))
        for p in range(patterns):
            if sums[p, s] > 0:
                for a in range(count):
                    for c in range(0, sums.shape[1], WIDTH):
                        add_to(products, a, c, terms[p, a] * load(sums, p, c))
                    for b in range(count):
                        squares[a, b] += sums[p, s] * terms[p, a] * terms[p, b]
        for a in range(count):
            for b in range(count):
                squares[a, b] -= products[a, s] * products[b, s] / basis.totals[s]
        for a in range(genetic):
            for j in range(tested):
                score[j * genetic + a] += products[a, first + j]
            for b in range(genetic):
                left = squares[a, b]
                for c in range(2, first):
                    left -= products[a, c] * products[b, c]
                left /= max(basis.totals[s] - basis.ranks[s], 1.0)
                for j in range(tested):
                    for k in range(tested):
                        variance[j * genetic + a, k * genetic + b] += basis.squares[s, j, k] * left

        covariance, varying, skipped = np.empty((additive, additive)), 0, count - additive
        for a in range(additive):
            for b in range(additive):
                covariance[a, b] = squares[skipped + a, skipped + b] / max(basis.totals[s] - 1, 1.0)
            varying += covariance[a, a] > _CONSTANT
            covariance[a, a] = covariance[a, a] if covariance[a, a] > _CONSTANT else 1.0
        precision, row = invert(covariance), np.empty(additive)
        for r in range(basis.adjusted):
            for a in range(additive):
                row[a] = dot(basis.dependence[s, r], products[skipped + a])
            for a in range(additive):
                dependence[r, 0] += row[a] * dot(precision[a], row)
            dependence[r, 1] += varying * (dot(basis.dependence[s, r], basis.dependence[s, r]) > 0)
    return Projection(score, variance, dependence, sums)
