"""Probabilities of patterns and classes, as sums of products of parameters."""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.model.kernels.cells import Entries
from hapscan.engine.numerics.jit import kernel
from hapscan.engine.numerics.polynomial import ONE, Polynomials


class Monomials(NamedTuple):
    """Terms of the probability of each pattern and class."""

    pattern: Ints  # [row], as are the next two.
    klass: Ints
    coefficient: Floats
    factors: Ints  # [row, degree]: indices of parameters, or ONE.

    def take(self, rows: Ints) -> "Monomials":
        return Monomials(
            self.pattern[rows], self.klass[rows], self.coefficient[rows], self.factors.take(rows, axis=0)
        )

    def times(self, sign: float, first: int = ONE, second: int = ONE) -> "Monomials":
        """Each multiplied by `sign` and by up to two parameters. The degree always grows by two."""
        wider = np.hstack([self.factors, np.tile([first, second], (len(self.klass), 1))])
        return self._replace(coefficient=sign * self.coefficient, factors=wider)

    def by_class(self, x: Floats, classes: int) -> Floats:
        """[class]: the sum of their values at `x`."""
        values = self.coefficient * np.multiply.reduce(np.concatenate([x, [1.0]])[self.factors], axis=1)
        return np.bincount(self.klass, values, classes).astype(float)


def join(parts: list[Monomials]) -> Monomials:
    return parts[0] if len(parts) == 1 else Monomials(*map(np.concatenate, zip(*parts, strict=True)))


def list_entries(monomials: Monomials, classes: int, patterns: int) -> Entries:
    """Sum the monomials of the first `patterns` by pattern and class."""
    keys = monomials.pattern * classes + monomials.klass
    return _gather(
        monomials, keys.argsort(kind="stable")[: np.count_nonzero(keys < patterns * classes)], patterns
    )


@kernel
def _gather(monomials: Monomials, order: Ints, patterns: int) -> Entries:
    degree, entries = 1, 0
    for row in order:
        for place in range(degree, monomials.factors.shape[1]):
            degree = place + 1 if monomials.factors[row, place] != ONE else degree
    first, klass = np.zeros(patterns + 1, np.int64), np.empty(len(order), np.int64)
    start = np.empty(len(order) + 1, np.int64)
    coefficient, factors = np.empty(len(order)), np.empty((len(order), degree), np.int64)
    for k, row in enumerate(order):
        pattern, c = monomials.pattern[row], monomials.klass[row]
        if first[pattern + 1] == 0 or c != klass[entries - 1]:
            klass[entries], start[entries], entries = c, k, entries + 1
            first[pattern + 1] += 1
        coefficient[k] = monomials.coefficient[row]
        for place in range(degree):
            factors[k, place] = monomials.factors[row, place]
    start[entries] = len(order)
    for pattern in range(patterns):
        first[pattern + 1] += first[pattern]
    return Entries(
        first,
        klass[:entries],
        np.ones(entries, np.bool_),
        Polynomials(start[: entries + 1], coefficient, factors),
    )
