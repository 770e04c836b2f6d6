"""Every parameter of a fitted likelihood on the user's scale, with their joint covariance."""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.chart import to_chart
from hapscan.engine.derivatives import zero_derivatives
from hapscan.engine.nested import NestedFits
from hapscan.engine.newton import full_information


class Parameter(NamedTuple):
    """What a number is: its kind, and its place within that kind."""

    kind: str
    place: tuple[int, ...] = ()


class Coefficients(NamedTuple):
    """The parameters of one model."""

    parameters: list[Parameter]
    estimate: Floats
    covariance: Floats


_Row = tuple[Parameter, float, Floats]  # With its value and its gradient in the fitted parameters.


def regression_parameters(
    covariates: int, has_intercept: bool, adds_sex: bool, modifiers: int, columns: int
) -> list[Parameter]:
    """The design's and the genetic coefficients, in the engine's order."""
    design = [Parameter("intercept")] * has_intercept + [
        Parameter("covariate", (k,)) for k in range(covariates)
    ]
    return (
        design
        + [Parameter("male")] * adds_sex
        + [Parameter("effect", place) for place in np.ndindex(modifiers, columns)]
    )


def _regression(fits: NestedFits, model: str, x: Floats) -> list[_Row]:
    likelihood, sample, layout = fits.likelihood, fits.likelihood.sample, fits.likelihood.layout
    modifiers = likelihood.method.modifiers_in(model)
    scaling = sample.to_user_scale(modifiers, layout.columns)
    slopes = scaling @ np.eye(len(scaling), len(x))
    values, rows = slopes @ x, []
    if (
        sample.model.is_gaussian
    ):  # The likelihood has 1/σ, and the coefficients over σ, of the standardised trait.
        precision, spread = layout.effects - 1, float(sample.trait.scale[0])
        values[precision], slopes[precision] = 1.0, 0.0
        values, slopes = values * spread / x[precision], slopes * spread / x[precision]
        slopes[:, precision] = -values / x[precision]
        values[0] += sample.trait.mean[0]
        rows.append((Parameter("residual sd"), values[precision], slopes[precision]))
    if sample.data.subject is not None:
        own = sample.random_intercept
        rows.append((Parameter("subject sd"), abs(values[own]), np.sign(values[own]) * slopes[own]))
    parameters = regression_parameters(
        len(sample.covariates.mean), sample.has_intercept, sample.adds_sex, modifiers, layout.columns
    )
    places = np.r_[: sample.random_intercept, layout.effects : len(scaling)]
    # For a rare disease the intercept reflects only how many cases were sampled.
    return list(zip(parameters, values[places], slopes[places], strict=True))[sample.model.is_rare :] + rows


def _population(fits: NestedFits, model: str, x: Floats) -> list[_Row]:
    likelihood, sample, layout = fits.likelihood, fits.likelihood.sample, fits.likelihood.layout
    natural, slopes, rows = likelihood.natural(x), np.eye(len(x)), []
    to_chart(zero_derivatives(len(x)), likelihood.chart, x, slopes)
    for index in likelihood.parameters.tilts.tolist():
        covariate, column = divmod(index - layout.tilts, layout.classes.tilts.shape[1])
        scale = sample.covariates.scale[sample.correlated[covariate]]
        rows.append(
            (
                Parameter("dependence", (sample.correlated[covariate], column)),
                x[index] / scale,
                slopes[index] / scale,
            )
        )
    if layout.excess in likelihood.free(model).outer:
        inverse = 1 / (natural[layout.excess] + (sample.model.population == "inbreeding"))
        rows.append((Parameter("rho"), 1 - inverse, slopes[layout.excess] * inverse**2))
    if sample.model.prevalence == "estimate":
        rows.append((Parameter("prevalence"), x[layout.prevalence], slopes[layout.prevalence]))
    own = range(layout.frequencies, likelihood.dense)
    if likelihood.states is None:
        return rows + [(Parameter("frequency", (k - own[0],)), natural[k], slopes[k]) for k in own]
    pairs = likelihood.genotype_pairs
    for k, pair in zip(own, pairs.tolist(), strict=True):  # Within each ploidy, the genotypes sum to one.
        same = layout.frequencies + np.flatnonzero((pairs[:, 1] < 0) == (pair[1] < 0))
        share = natural[k] / natural[same].sum()
        rows.append(
            (
                Parameter("genotype", tuple(pair)),
                share,
                (slopes[k] - share * slopes[same].sum(axis=0)) / natural[same].sum(),
            )
        )
    return rows


def all_coefficients(fits: NestedFits, model: str) -> Coefficients:
    """The parameters of a model that was fitted, other than the jumps of F and Λ."""
    likelihood, solution = fits.likelihood, fits.solutions[model]
    free = likelihood.free(model)
    if len(solution.information) > len(free.outer):
        free = free._replace(outer=np.r_[free.outer, likelihood.layout.prevalence])
    information = full_information(fits.objective(model, factored=False)(solution.x)[1], free)
    x = solution.x[: likelihood.dense]
    parameters, values, gradients = zip(
        *_regression(fits, model, x), *_population(fits, model, x), strict=True
    )
    slopes = np.array(gradients)[:, np.r_[free.inner, free.outer]]
    return Coefficients(list(parameters), np.array(values), slopes @ np.linalg.solve(information, slopes.T))
