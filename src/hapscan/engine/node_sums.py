"""Sums over subjects of -log D and its derivatives, from a and b at the `nodes`."""

import numpy as np

from hapscan.arrays import Floats
from hapscan.engine.derivatives import Derivatives
from hapscan.engine.jit import as_bool, kernel, loop
from hapscan.engine.nodes import POINTS, Stretches
from hapscan.engine.vector_math import add_products, at, exp, log

_BLOCK = 256

# Rows of the sums at the nodes, each over subjects of the node's share of: 1/D, e/D, 1/D², e²/D² and
# then x e/D² for each covariate, where e = exp(α'x) and the first covariate is 1.
_PLAIN, _SCALED, _PLAIN_SQUARE, _SCALED_SQUARE, _MIXED = range(5)


@loop
def _weigh_block(
    out: Derivatives,
    x: Floats,
    stretches: Stretches,
    totals: Floats,
    node: int,
    points: int,
    first: int,
    width: int,
    weights: Floats,
    basis: Floats,
    covariate: Floats,
    work: Floats,
) -> float:
    covariates, nodes = stretches.covariates.shape[0], stretches.nodes[-1]
    for i in range(width):
        work[0, i] = work[1, i] = work[2, i] = 0.0
    for k in range(points):
        plain, scaled = totals[node + k, 0], totals[nodes + node + k, 0] if covariates else 0.0
        for i in range(width):
            share = basis[k, i] = stretches.basis[k, at(first, i)]
            work[0, i] += plain * share
            work[1, i] += scaled * share
    for j in range(covariates):
        coefficient = x[j]
        for i in range(width):
            covariate[j, i] = stretches.covariates[j, at(first, i)]
            work[2, i] += coefficient * covariate[j, i]
    for i in range(width if covariates else 0):
        work[2, i] = exp(work[2, i])
    for i in range(width):
        weights[_PLAIN, i] = stretches.counts[at(first, i)]
    value, invalid = 0.0, 0
    for i in range(width):
        total = work[0, i] + work[2, i] * work[1, i]
        invalid += not 1e-290 < total < 1e290
        value -= weights[_PLAIN, i] * log(total)
        work[0, i] = 1 / total
    for i in range(width):
        weights[_PLAIN, i] *= work[0, i]
        weights[_PLAIN_SQUARE, i] = weights[_PLAIN, i] * work[0, i]
    for i in range(width):
        weights[_SCALED, i] = weights[_PLAIN, i] * work[2, i]
        weights[_SCALED_SQUARE, i] = weights[_PLAIN_SQUARE, i] * work[2, i] * work[2, i]
    for j in range(covariates):
        slope = 0.0
        for i in range(width):
            weights[_MIXED + j, i] = weights[_PLAIN_SQUARE, i] * work[2, i] * covariate[j, i]
            slope += weights[_SCALED, i] * work[1, i] * covariate[j, i]
        out.gradient[j] -= slope
    for i in range(width):
        work[0, i] = weights[_SCALED, i] * work[1, i] * (work[2, i] * work[1, i] * work[0, i] - 1)
    for j in range(covariates):
        for i in range(width):
            work[3 + j, i] = work[0, i] * covariate[j, i]
    return np.nan if invalid else value


