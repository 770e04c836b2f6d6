"""The null, main and interaction models of one likelihood, and the tests between them."""

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.bartlett import correction
from hapscan.engine.cells import Runs
from hapscan.engine.elimination import invert
from hapscan.engine.likelihood import Likelihood
from hapscan.engine.method import INTERACTION, MAIN, NULL
from hapscan.engine.prevalence import profile_prevalence
from hapscan.engine.restraint import restrained
from hapscan.engine.results import Effects, Result, Statistic, wald
from hapscan.engine.solver import NOT_CONVERGED, OK, Objective, Solution, maximise

PANEL_OVERRULED = "panel_overruled"

_OVERRULED = 5.41  # In log-likelihood: half the 99.9% point of chi-squared on one degree of freedom.
COMPARISONS = {"main": (NULL, MAIN), "interaction": (MAIN, INTERACTION), "joint": (NULL, INTERACTION)}
_FEW_COLUMNS = 2
_ROUNDING = 1e-5  # A larger model that fits worse than this has stopped at a lesser peak.


class NestedFits:
    """Each model of one likelihood, fitted from the one before.

    With `only_largest`, just that model is fitted, and only for its maximum value.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        runs: Runs,
        start: Floats,
        restrains: bool = False,
        only_largest: bool = False,
    ) -> None:
        self.likelihood, self.runs, self.start, self.restrains = likelihood, runs, start, restrains
        self.solutions: dict[str, Solution] = {}
        self.notes: list[str] = []
        self.excess = dict.fromkeys(likelihood.method.models, 0.0)  # For Bartlett's correction.
        self._covariances: dict[str, Floats] = {}
        sample, models = likelihood.sample, likelihood.method.models[-only_largest:]
        # For a SNP the largest model's derivatives cost little more, so one model's last serve the next.
        shared = self.objective(models[-1]) if likelihood.layout.columns <= _FEW_COLUMNS else None
        last = None
        for model in models:
            if sample.model.has_prevalence and sample.model.prevalence == "estimate":
                solution, self.notes = profile_prevalence(likelihood, runs, model, start)
            else:
                objective = shared or self.objective(model)
                needs_information = model != NULL and not only_largest
                solution = maximise(objective, likelihood.free(model), last or start, needs_information)
            self.solutions[model] = solution
            if solution.status != OK:  # A larger model has the same fault.
                self.solutions = dict.fromkeys(models, solution) | self.solutions
                break
            start, last = solution.x, solution.last if shared else None

    def objective(self, model: str, factored: bool = True) -> Objective:
        """What `model` maximises."""
        whole = self.likelihood.objective(self.runs, model, factored and not self.restrains)
        return restrained(whole, self.likelihood.parameters.tilts) if self.restrains else whole

    def covariance(self, model: str) -> Floats:
        """That of the model's outer parameters."""
        if model not in self._covariances:
            self._covariances[model] = invert(self.solutions[model].information)
        return self._covariances[model]

    def effect_slopes(self, model: str) -> tuple[Floats, Floats]:
        """The genetic coefficients on the user's scale, and their slopes in the outer parameters."""
        likelihood, solution = self.likelihood, self.solutions[model]
        layout, sample = likelihood.layout, likelihood.sample
        scaling = sample.genetic_scaling(likelihood.method.modifiers_in(model), layout.columns)
        first = layout.effects - sample.model.has_prevalence
        beta = scaling @ solution.x[layout.effects : layout.effects + len(scaling)]
        slopes = np.zeros((len(beta), len(solution.information)))
        slopes[:, first : first + len(beta)] = scaling
        if sample.model.is_gaussian:  # The likelihood has β/σ and 1/σ.
            precision = solution.x[layout.effects - 1]
            slopes[:, first - 1] = -beta / precision
            return beta * sample.trait.scale / precision, slopes * sample.trait.scale / precision
        return beta, slopes

    def effects(self, model: str) -> Effects:
        """The genetic coefficients of a model that was fitted."""
        likelihood, solution = self.likelihood, self.solutions[model]
        layout, sample = likelihood.layout, likelihood.sample
        if sample.model.is_gaussian:
            beta, slopes = self.effect_slopes(model)
            return Effects(beta, slopes @ self.covariance(model) @ slopes.T)
        scaling = sample.genetic_scaling(likelihood.method.modifiers_in(model), layout.columns)
        own = slice(
            layout.effects - sample.model.has_prevalence,
            layout.effects - sample.model.has_prevalence + len(scaling),
        )
        beta = scaling.dot(solution.x[layout.effects : layout.effects + len(scaling)])
        return Effects(beta, scaling.dot(self.covariance(model)[own, own]).dot(scaling.T))

    def tilt_rows(self, model: str) -> slice:
        """Where ζ is among the outer parameters."""
        stop = self.likelihood.free(model).slopes
        return slice(stop - len(self.likelihood.parameters.tilts), stop)

    def _likelihood_ratio(self, smaller: str, larger: str) -> Statistic:
        status = self.solutions[larger].status
        statistic = 2 * (self.solutions[larger].value - self.solutions[smaller].value)
        if status != OK or statistic < -_ROUNDING:
            return Statistic(NOT_CONVERGED if status == OK else status)
        method = self.likelihood.method
        df = (method.modifiers_in(larger) - method.modifiers_in(smaller)) * self.likelihood.layout.columns
        excess = self.excess[larger] - self.excess[smaller]
        return Statistic(OK, max(statistic, 0.0), df, correction(excess, df))

    def _dependence(self) -> Statistic:
        """The Wald test of ζ = 0 in the largest model."""
        model = self.likelihood.method.models[-1]
        solution, tilts = self.solutions[model], self.likelihood.parameters.tilts
        if solution.status != OK:
            return Statistic(solution.status)
        rows = self.tilt_rows(model)
        return wald(solution.x[tilts], self.covariance(model)[rows, rows])

    def overrules_panel(self, model: str) -> bool:
        """Whether the fit has moved the untyped allele onto haplotypes against the panel's evidence.

        The study is much larger than the panel, so a strong signal at a tag can do that. The estimate
        then belongs to an allele that the likelihood has partly made up.
        """
        likelihood, solution = self.likelihood, self.solutions[model]
        if likelihood.panel is None or solution.status != OK:
            return False
        return likelihood.panel_loss(solution.x, self.start) > _OVERRULED

    def result(self) -> Result:
        """The tests and the effects."""
        result = Result(notes=list(self.notes))
        overruled = {model: self.overrules_panel(model) for model in self.likelihood.method.models[1:]}
        for name, (smaller, larger) in COMPARISONS.items():
            if larger in self.solutions:
                result.tests[name] = self._likelihood_ratio(smaller, larger)
                if overruled[larger]:
                    result.test_notes[name] = [PANEL_OVERRULED]
        if self.likelihood.method.correlated:
            result.tests["dependence"] = self._dependence()
        for model in self.likelihood.method.models[1:]:
            if result.tests[model].status == OK:
                result.effects[model] = self.effects(model)
        return result
