"""Score tests given a large main effect, where the outcome cannot be regressed on the unit's terms.

Such a regression is wrong among subjects who were genotyped because of their outcome, and there is none for
an exposure that is compared among the cases alone. The genotype given the outcome and the covariates is the
same however subjects were chosen. So the terms are regressed on those, as in `saddlepoint.py`, and each score
is measured from the value that this regression expects.
"""

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.base.statuses import OK
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.inference.basis import Basis
from hapscan.engine.inference.projection import OneStep, Projection
from hapscan.engine.inference.saddlepoint import Bins, Cumulants
from hapscan.engine.inference.screen import ScoreTests, tail_patterns
from hapscan.engine.model.odds_ratio import FAINT_PRECISION
from hapscan.engine.numerics.derivatives import Derivatives, zero_derivatives
from hapscan.engine.numerics.jit import Box
from hapscan.engine.numerics.orthogonal import given
from hapscan.engine.numerics.reduction import FreeParameters
from hapscan.engine.numerics.solver import maximise


class GivenMain(ScoreTests):
    """Only its test of the interactions has a meaning."""

    def _project(
        self, boxed: Box[Basis], unit: Unit, terms: Floats, genetic: int, pools: Floats | None = None
    ) -> tuple[Projection, OneStep]:
        found, step = super()._project(boxed, unit, terms, genetic, pools)
        expected = self.columns.tested.T @ self._expected_terms(unit, terms[:, :genetic], step.main[0])
        found = found._replace(score=found.score - expected.ravel())
        return found, self._step(found, pools)

    def _second_order(self, effects: Floats) -> Floats | float:
        """[subject, pattern]: what `effects` [pattern] add to the outcome's log-density, beyond the signal.

        Only its differences between subjects matter, and a normal trait has none.
        """
        if self.null.sample.subject is not None:
            return 0.0
        curvature = self.null.expected(self.null.residuals[1][None])
        return (curvature.mean() - curvature) * effects**2 / 2

    def _expected_terms(self, unit: Unit, terms: Floats, beta: Floats) -> Floats:
        """[subject, term], by a multinomial regression of the patterns. `beta` is near the main effects."""
        pattern, terms = tail_patterns(unit, terms)
        seen, pattern = np.unique(pattern, return_inverse=True)
        stratum, terms, basis = self.found.stratum, terms[seen], self.columns.basis
        indicators, signal = np.eye(stratum.max() + 1)[stratum], self.found.signal[:, : self._outcomes]
        others = given(indicators, np.hstack([basis.columns[:, 1 : 1 + basis.adjusted], signal]))
        bins = Bins(np.hstack([indicators, others * np.sqrt(len(pattern))]), stratum, np.ones(len(pattern)))
        counts = np.zeros((indicators.shape[1], len(terms)))
        np.add.at(counts, (stratum, pattern), 1)
        offsets = (
            0.0 if self._outcomes > 1 else self._second_order((terms - terms[pattern].mean(axis=0)) @ beta)
        )
        cumulants = Cumulants(bins, terms, counts, np.eye(others.shape[1] * terms.shape[1]), offsets)
        observed = (bins.columns.T @ terms[pattern]).ravel()

        def objective(theta: Floats) -> tuple[float, Derivatives]:
            value, gradient, hessian = cumulants(theta)
            half = -(hessian + FAINT_PRECISION * np.eye(len(theta))) / 2
            slopes = zero_derivatives(0)._replace(
                gradient=observed - gradient - FAINT_PRECISION * theta, half=half
            )
            return float(theta @ (observed - FAINT_PRECISION * theta / 2) - value), slopes

        every = np.arange(len(observed))
        fit = maximise(objective, FreeParameters(every, every[:0], 0), np.zeros(len(every)))
        return cumulants.fitted(fit.x)[1] @ terms * (1.0 if fit.status == OK else np.nan)
