"""Chen's penalised pseudo-likelihood (10): the model-free fit, drawn toward the model-based one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hapscan.arrays import Floats

_AT_TARGET = 1e-5  # Appendix D: a lasso coefficient this close to the model-based one equals it.
_CLOSEST = 1e-9
_STRONGEST = 1e10

# The score and the information of the pseudo-likelihood at given coefficients.
Quadratic = Callable[[Floats], tuple[Floats, Floats]]


class Penalty(NamedTuple):
    """Σ λ_j |β_j - target_j|^power, with λ from §4.1."""

    power: int
    target: Floats
    difference: Floats  # ψ, the model-based estimate minus the model-free one.
    variance: Floats  # Of ψ.

    @property
    def strength(self) -> Floats:
        """λ: v / 2ψ² for ridge, and its square root for the lasso."""
        ridge = np.minimum(self.variance / np.maximum(2 * self.difference**2, 1e-300), _STRONGEST)
        return ridge ** (self.power / 2)

    def curvature(self, beta: Floats) -> Floats:
        """Γ of Appendix D: the quadratic that has the penalty's slope at `beta`."""
        if self.power == 2:
            return 2 * self.strength
        return self.strength / np.maximum(np.abs(beta - self.target), _CLOSEST)


def solve_penalised(quadratic: Quadratic, penalty: Penalty) -> Floats | None:
    """Appendix D's Newton iteration from the model-free estimate; None if it does not settle.

    The penalty's approximation is updated many times for each evaluation of the likelihood, as it
    costs little and converges slowly.
    """
    beta = penalty.target - penalty.difference
    for _ in range(30):
        score, information = quadratic(beta)
        if not np.isfinite(information).all():
            return None
        pull, moved = score + information @ (beta - penalty.target), beta
        for _ in range(1 if penalty.power == 2 else 500):
            before = moved
            moved = penalty.target + np.linalg.solve(information + np.diag(penalty.curvature(moved)), pull)
            if np.abs(moved - before).max() < 1e-8:
                break
        beta, change = moved, np.abs(moved - beta).max()
        if change < 1e-6:
            is_at_target = (np.abs(beta - penalty.target) < _AT_TARGET) & (penalty.power == 1)
            return np.where(is_at_target, penalty.target, beta)
    return None


def penalised_influence(
    penalty: Penalty,
    beta: Floats,
    scores: Floats,
    information: Floats,
    model_based: Floats,
    model_free: Floats,
) -> Floats:
    """Appendix F: each contribution's influence on `beta`, given its influence on the other two estimates."""
    curvature = penalty.curvature(beta)
    # λ is proportional to |ψ|^-power, and so is the penalty's slope.
    safe = np.where(penalty.difference == 0, 1.0, penalty.difference)
    through_strength = -penalty.power * curvature * (beta - penalty.target) / safe
    if penalty.power == 1:
        # Off its target the lasso's penalty is straight. Appendix F keeps the iteration's Γ there, which
        # credits the estimate with precision that it does not have.
        curvature = curvature * (beta == penalty.target)
    total = scores + curvature * model_based - through_strength * (model_based - model_free)
    return np.linalg.solve(information + np.diag(curvature), total.T).T.astype(float)
