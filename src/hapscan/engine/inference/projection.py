"""The sums of a score test: a unit's expected terms, regressed on columns that are fixed for the analysis.

Near β = ζ = 0, each test of each design asks whether the terms T go with some columns a, given others. The
score is U = Σ_i a_i ⊗ T_i. Its variance over genotypes is V = Σ_g (A'ΦA)_g ⊗ S_g, where S_g is the covariance
of T that the other columns leave in group g. Its slope in β is I = Σ_g J_g ⊗ S_g, so β is about I⁻¹U.
"""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.inference.basis import Basis
from hapscan.engine.numerics.elimination import eliminate, invert
from hapscan.engine.numerics.jit import Box, as_bool, as_int, inlined, kernel, unsigned
from hapscan.engine.numerics.lanes import WIDTH, add_to, load, padded
from hapscan.engine.numerics.vector_math import dot

_CONSTANT = 1e-9  # The variance under which a term does not vary among the subjects of a ploidy.


class Stack(NamedTuple):
    """The expected terms of several units."""

    pattern: Ints  # [unit, subject]
    commonest: Ints  # [unit]: a pattern that many have.
    terms: Floats  # Each unit's [pattern, k], end to end.
    # [unit, 4]: its patterns and k. Then how many of the first terms are tested, and on how many of the last
    # the covariates may depend.
    shapes: Ints


class Projection(NamedTuple):
    """One unit on a `Basis`."""

    score: Floats  # [1, tested × genetic]
    variance: Floats  # [tested × genetic, tested × genetic]
    information: Floats
    left: Floats  # [genetic, genetic]: the squares of T that the adjusted columns leave.
    dependence: Floats  # [2, row of `Basis.dependence`]: its χ² and degrees of freedom.
    products: Floats  # [group, term, column]


class OneStep(NamedTuple):
    """The tests and estimates that follow from a `Projection`."""

    statistics: Floats  # Main, interaction and joint.
    least: float  # The least square of a term that the others and the adjusted columns leave.
    main: Floats  # [1 + genetic, genetic]: β, and then its covariance.
    interaction: Floats
    joint: Floats  # [k, tested × genetic]: the combinations of the score that the joint test takes.
    efficient: Floats  # The same for the interactions, given the main effects.


class Scored(NamedTuple):
    """What is reported of several units, each along the first axis. Matrices have room for the largest."""

    statistics: Floats
    least: Floats
    dependence: Floats
    main: Floats
    interaction: Floats


@kernel
def _sum_by_pattern(basis: Basis, pattern: Ints, patterns: int, commonest: int) -> Floats:
    """[group × pattern, column]. The commonest pattern is what the others leave, which spares its rows."""
    groups, width = basis.totals.shape
    rows, count, sums = np.empty(len(pattern) + 1, np.int64), 0, np.zeros((groups * patterns, width))
    for i in range(len(pattern)):
        rows[unsigned(count)] = i
        count += pattern[i] != commonest
    for k in range(count):
        i = rows[k]
        cell = basis.group[unsigned(i)] * patterns + pattern[unsigned(i)]
        for c in range(0, width, WIDTH):
            add_to(sums, cell, c, load(basis.columns, i, c))
    for g in range(groups):
        for c in range(0, width, WIDTH):
            rest = load(basis.totals, g, c)
            for p in range(patterns):
                rest -= load(sums, g * patterns + p, c)
            add_to(sums, g * patterns + commonest, c, rest)
    return sums


@kernel
def _moments(basis: Basis, pattern: Ints, commonest: int, terms: Floats, count: int) -> tuple[Floats, Floats]:
    """In each group, the `count` terms' products with the columns, and with those up to themselves."""
    patterns, (groups, width) = len(terms) // count, basis.totals.shape
    products, squares = np.zeros((groups, count, width)), np.zeros((groups, count, padded(count)))
    if groups * patterns > len(pattern):  # Hardly two subjects are alike, as with dosages.
        for i in range(len(pattern)):
            g, first = basis.group[i], pattern[i] * count
            for a in range(count):
                term = terms[unsigned(first + a)]
                for c in range(0, width, WIDTH):
                    add_to(products, g, a, c, term * load(basis.columns, i, c))
                for b in range(a + 1):
                    add_to(squares, g, a, b, term * terms[unsigned(first + b)])
        return products, squares
    sums = _sum_by_pattern(basis, pattern, patterns, commonest)
    own, present = np.zeros(padded(count)), np.empty(count + 1, np.int64)
    for p in range(patterns):
        found = 0
        for a in range(count):
            own[a], present[unsigned(found)] = terms[unsigned(p * count + a)], a
            found += own[a] != 0
        for g in range(groups):
            subjects = sums[unsigned(g * patterns + p), 0]
            for k in range(found if subjects > 0 else 0):
                a, term = present[k], own[unsigned(present[k])]
                for c in range(0, width, WIDTH):
                    add_to(products, g, a, c, term * load(sums, g * patterns + p, c))
                for b in range(0, a + 1, WIDTH):
                    add_to(squares, g, a, b, term * subjects * load(own, b))
    return products, squares


