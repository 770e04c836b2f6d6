"""The `correction` of a pooled test, where its χ² tail would claim more than the studies support."""

import numpy as np
from scipy.special import chdtrc, chdtri

from hapscan.base.arrays import Floats
from hapscan.meta.pooling import Pooled

# Below this p-value a study's score test has a saddlepoint tail, and a pooled test is checked.
FAR_TAIL = 0.005


def score_skewness(frequency: Floats, subjects: Floats, cases: Floats, mode: str) -> Floats:
    """Of a SNP's main score test with a binary outcome, if there are no covariates. Otherwise 0."""
    carrying = {"dominant": 1 - (1 - frequency) ** 2, "recessive": frequency**2}.get(mode, frequency)
    draws = subjects * (2 if mode == "additive" else 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        skewness = _bernoulli_skewness(carrying) * _bernoulli_skewness(cases / subjects) / np.sqrt(draws)
    return np.where(np.isfinite(skewness), skewness, 0)


def _bernoulli_skewness(share: Floats) -> Floats:
    return (1 - 2 * share) / np.sqrt(share * (1 - share))


def correction(pooled: Pooled, own_value: Floats, own_df: Floats, skewness: Floats | None) -> Floats:
    """At least 1. `own_value` and `own_df` [unit, study] give the p-values that the studies reported.

    An estimate over its standard error can say more than the study's test does: a robust test does not rest
    on the exact fit, and an interaction is tested given a large main effect. So each study's score is scaled
    to its own p-value, and the scores are added again.
    """
    found = np.ones(len(pooled.df))
    far = np.flatnonzero(chdtrc(pooled.df, pooled.fixed.statistic) < FAR_TAIL)
    wald, df, value = pooled.study_statistic[far], pooled.study_df[far], own_value[far]
    p = chdtrc(own_df[far], value)
    other = (df != own_df[far]) & (df > 0) & (p > 0)
    value[other] = chdtri(df[other], p[other])
    scale = np.sqrt(np.divide(value, wald, out=np.zeros(wald.shape), where=wald > 0))
    supported = ((scale[..., None] * pooled.scores[far]).sum(axis=1) ** 2).sum(axis=1)
    if skewness is not None:
        pooled_skewness = np.where(p >= FAR_TAIL, skewness[far] * pooled.weight[far] ** 1.5, 0).sum(axis=1)
        supported *= _poisson_tail(np.sign(pooled.fixed.beta[far, 0]) * np.sqrt(supported) * pooled_skewness)
    found[far] = np.maximum(pooled.fixed.statistic[far] / np.maximum(supported, 1e-8), 1)
    return found


def _poisson_tail(excess: Floats) -> Floats:
    """The deviance over Pearson's χ², for a count that is 1 + `excess` times its mean.

    Where few cases carry a rare allele, each study's score is skewed though none is in its own far tail, and
    so is their sum. It is referred to a Poisson count of that skewness, whose excess is z times the skewness.
    """
    is_long = excess > 1e-6  # The short tail is left as it is.
    excess = np.where(is_long, excess, 1)
    return np.where(is_long, 2 * ((1 + excess) * np.log1p(excess) - excess) / excess**2, 1)
