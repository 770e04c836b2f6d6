"""Fits the methods of unrelated subjects to one unit after another."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.bartlett import (
    correction,
    design_moments,
    genotype_moments,
    has_random_outcome,
    is_correctable,
)
from hapscan.engine.likelihood import likelihood_of
from hapscan.engine.method import MAIN, NULL, Method
from hapscan.engine.model import Model, Observations
from hapscan.engine.nested import PANEL_OVERRULED, NestedFits
from hapscan.engine.results import Effects, Result, Statistic, wald, wald_result, wald_tests
from hapscan.engine.robust import RobustFits
from hapscan.engine.sample import Sample
from hapscan.engine.shrinkage import shrink_dependent
from hapscan.engine.solver import OK
from hapscan.engine.starts import Starts
from hapscan.engine.unit import Unit

LIKELIHOOD_METHODS = ("dependent", "independent", "stratified")
RHO_AT_ZERO, RESTRAINED = "rho_held_at_zero", "dependence_penalised"
_HUGE_TILT = 5.0  # Per standard deviation of a covariate.


class Fitter:
    """Holds what all units of one analysis share."""

    def __init__(self, data: Observations, model: Model) -> None:
        self.sample = Sample(data, model)
        self.starts = Starts(self.sample)
        self._methods: dict[str, Method] = {}
        self.design_moments = cache(lambda name: design_moments(self.method(name), self.starts))
        # The methods' log-likelihoods differ by a constant even at ζ = 0.
        self._constant = cache(lambda name: self.starts.without_genes(self.method(name)).value)

    @property
    def wants_spare_haplotypes(self) -> bool:
        """Not under inbreeding, where a haplotype of frequency zero would rule out a negative ρ."""
        return self.sample.model.population != "inbreeding"

    def method(self, name: str) -> Method:
        """The likelihood method of that name."""
        if name not in self._methods:
            self._methods[name] = Method(self.sample, name)
        return self._methods[name]

    @cached_property
    def _in_equilibrium(self) -> "Fitter":
        return Fitter(self.sample.data, replace(self.sample.model, population="hwe"))

    def dependence_ratio(self, unit: Unit, name: str, fits: NestedFits) -> float:
        """The likelihood ratio of ζ = 0 in the largest model of `fits`. NaN if that has no maximum."""
        fitter = self._in_equilibrium if RHO_AT_ZERO in fits.notes else self
        likelihood = likelihood_of(fitter.method("independent"), unit.structure)
        start, shared = fitter.starts(likelihood, unit), likelihood.layout.effects + likelihood.layout.columns
        if self.sample.model.is_rare:
            start[:shared] = fits.solutions[MAIN].x[:shared]
        largest = likelihood.method.models[-1]
        without = NestedFits(likelihood, fits.runs, start, only_largest=True).solutions[largest]
        return 2 * (
            fits.solutions[largest].value
            - without.value
            - self._constant(name)
            + self._constant("independent")
        )

    def nested(self, unit: Unit, name: str) -> NestedFits:
        """The models of `dependent`, `independent` or `stratified`."""
        likelihood = likelihood_of(self.method(name), unit.structure)
        runs = self.sample.runs(unit.pattern, likelihood.patterns)
        fits = NestedFits(likelihood, runs, self.starts(likelihood, unit))
        if self.sample.model.prevalence != "estimate" and _dependence_ran_away(fits):
            retried = NestedFits(likelihood, runs, fits.start, restrains=True)
            retried.notes.append(RESTRAINED)
            fits = retried if retried.solutions[NULL].status == OK else fits
        if (
            likelihood.method.stratified
            and self.sample.model.population == "inbreeding"
            and not _stays_valid(fits, unit)
        ):
            fits = self._in_equilibrium.nested(unit, name)
            fits.notes.append(RHO_AT_ZERO)
        return fits


class UnitFits:
    """The fits of one unit. Each is made when it is first needed, and shared between methods."""

    def __init__(self, fitter: Fitter, unit: Unit) -> None:
        self.fitter, self.unit = fitter, unit
        self._nested: dict[str, NestedFits] = {}
        self._test_covariances: dict[str, Floats] = {}  # Of each model of `eb-dependent`.

    def nested(self, name: str) -> NestedFits:
        """The models of a likelihood method."""
        if name not in self._nested:
            self._nested[name] = self.fitter.nested(self.unit, name)
        return self._nested[name]

    @cached_property
    def robust(self) -> RobustFits:
        """The estimators that relax `independent`."""
        return RobustFits(self.nested("independent"))

    @cached_property
    def _genotype_moments(self) -> Floats | None:
        if not is_correctable(self.unit.structure, self.fitter.sample):
            return None
        try:
            return genotype_moments(self.unit, has_random_outcome(self.fitter.sample))
        except np.linalg.LinAlgError:  # The genotypes cannot tell the terms apart.
            return None

    def _excess(self, name: str) -> dict[str, float]:
        """For Bartlett's correction of each model."""
        if (moments := self._genotype_moments) is None:
            return dict.fromkeys(self.fitter.method(name).models, 0.0)
        return {
            model: float(np.vdot(moments, own)) for model, own in self.fitter.design_moments(name).items()
        }

    def _likelihood_result(self, name: str) -> Result:
        fitted = self.nested(name)
        fitted.excess = self._excess(name)
        result = fitted.result()
        test = result.tests.get("dependence")
        # With many rare terms, Wald's statistic is far from χ² and the likelihood ratio is not.
        if test and test.status == OK and self.unit.structure.is_window:
            ratio = self.fitter.dependence_ratio(self.unit, name, fitted)
            largest = fitted.likelihood.method.models[-1]
            excess = fitted.excess[largest] - self._excess("independent")[largest]
            if ratio > 0:
                result.tests["dependence"] = test.referred_to(ratio / correction(excess, test.df))
        return result

    def _estimate(self, name: str, model: str) -> Effects | str:
        independent = self.nested("independent")
        if name != "eb-dependent":
            fit = self.robust.estimate(name, model)
            return fit if isinstance(fit, str) else fit.tail(independent.likelihood.layout.effects)
        if isinstance(shrunk := shrink_dependent(self.nested("dependent"), independent, model), str):
            return shrunk
        effects, self._test_covariances[model] = shrunk
        return effects

    def wald_test(self, name: str, model: str, effects: Effects, chosen: Ints) -> Statistic:
        """The test of some of the `effects` that `result` gave, with a p-value that holds its level."""
        beta, block = effects.beta[chosen], (chosen[:, None], chosen)
        if name == "eb-dependent":
            equivalent = wald(beta, self._test_covariances[model][block]).value
        else:
            equivalent = self.robust.equivalent(name, model, chosen, self.unit.structure.is_window)
        return wald(beta, effects.covariance[block]).referred_to(equivalent)

    def result(self, name: str) -> Result:
        """The tests and effects of any method."""
        if name in LIKELIHOOD_METHODS:
            return self._likelihood_result(name)
        independent = self.nested("independent")
        columns, models = independent.likelihood.layout.columns, independent.likelihood.method.models[1:]
        result = wald_result({model: self._estimate(name, model) for model in models}, columns)
        for test, (model, first) in wald_tests(columns).items():
            if effects := result.effects.get(model):
                result.tests[test] = self.wald_test(name, model, effects, np.arange(first, len(effects.beta)))
        sources = (
            [independent, self.nested("dependent")]
            if name == "eb-dependent"
            else [independent] * (name != "model-free")
        )
        for test in result.tests:
            if any(source.overrules_panel("main" if test == "main" else "interaction") for source in sources):
                result.test_notes[test] = [PANEL_OVERRULED]
        return result


