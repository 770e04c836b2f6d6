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
        found, _ = super()._project(boxed, unit, terms, genetic, pools)
        expected = self.columns.tested.T @ self._expected_terms(unit, terms[:, :genetic])
        found = found._replace(score=found.score - expected.ravel())
        return found, self._step(found, pools)

    def _expected_terms(self, unit: Unit, terms: Floats) -> Floats:
        """[subject, term], by a multinomial regression of the patterns."""
        (pattern, terms), sample, basis = (
            tail_patterns(unit, terms),
            self.null.sample.genotyped,
            self.columns.basis,
        )
        seen, pattern = np.unique(pattern, return_inverse=True)
        stratum, terms = self.found.stratum, terms[seen]
        indicators = np.eye(stratum.max() + 1)[stratum]
        columns = [
            basis.columns[:, 1 : 1 + basis.adjusted],
            self.found.signal[:, : self.null.regression.outcomes],
        ]
        if sample.subject is None and not sample.traits:  # With the signal, it spans the signal's variance.
            columns.append(sample.outcome[:, None])
        others = given(indicators, np.hstack(columns)) * np.sqrt(len(pattern))
        bins, counts = (
            Bins(np.hstack([indicators, others]), stratum, np.ones(len(pattern))),
            np.zeros((indicators.shape[1], len(terms))),
        )
        np.add.at(counts, (stratum, pattern), 1)
        cumulants = Cumulants(bins, terms, counts, np.eye(others.shape[1] * terms.shape[1]))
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
