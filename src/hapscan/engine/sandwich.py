"""Scores of single subjects and of the panel's families, and the variances that they give."""

from functools import cached_property

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine import mixture
from hapscan.engine.cells import Runs
from hapscan.engine.chart import to_chart
from hapscan.engine.derivatives import zero_derivatives
from hapscan.engine.likelihood import Likelihood
from hapscan.engine.mixture import add_mixture
from hapscan.engine.normaliser import normaliser_scores
from hapscan.engine.polynomial import dense_slopes, differentiate

_MOST_LEVERAGE = 0.99  # A subject who alone decides a coefficient has a leverage of 1, and no residual.


class Sandwich:
    """The independent contributions to a case-control fit: the rows of `runs`, then the panel's families."""

    def __init__(self, likelihood: Likelihood, runs: Runs) -> None:
        self.likelihood, self.runs = likelihood, runs
        self.status = likelihood.sample.outcome[runs.profile]
        families = np.empty(0) if likelihood.panel is None else likelihood.panel.counts
        self.counts = count = np.concatenate([runs.counts, families])
        self._root = np.sqrt(count)[:, None]
        strata = np.concatenate([self.status, np.full(len(families), 2)]) == np.arange(2)[:, None]
        self._strata = strata * self._root.T / np.sqrt(np.maximum(strata @ count, 1e-300))[:, None]

    def panel_scores(self, natural: Floats) -> Floats:
        """Each family's score in the panel's likelihood."""
        if self.likelihood.panel is None:
            return np.empty((0, len(natural)))
        slopes = differentiate(self.likelihood.logarithms[0], natural)
        families = len(self.likelihood.panel.counts)  # They are the last of the logarithms.
        return (dense_slopes(slopes, len(natural)) / slopes.value[:, None])[-families:]

    def retrospective_scores(self, model: str, x: Floats) -> Floats:
        """Each contribution's score in the likelihood of `independent`."""
        likelihood, runs, subjects = self.likelihood, self.runs, len(self.status)
        natural, loadings, unused = (
            likelihood.natural(x),
            likelihood.loadings(model),
            zero_derivatives(len(x)),
        )
        scores, method = self.case_scores.copy(), likelihood.method
        scores[subjects:] = self.panel_scores(natural)
        scores[:subjects] += normaliser_scores(
            method.normaliser(model), natural, likelihood.normaliser_entries, loadings, runs.profile
        )
        add_mixture(
            unused, natural, method.profiles, runs, likelihood.entries, loadings, mixture.SCORES, scores
        )
        to_chart(unused, likelihood.chart, x, scores)
        return scores

    @cached_property
    def case_scores(self) -> Floats:
        """Each contribution's gradient of y α'x, which factors out of the sum over phases."""
        design, scores = self.likelihood.sample.design, np.zeros((len(self._root), self.likelihood.dense))
        if self.likelihood.sample.model.is_rare:
            scores[: len(self.status), : len(design)] = (
                design.take(self.runs.profile, axis=1) * self.status
            ).T
        return scores

    def leverage(self, scores: Floats) -> Floats:
        """Each contribution's leverage in a regression of the status, given the rows' own `scores`.

        A row's score is its residual times a gradient, and the intercept's gradient is 1.
        """
        own = scores[: len(self.status)]
        residual = np.clip(np.abs(own[:, :1]), 1e-12, 1.0)
        scaled = own * np.sqrt((1 - residual) / residual)
        inverse = np.linalg.pinv((scaled.T * self.runs.counts) @ scaled, hermitian=True)
        leverage = np.zeros(len(self._root))
        leverage[: len(own)] = np.sum(scaled @ inverse * scaled, axis=1)
        return np.minimum(leverage, _MOST_LEVERAGE)

    def whiten(self, influence: Floats) -> Floats:
        """Rows whose cross-product is the variance of the sum of `influence`.

        The numbers of cases and controls are fixed by design, so each group is centred (Spinka A.4).
        """
        weighted = self._root * influence
        return weighted - self._strata.T @ (self._strata @ weighted)
