"""Likelihood ratios where some estimates are infinite.

If nobody in a group carries a term, its coefficients run away, but the likelihood rises to a finite limit.
The likelihood ratio at that limit is a valid test, and the other terms keep their estimates.
"""

from copy import copy

import numpy as np

from hapscan.engine.method import NULL
from hapscan.engine.nested import COMPARISONS, NestedFits
from hapscan.engine.results import Result, Statistic
from hapscan.engine.solver import OK, SEPARATED, Solution, maximise

INFINITE_ESTIMATE = "infinite_estimate"


def _has_limit(fits: NestedFits, solution: Solution) -> bool:
    """Whether only genetic coefficients ran away."""
    return bool(solution.infinite) and min(solution.infinite) >= fits.likelihood.layout.effects


def result_at_limits(fits: NestedFits) -> Result:
    """The result, with tests also of the models that are `separated`. Their infinite terms get NaN."""
    likelihood, layout = fits.likelihood, fits.likelihood.layout
    before = fits.solutions[NULL]
    if before.status != OK or likelihood.sample.model.prevalence == "estimate":
        return fits.result()
    limits, start = copy(fits), before.x
    limits.solutions = dict(fits.solutions)
    for model in likelihood.method.models[1:]:
        solution = fits.solutions[model]
        if solution is before:  # It was not tried.
            solution = maximise(fits.objective(model), likelihood.free(model), start)
        if solution.status != OK and not _has_limit(fits, solution):
            break
        limits.solutions[model], before = solution._replace(status=OK), solution
        start = solution.x if solution.status == OK else start

    result = limits.result()
    for model, effects in result.effects.items():
        infinite = [k - layout.effects for k in limits.solutions[model].infinite if k < layout.tilts]
        lacking = np.isin(
            np.arange(len(effects.beta)) % layout.columns, np.remainder(infinite, layout.columns)
        )
        effects.beta[lacking] = effects.covariance[lacking] = effects.covariance[:, lacking] = np.nan
    for test, models in COMPARISONS.items():
        is_tested = test in result.tests and result.tests[test].status == OK
        if is_tested and any(limits.solutions[model].infinite for model in models):
            result.test_notes.setdefault(test, []).append(INFINITE_ESTIMATE)
    if "dependence" in result.tests and limits.solutions[likelihood.method.models[-1]].infinite:
        result.tests["dependence"] = Statistic(SEPARATED)  # A Wald test has no such limit.
    return result
