"""The relative excess risk due to interaction, RERI = R₁₁ - R₁₀ - R₀₁ + 1.

R₁₁ is the ratio for genotype and exposure together, and the others are those for each alone. The estimate is
skewed, so a symmetric interval misses mostly on one side. The limits are those of the method of variance
estimates recovery (MOVER; Zou 2008, doi:10.1093/aje/kwn104), which combines the limits of the three ratios.
"""

import numpy as np

from hapscan.base.arrays import Floats

_SIGNS = np.array([1.0, -1.0, -1.0])


def reri(logarithms: Floats, covariance: Floats, z: float) -> tuple[float, float, float]:
    """The estimate and its limits at the normal quantile `z`, from the logarithms of R₁₁, R₁₀ and R₀₁."""
    errors, ratios = np.sqrt(covariance.diagonal()), np.exp(logarithms)
    correlation, estimate = covariance / np.outer(errors, errors), float(_SIGNS @ ratios + 1)
    limits = []
    for side in (-1, 1):
        # How far each ratio's own limit would move the RERI towards this side.
        moves = _SIGNS * np.abs(np.exp(logarithms + side * _SIGNS * z * errors) - ratios)
        limits.append(estimate + side * float(np.sqrt(moves @ correlation @ moves)))
    return estimate, limits[0], limits[1]
