"""Chen's penalised pseudo-likelihood (10): the model-free fit, drawn toward the model-based one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.inference.shrinkage import between, separate_weights

_AT_TARGET = 1e-5  # Appendix D: a lasso coefficient this close to the model-based one equals it.
_CLOSEST = 1e-9
_STRONGEST = 1e10

# The score and the information of the pseudo-likelihood at given coefficients.
Quadratic = Callable[[Floats], tuple[Floats, Floats]]


class Penalty(NamedTuple):
    """Σ λ_j |β_j - target_j|^power, with λ from §4.1."""

    power: int
    target: Floats  # [k]: the model-based estimate.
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


def _offset(penalty: Penalty, information: Floats, pull: Floats) -> Floats:
    """The b that maximises pull'b - b'(information)b / 2, less the penalty at target + b."""
    if penalty.power == 2:
        return np.asarray(np.linalg.solve(information + np.diag(2 * penalty.strength), pull), float)
    from scipy.optimize import lsq_linear

    # The lasso's dual is least squares in the penalty's slopes, each within ±λ. That is solved exactly,
    # where Appendix D's quadratic approximation takes hundreds of steps.
    whiten = np.linalg.inv(np.linalg.cholesky(information))
    bound = np.maximum(penalty.strength, 1e-300)
    dual = lsq_linear(whiten, whiten @ pull, (-bound, bound), method="bvls", tol=1e-13)
    return np.asarray(whiten.T @ (whiten @ (pull - dual.x)) * (dual.active_mask != 0), float)


def solve_penalised(quadratic: Quadratic, penalty: Penalty) -> Floats | None:
    """Newton's iteration from the model-free estimate; None if it does not settle."""
    beta = penalty.target - penalty.difference
    for _ in range(30):
        score, information = quadratic(beta)
        if not np.isfinite(information).all():
            return None
        try:
            offset = _offset(penalty, information, score + information @ (beta - penalty.target))
        except np.linalg.LinAlgError:
            return None
        beta, before = penalty.target + offset, beta
        if np.abs(beta - before).max() < 1e-6:
            return np.where((np.abs(offset) < _AT_TARGET) & (penalty.power == 1), penalty.target, beta)
    return None


def _derivatives(penalty: Penalty, beta: Floats) -> tuple[Floats, Floats]:
    """The slopes of the penalty's slope: in each coefficient, and through λ in its ψ."""
    curvature = penalty.curvature(beta)
    # λ is proportional to |ψ|^-power, and so is the penalty's slope, until λ reaches its cap. Discrete data
    # can make ψ zero but for rounding.
    is_capped = penalty.variance >= 2 * _STRONGEST * penalty.difference**2
    safe = np.where(is_capped, np.inf, penalty.difference)
    through_strength = -penalty.power * curvature * (beta - penalty.target) / safe
    if penalty.power == 1:
        # Off its target the lasso's penalty is straight. Appendix F keeps the iteration's Γ there, which
        # credits the estimate with precision that it does not have.
        curvature = curvature * (beta == penalty.target)
    return curvature, through_strength


def penalised_influence(
    penalty: Penalty,
    beta: Floats,
    scores: Floats,
    information: Floats,
    model_based: Floats,
    model_free: Floats,
) -> Floats:
    """Appendix F: each contribution's influence on `beta`, given its influence on the other two estimates.

    Those, the `scores` and the result are [contribution, k].
    """
    curvature, through_strength = _derivatives(penalty, beta)
    total = scores + curvature * model_based - through_strength * (model_based - model_free)
    return np.linalg.solve(information + np.diag(curvature), total.T).T.astype(float)


def change_for_tests(penalty: Penalty, beta: Floats, information: Floats) -> Floats:
    """The slopes of `beta` in ψ that tests use, minus those of `penalised_influence`."""
    fixed, (curvature, through_strength) = np.diag(penalty.curvature(beta)), _derivatives(penalty, beta)
    secant = np.linalg.solve(information + fixed, fixed).astype(float)
    tangent = np.linalg.solve(information + np.diag(curvature), np.diag(curvature - through_strength))
    return (
        between(secant, tangent.astype(float), separate_weights(penalty.difference, penalty.variance))
        - tangent
    )
