"""Conditional logistic likelihoods: what was observed against the alternatives that it might have been.

A case against its pseudo-siblings is Hsu (3). A subject's status against the other status is
ordinary logistic regression. Several imputed copies of the data are fitted side by side.
"""

from typing import NamedTuple

import numpy as np

from hapscan.arrays import Floats, Ints
from hapscan.engine.derivatives import Derivatives
from hapscan.engine.jit import as_bool, kernel, loop
from hapscan.engine.vector_math import add_products, exp, log

NO_SCORES = np.empty((0, 0, 0))


class Comparisons(NamedTuple):
    """Sets of alternatives, each as its row of the design minus the observed row."""

    differences: Floats  # [copy, alternative, column, set]. One copy serves all imputations.
    columns: Ints  # The coefficient of each column, ascending.
    family: Ints  # Of each set.

    def add(self, out: Derivatives, x: Floats, scores: Floats = NO_SCORES) -> float:
        """Add the derivatives at `x` (copy, coefficient), and any `scores` (copy, coefficient, family)."""
        return _add_comparisons(out, x, self, scores)


@loop
def _share_out(
    differences: Floats, beta: Floats, columns: Ints, count: int, share: Floats, mean: Floats
) -> float:
    """Each alternative's probability, and the mean difference. Returns the log-likelihood."""
    alternatives, sets = differences.shape[0], differences.shape[2]
    for i in range(sets):
        share[alternatives, i] = 1.0
    for s in range(alternatives):
        for i in range(sets):
            share[s, i] = 0.0
        for c in range(count):
            coefficient = beta[columns[c]]
            for i in range(sets):
                share[s, i] += coefficient * differences[s, c, i]
        for i in range(sets):
            share[s, i] = exp(share[s, i])
        for i in range(sets):
            share[alternatives, i] += share[s, i]
    value = 0.0
    for i in range(sets):
        value -= log(share[alternatives, i])
        share[alternatives, i] = 1 / share[alternatives, i]
    for s in range(alternatives):
        for i in range(sets):
            share[s, i] *= share[alternatives, i]
        for c in range(count):
            for i in range(sets):
                mean[c, i] = (mean[c, i] if s else 0.0) + share[s, i] * differences[s, c, i]
    return value


@kernel
def _add_comparisons(out: Derivatives, x: Floats, part: Comparisons, scores: Floats) -> float:
    copies, width = x.shape
    alternatives, sets = part.differences.shape[1], part.differences.shape[3]
    count = 0
    for column in part.columns:
        count += column < width
    share, mean, scaled = np.empty((alternatives + 1, sets)), np.empty((count, sets)), np.empty((count, sets))
    value = 0.0
    for copy in range(copies):
        differences = part.differences[min(copy, len(part.differences) - 1)]
        value += _share_out(differences, x[copy], part.columns, count, share, mean)
        square = np.zeros((count, count))
        for s in range(alternatives):
            for c in range(count):
                for i in range(sets):
                    scaled[c, i] = share[s, i] * (mean[c, i] - differences[s, c, i])
            add_products(square, scaled, count, differences[s], count, sets, as_bool(True))
        for c in range(count):
            row, total = copy * width + part.columns[c], 0.0
            for i in range(sets):
                total += mean[c, i]
            out.gradient[row] -= total
            for d in range(c + 1):
                out.half[row, copy * width + part.columns[d]] += square[c, d] * (0.5 if c == d else 1.0)
            for i in range(sets if len(scores) else 0):
                scores[copy, part.columns[c], part.family[i]] -= mean[c, i]
    return value
