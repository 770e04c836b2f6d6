"""Empirical-Bayes shrinkage of a robust estimate toward an efficient one, Chen (7) and Appendix C.

ψ is the efficient estimate minus the robust one. A shrinkage estimate adds a function of ψ to the latter.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats

# A common weight falls as any ψ grows, so it passes on about this share of its own size.
_COMMON_SLOPE = 2 / 3


class Shrinkage(NamedTuple):
    """The share of ψ that is added, and the slopes in ψ that give the variance."""

    weight: Floats  # [k]
    slopes: Floats  # [k, k]: the delta method's.
    test_slopes: Floats  # Those under which a Wald statistic is close to χ².


Shrink = Callable[[Floats, Floats], Shrinkage]  # From ψ and its covariance.


def at_means(scaling: Floats) -> Floats:
    """[k, k]: takes coefficients on the user's scale to those of centred covariates, in the same units.

    `scaling` takes those of the standardised covariates to the user's scale.
    """
    return np.asarray(scaling.diagonal()[:, None] * np.linalg.inv(scaling), float)


def share_of(added: Floats, difference: Floats) -> Floats:
    """[k]: the share of ψ that `added` is."""
    return np.divide(added, difference, np.ones(len(added)), where=difference != 0)


def shrink_in(basis: Floats, shrink: Shrink, difference: Floats, covariance: Floats) -> Shrinkage:
    """Shrink `basis` [k, k] times the coefficients, and say what that does to the coefficients themselves."""
    weight, slopes, test_slopes = shrink(basis @ difference, basis @ covariance @ basis.T)
    back = np.linalg.inv(basis)
    added = back @ (weight * (basis @ difference))
    return Shrinkage(share_of(added, difference), back @ slopes @ basis, back @ test_slopes @ basis)


def separate_weights(difference: Floats, variance: Floats) -> Floats:
    """v / (v + ψ²)."""
    variance = np.maximum(variance, 1e-300)
    return variance / (variance + difference**2)


def between(secant: Floats, tangent: Floats, weight: Floats) -> Floats:
    """Slopes for tests, given each coefficient's `separate_weights`.

    Where the assumptions hold, the tangent of the delta method makes a test conservative, and the secant,
    which takes the weights as known, makes it liberal. The secant is right for large ψ, and this blend
    nearly so throughout. It was found in the large-sample limit, where tests/engine checks it.
    """
    return secant + (tangent - secant) * np.sqrt(weight)


def shrink_each(difference: Floats, covariance: Floats) -> Shrinkage:
    """Chen's EB2, from ψ [k] and its covariance [k, k]: a separate weight for each coefficient."""
    weight = separate_weights(difference, covariance.diagonal())
    tangent = np.diag(weight * (2 * weight - 1))
    return Shrinkage(weight, tangent, between(np.diag(weight), tangent, weight))


def shrink_together(difference: Floats, covariance: Floats) -> Shrinkage:
    """Chen's EB1: V (V + ψψ')⁻¹ ψ, which is ψ / (1 + ψ'V⁻¹ψ)."""
    scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    # The two estimators can agree exactly in some directions, which then say nothing about bias.
    inverse = np.linalg.pinv(covariance / np.outer(scale, scale), rcond=1e-8, hermitian=True)
    solved = inverse @ (difference / scale) / scale
    weight = 1 / (1 + difference @ solved)
    secant = weight * np.eye(len(scale))
    tangent = secant - 2 * weight**2 * np.outer(difference, solved)
    return Shrinkage(np.full(len(scale), weight), tangent, _COMMON_SLOPE * secant)
