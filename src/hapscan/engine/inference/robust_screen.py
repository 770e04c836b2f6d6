"""Score tests whose variance is taken over the genotypes, whatever the outcome's distribution."""

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.inference.estimates import Estimates, Statistic
from hapscan.engine.inference.estimator import SharedFits, attempt
from hapscan.engine.inference.given_main import GivenMain
from hapscan.engine.inference.score_columns import Scores, robust_columns, robust_scores
from hapscan.engine.inference.screen import ScoreTests, is_below
from hapscan.engine.model.null import NullModel
from hapscan.engine.model.settings import INTERACTION, MAIN
from hapscan.engine.numerics.orthogonal import given

_MAIN_EFFECT = 1e-4  # With a smaller p-value, it is fitted before its interactions are tested.
_LARGE_RESIDUALS = 0.8  # The quantile of their size that parts them from the others.
_RIDGE = 1e-11  # Rare haplotypes can have the same carriers.


def has_large_main_effect(estimates: Estimates) -> bool:
    """Whether the scores at β = 0 would mislead about the interactions."""
    return is_below(estimates.tests["main"], _MAIN_EFFECT)


class RobustScreen(ScoreTests):
    """Those of a method with an `assumption` on genes and exposures, or of a regression if it has none."""

    def __init__(self, shared: SharedFits, assumption: str | None) -> None:
        super().__init__(shared, robust_columns(shared.null, assumption))
        self._assumption = assumption

    def score(self, unit: Unit, pools: Floats | None = None) -> Estimates:
        estimates = super().score(unit, pools)
        if "interaction" in estimates.effects and has_large_main_effect(estimates):
            test = attempt(self._given_main, unit, pools)
            test = test if isinstance(test, Statistic) else Statistic(test.status)
            return estimates._replace(tests={**estimates.tests, "interaction": test})
        return estimates

    def efficient_scores(self, unit: Unit) -> dict[str, tuple[Floats, Floats]]:
        """By model: scores whose covariance is also their slope in β, and that matrix. It may be singular."""
        terms, genetic = self.terms(unit)
        found, models = self._project(self._boxed, unit, terms, genetic)[0], {}
        sizes = {MAIN: genetic * self._outcomes, INTERACTION: len(found.variance)}
        for model, size in list(sizes.items())[: 1 + self._has_interactions]:
            variance, slope = found.variance[:size, :size], found.information[:size, :size]
            weights = np.linalg.solve(variance + _RIDGE * variance.max() * np.eye(size), slope).T
            models[model] = weights @ found.score[0, :size], weights @ slope
        return models

    def _given_main(self, unit: Unit, pools: Floats | None) -> Statistic:
        """The test of interactions, on the residuals of a regression that has the unit's expected terms.

        Without them, a large main effect passes for an interaction where the terms' variance changes with the
        exposure. It also changes that variance with the outcome, so the outcome divides the strata.
        """
        sample, design, (terms, genetic) = self.null.sample, self.null.design, self.terms(unit)
        found = self.found._replace(dependent=self.found.dependent[:, :0], exposures=None)
        parts = design.status(sample.genotyped)
        if found.scores.is_signal.any():  # Such scores have no regression of their own to add the terms to.
            parts = self._large(found.scores) if parts is None else parts
            return GivenMain(self.shared, found, parts).score(unit, pools).tests["interaction"]
        main = terms[unit.pattern[sample.owner], :genetic]
        if parts is None:  # Without the interactions, they would hide themselves.
            complete = [k for k in sample.interacting if not np.isnan(sample.covariates[:, k]).any()]
            products = main[:, :, None] * sample.standardised.values[:, None, complete]
            parts = self._large(self._scores_given(np.hstack([main, products.reshape(len(main), -1)])))
        found = found._replace(scores=self._scores_given(main))
        if sample.supports:  # These scores allow for the gaps. Expected values would bring in the outcome.
            found = found._replace(adjusted=self._complete_covariates)
        return ScoreTests(self.shared, found, parts).score(unit, pools).tests["interaction"]

    @property
    def _complete_covariates(self) -> Floats:
        sample = self.null.sample
        return sample.standardised.values[:, ~np.isnan(sample.covariates).any(axis=0)]

    def _large(self, scores: Scores) -> Ints:
        """[subject]: 1 where the residuals are large."""
        residuals = scores.plain[:, : self.null.regression.outcomes]
        sizes = np.linalg.norm(residuals / residuals.std(axis=0), axis=1)
        return (sizes > np.quantile(sizes, _LARGE_RESIDUALS)).astype(np.int64)

    def _scores_given(self, columns: Floats) -> Scores:
        """With `columns` [observation, k] among the covariates."""
        sample = self.null.sample
        added = given(np.hstack([np.ones((len(columns), 1)), self._complete_covariates]), columns)
        return robust_scores(NullModel(sample.with_covariates(added), self.null.design), self._assumption)
