"""Fixed and random effects for many units at once, each with a vector of estimates from every study.

Study k estimates y_k = X_k β with covariance V_k. X_k is ±1 for a SNP, and for a window it takes the pooled
terms to the study's own, which may have another baseline. β is estimated by generalised least squares.

Under random effects each study's β varies about the mean with a covariance proportional to that of the pooled
estimate, so that the tests depend neither on the baseline nor on an exposure's unit or origin. The factor is
estimated from Cochran's Q by moments. With one coefficient that is DerSimonian and Laird's estimate.
"""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints

# Of a correlation matrix. The tables' eight digits cannot tell a smaller one from 0.
_LEAST_EIGENVALUE = 1e-7
_RIDGE = 1e-14  # Above rounding, so that a singular matrix has a factor too.


class Estimates(NamedTuple):
    """A coefficient that a study lacks has a row of zeros in `design` and in `covariance`."""

    beta: Floats  # [unit, study, m]
    covariance: Floats  # [unit, study, m, m]
    design: Floats  # [unit, study, m, p]

    def part(self, own: slice, pooled: slice) -> "Estimates":
        return Estimates(self.beta[..., own], self.covariance[..., own, own], self.design[..., own, pooled])


class Mean(NamedTuple):
    beta: Floats  # [unit, p], NaN where the studies do not determine it.
    variance: Floats  # [unit, p]
    statistic: Floats  # [unit]: Wald's χ².


class Pooled(NamedTuple):
    fixed: Mean
    random: Mean
    df: Ints  # [unit]
    tau2: Floats  # [unit, p]: the variance between studies.
    q: Floats  # [unit]
    q_df: Ints  # [unit]
    gain: Floats  # [unit, study, p, m]: the fixed estimate is the sum of these times the studies' estimates.
    scores: Floats  # [unit, study, p]: the fixed statistic is the squared length of their sum.
    weight: Floats  # [unit, study]: shares of the information.
    study_statistic: Floats  # [unit, study]: each study's own Wald χ².
    study_df: Ints  # [unit, study]


def _whitener(matrix: Floats) -> tuple[Floats, Bools]:
    """Z with Z'Z a generalised inverse of a covariance matrix, and which of its rows are not zero."""
    variances = np.diagonal(matrix, axis1=-2, axis2=-1)
    scale = np.divide(1, np.sqrt(np.abs(variances)), out=np.zeros(variances.shape), where=variances > 0)
    if matrix.shape[-1] == 1:
        return scale[..., None], variances > 0
    correlation, is_kept = matrix * scale[..., None] * scale[..., None, :], variances > 0
    # Cholesky's factor is several times quicker than eigenvectors, but only they can show the rank.
    try:
        padding = np.where(is_kept, _RIDGE, 1)[..., None] * np.eye(matrix.shape[-1])
        whiten = np.linalg.inv(np.linalg.cholesky(correlation + padding))
        is_doubtful = (whiten**2).sum(axis=(-2, -1)) > 1 / _LEAST_EIGENVALUE
    except np.linalg.LinAlgError:
        whiten, is_doubtful = np.empty(matrix.shape), np.ones(matrix.shape[:-2], dtype=bool)
    values, vectors = np.linalg.eigh(correlation[is_doubtful])
    is_kept[is_doubtful] = is_large = values > _LEAST_EIGENVALUE
    whiten[is_doubtful] = (is_large / np.sqrt(np.where(is_large, values, 1)))[..., None] * vectors.mT
    return whiten * scale[..., None, :], is_kept


def _inverse(matrix: Floats) -> Floats:
    root, _ = _whitener(matrix)
    return root.mT @ root


def from_scores(scores: Floats, information: Floats) -> Estimates:
    """`information` is both the scores' covariance and their slope in β."""
    covariance = _inverse(information)
    # Where a study cannot tell some terms apart, it estimates only combinations of them.
    return Estimates(np.matvec(covariance, scores), covariance, covariance @ information)


