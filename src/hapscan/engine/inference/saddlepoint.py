"""The far tail of a score test.

With few cases, a rare term, a rare exposure or a skewed trait, U = Σ_i a_i ⊗ T_i is far from normal. Let each
subject's genotype pattern be drawn from those of its stratum. Then U has the cumulant generating function

    K(θ) = Σ_i log Σ_p π_p exp(θ'(a_i ⊗ T_p)),

and W = 2 max(θ'U - K(θ)) is the likelihood ratio of a regression of the pattern on a. A column of ones for
each stratum, with a score of 0, makes it conditional on the terms' frequencies there. Skovgaard's adjustment
(2001, Scand J Stat 28:3) brings its tail closer to χ²; for one degree of freedom it is the saddlepoint
approximation. The count of each pattern is fixed too, and one step of proportional fitting adds what that
gains. Subjects with nearly the same a are merged, so the cost does not grow with their number.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.base.statuses import OK
from hapscan.engine.numerics.derivatives import Derivatives, zero_derivatives
from hapscan.engine.numerics.grouping import distinct_columns
from hapscan.engine.numerics.orthogonal import orthonormal
from hapscan.engine.numerics.reduction import FreeParameters
from hapscan.engine.numerics.solver import maximise

_BIN = 0.3  # The width of a bin: in standard deviations near the mean, and relative to the value far from it.
# The share of U's variance that is taken as normal. It stands for what bins and covariates blur, and keeps
# the maximum finite when all carriers are cases.
_BLUR = 0.01


@dataclass(frozen=True, eq=False)
class Bins:
    """Subjects who are alike."""

    # [bin, strata + tested]: an indicator of each stratum, and the mean of each tested column.
    columns: Floats
    stratum: Ints  # [bin]
    subjects: Floats

    @cached_property
    def by_column(self) -> Floats:
        return np.ascontiguousarray(self.columns.T)

    @cached_property
    def pairs(self) -> Floats:
        """[bin, column × column]"""
        return (self.columns[:, :, None] * self.columns[:, None, :]).reshape(len(self.stratum), -1)


def binned(columns: Floats, stratum: Ints) -> Bins:
    """From `columns` [subject, k], which have a variance of 1, and `stratum` [subject]."""
    whitened = np.zeros(columns.shape)
    for rows in (stratum == s for s in range(stratum.max() + 1)):
        whitened[rows] = orthonormal(columns[rows]) * np.sqrt(rows.sum())
    places, which = distinct_columns(np.vstack([stratum, np.rint(np.arcsinh(whitened.T) / _BIN)]))
    subjects, of_bin = np.bincount(which).astype(float), places[0].astype(np.int64)
    means = [np.bincount(which, column) / subjects for column in columns.T]
    return Bins(np.column_stack([np.eye(stratum.max() + 1)[of_bin], *means]), of_bin, subjects)


class Cumulants:
    """K with its gradient and Hessian, as a function of the coefficients of some combinations of U.

    It works with the bins as the last axis, since numpy is slow along a short one.
    """

    def __init__(
        self, bins: Bins, terms: Floats, counts: Floats, contrasts: Floats, offsets: Floats | float = 0.0
    ) -> None:
        """Any `offsets` [bin, pattern] add to the patterns' log-odds."""
        # One average subject joins each stratum, which may have no carrier of a term.
        counts = counts + counts.sum(axis=0) / counts.sum()
        self._bins, self._terms = bins, terms
        self._counts = counts.T.take(bins.stratum, axis=1) * np.exp(offsets).T
        self._squares = (terms[:, :, None] * terms[:, None, :]).reshape(len(terms), -1).T
        self.fixed = len(counts) * terms.shape[1]
        self._embed = np.eye(self.fixed + len(contrasts), self.fixed + contrasts.shape[1])
        self._embed[self.fixed :, self.fixed :] = contrasts

    def fitted(self, theta: Floats) -> tuple[float, Floats]:
        """K, and the subjects expected in each cell [bin, pattern]."""
        a, subjects = self._bins.by_column, self._bins.subjects
        cells = self._terms @ (theta @ self._embed).reshape(len(a), -1).T @ a
        largest = cells.max(axis=0)
        cells = np.exp(cells - largest) * self._counts
        total = cells.sum(axis=0)
        return subjects @ (np.log(total) + largest), (cells * (subjects / total)).T

    def misfit(self, theta: Floats) -> float:
        """The deviance of the patterns' counts in each stratum, which `theta` moves though they are fixed."""
        indicators = self._bins.by_column[: self.fixed // self._terms.shape[1]]
        before = indicators * (self._bins.subjects / self._counts.sum(axis=0)) @ self._counts.T
        return 2 * float(np.vdot(before, np.log(before / (indicators @ self.fitted(theta)[1]))))

    def __call__(self, theta: Floats) -> tuple[float, Floats, Floats]:
        a, terms, embed = self._bins.by_column, self._terms, self._embed
        width, size, (value, chance) = len(a), terms.shape[1], self.fitted(theta)
        sums = (a[:, None] * (terms.T @ chance.T)).reshape(width * size, -1)
        second = (self._squares @ (chance.T @ self._bins.pairs)).reshape(size, size, width, width)
        hessian = second.transpose(2, 0, 3, 1).reshape(width * size, -1) - sums / self._bins.subjects @ sums.T
        return value, embed @ sums.sum(axis=1), embed @ hessian @ embed.T


def equivalent_chi_squared(
    bins: Bins, terms: Floats, counts: Floats, contrasts: Floats, score: Floats, statistic: float
) -> float:
    """The χ² value that has the p-value of `score` [k], whose usual test gives `statistic`. NaN if none has.

    The score is of the `contrasts` [k, tested × term] of U. `terms` is [pattern, term], and `counts` is
    [stratum, pattern]. Bins, covariates and relatives change the variance, so the score is scaled to keep
    the statistic.
    """
    is_seen = counts.any(axis=0)
    cumulants = Cumulants(bins, terms[is_seen], counts[:, is_seen], contrasts)
    fixed, every = cumulants.fixed, np.arange(cumulants.fixed + len(score))
    origin, mean, at_null = cumulants(np.zeros(len(every)))
    precision = np.linalg.inv(at_null)[fixed:, fixed:]
    blur = np.zeros(at_null.shape)
    blur[fixed:, fixed:] = _BLUR * np.linalg.inv(precision)
    if not (plain := score @ precision @ score) > 0:
        return math.nan
    excess = np.concatenate([np.zeros(fixed), score * math.sqrt(statistic * (1 + _BLUR) / plain)])
    target, unset = mean + excess, zero_derivatives(0)

    def objective(theta: Floats) -> tuple[float, Derivatives]:
        value, gradient, hessian = cumulants(theta) if theta.any() else (origin, mean, at_null)
        blurred = blur @ theta
        slopes = unset._replace(gradient=target - gradient - blurred, half=(hessian + blur) / -2)
        return float(theta @ (target - blurred / 2) - value + origin), slopes

    fit = maximise(objective, FreeParameters(every, every[:0], len(every)), np.zeros(len(every)))
    if fit.status != OK:  # The ratio reached so far is too small, and so is safe.
        return 2 * objective(fit.x)[0]
    ratio = 2 * fit.value
    volumes = np.linalg.slogdet(at_null + blur)[1] - np.linalg.slogdet(fit.information)[1]
    log_gamma = (len(score) * math.log(statistic / ratio) + volumes) / 2 + math.log(ratio / (fit.x @ excess))
    # The gain grows as cW², and the adjustment takes back c(df + 2)W of such a term.
    gain = cumulants.misfit(fit.x) * max(1 - (len(score) + 2) / ratio, 0)
    # An adjustment of over half would be beyond what the expansion can tell.
    return max(ratio - log_gamma, ratio / 2) ** 2 / ratio + gain
