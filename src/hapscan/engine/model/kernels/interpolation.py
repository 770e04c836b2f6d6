"""Sums over subjects of -log D and its derivatives, from a and b at the `nodes`."""

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.model.kernels.nodes import MOST_POINTS, Levels, Nodes, span
from hapscan.engine.model.kernels.workspace import BLOCK, ROOM
from hapscan.engine.numerics.derivatives import Derivatives
from hapscan.engine.numerics.jit import as_bool, as_int, inlined, kernel, unsigned
from hapscan.engine.numerics.lanes import WIDTH, add_to, fma, load, padded, splat, store, total
from hapscan.engine.numerics.vector_math import add_products, clear, exp, log, used_columns

# Sums at the nodes, each over subjects of the node's share of: 1/D, 1/D², e/D, e²/D² and then x e/D² for
# each covariate, where e = exp(α'x) and the first covariate is 1.
_PLAIN, _PLAIN_SQUARE, _SCALED, _SCALED_SQUARE, _MIXED = range(5)
_A, _B, _FACTOR, _INVERSE = range(4)  # Rows of a block's `line`: a, b, e and 1/D.


@inlined
def _to_series(series: Floats, levels: Levels, nodes: Nodes, s: int, values: Floats) -> int:
    """The Chebyshev coefficients, [a or b, degree, column], of `values` in a stretch. Returns its points."""
    first, points = nodes.start[s], nodes.start[s + 1] - nodes.start[s]
    transform, sides = levels.chebyshev.transform[points], 2 if len(levels.covariates) else 1
    for side in range(sides):
        for j in range(points):
            for column in range(values.shape[1]):
                coefficient = 0.0
                for k in range(points):
                    coefficient += transform[j, k] * values[nodes.row[side, first + k], column]
                series[side, j, column] = coefficient
    return points


@inlined
def _interpolate(
    line: Floats,
    basis: Floats,
    levels: Levels,
    series: Floats,
    x: Floats,
    nodes: Nodes,
    s: int,
    first: int,
    width: int,
) -> None:
    """Fill in the Chebyshev polynomials and the lines of a block."""
    covariates, points = levels.covariates, nodes.start[s + 1] - nodes.start[s]
    middle, half_width = span(levels, nodes.rows[s], nodes.rows[s + 1])
    for i in range(0, width, WIDTH):
        position = (load(levels.position, first + i) - middle) * (1 / max(half_width, 1e-300))
        before, now, twice = position, splat(1.0), 2.0 * position
        a = b = splat(0.0)
        for j in range(points):
            store(basis, j, i, now)
            a, b = fma(series[0, j, 0], now, a), fma(series[1, j, 0], now, b)
            before, now = now, fma(twice, now, -1.0 * before)
        store(line, _A, i, a)
        store(line, _B, i, b)
    for i in range(0, width, WIDTH):
        eta = splat(0.0)
        for j in range(len(covariates)):
            eta = fma(x[j], load(covariates, j, first + i), eta)
        factor = exp(eta) if len(covariates) else eta
        store(line, _FACTOR, i, factor)
        store(line, _INVERSE, i, 1.0 / fma(factor, load(line, _B, i), load(line, _A, i)))


@inlined
def _weigh(
    gradient: Floats, weights: Floats, work: Floats, line: Floats, levels: Levels, first: int, width: int
) -> float:
    """Fill in the terms of the sums at the nodes, and of α's derivatives. Returns -Σ log D."""
    covariates, room = levels.covariates, len(work) // 2
    value = splat(0.0)
    for i in range(0, width, WIDTH):
        value = fma(load(levels.counts, first + i), log(load(line, _INVERSE, i)), value)
    for i in range(0, width, WIDTH):
        inverse = load(line, _INVERSE, i)
        plain, share = load(levels.counts, first + i) * inverse, load(line, _FACTOR, i) * inverse
        scaled, mixed = plain * load(line, _FACTOR, i), plain * share
        store(weights, _PLAIN, i, plain)
        store(weights, _PLAIN_SQUARE, i, plain * inverse)
        store(weights, _SCALED, i, scaled)
        store(weights, _SCALED_SQUARE, i, scaled * share)
        curve = -1.0 * mixed * load(line, _A, i) * load(line, _B, i)
        for j in range(len(covariates)):
            covariate = load(covariates, j, first + i)
            store(weights, _MIXED + j, i, mixed * covariate)
            store(work, j, i, covariate)
            store(work, room + j, i, curve * covariate)
        store(line, _B, i, scaled * load(line, _B, i))
    for j in range(len(covariates)):
        slope = splat(0.0)
        for i in range(0, width, WIDTH):
            slope = fma(load(line, _B, i), load(work, j, i), slope)
        gradient[j] -= total(slope)
    return total(value)


