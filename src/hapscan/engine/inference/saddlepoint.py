"""The far tail of a score test.

With few cases, a rare term, a rare exposure or outliers, U = Σ_i a_i ⊗ T_i is far from normal. Let each
subject's genotype pattern be drawn from those of the sample. Then U has the cumulant generating function

    K(θ) = Σ_i log Σ_p π_p exp(θ'(a_i ⊗ T_p)),

and the deviance 2 max(θ'U - K(θ)) is the likelihood ratio of a regression of the pattern on a, whose tail is
close to χ². A column of ones in a, with a score of 0, makes it conditional on the terms' frequencies.
Subjects with nearly the same a are merged, so the cost does not grow with their number.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.numerics.derivatives import Derivatives, zero_derivatives
from hapscan.engine.numerics.elimination import invert
from hapscan.engine.numerics.grouping import distinct_columns
from hapscan.engine.numerics.reduction import FreeParameters
from hapscan.engine.numerics.solver import maximise

_BIN = 0.2  # The width of a bin: in standard deviations near the mean, and relative to the value far from it.


class Weighted(NamedTuple):
    """Distinct values, and how many subjects have each."""

    values: Floats  # [value, k]
    counts: Floats


def binned(columns: Floats) -> Weighted:
    """A 1, and the means of `columns` [subject, k] in each bin. They have a variance of about 1."""
    which = distinct_columns(np.rint(np.arcsinh(columns.T) / _BIN))[1]
    counts = np.bincount(which).astype(float)
    means = [np.bincount(which, column) / counts for column in columns.T]
    return Weighted(np.column_stack([np.ones(len(counts)), *means]), counts)


def _cumulants(strata: Sequence[tuple[Weighted, Weighted]], theta: Floats) -> tuple[float, Floats, Floats]:
    """K, its gradient and its Hessian, given each stratum's a and its centred T."""
    value, gradient, hessian = 0.0, np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
    for (a, subjects), (terms, counts) in strata:
        width, size = a.shape[1], terms.shape[1]
        exponent = a @ (theta.reshape(width, size) @ terms.T)
        largest = exponent.max(axis=1)
        chance = np.exp(exponent - largest[:, None]) * (counts / counts.sum())
        total = chance.sum(axis=1)
        chance /= total[:, None]
        mean, pairs = chance @ terms, (a[:, :, None] * a[:, None, :]).reshape(len(a), -1).T * subjects
        value += subjects @ (np.log(total) + largest)
        gradient += ((a.T * subjects) @ mean).ravel()
        second = (terms.T * (pairs @ chance)[:, None, :]) @ terms - (mean.T * pairs[:, None, :]) @ mean
        hessian += second.reshape(width, width, size, size).transpose(0, 2, 1, 3).reshape(hessian.shape)
    return value, gradient, hessian


def equivalent_chi_squared(
    strata: Sequence[tuple[Weighted, Weighted]], score: Floats, statistic: float
) -> float:
    """The deviance of a `score` [a × T] whose usual test gives `statistic`. NaN if it has none.

    Bins and covariates change the variance a little, so the score is scaled to keep that statistic.
    """
    strata = [(a, Weighted(terms - counts @ terms / counts.sum(), counts)) for a, (terms, counts) in strata]
    score = np.concatenate([np.zeros(strata[0][1].values.shape[1]), score])
    start = invert(_cumulants(strata, np.zeros(len(score)))[2]) @ score
    if not start @ score > 0:
        return math.nan
    scale = math.sqrt(statistic / (start @ score))

    def objective(theta: Floats) -> tuple[float, Derivatives]:
        value, gradient, hessian = _cumulants(strata, theta)
        slopes = zero_derivatives(0)._replace(gradient=scale * score - gradient, half=-hessian / 2)
        return float(scale * (score @ theta) - value), slopes

    every = np.arange(len(score))
    free = FreeParameters(every, every[:0], len(every))
    return 2 * maximise(objective, free, 0 * start, needs_information=False).value
