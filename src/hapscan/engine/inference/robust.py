"""The case-control estimates that need neither equilibrium nor independence, with their influences.

Each function takes a unit's `RobustFits` and a model, and gives all coefficients, the covariates' first.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.base.statuses import OK, Status
from hapscan.engine.inference.estimates import Effects
from hapscan.engine.inference.model_free import ModelFree
from hapscan.engine.inference.nested import NestedFits
from hapscan.engine.inference.penalised import Penalty, change_for_tests, penalised_influence, solve_penalised
from hapscan.engine.inference.prospective import Prospective
from hapscan.engine.inference.sandwich import Sandwich
from hapscan.engine.inference.shrinkage import Shrink, at_means, share_of, shrink_each, shrink_in
from hapscan.engine.model.settings import ModelSettings


class Linearised(NamedTuple):
    """Coefficients on the user's scale, with rows whose cross-product is their covariance."""

    beta: Floats  # [k]
    rows: Floats  # [contribution, k], as are `scores` and `test_rows`.
    scores: Floats | None = None  # In the regression of the status.
    weight: Floats | None = None
    test_rows: Floats | None = None  # What tests use in place of `rows`, in a shrinkage method.

    def effects(self) -> Effects:
        return Effects(self.beta, self.rows.T @ self.rows, self.weight)


class RobustFits:
    """The two estimates that the others are made of: the model-free one and the model-based one."""

    def __init__(self, independent: NestedFits) -> None:
        self.independent, self.likelihood = independent, independent.likelihood
        self.sandwich = Sandwich(self.likelihood)
        self._free: dict[str, Linearised | Status] = {}
        self._based: dict[str, Linearised] = {}

    @cached_property
    def pseudo_likelihood(self) -> ModelFree:
        return ModelFree(self.sandwich, self.independent.start)

    def scaling(self, model: str) -> Floats:
        """[k, k]: takes the coefficients to the user's scale."""
        return self.likelihood.joint.regression.scaling(model, self.likelihood.index.columns)

    def model_free(self, model: str) -> Linearised | Status:
        """Chen (5)."""
        if model not in self._free:
            self._free[model] = self._fit_free(model)
        return self._free[model]

    def _fit_free(self, model: str) -> Linearised | Status:
        pseudo, scaling = self.pseudo_likelihood, self.scaling(model)
        if pseudo.status != OK:
            return pseudo.status
        if (solution := pseudo.fit(model, self.independent.solutions[model].x)).status != OK:
            return solution.status
        scores, information, direct = pseudo.scores(model, solution.x)
        rows = self.sandwich.whiten(scores @ np.linalg.solve(information, scaling.T))
        return Linearised(scaling @ solution.x[: len(scaling)], rows, direct)

    def model_based(self, model: str) -> Linearised:
        """`independent`, with a sandwich variance."""
        if model not in self._based:
            solution, scaling = self.independent.solutions[model], self.scaling(model)
            effect = np.zeros((len(solution.x), len(scaling)))
            effect[solution.free.outer] = self.independent.covariance(model)[:, : len(scaling)] @ scaling.T
            rows = self.sandwich.whiten(self.likelihood.scores(model, solution.x) @ effect)
            self._based[model] = Linearised(scaling @ solution.x[: len(scaling)], rows)
        return self._based[model]


def prospective(fits: RobustFits, model: str) -> Linearised | Status:
    """Spinka (19)."""
    solved = Prospective(fits.likelihood, model, fits.independent.solutions[model].x).solve()
    if isinstance(solved, Status):
        return solved
    (beta, influence, scores), scaling = solved, fits.scaling(model)
    return Linearised(scaling @ beta, fits.sandwich.whiten(influence @ scaling.T), scores)


def shrinkage_basis(shrink: Shrink, scaling: Floats, settings: ModelSettings) -> Floats:
    """[k, k]: the combinations of the coefficients that are shrunk. At the means, no origin matters.

    The papers' separate weights are those of the user's own coefficients, which `p_values: model` keeps.
    """
    return (
        np.eye(len(scaling)) if shrink is shrink_each and settings.p_values == "model" else at_means(scaling)
    )


def shrunk(shrink: Shrink, fits: RobustFits, model: str) -> Linearised | Status:
    """Chen (7)."""
    if isinstance(free := fits.model_free(model), Status):
        return free
    based = fits.model_based(model)
    moved, difference = based.rows - free.rows, based.beta - free.beta
    basis = shrinkage_basis(shrink, fits.scaling(model), fits.independent.null.design.settings)
    weight, slopes, test_slopes = shrink_in(basis, shrink, difference, moved.T @ moved)
    rows, test_rows = free.rows + moved @ slopes.T, free.rows + moved @ test_slopes.T
    return Linearised(free.beta + weight * difference, rows, free.scores, weight, test_rows)


def _penalty_units(fits: RobustFits, model: str) -> Floats:
    """[k]: coefficients are penalised per standard deviation, or per step of a two-valued covariate."""
    regression = fits.likelihood.joint.regression
    sample, units = regression.sample, np.ones(len(regression.columns))
    units[1 : 1 + len(sample.natural_units)] = sample.natural_units
    modifiers = np.r_[1.0, sample.natural_units[list(sample.interacting)]][: regression.modifiers_in(model)]
    return np.r_[units, np.repeat(modifiers, fits.likelihood.index.columns)]


def penalised(power: int, fits: RobustFits, model: str) -> Linearised | Status:
    """Chen (10): the lasso with `power` 1, and ridge with 2."""
    if isinstance(free := fits.model_free(model), Status):
        return free
    based, pseudo, scaling = fits.model_based(model), fits.pseudo_likelihood, fits.scaling(model)
    # The penalty is on coefficients that depend on no covariate's origin or unit.
    basis = _penalty_units(fits, model)[:, None] * at_means(scaling)
    to_engine, back, count = np.linalg.inv(basis @ scaling), np.linalg.inv(basis), len(basis)
    x = pseudo.at_control_frequencies(fits.independent.solutions[model].x)

    def quadratic(beta: Floats) -> tuple[Floats, Floats]:
        x[:count] = to_engine @ beta
        value, out = pseudo.objective(model)(x)
        half = to_engine.T @ out.half[:count, :count] @ to_engine + 0 * value  # NaN outside the domain.
        return to_engine.T @ out.gradient[:count], -half - half.T

    based_rows, free_rows, difference = based.rows @ basis.T, free.rows @ basis.T, based.beta - free.beta
    moved = based_rows - free_rows
    penalty = Penalty(power, basis @ based.beta, basis @ difference, np.sum(moved**2, axis=0))
    if (beta := solve_penalised(quadratic, penalty)) is None:
        return Status.NOT_CONVERGED
    x[:count] = to_engine @ beta
    scores, information, direct = pseudo.scores(model, x)
    scores, information = fits.sandwich.whiten(scores @ to_engine), to_engine.T @ information @ to_engine
    rows = penalised_influence(penalty, beta, scores, information, based_rows, free_rows)
    test_rows = rows + moved @ change_for_tests(penalty, beta, information).T
    weight = share_of(back @ beta - free.beta, difference)
    return Linearised(back @ beta, rows @ back.T, direct, weight, test_rows @ back.T)
