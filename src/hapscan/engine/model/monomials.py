"""Probabilities of patterns and classes, as sums of products of parameters."""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.model.kernels.cells import Entries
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
    order = keys.argsort(kind="stable")[: np.count_nonzero(keys < patterns * classes)]
    keys, factors = keys[order], monomials.factors.take(order, axis=0)
    first = np.flatnonzero(keys != np.concatenate([[-1], keys[:-1]]))
    degree = 1 + np.flatnonzero(factors.max(axis=0, initial=ONE) != ONE).max(initial=0)
    sums = Polynomials(np.append(first, len(keys)), monomials.coefficient[order], factors[:, :degree].copy())
    start = keys[first].searchsorted(classes * np.arange(patterns + 1))
    return Entries(start, keys[first] % classes, np.ones(len(first), dtype=bool), sums)
