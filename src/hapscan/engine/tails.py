"""Tail probabilities that stay finite on the log scale. Importing scipy's would slow every job's start."""

import math

import numpy as np

from hapscan.base.arrays import Floats

_UNDERFLOW = 1e-280
_PRECISION = 1e-17


def normal_tails(z: Floats) -> Floats:
    """Two-sided p-values. NaN stays NaN."""
    return _erfc(np.abs(z) * math.sqrt(0.5))


def chi_squared_tail(statistic: Floats, df: Floats) -> tuple[Floats, Floats]:
    """The p-values, and minus their base-10 logarithms, for whole `df`. NaN stays NaN."""
    p, log_p = np.full((2, len(statistic)), np.nan)
    for degrees in np.unique(df[df > 0]).tolist():
        rows = np.flatnonzero((df == degrees) & (statistic >= 0))
        p[rows], log_p[rows] = _upper_gamma(degrees / 2, statistic[rows] / 2)
    return p, np.abs(log_p) / math.log(10)


def _erfc(values: Floats) -> Floats:
    return np.fromiter(map(math.erfc, values.tolist()), float, len(values))


def _upper_gamma(shape: float, x: Floats) -> tuple[Floats, Floats]:
    """The regularised upper incomplete gamma function of a multiple of 1/2, and its logarithm."""
    with np.errstate(divide="ignore", invalid="ignore"):
        log_x = np.log(x)
        p = _erfc(np.sqrt(x)) if shape % 1 else np.exp(-x)
        for power in np.arange(shape % 1 or 1, shape).tolist():  # Q(a + 1) = Q(a) + x^a exp(-x) / a!
            p += np.exp(power * log_x - x - math.lgamma(power + 1))
        log_p = np.log(p)
        log_scale = shape * log_x - x - math.lgamma(shape)
    p[np.isinf(x)], log_p[np.isinf(x)] = 0.0, -np.inf

    far, near_one = (p < _UNDERFLOW) & np.isfinite(x), p > 0.99
    log_p[far] = log_scale[far] - np.log(_continued_fraction(shape, x[far]))
    lower = np.exp(log_scale[near_one]) * _lower_series(shape, x[near_one])
    p[near_one], log_p[near_one] = 1 - lower, np.log1p(-lower)
    return p, log_p


def _continued_fraction(shape: float, x: Floats) -> Floats:
    """Legendre's, for x^a exp(-x) over the upper function."""
    fraction = np.zeros(len(x))
    for depth in range(60 if len(x) else 0, 0, -1):
        fraction = depth * (shape - depth) / (x + 2 * depth + 1 - shape + fraction)
    return x + 1 - shape + fraction


def _lower_series(shape: float, x: Floats) -> Floats:
    """The lower function over x^a exp(-x), for x below the shape."""
    term = np.full(len(x), 1 / shape)
    total = term.copy()
    while (term > _PRECISION * total).any():
        shape += 1
        term *= x / shape
        total += term
    return total
