"""Empirical-Bayes shrinkage of a robust estimate toward an efficient one, Chen (7) and Appendix C."""

from typing import NamedTuple

import numpy as np

from hapscan.arrays import Floats
from hapscan.engine.nested import NestedFits
from hapscan.engine.results import Effects
from hapscan.engine.solver import OK


class Contrast(NamedTuple):
    """A robust estimate, and ψ, the efficient estimate minus it, with their joint covariance."""

    robust: Floats
    difference: Floats
    robust_covariance: Floats
    difference_covariance: Floats
    mixed_covariance: Floats  # Rows are of the difference.

    def shrunk(self, weight: Floats, slopes: Floats) -> Effects:
        """robust + weight × ψ, where the second term has these slopes in ψ (the delta method)."""
        mixed = slopes @ self.mixed_covariance
        covariance = self.robust_covariance + mixed + mixed.T + slopes @ self.difference_covariance @ slopes.T
        return Effects(self.robust + weight * self.difference, covariance, weight)


def shrink_each(contrast: Contrast) -> Effects:
    """Chen's EB2: each coefficient by its own weight v / (v + ψ²)."""
    variance = np.maximum(contrast.difference_covariance.diagonal(), 1e-300)
    weight = variance / (variance + contrast.difference**2)
    return contrast.shrunk(weight, np.diag(weight * (2 * weight - 1)))


def shrink_together(contrast: Contrast) -> Effects:
    """Chen's EB1: V (V + ψψ')⁻¹ ψ, which is ψ / (1 + ψ'V⁻¹ψ)."""
    difference, scale = (
        contrast.difference,
        np.sqrt(np.maximum(contrast.difference_covariance.diagonal(), 1e-300)),
    )
    # The two estimators can agree exactly in some directions, which then say nothing about bias.
    inverse = np.linalg.pinv(
        contrast.difference_covariance / np.outer(scale, scale), rcond=1e-8, hermitian=True
    )
    solved = inverse @ (difference / scale) / scale
    weight = 1 / (1 + difference @ solved)
    slopes = weight * np.eye(len(scale)) - 2 * weight**2 * np.outer(difference, solved)
    return contrast.shrunk(np.full(len(scale), weight), slopes)


def shrink_dependent(dependent: NestedFits, independent: NestedFits, model: str) -> Effects | str:
    """Hu §5: the genetic effects of `dependent`, shrunk toward those of `independent`.

    To first order the independent estimate is the dependent one less its regression on the estimate
    of ζ. So the joint covariance follows from the dependent fit's information, in any design.
    """
    for fits in (dependent, independent):
        if fits.solutions[model].status != OK:
            return fits.solutions[model].status
    beta, slopes = dependent.effect_slopes(model)
    covariance, tilts = dependent.covariance(model), dependent.tilt_rows(model)
    mixed = slopes @ covariance[:, tilts]
    explained = mixed @ np.linalg.solve(covariance[tilts, tilts], mixed.T)
    difference = independent.effect_slopes(model)[0] - beta
    return shrink_each(Contrast(beta, difference, slopes @ covariance @ slopes.T, explained, -explained))
