"""A case-control study of a disease that need not be rare, Hu (2.7).

The prevalence p constrains the intercept, with a multiplier λ: r = λ (expit(η) - p). The design's two
parameters are λ and p.
"""

import numpy as np
from scipy.special import expit, logit

from hapscan.base.arrays import Floats
from hapscan.base.statuses import OK, Note
from hapscan.engine.model.designs.base import Start, Terms
from hapscan.engine.model.designs.rare_disease import CaseControl
from hapscan.engine.model.effects import Regression
from hapscan.engine.model.index import Factor, Parameter, ParameterIndex
from hapscan.engine.model.monomials import Monomials
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import ModelSettings
from hapscan.engine.numerics.newton import newton_step
from hapscan.engine.numerics.polynomial import ONE, polynomial
from hapscan.engine.numerics.reduction import FreeParameters
from hapscan.engine.numerics.solver import Objective, Point, Solution, Solver, maximise

_GRID = 6
_HALF_CRITICAL = 1.9207  # Half the 95% point of chi-squared on one degree of freedom.


def _multiplier(sample: Sample, prevalence: float) -> float:
    """λ at the maximum, Spinka (4)."""
    share = sample.case_share
    return share / prevalence - (1 - share) / (1 - prevalence)


def at_prevalence(sample: Sample, index: ParameterIndex, x: Floats, prevalence: float) -> Floats:
    """`x` at another prevalence, with the intercept and λ to match."""
    moved = x.copy()
    moved[0] += logit(prevalence) - logit(x[index.design + 1])
    moved[index.design : index.design + 2] = _multiplier(sample, prevalence), prevalence
    return moved


class KnownPrevalence(CaseControl):
    """Hu (2.7), with the disease rate known (§2.3)."""

    parameters = 2
    fixes_intercept = True

    @staticmethod
    def serves(settings: ModelSettings) -> bool:
        return settings.design == "case-control" and not isinstance(settings.prevalence, str)

    @property
    def first_prevalence(self) -> float:
        return float(self.settings.prevalence)

    def normaliser_terms(self, index: ParameterIndex, base: Monomials, population: Monomials) -> Terms:
        multiplier, prevalence = index.design, index.design + 1
        return [base.times(1.0), population.times(-1.0, multiplier, prevalence)], [
            population.times(1.0, multiplier)
        ]

    def constraints(self, index: ParameterIndex, is_dependent: bool) -> list[int]:
        return [0, index.design]

    def first_guess(self, regression: Regression) -> Start:
        """At the sample's share of cases, where λ is 0 and the fit is an ordinary logistic regression."""
        sample = regression.sample
        return super().first_guess(regression)._replace(design=np.array([0.0, sample.case_share]))

    def complete_start(self, regression: Regression, fitted: Start) -> Start:
        coefficients, prevalence = fitted.coefficients.copy(), self.first_prevalence
        coefficients[0] += logit(prevalence) - logit(fitted.design[1])
        design = np.array([_multiplier(regression.sample, prevalence), prevalence])
        return fitted._replace(coefficients=coefficients, design=design)


class EstimatedPrevalence(KnownPrevalence):
    """The prevalence has its profile likelihood maximised within bounds (Spinka §3.3)."""

    has_single_maximisation = False

    @staticmethod
    def serves(settings: ModelSettings) -> bool:
        return settings.design == "case-control" and settings.prevalence == "estimate"

    @property
    def first_prevalence(self) -> float:
        return float(np.sqrt(np.prod(self.settings.prevalence_bounds)))

    def factors(self, regression: Regression, index: ParameterIndex) -> list[Factor]:
        status, prevalence = regression.sample.merged.outcome, index.design + 1
        return [
            Factor(polynomial([1.0], [[prevalence]]), -status),
            Factor(polynomial([1.0, -1.0], [[ONE], [prevalence]]), status - 1),
        ]

    def solver(self, sample: Sample, index: ParameterIndex) -> Solver:
        def solve(objective: Objective, free: FreeParameters, start: Floats | Point, _: bool) -> Solution:
            first = start.x + start.step.step if isinstance(start, Point) else start
            return self._profile(sample, index, objective, free, first)

        return solve

    def _profile(
        self, sample: Sample, index: ParameterIndex, objective: Objective, free: FreeParameters, first: Floats
    ) -> Solution:
        """Within the bounds the prevalence is the last row of the information. At a bound it is fixed."""
        from scipy.optimize import minimize_scalar

        fits: dict[float, Solution] = {}

        def loss(log_odds: float) -> float:
            fitted = [known for known, fit in fits.items() if fit.status == OK]
            nearest = fits[min(fitted, key=lambda known: abs(known - log_odds))].x if fitted else first
            fit = fits[log_odds] = maximise(
                objective, free, at_prevalence(sample, index, nearest, expit(log_odds))
            )
            return -fit.value if fit.status == OK else 1e300

        lowest, highest = map(logit, self.settings.prevalence_bounds)
        grid = np.linspace(lowest, highest, _GRID)
        place = int(np.argmin([loss(log_odds) for log_odds in grid]))
        if failed := [fit for fit in fits.values() if fit.status != OK]:
            return failed[0]
        values = [fit.value for fit in fits.values()]
        if np.ptp(values) > 1e-6:
            bracket = grid[max(place - 1, 0)], grid[min(place + 1, _GRID - 1)]
            minimize_scalar(loss, bounds=bracket, method="bounded", options={"xatol": 1e-3})
        log_odds = max(
            (known for known in fits if fits[known].status == OK), key=lambda known: fits[known].value
        )
        best = fits[log_odds]
        if best.value - min(values) < _HALF_CRITICAL:
            best = best._replace(notes=(Note.FLAT_PREVALENCE_PROFILE,))
        if min(log_odds - lowest, highest - log_odds) < 5e-3:
            return best._replace(notes=(*best.notes, Note.PREVALENCE_AT_BOUND))
        wider = free._replace(outer=np.r_[free.outer, index.design + 1])
        step = newton_step(objective(best.x)[1], wider, np.empty(0))
        return best._replace(information=step.information, free=wider) if step.definite else best

    def describe(self, index: ParameterIndex, x: Floats) -> list[Parameter]:
        prevalence = index.design + 1
        return [Parameter("prevalence", "prevalence", x[prevalence], np.eye(1, len(x), prevalence)[0])]