def given_shared_mains(estimates: Estimates, mains: int) -> Estimates:
    """The interactions of the interaction model, if its first `mains` coefficients are pooled too.

    By chance a rare haplotype's carriers are more exposed in one study than in another, and one analysis of
    everybody learns from that. Differences between whole studies are not used: the main effects are taken as
    equal at each study's own mean exposure. So with a single term nothing changes.
    """
    whiten, _ = _whitener(estimates.covariance)
    x, size = whiten @ estimates.design, estimates.design.shape[-1]
    root, is_informed = _whitener(x[..., :mains].mT @ x[..., :mains])
    products = root.mT @ root @ x[..., :mains].mT @ x[..., mains:]
    means = np.trace(products.reshape(*x.shape[:2], mains, -1, mains), axis1=2, axis2=4)
    means /= np.maximum(is_informed.sum(axis=2, keepdims=True), 1)
    x[..., mains:] -= (means[:, :, None, :, None] * x[..., None, :mains]).reshape(*x.shape[:3], size - mains)

    of_mains, y = x[..., :mains], np.matvec(whiten, estimates.beta)
    fit = _inverse((of_mains.mT @ of_mains).sum(axis=1))[:, None] @ of_mains.mT
    y -= np.matvec(of_mains, np.matvec(fit, y).sum(axis=1, keepdims=True))
    left = x[..., mains:] - of_mains @ (fit @ x[..., mains:]).sum(axis=1, keepdims=True)
    return from_scores(np.matvec(left.mT, y), left.mT @ left)


def pool(estimates: Estimates) -> Pooled:
    whiten, is_estimated = _whitener(estimates.covariance)
    y, x = np.matvec(whiten, estimates.beta), whiten @ estimates.design
    of_studies = x.mT @ x
    # Q compares each study's own estimate of β with the pooled one. Its further terms take no part.
    own_root, is_own = _whitener(of_studies)
    own_fit = (np.matvec(own_root, np.matvec(x.mT, y)) ** 2).sum(axis=(1, 2))
    information = of_studies.sum(axis=1)
    root, is_informed = _whitener(information)
    # From here on β is in coordinates in which the pooled information is the identity.
    x = x @ root.mT[:, None]
    scores, shares = np.matvec(x.mT, y), x.mT @ x
    total, df = scores.sum(axis=1), is_informed.sum(axis=1)
    q_df = is_own.sum(axis=(1, 2)) - df
    q = np.where(q_df > 0, np.maximum(own_fit - (total**2).sum(axis=1), 0), 0)
    variance = (root**2).sum(axis=1)
    # Terms of studies that have no haplotype in common can be tested, but not compared.
    known = np.where(np.abs((root.mT @ root * information).sum(axis=2) - 1) < 1e-4, 1, np.nan)
    fixed = Mean(np.matvec(root.mT, total) * known, variance * known, (total**2).sum(axis=1))

    spread = df - (shares**2).sum(axis=(1, 2, 3))  # How fast the expected Q grows with the factor.
    factor = np.divide(q - q_df, spread, out=np.zeros(len(q)), where=(q > q_df) & (spread > 0))
    random, varies = Mean(*(values.copy() for values in fixed)), factor > 0
    mean, covariance, random.statistic[varies] = _with_random_effects(
        scores[varies], shares[varies], factor[varies], is_informed[varies]
    )
    random.beta[varies] = np.matvec(root[varies].mT, mean) * known[varies]
    random.variance[varies] = (covariance @ root[varies] * root[varies]).sum(axis=1) * known[varies]
    return Pooled(
        fixed,
        random,
        df,
        factor[:, None] * fixed.variance,
        q,
        q_df,
        root.mT[:, None] @ x.mT @ whiten,
        scores,
        np.trace(shares, axis1=2, axis2=3) / np.maximum(df, 1)[:, None],
        (y**2).sum(axis=2),
        is_estimated.sum(axis=2),
    )


def _with_random_effects(
    scores: Floats, shares: Floats, factor: Floats, is_informed: Bools
) -> tuple[Floats, Floats, Floats]:
    """The mean, its covariance and its χ², where the covariance between studies is `factor` times I."""
    identity = np.eye(scores.shape[-1])
    shrink = np.linalg.inv(identity + factor[:, None, None, None] * shares)
    score = np.matvec(shrink, scores).sum(axis=1)
    covariance = np.linalg.inv((shrink @ shares).sum(axis=1) + identity * ~is_informed[:, None])
    mean = np.matvec(covariance, score)
    return mean, covariance, np.vecdot(mean, score)
