"""Tail probabilities that stay finite on the log scale."""

import numpy as np
from scipy.special import gammaincc, gammaln

from hapscan.arrays import Floats

_UNDERFLOW = 1e-280


def chi_squared_tail(statistic: Floats, df: Floats) -> tuple[Floats, Floats]:
    """The p-values, and minus their base-10 logarithms. NaN stays NaN."""
    shape, half = df / 2, statistic / 2
    p = gammaincc(shape, half)
    far = p < _UNDERFLOW
    log_p = np.log(np.where(far, 1.0, p))
    shape, half = shape[far], half[far]
    fraction = np.zeros(len(half))
    for depth in range(60, 0, -1):  # Legendre's continued fraction for the incomplete gamma function.
        fraction = depth * (shape - depth) / (half + 2 * depth + 1 - shape + fraction)
    log_p[far] = shape * np.log(half) - half - gammaln(shape) - np.log(half + 1 - shape + fraction)
    return p, np.abs(log_p) / np.log(10)