@kernel
def weigh_nodes(
    out: Derivatives, x: Floats, levels: Levels, nodes: Nodes, totals: Floats
) -> tuple[float, Floats]:
    """Given a and b in `totals` [row of the nodes, 1], add the derivatives of -Σ log D in α alone.

    Returns -Σ log D and the sums at the nodes. The counts of the nodes' rows become its slopes in `totals`.
    """
    covariates = as_int(len(levels.covariates))
    columns, room = padded(_MIXED + covariates), padded(covariates)
    sums, moments = np.zeros((nodes.start[-1], columns)), np.empty((MOST_POINTS, columns))
    square, series = np.zeros((room, room)), np.zeros((2, MOST_POINTS, 1))
    line, basis = np.empty((4, ROOM)), np.empty((MOST_POINTS, ROOM))
    weights, work = np.empty((columns, ROOM)), np.empty((2 * room, ROOM))
    value = 0.0
    for s in range(len(nodes.rows) - 1):
        points = _to_series(series, levels, nodes, s, totals)
        clear(moments[:points], columns)
        for first in range(nodes.rows[s], nodes.rows[s + 1], BLOCK):
            width = min(BLOCK, nodes.rows[s + 1] - first)
            _interpolate(line, basis, levels, series, x, nodes, s, first, width)
            value += _weigh(out.gradient, weights, work, line, levels, first, width)
            add_products(moments, as_int(0), basis[:points], weights, columns, width, as_bool(False))
            add_products(
                square, as_int(0), work[room : room + covariates], work, covariates, width, as_bool(True)
            )
        for k in range(points):
            node = nodes.start[s] + k
            for column in range(0, columns, WIDTH):
                share = splat(0.0)
                for j in range(points):
                    share = fma(levels.chebyshev.transform[points, j, k], load(moments, j, column), share)
                store(sums, node, column, share)
            nodes.subjects.counts[nodes.row[0, node]] = -sums[node, _PLAIN]
            if covariates:
                nodes.subjects.counts[nodes.row[1, node]] = -sums[node, _SCALED]
    for j in range(covariates):
        for k in range(j + 1):
            out.half[j, k] += square[j, k] * (0.5 if j == k else 1.0)
    return value, sums


@kernel
def add_node_squares(
    out: Derivatives,
    nodes: Nodes,
    totals: Floats,
    gradients: Floats,
    sums: Floats,
    covariates: int,
    factored: bool,
) -> Floats:
    """Add Σ ∇D ∇D' / D², and the mixed derivatives of α, given the `gradients` [row, dense] of a and b.

    If `factored`, the part that comes through a is not added, but returned as `Derivatives.nodes`.
    """
    size, dense = len(sums), len(out.gradient)
    first, stop = size * factored, size * (2 if covariates else 1)
    # The Hessian has left' right, where the left has ∇a and then ∇b.
    left, right = np.zeros((2 * size, dense + 1)), np.zeros((2 * size, dense + 1))
    for node in range(size):
        plain, scaled = gradients[nodes.row[0, node]], gradients[nodes.row[1 if covariates else 0, node]]
        by_a, by_b = 0.0 if factored else sums[node, _PLAIN_SQUARE], sums[node, _MIXED] if covariates else 0.0
        for p in range(dense):
            left[node, p], right[node, p] = plain[p], by_a * plain[p] + by_b * scaled[p]
        by_a, by_b = 0.0 if factored else by_b, sums[node, _SCALED_SQUARE]
        if covariates:
            for p in range(dense):
                left[size + node, p], right[size + node, p] = scaled[p], by_a * plain[p] + by_b * scaled[p]
        for j in range(covariates):
            by_a = sums[node, _MIXED + j] * totals[nodes.row[1, node], 0]
            by_b = -sums[node, _MIXED + j] * totals[nodes.row[0, node], 0]
            if factored:
                right[node, j], by_a = by_a, 0.0
            for p in range(dense):
                out.half[j, p] += by_a * plain[p] + by_b * scaled[p]
    used, taken = used_columns(left[first:stop])
    product = np.dot(taken.T, right[first:stop])
    for a in range(len(used)):
        product[a, used[a]] *= 0.5
        for b in range(a + 1):
            add_to(out.half, used[a], used[b], product[a, unsigned(used[b])])
    for node in range(first):
        for p in range(dense):
            left[size + node, p] = right[node, p]
        left[size + node, dense] = sums[node, _PLAIN_SQUARE]
    return left[: 2 * first]


@kernel
def expand_scores(levels: Levels, nodes: Nodes, x: Floats, totals: Floats, gradients: Floats) -> Floats:
    """The gradient of -log D, as [dense, row of the levels]."""
    dense, covariates = gradients.shape[1], levels.covariates
    scores = np.zeros((dense, len(levels.counts)))
    series, slopes = np.zeros((2, MOST_POINTS, 1)), np.zeros((2, MOST_POINTS, dense))
    line, basis = np.empty((4, ROOM)), np.empty((MOST_POINTS, ROOM))
    for s in range(len(nodes.rows) - 1):
        points = _to_series(series, levels, nodes, s, totals)
        _to_series(slopes, levels, nodes, s, gradients)
        for first in range(nodes.rows[s], nodes.rows[s + 1], BLOCK):
            width = min(BLOCK, nodes.rows[s + 1] - first)
            _interpolate(line, basis, levels, series, x, nodes, s, first, width)
            for p in range(dense):
                for i in range(0, width, WIDTH):
                    a = b = splat(0.0)
                    if p < len(covariates):
                        b = load(line, _B, i) * load(covariates, p, first + i)
                    else:
                        for j in range(points):
                            a = fma(slopes[0, j, p], load(basis, j, i), a)
                            b = fma(slopes[1, j, p], load(basis, j, i), b)
                    slope = fma(load(line, _FACTOR, i), b, a)
                    store(scores, p, first + i, -1.0 * slope * load(line, _INVERSE, i))
    return scores