@kernel
def _dependence(basis: Basis, products: Floats, squares: Floats, additive: int) -> Floats:
    """Each row's χ², for the last `additive` terms, with their whole variance in each ploidy."""
    groups, count, _ = products.shape
    found, skipped = np.zeros((2, basis.rows.shape[1])), count - additive
    for ploidy in range(2):
        rows, covariance = np.zeros((basis.rows.shape[1], additive)), np.zeros((additive, additive))
        total, size, varying = np.zeros(additive), 0.0, 0
        for g in range(groups):
            if basis.haploid[g] == ploidy:
                size += basis.totals[g, 0]
                for a in range(additive):
                    total[a] += products[g, skipped + a, 0]
                    for b in range(a + 1):
                        covariance[a, b] += squares[g, skipped + a, skipped + b]
                    for r in range(len(rows)):
                        rows[r, a] += dot(basis.dependence[g, r], products[g, skipped + a])
        if size < 2:
            continue
        for a in range(additive):
            for b in range(a + 1):
                covariance[a, b] = (covariance[a, b] - total[a] * total[b] / size) / (size - 1)
                covariance[b, a] = covariance[a, b]
            varying += covariance[a, a] > _CONSTANT
            covariance[a, a] = covariance[a, a] if covariance[a, a] > _CONSTANT else 1.0
        precision = invert(covariance)
        for r in range(len(rows)):
            found[1, r] += varying * basis.rows[ploidy, r]
            for a in range(additive):
                found[0, r] += rows[r, a] * dot(precision[a], rows[r])
    return found


@kernel
def _project(
    basis: Basis, pattern: Ints, commonest: int, terms: Floats, count: int, genetic: int, additive: int
) -> Projection:
    products, squares = _moments(basis, pattern, commonest, terms, count)
    groups, width = basis.totals.shape
    dependence = _dependence(basis, products, squares, additive)

    first, tested, freedom = 1 + basis.adjusted, basis.squares.shape[1], 0.0
    score, slopes = np.zeros((1, tested * genetic)), np.zeros((genetic, width))
    for g in range(groups):
        freedom += basis.freedom[g]
        for a in range(genetic):
            for c in range(1, first):
                slopes[a, c] += products[g, a, c]
            for j in range(tested):
                score[0, j * genetic + a] += products[g, a, first + j]
    # The squares of T - mean - slopes × columns, in each group and in all.
    half, left = np.zeros((genetic, width)), np.zeros((genetic, genetic))
    for g in range(groups):
        for a in range(genetic):
            mean = products[g, a, 0] / basis.totals[g, 0]
            for c in range(1, first):
                half[a, c] = (
                    products[g, a, c] - mean * basis.totals[g, c] - dot(basis.gram[g, c], slopes[a]) / 2
                )
            for b in range(a + 1):
                squares[g, a, b] -= (
                    mean * products[g, b, 0] + dot(slopes[a], half[b]) + dot(slopes[b], half[a])
                )
                squares[g, b, a] = squares[g, a, b]
                left[a, b] += squares[g, a, b]
                left[b, a] = left[a, b]
    size = tested * genetic
    variance, information = np.zeros((size, size)), np.zeros((size, size))
    for g in range(groups):
        for a in range(genetic):
            for b in range(genetic):
                # One average subject joins each group, which may have no carrier of a term.
                covariance = (squares[g, a, b] + left[a, b] / freedom) / (basis.freedom[g] + 1)
                for j in range(tested):
                    for k in range(tested):
                        variance[j * genetic + a, k * genetic + b] += basis.squares[g, j, k] * covariance
                        information[j * genetic + a, k * genetic + b] += (
                            basis.information[g, j, k] * covariance
                        )
    return Projection(score, variance, information, left, dependence, products)