def _dependence_ran_away(fits: NestedFits) -> bool:
    """Whether a fit failed, and ζ may be infinite even without a genetic effect."""
    null, tilts = fits.solutions[NULL], fits.likelihood.parameters.tilts
    if not len(tilts) or all(solution.status == OK for solution in fits.solutions.values()):
        return False
    return null.status != OK or np.abs(null.x[tilts]).max() > _HUGE_TILT


def _stays_valid(fits: NestedFits, unit: Unit) -> bool:
    """Whether a negative ρ leaves every homozygote a valid probability at every subject's covariates."""
    likelihood, layout = fits.likelihood, fits.likelihood.layout
    tilting, terms = likelihood.sample.tilting, unit.structure.terms
    for solution in fits.solutions.values():
        if solution.x[layout.excess] >= 0:
            continue
        if solution.status != OK:
            return False
        frequency = likelihood.natural(solution.x)[layout.frequencies : likelihood.dense]
        slopes = solution.x[layout.tilts : layout.normalisers].reshape(len(tilting), -1)[:, :terms]
        tilted = frequency * np.exp(tilting.T @ np.pad(slopes, ((0, 0), (1, 0))))[:, unit.structure.group]
        if (tilted / tilted.sum(axis=1, keepdims=True)).min() < -solution.x[layout.excess]:
            return False
    return True