@kernel
def weigh_nodes(
    out: Derivatives, x: Floats, stretches: Stretches, totals: Floats
) -> tuple[float, Floats, Floats]:
    """Given a and then b at the nodes, add the derivatives of -Σ log D in α alone.

    Returns -Σ log D, its derivatives with respect to `totals`, and the sums for `add_node_squares`.
    """
    covariates, nodes, room = stretches.covariates.shape[0], stretches.nodes[-1], _BLOCK + 4
    sums, square = np.zeros((nodes, _MIXED + covariates)), np.zeros((covariates, covariates))
    weights, basis = np.empty((_MIXED + covariates, room)), np.empty((POINTS, room))
    covariate, work = np.empty((covariates, room)), np.empty((3 + covariates, room))
    value = 0.0
    for s in range(len(stretches.rows) - 1):
        node, stop = stretches.nodes[s], stretches.rows[s + 1]
        points = stretches.nodes[s + 1] - node
        for first in range(stretches.rows[s], stop, _BLOCK):
            width = min(_BLOCK, stop - first)
            value += _weigh_block(
                out, x, stretches, totals, node, points, first, width, weights, basis, covariate, work
            )
            add_products(sums[node:], basis, points, weights, _MIXED + covariates, width, as_bool(False))
            add_products(square, work[3:], covariates, covariate, covariates, width, as_bool(True))
    for j in range(covariates):
        for k in range(j + 1):
            out.half[j, k] += square[j, k] * (0.5 if j == k else 1.0)
    slopes = np.empty(len(totals))
    for row in range(len(totals)):
        slopes[row] = -sums[row, _PLAIN] if row < nodes else -sums[row - nodes, _SCALED]
    return value, slopes, sums


@kernel
def add_node_squares(out: Derivatives, totals: Floats, gradients: Floats, sums: Floats) -> None:
    """Add Σ ∇D ∇D' / D², and the mixed derivatives of α, given the gradients of a and b."""
    nodes, dense = len(sums), len(out.gradient)
    weighted = np.empty((len(totals), dense))
    for g in range(nodes):
        if len(totals) == nodes:
            for a in range(dense):
                weighted[g, a] = sums[g, _PLAIN_SQUARE] * gradients[g, a]
            continue
        for a in range(dense):
            plain, scaled = gradients[g, a], gradients[nodes + g, a]
            weighted[g, a] = sums[g, _PLAIN_SQUARE] * plain + sums[g, _MIXED] * scaled
            weighted[nodes + g, a] = sums[g, _MIXED] * plain + sums[g, _SCALED_SQUARE] * scaled
        for j in range(sums.shape[1] - _MIXED):
            by_plain, by_scaled = (
                sums[g, _MIXED + j] * totals[nodes + g, 0],
                sums[g, _MIXED + j] * totals[g, 0],
            )
            for a in range(dense):
                out.half[j, a] += by_plain * gradients[g, a] - by_scaled * gradients[nodes + g, a]
    square = np.dot(gradients.T, weighted)
    for a in range(dense):
        for b in range(dense):
            out.half[a, b] += 0.5 * square[a, b]


@kernel
def expand_scores(stretches: Stretches, x: Floats, totals: Floats, gradients: Floats) -> Floats:
    """The gradient of -log D for a rare disease, with a column for each row of the stretches."""
    nodes, covariates, size = stretches.nodes[-1], stretches.covariates, len(stretches.counts)
    scores, (plain, scaled, factor) = np.zeros((gradients.shape[1], size)), np.zeros((3, size))
    for j in range(covariates.shape[0]):
        for i in range(size):
            factor[i] += x[j] * covariates[j, i]
    for i in range(size):
        factor[i] = exp(factor[i])
    for s in range(len(stretches.rows) - 1):
        rows = range(at(stretches.rows[s], 0), at(stretches.rows[s + 1], 0))
        for g in range(stretches.nodes[s], stretches.nodes[s + 1]):
            basis, a, b = stretches.basis[g - stretches.nodes[s]], totals[g, 0], totals[nodes + g, 0]
            for row in rows:
                plain[row] += a * basis[row]
                scaled[row] += b * basis[row]
            for parameter in range(gradients.shape[1]):
                a, b = gradients[g, parameter], gradients[nodes + g, parameter]
                if a != 0 or b != 0:
                    for row in rows:
                        scores[parameter, row] += basis[row] * (a + factor[row] * b)
    for i in range(size):
        plain[i] = -1 / (plain[i] + factor[i] * scaled[i])
    for parameter in range(gradients.shape[1]):
        for i in range(size if parameter < covariates.shape[0] else 0):
            scores[parameter, i] += factor[i] * scaled[i] * covariates[parameter, i]
        for i in range(size):
            scores[parameter, i] *= plain[i]
    return scores