@kernel
def _combine(rows: Floats, score: Floats, variance: Floats) -> Floats:
    """[1 + k, k]: the combinations `rows` [k, first scores] of the score, and then their covariance."""
    out, half = np.empty((1 + len(rows), len(rows))), np.empty(rows.shape[1])
    for a in range(len(rows)):
        out[0, a] = dot(score[0], rows[a])
        for c in range(len(half)):
            half[c] = dot(variance[c], rows[a])
        for b in range(a + 1):
            out[1 + a, b] = out[1 + b, a] = dot(half, rows[b])
    return out


@kernel
def _statistic(combined: Floats) -> float:
    """The χ² of what `_combine` gives, or NaN if the covariance is singular."""
    size = combined.shape[1]
    bordered = np.zeros((size + 1, padded(size + 1)))
    for a in range(size):
        bordered[a, size] = bordered[size, a] = combined[0, a]
        for b in range(size):
            bordered[a, b] = -combined[1 + a, b]
    return float(bordered[size, size]) if eliminate(bordered, size, as_bool(False)) else np.nan


@kernel
def one_step(score: Floats, variance: Floats, information: Floats, left: Floats, pools: Floats) -> OneStep:
    """From the parts of a `Projection`. Each row of `pools` [k, genetic] marks terms with one interaction."""
    genetic, size = len(left), len(variance)
    main, least, precision = np.empty((genetic, genetic)), np.inf, invert(left)
    for a in range(genetic):
        least = min(least, 1 / precision[a, a]) if precision[a, a] > 0 else 0.0
        for b in range(genetic):
            main[a, b] = information[a, b]
    main, count = invert(main), (size // genetic - 1) * len(pools)
    joint, efficient = np.zeros((genetic + count, size)), np.zeros((count, size))
    for a in range(genetic):
        joint[a, a] = 1.0
        for k in range(count):
            place, weight = (1 + k // len(pools)) * genetic + a, pools[k % len(pools), a]
            joint[genetic + k, place] = efficient[k, place] = weight
            for b in range(genetic if weight else 0):
                for c in range(genetic):
                    efficient[k, c] -= weight * information[place, b] * main[b, c]
    of_main, statistics = _combine(main, score, variance), np.empty(3)
    statistics[0], statistics[1] = _statistic(of_main), _statistic(_combine(efficient, score, variance))
    statistics[2] = _statistic(_combine(joint, score, variance))
    return OneStep(
        statistics, least, of_main, _combine(invert(information), score, variance), joint, efficient
    )


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for a in range(source.shape[0]):
        for b in range(source.shape[1]):
            target[a, b] = source[a, b]


@kernel
def score_units(
    boxed: Box[Basis], pattern: Ints, commonest: Ints, terms: Floats, shapes: Ints, pools: Floats
) -> tuple[Scored, Projection, OneStep]:
    """Regress the terms of a `Stack` on the basis.

    Each row of `pools` [k, genetic] marks terms with one interaction. The last unit's workings follow the
    results, for the tests that are made one unit at a time.
    """
    basis, units, most = boxed.content, len(shapes), pools.shape[1]
    size = basis.squares.shape[1] * most
    scored = Scored(
        np.empty((units, 3)),
        np.empty(units),
        np.empty((units, 2, basis.rows.shape[1])),
        np.empty((units, 1 + most, most)),
        np.empty((units, 1 + size, size)),
    )
    u = stop = as_int(0)
    while True:
        count, genetic = shapes[u, 1], shapes[u, 2]
        start, stop = stop, stop + shapes[u, 0] * count
        found = _project(basis, pattern[u], commonest[u], terms[start:stop], count, genetic, shapes[u, 3])
        step = one_step(found.score, found.variance, found.information, found.left, pools[:genetic])
        for k in range(3):
            scored.statistics[u, k] = step.statistics[k]
        scored.least[u] = step.least
        _copy(found.dependence, scored.dependence[u])
        _copy(step.main, scored.main[u])
        _copy(step.interaction, scored.interaction[u])
        u += 1
        if u == units:
            return scored, found, step
