"""Starting values: the covariates' own fit, and the pooled frequencies without any genetic effect."""

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.hazard import starting_hazard
from hapscan.engine.likelihood import Likelihood, likelihood_of
from hapscan.engine.method import NULL, Method
from hapscan.engine.outcome import log_density, logit
from hapscan.engine.phases import Patterns
from hapscan.engine.population import add_class_probabilities
from hapscan.engine.sample import Sample
from hapscan.engine.solver import OK, Solution, maximise
from hapscan.engine.unit import Structure, Unit

_FEWEST_COPIES = 0.02  # A frequency that starts at zero would have no slope.


def first_prevalence(sample: Sample) -> float:
    """The known prevalence, or the middle of its bounds."""
    prevalence = sample.model.prevalence
    return float(np.sqrt(np.prod(sample.model.prevalence_bounds)) if prevalence == "estimate" else prevalence)


def set_prevalence(likelihood: Likelihood, x: Floats, prevalence: float) -> Floats:
    """`x` at another prevalence, with the intercept and λ where Spinka (4) puts them."""
    sample, layout, moved = likelihood.sample, likelihood.layout, x.copy()
    share = sample.cases / sample.size
    moved[0] += logit(prevalence) - logit(x[layout.prevalence])
    moved[layout.prevalence] = prevalence
    moved[layout.scale] = share / prevalence - (1 - share) / (1 - prevalence)
    return moved


class Starts:
    """Starting values for the units of one sample."""

    def __init__(self, sample: Sample) -> None:
        self.sample, model = sample, sample.model
        self.covariates, self.hazards = np.zeros(len(sample.design)), np.empty(0)
        self.scale = 1.0
        if model.design == "cohort":
            self.hazards = starting_hazard(sample)
        elif model.is_gaussian:
            self.covariates[-1] = 1.0
        else:
            mean = np.clip(sample.cases / sample.count.sum(), 1e-6, None)
            is_count = model.design == "cross-sectional" and model.family == "poisson"
            self.covariates[0] = np.log(mean) if is_count else logit(min(mean, 1 - 1e-6))
        if sample.data.subject is not None:
            self.covariates[sample.random_intercept] = 0.5
        self._fit_covariates()

    def without_genes(self, method: Method) -> Solution:
        """The maximum of a method's likelihood for a unit that does not vary."""
        sample, nothing = self.sample, np.zeros(2, dtype=np.int64)
        patterns = Patterns(nothing + 1, nothing + 1, nothing, np.array([False, True]), np.ones(2))
        unit = Unit(
            Structure(patterns, np.ones(1, dtype=np.int64), nothing[:1], 0), sample.haploid * 1, np.ones(1)
        )
        likelihood = likelihood_of(method, unit.structure)
        start = self._assemble(likelihood, unit)  # At the sample's own prevalence, if one is needed.
        return maximise(
            likelihood.objective(sample.runs(unit.pattern, 2), NULL), likelihood.free(NULL), start
        )

    def _fit_covariates(self) -> None:
        sample = self.sample
        solution = self.without_genes(Method(sample, "independent"))
        if solution.status == OK:
            self.covariates = solution.x[: len(sample.design)]
            self.hazards = solution.x[len(solution.x) - len(self.hazards) :]
        if len(sample.entry):
            survival = np.exp(self._log_density(0 * sample.outcome, sample.entry)[0])
            self.scale = float(sample.count @ (1 / survival)) / sample.size

    def _log_density(self, outcome: Floats, hazard: Ints) -> Floats:
        predictor = self.covariates @ self.sample.design
        if len(hazard):
            predictor += np.r_[self.hazards, -700.0][hazard]
        return log_density(self.sample.law, outcome, predictor)

    def residuals_and_weights(self) -> tuple[Floats, Floats]:
        """The slope and the downward curvature in η of each profile's log-density, in the covariates' fit."""
        sample = self.sample
        density = self._log_density(sample.outcome, sample.hazard)
        if len(sample.entry):
            density -= self._log_density(0 * sample.outcome, sample.entry)
        return density[1], np.maximum(-density[2], 0)

    def _assemble(self, likelihood: Likelihood, unit: Unit) -> Floats:
        sample, layout, method = self.sample, likelihood.layout, likelihood.method
        x = np.zeros(likelihood.dense + len(self.hazards))
        x[: layout.effects], x[likelihood.dense :] = self.covariates, self.hazards
        x[layout.excess] = float(sample.model.population == "niu")
        x[layout.haploid_share] = method.haploid_share
        x[layout.scale] = 0.0 if sample.model.has_prevalence else self.scale
        x[layout.prevalence] = sample.cases / sample.size
        frequency = np.maximum(unit.frequency, _FEWEST_COPIES / (2 * sample.size))
        if likelihood.states is not None:
            frequency = self._genotype_frequencies(likelihood, unit)
        x[layout.frequencies : likelihood.dense] = np.sqrt(frequency / frequency.sum())
        if method.dependent and not len(sample.entry):
            add_class_probabilities(
                x[layout.multipliers : layout.scale], likelihood.anyone, likelihood.natural(x)
            )
        return x

    def _genotype_frequencies(self, likelihood: Likelihood, unit: Unit) -> Floats:
        patterns, states = unit.structure.patterns, likelihood.states
        called = np.r_[np.bincount(unit.pattern, minlength=len(patterns.seen)) * (patterns.known != 0), 0, 0]
        count = called[unit.structure.pair_pattern[states]].astype(float)
        alone, share = likelihood.genotype_pairs[:, 1] < 0, likelihood.method.haploid_share
        return count * np.where(alone, share, 1 - share) / np.bincount(alone, count)[alone * 1]

    def __call__(self, likelihood: Likelihood, unit: Unit) -> Floats:
        """The start of the null model."""
        x = self._assemble(likelihood, unit)
        return (
            set_prevalence(likelihood, x, first_prevalence(self.sample))
            if self.sample.model.has_prevalence
            else x
        )
