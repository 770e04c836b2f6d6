"""Tail probabilities, with logarithms that stay finite."""

import math

import numpy as np
from scipy.special import chdtr, chdtrc, erfc, gammaln, ndtr, stdtr

from hapscan.base.arrays import Floats

_UNDERFLOW = 1e-280


def normal_tails(z: Floats) -> Floats:
    """Two-sided p-values. NaN stays NaN."""
    return 2 * ndtr(-np.abs(z))


def student_tails(t: Floats, freedom: Floats | float) -> Floats:
    """The same from the t distribution, which is the normal one where `freedom` is infinite."""
    p, is_finite = normal_tails(t), np.broadcast_to(np.isfinite(freedom), t.shape)
    p[is_finite] = 2 * stdtr(np.broadcast_to(freedom, t.shape)[is_finite], -np.abs(t[is_finite]))
    return p


def chi_squared_tail(statistic: Floats, df: Floats) -> tuple[Floats, Floats]:
    """The p-values, and minus their base-10 logarithms. NaN stays NaN."""
    # Most tests have one or two degrees of freedom, where the general function is several times slower.
    one, two = (df == 1) & (statistic >= 0), (df == 2) & (statistic >= 0)
    p, other = np.empty(len(statistic)), ~(one | two)
    p[one], p[two] = erfc(np.sqrt(statistic[one] / 2)), np.exp(-statistic[two] / 2)
    p[other] = chdtrc(df[other], statistic[other])
    with np.errstate(divide="ignore"):
        log_p = np.log(p)
    near_one, far = p > 0.99, (p < _UNDERFLOW) & np.isfinite(statistic)
    log_p[near_one] = np.log1p(-chdtr(df[near_one], statistic[near_one]))
    if far.any():  # Legendre's continued fraction for the incomplete gamma function.
        shape, x, fraction = df[far] / 2, statistic[far] / 2, np.zeros(far.sum())
        for depth in range(60, 0, -1):
            fraction = depth * (shape - depth) / (x + 2 * depth + 1 - shape + fraction)
        log_p[far] = shape * np.log(x) - x - gammaln(shape) - np.log(x + 1 - shape + fraction)
    return p, np.abs(log_p) / math.log(10)
