"""Fits the methods of unrelated subjects to one unit after another."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from hapscan.arrays import Floats
from hapscan.engine.bartlett import design_moments, genotype_moments, has_random_outcome, is_correctable
from hapscan.engine.likelihood import likelihood_of
from hapscan.engine.method import NULL, Method
from hapscan.engine.model import Model, Observations
from hapscan.engine.nested import PANEL_OVERRULED, NestedFits
from hapscan.engine.results import Result, wald_result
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

    def result(self, name: str) -> Result:
        """The tests and effects of any method."""
        if name in LIKELIHOOD_METHODS:
            fitted = self.nested(name)
            if (moments := self._genotype_moments) is not None:
                designs = self.fitter.design_moments(name)
                fitted.excess = {model: float(np.vdot(moments, own)) for model, own in designs.items()}
            return fitted.result()
        independent = self.nested("independent")
        layout, models = independent.likelihood.layout, independent.likelihood.method.models[1:]
        if name == "eb-dependent":
            fits = {model: shrink_dependent(self.nested("dependent"), independent, model) for model in models}
        else:
            whole = {model: self.robust.estimate(name, model) for model in models}
            fits = {
                model: fit if isinstance(fit, str) else fit.tail(layout.effects)
                for model, fit in whole.items()
            }
        result = wald_result(fits, layout.columns)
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
