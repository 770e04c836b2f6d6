"""Ordinary logistic, linear, Poisson or Cox regression on the expected copies: the papers' benchmark."""

import math

import numpy as np
from scipy.special import chdtri, fdtrc

from hapscan.base.arrays import Floats, Ints
from hapscan.base.statuses import OK, Status
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.inference.estimates import Details, Effects, Estimates
from hapscan.engine.inference.estimator import SharedFits
from hapscan.engine.inference.score_columns import prospective_model
from hapscan.engine.inference.small_samples import hotelling
from hapscan.engine.inference.wald import wald
from hapscan.engine.inference.wald_methods import WaldTests
from hapscan.engine.model.effects import expected_columns
from hapscan.engine.model.null import NullModel
from hapscan.engine.model.outcomes import Gaussian
from hapscan.engine.model.settings import NULL


class OrdinaryRegression(WaldTests):
    """The model without genes, with the expected terms and their interactions as more covariates."""

    rests_on = ()

    def __init__(self, shared: SharedFits) -> None:
        super().__init__(shared)
        self._design = prospective_model(self.null).design
        self._is_linear = isinstance(self._design.family, Gaussian)

    def _terms(self, unit: Unit) -> Floats:
        """[pattern, genetic column]"""
        _, copies, carried = unit.phasing
        terms = expected_columns(copies[:, 1:], carried[:, 1:], self.null.design.settings.mode)
        return np.delete(terms, list(unit.omitted), axis=1)

    def fit_unit(self, unit: Unit) -> Estimates:
        return self.test(
            unit, self.null.regression.models[1:], np.ones(self._terms(unit).shape[1], dtype=bool)
        )

    def _fit(self, unit: Unit, model: str) -> Effects | Status:
        """Every coefficient that has a label, the genetic ones last."""
        sample, regression = self.null.sample, self.null.regression
        terms = self._terms(unit)[unit.pattern[sample.owner]]
        modifiers = regression.modifiers[: regression.modifiers_in(model), sample.merged.of_subject]
        genetic = np.hstack([terms * modifier[:, None] for modifier in modifiers])
        wider = NullModel(sample.with_covariates(genetic), self._design)
        if (solution := wider.solution).status != OK:
            return solution.status
        values, slopes = wider.regression.on_user_scale(NULL, 0, solution.x)
        covariance = slopes @ np.linalg.inv(solution.information)[: len(values), : len(values)] @ slopes.T
        count, freedom = len(wider.regression.labels), math.inf
        if self._is_linear:  # As every other program has it, the residual variance is the unbiased one.
            freedom = sample.size - count
            covariance *= sample.size / freedom
        # The sex that is added on X follows all covariates, and the exposures were standardised.
        first, size = self._design.has_intercept + len(sample.names), genetic.shape[1]
        rows = np.eye(len(values))[np.r_[:first, first + size : count, first : first + size]]
        rows[-size:] = regression.scaling(model, terms.shape[1])[-size:, -size:] @ rows[-size:]
        return Effects(rows @ values, rows @ covariance @ rows.T, None, freedom)

    def effects(self, unit: Unit, model: str) -> Effects | Status:
        fit = self.shared.once(self._fit, unit, model)
        return fit if isinstance(fit, Status) else fit.tail(len(self.null.regression.labels))

    def _fitted(self, unit: Unit, model: str) -> Effects:
        fit = self.shared.once(self._fit, unit, model)
        assert isinstance(fit, Effects)
        return fit

    def equivalent(self, unit: Unit, model: str, chosen: Ints) -> float:
        fit, chosen = self._fitted(unit, model), len(self.null.regression.labels) + chosen
        value, df = wald(fit.beta[chosen], fit.covariance[np.ix_(chosen, chosen)]).value, len(chosen)
        if not self._is_linear:
            return value
        p = fdtrc(df, fit.freedom, value / df)  # The F test, which for one coefficient is the t test.
        return float(chdtri(df, p)) if p > 1e-300 else hotelling(value, df, fit.freedom + df - 1)

    def details(self, unit: Unit, estimates: Estimates) -> Details:
        # In a case-control study the intercept reflects only how many cases were sampled.
        first = int(self.null.design.is_retrospective)
        whole = {model: self._fitted(unit, model).tail(first) for model in estimates.effects}
        return super().details(unit, estimates._replace(effects=whole))
