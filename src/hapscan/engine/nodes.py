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
from hapscan.engine.jit import kernel

POINTS = 10
_HALF_WIDTH = 0.5  # Of a stretch, in standard deviations.
_STEEPEST = 1.0 / _HALF_WIDTH  # The error of exp(sm) is below 2 (s × half-width / 2)^points / points!.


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
        if len(distinct) <= POINTS or not interpolate:
            own = (rows[values[rows] == value] for value in distinct)
            found += [(same, values[same[:1]], np.ones((1, len(same)))) for same in own]
            continue
        middle, half = (distinct[-1] + distinct[0]) / 2, (distinct[-1] - distinct[0]) / 2
        points = np.polynomial.chebyshev.chebpts1(POINTS)
        vander = np.polynomial.chebyshev.chebvander
        basis = np.linalg.solve(
            vander(points, POINTS - 1).T, vander((values[rows] - middle) / half, POINTS - 1).T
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
            bases.append(np.pad(basis, ((0, POINTS - len(basis)), (0, 0))))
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
