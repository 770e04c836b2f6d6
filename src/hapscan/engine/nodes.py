"""The normaliser, Σ log D_i, without a sum over classes for every subject.

For a rare disease and for the prospective designs, D_i = a(m_i) + exp(α'x_i) b(m_i), where m_i
holds just the tilted and interacting covariates. So a and b, which sum over the classes, are
evaluated at a few *nodes*: the distinct values of m or, along one continuous covariate, Chebyshev
points. a and b are sums of exponentials, and short stretches of them are polynomials to within
1e-9. Nothing is discretised, and `resolves` says when a slope is too steep for that bound.
"""

from typing import Any, NamedTuple

import numpy as np

from hapscan.arrays import Bools, Floats, Ints
from hapscan.engine.cells import Loadings
from hapscan.engine.derivatives import Derivatives
from hapscan.engine.jit import as_bool, kernel, loop
from hapscan.engine.vector_math import add_products, at, exp, log

_POINTS = 10
_HALF_WIDTH = 0.5  # Of a stretch, in standard deviations.
_STEEPEST = 1.0 / _HALF_WIDTH  # The error of exp(sm) is below 2 (s × half-width / 2)^points / points!.
_BLOCK = 256

# Rows of the sums at the nodes, each over subjects of the node's share of: 1/D, e/D, 1/D², e²/D² and
# then x e/D² for each covariate, where e = exp(α'x) and the first covariate is 1.
_PLAIN, _SCALED, _PLAIN_SQUARE, _SCALED_SQUARE, _MIXED = range(5)


class Stretches(NamedTuple):
    """Stretch s has the rows `rows[s]:rows[s + 1]` and the nodes `nodes[s]:nodes[s + 1]`."""

    rows: Ints
    nodes: Ints
    basis: Floats  # [k, row]: the weight of the stretch's k-th node.
    covariates: Floats  # Empty where b is absent.
    counts: Floats


class Nodes(NamedTuple):
    """Nodes for one set of features."""

    stretches: Stretches
    features: Floats
    diploid: int  # The diploid subjects' nodes come first.
    continuous: Bools  # The features that are interpolated.
    row: Ints  # Of each profile, in the stretches.


def _split(values: Floats, interpolate: bool) -> list[tuple[Ints, Floats, Floats]]:
    """Stretches of one covariate: each one's rows, nodes and basis."""
    stretch = np.floor((values - values.min()) / (2 * _HALF_WIDTH))
    found: list[tuple[Ints, Floats, Any]] = []
    for label in np.unique(stretch):
        rows = np.flatnonzero(stretch == label)
        distinct = np.unique(values[rows])
        if len(distinct) <= _POINTS or not interpolate:
            own = (rows[values[rows] == value] for value in distinct)
            found += [(same, values[same[:1]], np.ones((1, len(same)))) for same in own]
            continue
        middle, half = (distinct[-1] + distinct[0]) / 2, (distinct[-1] - distinct[0]) / 2
        points = np.polynomial.chebyshev.chebpts1(_POINTS)
        vander = np.polynomial.chebyshev.chebvander
        basis = np.linalg.solve(
            vander(points, _POINTS - 1).T, vander((values[rows] - middle) / half, _POINTS - 1).T
        )
        found.append((rows, middle + half * points, basis))
    return found


def place_nodes(features: Floats, covariates: Floats, haploid: Bools, count: Floats) -> Nodes | None:
    """Nodes for these profiles, or None if they would be no cheaper than the profiles themselves."""
    table, which = np.unique(np.vstack([haploid, features, covariates]), axis=1, return_inverse=True)
    count, stop = np.bincount(which, count).astype(float), 1 + len(features)
    keys, covariates = table[:stop], table[stop:]
    most = max(table.shape[1] // 3, 64)
    widest = keys[np.argmax([len(np.unique(row)) for row in keys])]
    is_widest = (keys == widest).all(axis=1)
    is_widest[0] = False
    levels, level = np.unique(keys[~is_widest], axis=1, return_inverse=True)
    if levels.shape[1] > most:
        return None

    order: list[Ints] = []
    at_nodes, bases = [], []
    for index in range(levels.shape[1]):
        members = np.flatnonzero(level == index)
        for rows, points, basis in _split(widest[members], interpolate=is_widest.any()):
            order.append(members[rows])
            at_nodes.append(np.where(is_widest[:, None], points, keys[:, members[:1]]))
            bases.append(np.pad(basis, ((0, _POINTS - len(basis)), (0, 0))))
    nodes, rows = np.hstack(at_nodes), np.concatenate(order)
    if nodes.shape[1] > most:
        return None
    stretches = Stretches(
        np.cumsum([0] + [len(part) for part in order]),
        np.cumsum([0] + [part.shape[1] for part in at_nodes]),
        np.ascontiguousarray(np.hstack(bases)),
        np.ascontiguousarray(covariates[:, rows]),
        count[rows],
    )
    interpolates = bool(np.any(np.diff(stretches.nodes) > 1))
    return Nodes(
        stretches,
        np.ascontiguousarray(nodes[1:]),
        int(np.sum(nodes[0] == 0)),
        is_widest[1:] & interpolates,
        np.argsort(rows)[which],
    )


@kernel
def resolves(continuous: Bools, loadings: Loadings, x: Floats) -> bool:
    """Whether every class's slope along the interpolated covariate is within the error bound."""
    for c in range(loadings.load.shape[0]):
        slope = 0.0
        for f in range(len(continuous)):
            for k in range(loadings.load.shape[2] if continuous[f] else 0):
                slope += loadings.load[c, f, k] * x[loadings.parameter[c, f, k]]
            if (f + 1 == loadings.tilts or f + 1 == len(continuous)) and abs(slope) > _STEEPEST:
                return False
    return True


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
    value, invalid = 0.0, 0
    for i in range(width):
        total = work[0, i] + work[2, i] * work[1, i]
        invalid += not 1e-290 < total < 1e290
        value -= stretches.counts[at(first, i)] * log(total)
        work[0, i] = 1 / total
    for i in range(width):
        weights[_PLAIN, i] = stretches.counts[at(first, i)] * work[0, i]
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
    weights, basis = np.empty((_MIXED + covariates, room)), np.empty((_POINTS, room))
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
    """The gradient of -log D at each row of the stretches, for a rare disease."""
    nodes, covariates = stretches.nodes[-1], stretches.covariates
    scores = np.zeros((len(stretches.counts), gradients.shape[1]))
    for s in range(len(stretches.rows) - 1):
        first, points = stretches.nodes[s], stretches.nodes[s + 1] - stretches.nodes[s]
        for row in range(stretches.rows[s], stretches.rows[s + 1]):
            plain = scaled = offset = 0.0
            for j in range(covariates.shape[0]):
                offset += x[j] * covariates[j, row]
            for k in range(points):
                plain += stretches.basis[k, row] * totals[first + k, 0]
                scaled += stretches.basis[k, row] * totals[nodes + first + k, 0]
            factor = exp(offset)
            inverse = -1 / (plain + factor * scaled)
            for k in range(points):
                share = stretches.basis[k, row] * inverse
                for a in range(gradients.shape[1]):
                    scores[row, a] += share * (
                        gradients[first + k, a] + factor * gradients[nodes + first + k, a]
                    )
            for j in range(covariates.shape[0]):
                scores[row, j] += inverse * factor * scaled * covariates[j, row]
    return scores
