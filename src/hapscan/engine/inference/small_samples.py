"""Reference distributions of tests whose variance is a sum of a few large squares.

Each function turns a statistic into the χ² value, on the same degrees of freedom, that has its p-value.
"""

import math

import numpy as np

from hapscan.base.arrays import Floats


def effective_size(rows: Floats, counts: Floats | float = 1.0) -> float:
    """How many normal rows give as noisy a cross-product as `counts` copies of each of `rows` [row, df]."""
    df = rows.shape[1]
    leverage = np.sum(rows @ np.linalg.pinv(rows.T @ rows, hermitian=True) * rows, axis=1)
    return df * (df + 2) / max(float(np.sum(leverage**2 / counts)), 1e-9)


def hotelling(value: float, df: int, size: float) -> float:
    """For a Wald statistic, whose variance is independent of the estimate: Bartlett's form of T²."""
    return (size - df / 2) * math.log1p(value / size)


def sign_flipped(value: float, df: int, size: float) -> float:
    """For a sum of symmetric scores over their own squares, which has about a beta distribution.

    The beta ends too soon, so its gain over χ² is held constant beyond a p-value of about 0.001.
    """
    size = max(size, 2.0 * (df + 4))
    trusted = min(value, df + 3.1 * math.sqrt(2 * df) + 5.7, size / 2)
    return value - trusted - (size - df / 2 - 1) * math.log1p(-trusted / size)
