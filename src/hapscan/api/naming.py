"""Naming the engine's parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hapscan.api.result import Fit, assemble
from hapscan.engine.coefficients import Coefficients, Parameter, all_coefficients, regression_parameters
from hapscan.engine.fitter import LIKELIHOOD_METHODS, UnitFits
from hapscan.engine.results import Effects, Result
from hapscan.engine.solver import OK
from hapscan.engine.triads.combine import Hybrid


@dataclass(frozen=True)
class Names:
    """What the user calls the parts of a model."""

    covariates: Sequence[str]
    interacting: Sequence[int]
    baseline: str
    terms: Sequence[str]  # The genetic columns of the main model.
    haplotypes: Sequence[str] = ()
    groups: Sequence[str] = ()  # The terms, whether or not each has a column.
    tilts: Sequence[str] = ()

    def of(self, parameter: Parameter) -> tuple[str, str]:
        """A parameter's name and kind."""
        kind, place = parameter
        if kind == "covariate":
            return self.covariates[place[0]], kind
        if kind == "effect" and place[0]:
            return f"{self.terms[place[1]]}:{self.covariates[self.interacting[place[0] - 1]]}", "interaction"
        if kind == "effect":
            return self.terms[place[1]], kind
        if kind == "dependence":
            return f"zeta({self.tilts[place[1]]}, {self.covariates[place[0]]})", kind
        if kind in ("frequency", "genotype"):
            return f"frequency({'/'.join(self.haplotypes[k] for k in place if k >= 0)})", "frequency"
        return {"male": ("male (added on X)", "covariate")}.get(kind, (kind, kind))


def _tilt_names(fits: UnitFits, method: str, names: Names) -> list[str]:
    """ζ belongs to a term, apart in haploid males, or with free genotype frequencies to a genotype."""
    likelihood = fits.nested(method).likelihood
    classes, groups = likelihood.layout.classes, [names.baseline, *names.groups]
    if likelihood.method.stratified and likelihood.states is not None:
        copies, haploid = (
            classes.copies[classes.tilts.argmax(axis=0)],
            classes.haploid[classes.tilts.argmax(axis=0)],
        )
        members = [np.repeat(groups[: len(row) + 1], np.r_[2 - row.sum(), row].astype(int)) for row in copies]
        return [pair[0] if alone else "/".join(pair) for pair, alone in zip(members, haploid, strict=True)]
    terms = names.groups[: fits.unit.structure.terms]
    return [term + " in males" * haploid for haploid in likelihood.sample.ploidies for term in terms]


def describe_unrelated(
    fits: UnitFits, method: str, result: Result, names: Names, notes: Sequence[str]
) -> Fit:
    """Everything that `method` estimates."""
    sample, log_likelihood, found = fits.fitter.sample, {}, {}
    if method in LIKELIHOOD_METHODS:
        nested = fits.nested(method)
        names = replace(names, tilts=_tilt_names(fits, method, names))
        solved = {model: own for model, own in nested.solutions.items() if own.status == OK}
        found = {model: all_coefficients(nested, model) for model in result.effects if model in solved}
        log_likelihood = {
            model: float(own.value) if model in solved else np.nan for model, own in nested.solutions.items()
        }
    for model, effects in result.effects.items():
        if model in found:
            continue
        own = effects  # All that `eb-dependent` has, or a likelihood with some infinite estimates.
        if method not in (*LIKELIHOOD_METHODS, "eb-dependent"):
            whole = fits.robust.estimate(method, model)
            assert isinstance(whole, Effects)
            own = whole.tail(1)  # The intercept reflects only how many cases were sampled.
        shape = divmod(len(effects.beta), len(names.terms))[0], len(names.terms)
        parameters = regression_parameters(len(names.covariates), True, sample.adds_sex, *shape)
        found[model] = Coefficients(parameters[-len(own.beta) :], own.beta, own.covariance)
    models = {
        model: (own, [names.of(parameter) for parameter in own.parameters]) for model, own in found.items()
    }
    return assemble(method, sample.size, names.baseline, result, models, log_likelihood, notes)


def describe_triads(
    hybrid: Hybrid,
    method: str,
    result: Result,
    labels: Sequence[tuple[str, str]],
    baseline: str,
    notes: Sequence[str],
) -> Fit:
    """Everything that `method` estimates. `labels` names the columns after the intercept."""
    models = {}
    for model in result.effects:
        whole = hybrid.estimate(method, model)
        assert isinstance(whole, Effects)
        known = np.full(len(whole.beta), np.nan)
        known[hybrid.fitted(method, model)] = 1.0
        own = Effects(whole.beta * known, whole.covariance * np.outer(known, known)).tail(1)
        models[model] = Coefficients([], own.beta, own.covariance), labels[: len(own.beta)]
    return assemble(method, result.subjects[0] if result.subjects else 0, baseline, result, models, {}, notes)
