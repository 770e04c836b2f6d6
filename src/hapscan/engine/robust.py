"""The case-control estimators that need neither equilibrium nor independence, on shared fits."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.method import INTERACTION
from hapscan.engine.model_free import ModelFree
from hapscan.engine.nested import NestedFits
from hapscan.engine.penalised import Penalty, change_for_tests, penalised_influence, solve_penalised
from hapscan.engine.prospective import Prospective
from hapscan.engine.results import Effects, wald
from hapscan.engine.sandwich import Sandwich
from hapscan.engine.shrinkage import shrink_each, shrink_together
from hapscan.engine.small_samples import effective_size, hotelling
from hapscan.engine.solver import NOT_CONVERGED, OK

# In a window's test of interactions alone, Hotelling's distribution leaves these liberal without HC2.
_LEAST_STEADY = ("model-free", "eb-multivariate")


class Linearised(NamedTuple):
    """Coefficients on the user's scale, with rows whose cross-product is their covariance."""

    beta: Floats
    rows: Floats
    scores: Floats | None = None  # The rows' own, in the regression of the status.
    weight: Floats | None = None
    test_rows: Floats | None = None  # What tests use in place of `rows`, in a shrinkage method.

    def effects(self) -> Effects:
        """The coefficients with their covariance."""
        return Effects(self.beta, self.rows.T @ self.rows, self.weight)


