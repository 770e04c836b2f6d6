"""Wald tests."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.base.statuses import OK, Status
from hapscan.engine.inference.estimates import COMPARISONS, Effects, Estimates, Statistic
from hapscan.engine.model.settings import NULL
from hapscan.engine.numerics.elimination import invert

# From a model and some of its genetic coefficients, to the χ² value that has their test's p-value.
Equivalent = Callable[[str, Ints], float]


def wald(beta: Floats, covariance: Floats) -> Statistic:
    """The test that all of `beta` [k] is zero."""
    value = float(invert(np.array(covariance, order="C")).dot(beta).dot(beta))
    return Statistic(OK, value, len(beta)) if math.isfinite(value) else Statistic(Status.SINGULAR)


def wald_estimates(
    fits: Mapping[str, Effects | Status], is_tested: Bools, equivalent: Equivalent | None = None
) -> Estimates:
    """The tests of the models in `fits`, from their genetic effects or else their statuses.

    `is_tested` [column] says which of the main model's columns, and their interactions, a test takes.
    """
    tests, effects = {}, {}
    for name, (smaller, model) in COMPARISONS.items():
        if isinstance(fit := fits.get(model), Status):
            tests[name] = Statistic(fit)
        elif fit is not None:
            first = 0 if smaller == NULL else len(is_tested)
            chosen = first + np.flatnonzero(np.resize(is_tested, len(fit.beta) - first))
            test = tests[name] = wald(fit.beta[chosen], fit.covariance[chosen[:, None], chosen])
            if test.status == OK and equivalent:
                tests[name] = test.referred_to(equivalent(model, chosen))
            if test.status == OK and smaller == NULL:
                effects[model] = fit
    return Estimates(tests, effects)
