"""Variances from the scores of a case-control study's subjects and of the panel's families."""

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.model.likelihood import Likelihood

_MOST_LEVERAGE = 0.99  # A subject who alone decides a coefficient has a leverage of 1, and no residual.


class Sandwich:
    """The independent *contributions* to a fit, which are the rows of `Likelihood.scores`."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, subjects, panel = likelihood, likelihood.subjects, likelihood.formula.panel
        self.status = likelihood.joint.sample.merged.outcome[subjects.profile]  # [row of subjects]
        families = np.empty(0) if panel is None else panel.counts
        self.counts = np.concatenate([subjects.counts, families])  # [contribution]
        self._root = np.sqrt(self.counts)[:, None]
        strata = np.concatenate([self.status, np.full(len(families), 2)]) == np.arange(2)[:, None]
        self._strata = strata * self._root.T / np.sqrt(np.maximum(strata @ self.counts, 1e-300))[:, None]

    def leverage(self, scores: Floats) -> Floats:
        """[contribution]: its leverage in a regression of the status with these `scores` [contribution, k].

        A row's score is its residual times a gradient, and the intercept's gradient is 1.
        """
        scores = scores[: len(self.status)]
        residual = np.clip(np.abs(scores[:, :1]), 1e-12, 1.0)
        scaled = scores * np.sqrt((1 - residual) / residual)
        inverse = np.linalg.pinv((scaled.T * self.counts[: len(scores)]) @ scaled, hermitian=True)
        leverage = np.zeros(len(self.counts))
        leverage[: len(scores)] = np.sum(scaled @ inverse * scaled, axis=1)
        return np.minimum(leverage, _MOST_LEVERAGE)

    def whiten(self, influence: Floats) -> Floats:
        """Rows whose cross-product is the variance of the sum of `influence` [contribution, k].

        The numbers of cases and controls are fixed by design, so each group is centred (Spinka A.4).
        """
        weighted = self._root * influence
        return weighted - self._strata.T @ (self._strata @ weighted)