class RobustFits:
    """All coefficients, the covariates' first, of each robust method for one unit."""

    def __init__(self, independent: NestedFits) -> None:
        self.independent, self.likelihood = independent, independent.likelihood
        self.sandwich = Sandwich(self.likelihood, independent.runs)
        self._model_free: dict[str, Linearised | str] = {}
        self._model_based: dict[str, Linearised] = {}
        self._fits: dict[tuple[str, str], Linearised | str] = {}
        self._leverages: dict[str, Floats] = {}  # In the interaction model.

    @cached_property
    def model_free(self) -> ModelFree:
        """The pseudo-likelihood, with the controls' frequencies."""
        return ModelFree(self.sandwich, self.independent.start)

    def _scaling(self, model: str) -> Floats:
        likelihood = self.likelihood
        return likelihood.sample.to_user_scale(
            likelihood.method.modifiers_in(model), likelihood.layout.columns
        )

    def _free_fit(self, model: str) -> Linearised | str:
        if model not in self._model_free:
            self._model_free[model] = self.model_free.status
            if self.model_free.status == OK:
                solution = self.model_free.fit(model, self.independent.solutions[model].x)
                self._model_free[model] = solution.status
                if solution.status == OK:
                    scores, information, own = self.model_free.scores(model, solution.x)
                    scaling = self._scaling(model)
                    rows = self.sandwich.whiten(scores @ np.linalg.solve(information, scaling.T))
                    self._model_free[model] = Linearised(scaling @ solution.x[: len(scaling)], rows, own)
        return self._model_free[model]

    def _based_fit(self, model: str) -> Linearised:
        if model not in self._model_based:
            x, scaling = self.independent.solutions[model].x, self._scaling(model)
            effect = np.zeros((len(x), len(scaling)))
            effect[self.likelihood.free(model).outer] = (
                self.independent.covariance(model)[:, : len(scaling)] @ scaling.T
            )
            rows = self.sandwich.whiten(self.sandwich.retrospective_scores(model, x) @ effect)
            self._model_based[model] = Linearised(scaling @ x[: len(scaling)], rows)
        return self._model_based[model]

    def _penalty_units(self, model: str) -> Floats:
        """Coefficients are penalised per standard deviation, or per step of a two-valued covariate."""
        sample, modifiers = self.likelihood.sample, self.likelihood.method.modifiers_in(model)
        units = np.ones(len(sample.design))
        units[1 : 1 + len(sample.natural_units)] = sample.natural_units
        interacting = np.r_[1.0, sample.natural_units[list(sample.data.interacting[: modifiers - 1])]]
        return np.r_[units, np.repeat(interacting, self.likelihood.layout.columns)]

    def _penalised(self, power: int, model: str, free: Linearised, based: Linearised) -> Linearised | str:
        units = self._penalty_units(model)
        to_engine = np.linalg.inv(units[:, None] * self._scaling(model))
        x, count = self.model_free.at_control_frequencies(self.independent.solutions[model].x), len(units)

        def quadratic(beta: Floats) -> tuple[Floats, Floats]:
            x[:count] = to_engine @ beta
            value, out = self.model_free.evaluate(model, x)
            half = to_engine.T @ out.half[:count, :count] @ to_engine + 0 * value
            return to_engine.T @ out.gradient[:count], -half - half.T

        variance = np.sum((based.rows - free.rows) ** 2, axis=0) * units**2
        penalty = Penalty(power, based.beta * units, (based.beta - free.beta) * units, variance)
        if (beta := solve_penalised(quadratic, penalty)) is None:
            return NOT_CONVERGED
        x[:count] = to_engine @ beta
        scores, information, own = self.model_free.scores(model, x)
        scores, information = self.sandwich.whiten(scores @ to_engine), to_engine.T @ information @ to_engine
        rows = penalised_influence(penalty, beta, scores, information, based.rows * units, free.rows * units)
        moved = np.divide(
            beta - free.beta * units, penalty.difference, np.ones(count), where=penalty.difference != 0
        )
        change = ((based.rows - free.rows) * units) @ change_for_tests(penalty, beta, information).T
        return Linearised(beta / units, rows / units, own, moved, (rows + change) / units)

    def _prospective(self, model: str) -> Linearised | str:
        solved = Prospective(self.sandwich, model, self.independent.solutions[model].x).solve()
        if isinstance(solved, str):
            return solved
        (beta, influence, own), scaling = solved, self._scaling(model)
        return Linearised(scaling @ beta, self.sandwich.whiten(influence @ scaling.T), own)

    def estimate(self, method: str, model: str) -> Effects | str:
        """The coefficients of `model`, or the status that says why there are none."""
        if (method, model) not in self._fits:
            self._fits[method, model] = self._fit(method, model)
        fit = self._fits[method, model]
        return fit.effects() if isinstance(fit, Linearised) else fit

    def equivalent(self, method: str, model: str, chosen: Ints, is_window: bool) -> float:
        """The χ² value with the p-value of the test of these genetic coefficients of an estimate made before.

        The sandwich of an interaction rests on a few carriers with extreme exposures. In a window the
        statistic therefore has Hotelling's distribution. For a SNP it is enough to divide each squared
        residual by 1 - its leverage (HC2).
        """
        fit = self._fits[method, model]
        assert isinstance(fit, Linearised)
        layout = self.likelihood.layout
        needs_both = method in _LEAST_STEADY and chosen.min() >= layout.columns
        chosen = layout.effects + chosen
        rows = (fit.rows if fit.test_rows is None else fit.test_rows)[:, chosen]
        if model == INTERACTION and (needs_both or not is_window):
            if method not in self._leverages:
                assert fit.scores is not None
                self._leverages[method] = self.sandwich.leverage(fit.scores)
            rows = rows / np.sqrt(1 - self._leverages[method])[:, None]
        value = wald(fit.beta[chosen], rows.T @ rows).value
        if model == INTERACTION and is_window:
            return hotelling(value, len(chosen), effective_size(rows, self.sandwich.counts))
        return value

    def _fit(self, method: str, model: str) -> Linearised | str:
        if (status := self.independent.solutions[model].status) != OK:
            return status
        if method == "prospective":
            return self._prospective(model)
        if isinstance(free := self._free_fit(model), str):
            return free
        if method == "model-free":
            return free
        based = self._based_fit(model)
        if method in ("lasso", "ridge"):
            return self._penalised(1 if method == "lasso" else 2, model, free, based)
        moved, difference = based.rows - free.rows, based.beta - free.beta
        weight, *slopes = (shrink_each if method == "eb" else shrink_together)(difference, moved.T @ moved)
        rows, test_rows = (free.rows + moved @ own.T for own in slopes)
        return Linearised(free.beta + weight * difference, rows, free.scores, weight, test_rows)
