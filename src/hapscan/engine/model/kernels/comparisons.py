"""Conditional logistic likelihoods: what was observed against the alternatives that it might have been.

A case against its pseudo-siblings is Hsu (3). A subject's status against the other status is
ordinary logistic regression. Several imputed copies of the data are fitted side by side.
"""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.numerics.derivatives import Derivatives
from hapscan.engine.numerics.jit import as_bool, as_int, inlined, kernel, unsigned
from hapscan.engine.numerics.lanes import WIDTH, fma, load, padded, splat, store, total
from hapscan.engine.numerics.vector_math import add_products, exp, log

NO_SCORES = np.empty((0, 0, 0))


class Comparisons(NamedTuple):
    """Sets of alternatives, each as its row of the design minus the observed row."""

    differences: Floats  # [copy, alternative, column, set]. One copy serves all imputations.
    columns: Ints  # The coefficient of each column, ascending.
    family: Ints  # Of each set.

    def add(self, out: Derivatives, x: Floats, scores: Floats = NO_SCORES) -> float:
        """Add the derivatives at `x` (copy, coefficient), and any `scores` (copy, coefficient, family)."""
        return _add_comparisons(out, x, self, scores)


@inlined
def _share_out(rows: Floats, beta: Floats, columns: Ints, share: Floats, mean: Floats, sets: int) -> float:
    """Each alternative's probability, and the mean difference. Returns the log-likelihood."""
    alternatives, count = len(rows), len(mean)
    value = splat(0.0)
    for i in range(0, sets, WIDTH):
        whole = splat(1.0)
        for s in range(alternatives):
            eta = splat(0.0)
            for c in range(count):
                eta = fma(beta[unsigned(columns[c])], load(rows, s, c, i), eta)
            odds = exp(eta)
            store(share, s, i, odds)
            whole += odds
        store(share, alternatives, i, whole)
    for i in range(0, sets, WIDTH):
        whole = load(share, alternatives, i)
        value -= log(whole)
        inverse = 1.0 / whole
        for s in range(alternatives):
            store(share, s, i, load(share, s, i) * inverse)
        for c in range(count):
            expected = splat(0.0)
            for s in range(alternatives):
                expected = fma(load(share, s, i), load(rows, s, c, i), expected)
            store(mean, c, i, expected)
    # The sets that fill the last vector have no differences.
    return total(value) + (padded(sets) - sets) * np.log(1.0 + alternatives)


@kernel
def _add_comparisons(out: Derivatives, x: Floats, part: Comparisons, scores: Floats) -> float:
    copies, width = x.shape
    alternatives, sets = part.differences.shape[1], part.differences.shape[3]
    count = 0
    for column in part.columns:
        count += column < width
    room = padded(sets)
    rows, share = np.zeros((alternatives, padded(count), room)), np.empty((alternatives + 1, room))
    mean, scaled = np.empty((count, room)), np.empty((count, room))
    value = 0.0
    for copy in range(copies):
        if copy < len(part.differences):
            for s in range(alternatives):
                for c in range(count):
                    for i in range(sets):
                        rows[s, c, i] = part.differences[copy, s, c, i]
        value += _share_out(rows, x[copy], part.columns, share, mean, sets)
        square = np.zeros((count, padded(count)))
        for s in range(alternatives):
            for c in range(count):
                for i in range(0, sets, WIDTH):
                    store(scaled, c, i, load(share, s, i) * (load(mean, c, i) - load(rows, s, c, i)))
            add_products(square, as_int(0), scaled, rows[s], count, sets, as_bool(True))
        for c in range(count):
            row, slope = copy * width + part.columns[c], splat(0.0)
            for i in range(0, sets, WIDTH):
                slope += load(mean, c, i)
            out.gradient[row] -= total(slope)
            for d in range(c + 1):
                out.half[row, copy * width + part.columns[d]] += square[c, d] * (0.5 if c == d else 1.0)
            if len(scores):
                for i in range(sets):
                    scores[copy, part.columns[c], part.family[i]] -= mean[c, i]
    return value
