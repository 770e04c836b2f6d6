"""Bringing an exact fit and the score tests of the same unit together.

A likelihood ratio cannot be made robust by a factor: it can explain outliers, or a mixture of ancestries, by
rare haplotypes and their phases. So a robust p-value is the score test's, and the fit gives the estimates.
"""

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.base.statuses import OK, Note
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.inference.estimates import COMPARISONS, Details, Effects, Estimates, Statistic
from hapscan.engine.inference.screen import ScoreTests, is_below
from hapscan.engine.inference.spread import has_free_spread, sandwich_ratios
from hapscan.engine.inference.wald import wald
from hapscan.engine.model.settings import MAIN, NULL
from hapscan.engine.numerics.tails import chi_squared_tail

# An exact fit claims too much if its χ² is beyond this many times the robust one, and this many of the
# latter's standard deviations.
_TIMES, _DEVIATIONS = 1.5, 3.0
_LARGE_EFFECT = 1e-4  # With a smaller p-value, an effect may change the outcome's spread.
_CONFIRMED = 0.7  # The share of a hit's -log p that the robust test must have,
_BEYOND_DOUBT = 7.3  # unless it reaches p = 5e-8 by itself.


def stretch(modelled: Floats, actual: Floats) -> Floats:
    """The matrix that takes estimates with one covariance to estimates with the other."""
    return np.linalg.solve(np.linalg.cholesky(modelled).T, np.linalg.cholesky(actual).T).T


def widened(exact: Estimates, screen: ScoreTests) -> Estimates:
    """With variances and tests changed as those of the one-step estimates are, from the model's to their own.

    This allows for relatives, and for an outcome whose variance is not as modelled.
    """
    if exact.unit is None:
        return exact
    (modelled, actual), tests = screen.covariances(exact.unit), dict(exact.tests)
    effects = dict(exact.effects)
    genetic = len(modelled[MAIN].beta)
    for name, (smaller, model) in COMPARISONS.items():
        if model not in modelled or not np.isfinite(modelled[model].covariance).all():
            continue
        before, after = modelled[model].covariance, actual[model].covariance
        if name in tests and tests[name].status == OK:
            own = slice(0 if smaller == NULL else genetic, None)
            factor = np.linalg.solve(before[own, own], after[own, own]).diagonal().mean()
            tests[name] = tests[name]._replace(correction=tests[name].correction * factor)
        if smaller == NULL and (fitted := effects.get(model)):
            matrix, is_known = stretch(before, after), np.isfinite(fitted.beta)
            covariance = matrix @ np.nan_to_num(fitted.covariance) @ matrix.T
            effects[model] = Effects(fitted.beta, covariance, fitted.weight).only(is_known)
    return exact._replace(tests=tests, effects=effects)


def _claims_more(effects: Effects, robust: Statistic) -> bool:
    """Whether the coefficients seem far surer than the `robust` test of them all finds them."""
    is_known = np.isfinite(effects.beta)
    claimed = wald(effects.beta[is_known], effects.covariance[np.ix_(is_known, is_known)])
    allowed = robust.value / min(robust.correction, 1.0) + max(claimed.df - robust.df, 0)
    return claimed.value > _TIMES * allowed + _DEVIATIONS * np.sqrt(2 * claimed.df)


def _with_own_spread(effects: Effects, screen: ScoreTests, unit: Unit, model: str) -> Effects:
    """Widened further where the residuals of the fit call for more than those without the effect did."""
    modelled, actual = (own[model].covariance.diagonal() for own in screen.covariances(unit))
    factors = np.sqrt(np.fmax(sandwich_ratios(screen, unit, model) * modelled / actual, 1))
    return effects._replace(covariance=effects.covariance * np.outer(factors, factors))


def with_exact_estimates(scored: Estimates, exact: Estimates, screen: ScoreTests) -> Estimates | None:
    """The robust tests with the exact estimates, or None if those are not to be trusted."""
    effects = dict(widened(exact, screen).effects)
    notes = {note for test in exact.tests.values() for note in test.notes}
    robust = {
        model: scored.tests.get(name) for name, (smaller, model) in COMPARISONS.items() if smaller == NULL
    }
    for model, fitted in list(effects.items()) if has_free_spread(screen.null) else ():
        if exact.unit and (test := robust[model]) and is_below(test, _LARGE_EFFECT):
            effects[model] = _with_own_spread(fitted, screen, exact.unit, model)
    if (
        MAIN not in effects
        or np.isnan(effects[MAIN].beta).all()
        or notes & {Note.PANEL_MISMATCH, Note.PANEL_OVERRULED}
        or any((test := robust[model]) and _claims_more(fitted, test) for model, fitted in effects.items())
    ):
        return None
    lacking = [
        name
        for name, (_, model) in COMPARISONS.items()
        if model not in effects or np.isnan(effects[model].beta).any()
    ]
    combined = scored._replace(effects=effects, notes=(*scored.notes, *exact.notes), triggers=None)
    return combined.noting(Note.INFINITE_ESTIMATE, lacking)


def with_covariance(details: Details, estimates: Estimates) -> Details:
    """With the covariance of the genetic effects that `estimates` have.

    Other parameters keep the model's regression on those effects, and the model's variance about it.
    """
    coefficients = {}
    for model, fitted in details.coefficients.items():
        effects = estimates.effects[model]
        places = np.flatnonzero([kind in ("effect", "interaction") for _, kind in fitted.labels])
        own, covariance = np.ix_(places, places), fitted.covariance.copy()
        if np.isfinite(effects.covariance).all():
            slopes = np.linalg.solve(covariance[own], covariance[places]).T
            covariance += slopes @ (effects.covariance - covariance[own]) @ slopes.T
        covariance[own] = effects.covariance
        coefficients[model] = fitted._replace(covariance=covariance, freedom=effects.freedom)
    return details._replace(coefficients=coefficients)


def confirms(robust: Statistic, hit: Statistic) -> bool:
    """Whether a robust test bears out a small p-value."""
    values, dfs = np.array([(test.value / test.correction, test.df) for test in (robust, hit)]).T
    ours, claimed = chi_squared_tail(values, dfs)[1]
    return bool(ours >= min(_CONFIRMED * claimed, _BEYOND_DOUBT))
