"""Every parameter of a fitted likelihood on the user's scale, with their joint covariance."""

from collections.abc import Sequence

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.genetics.terms import spell
from hapscan.engine.inference.estimates import Coefficients
from hapscan.engine.inference.nested import NestedFits
from hapscan.engine.model.effects import BORROWED
from hapscan.engine.model.index import Parameter
from hapscan.engine.model.kernels.root_scale import rescale_gradients
from hapscan.engine.numerics.newton import full_information


def _of_outcome(
    fits: NestedFits, model: str, x: Floats, genetic: Sequence[tuple[str, str]]
) -> list[Parameter]:
    regression, index = fits.null.regression, fits.likelihood.index
    values, slopes = regression.on_user_scale(model, index.columns, x)
    slopes = np.pad(slopes, ((0, 0), (0, len(x) - len(values))))
    labels = [*enumerate(regression.labels), *enumerate(genetic, start=index.effects)]
    # Borrowed values would make their covariates' own coefficients seem far surer than they are.
    found = [Parameter(*label, values[k], slopes[k]) for k, label in labels if label[1] != BORROWED]
    for k, name in reversed(list(enumerate(regression.added, start=len(regression.labels)))):
        found.append(
            Parameter(name, name, abs(values[k]), np.sign(values[k]) * slopes[k])
        )  # A standard deviation.
    return found if fits.null.design.reports_intercept else found[1:]


def _of_population(fits: NestedFits, x: Floats) -> list[Parameter]:
    likelihood, unit, formula = fits.likelihood, fits.likelihood.unit, fits.likelihood.formula
    natural, slopes = likelihood.natural(x), rescale_gradients(formula.roots, x, np.eye(len(x)))
    return [
        *likelihood.joint.odds_ratio.describe(
            likelihood.index, formula.tilts, x, [unit.baseline, *unit.term_names]
        ),
        *formula.population.describe_excess(natural, slopes),
        *fits.null.design.describe(likelihood.index, x),
        *formula.population.describe_frequencies(natural, slopes, spell(unit.diplotypes.bits, unit.alleles)),
    ]


def all_coefficients(fits: NestedFits, model: str, genetic: Sequence[tuple[str, str]]) -> Coefficients:
    """The parameters of a model that was fitted, but for the jumps of F and Λ. `genetic` labels β."""
    solution = fits.solutions[model]
    information = full_information(fits.objective(model, factored=False)(solution.x)[1], solution.free)
    x = solution.x[: fits.likelihood.formula.dense]
    names, kinds, values, gradients = zip(
        *_of_outcome(fits, model, x, genetic), *_of_population(fits, x), strict=True
    )
    slopes = np.array(gradients)[:, np.r_[solution.free.inner, solution.free.outer]]
    covariance = slopes @ np.linalg.solve(information, slopes.T)
    return Coefficients(list(zip(names, kinds, strict=True)), np.array(values), covariance)
