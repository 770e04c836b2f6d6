"""The information without any genetic effect or tilt, which costs no sum over subjects and classes.

There the genotype is independent of the outcome and the covariates. The information is then the Kronecker
product of two covariances, of the expected columns given the calls and of the features, plus that of the
logistic regression on the columns' means.
"""

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.model.factorised.sums import FactorisedSums
from hapscan.engine.model.kernels.root_scale import RootScale, from_root_scale, rescale_gradients
from hapscan.engine.numerics.polynomial import dense_slopes, differentiate

# The share that is taken as if phases were known. It keeps the result definite where the calls say little.
_KNOWN = 0.1
_IMPOSSIBLE = 1e-100  # Stands for a probability of zero, as of a ploidy that nobody has.


def _column_moments(sums: FactorisedSums, roots: RootScale, x: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance of a subject's scores in the predictors, and then in the last parameters."""
    phases = sums.phases
    probabilities = differentiate(sums.probabilities, sums.with_scales(from_root_scale(roots, x)))
    value, last = np.maximum(probabilities.value, _IMPOSSIBLE), sums.index.design
    slopes = (
        dense_slopes(probabilities, len(x))[:, last:]
        @ rescale_gradients(roots, x, np.eye(len(x) - last, len(x), last))[:, last:]
    )
    scores = np.hstack([sums.factors.design[1, phases.klass], slopes / value[:, None]])
    is_start = np.zeros(len(value) + 1, bool)
    is_start[0] = is_start[phases.low] = is_start[phases.high] = True
    start = is_start.nonzero()[0][:-1]
    share = np.bincount(phases.low, phases.counts, len(value))[start] / phases.counts.sum()
    totals = np.add.reduceat(value, start)
    expected = np.add.reduceat(scores * value[:, None], start) / totals[:, None]
    weight, mean = value * np.repeat(share / totals, np.diff(start, append=len(value))), share @ expected
    observed, complete = (expected.T * share) @ expected, (scores.T * weight) @ scores
    return mean, observed + _KNOWN * (complete - observed) - np.outer(mean, mean)


def kronecker_information(sums: FactorisedSums, roots: RootScale, x: Floats, outer: Ints) -> Floats:
    """[outer, outer], at the frequencies and α of `x`."""
    own, (mean, covariance) = sums.factors, _column_moments(sums, roots, x)
    within, between = own.stretches.grams(*x[: sums.index.effects].tolist())
    column, feature = np.zeros(len(x), np.int64), np.zeros(len(x), np.int64)
    places = own.coefficients.parameter
    column[places], feature[places] = own.coefficients.predictor, own.coefficients.column
    column[sums.index.design :] = np.arange(own.design.shape[2], len(mean))
    column, feature = column[outer], feature[outer]
    mean = mean * (np.arange(len(mean)) < own.design.shape[2])
    of_columns = np.add.outer(column * len(mean), column)
    of_features = np.add.outer(feature * len(within), feature)
    information = covariance.take(of_columns) * within.take(of_features)
    return information + np.outer(mean, mean).take(of_columns) * between.take(of_features)
