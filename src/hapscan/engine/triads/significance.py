"""The tests of a hybrid fit, and p-values for them that hold in small samples and after imputation."""

from functools import cache

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.results import Result, Statistic, wald, wald_result, wald_tests
from hapscan.engine.small_samples import effective_size, sign_flipped
from hapscan.engine.solver import OK, SINGULAR
from hapscan.engine.triads.combine import NO_CONTROLS, NO_TRIADS, Hybrid, Measured, rubin
from hapscan.engine.triads.imputed import pool

# A variance with this share from the null model, and the rest from the observed scores, has no skew term.
_MODEL_SHARE = 2 / 3


def _residual_share(hybrid: Hybrid, scores: Floats, fitted: int) -> float:
    """What fitting that many genetic coefficients leaves of the variance of `scores` (HC1).

    Further controls than cases do little to pin those down.
    """
    families = min(int(np.any(scores != 0, axis=0).sum()), 2 * hybrid.cases)
    return max(1 - fitted / max(families, 1), 0.5)


def _toward_model(scores: Floats) -> Floats:
    """What moves the squares of subjects' scores [coefficient, subject] toward their null expectation.

    With few cases, a haplotype that they happen to lack has a large score and hardly any observed variance.
    """
    residual = np.clip(np.abs(scores[0]), 1e-6, 1.0)
    return _MODEL_SHARE * (scores * ((1 - residual) / residual - 1)) @ scores.T


def _score_test(hybrid: Hybrid, method: str, test: str, x: Floats, measured: Measured) -> Statistic:
    """The generalised score test at the smaller model's estimate `x`. Its variance sums over families."""
    first = hybrid.widths["main"] if test == "interaction" else hybrid.first_tested
    stop = hybrid.widths["main" if test == "main" else "interaction"]
    fitted = hybrid.fitted(method, "main")
    others, information = fitted[fitted < first], measured.information.mean(axis=0)
    efficient = np.eye(len(information))[first:stop]
    efficient[:, others] -= np.linalg.solve(
        information[np.ix_(others, others)], information[others, first:stop]
    ).T
    total, columns = pool(efficient @ measured.scores, hybrid.imputations)
    variance = columns @ columns.T
    if (statistic := wald(total, variance)).status != OK:
        return statistic
    if test != "interaction" and method != "transmission" and hybrid.subject_scores:
        change = efficient @ _toward_model(hybrid.subject_scores(x)) @ efficient.T
        return statistic.referred_to(wald(total, variance + change).value)
    share = _residual_share(hybrid, columns[:, : hybrid.families], first - hybrid.first_tested)
    return statistic.referred_to(sign_flipped(statistic.value * share, len(total), effective_size(columns.T)))


def _score_tests(hybrid: Hybrid, method: str, names: list[str]) -> dict[str, Statistic]:
    @cache
    def under(model: str) -> tuple[Floats, Measured] | str:
        x = hybrid.without_effects(method) if model == "null" else hybrid.solve(method, model)
        if isinstance(x, str):
            return x
        x = hybrid.widened(method, x, hybrid.largest)
        return x, hybrid.measure(hybrid.parts(method), x)

    fits = {name: under("main" if name == "interaction" else "null") for name in names}
    return {
        name: Statistic(fit) if isinstance(fit, str) else _score_test(hybrid, method, name, *fit)
        for name, fit in fits.items()
    }


def _combined_covariance(hybrid: Hybrid, model: str) -> Floats:
    """The sandwich for tests. Each part is a likelihood, so its information is steadier than its squares."""
    parts = hybrid.at_estimate("combined", model)
    _, columns = pool(parts[0].scores + parts[1].scores, hybrid.imputations)
    information, middle = (parts[0].information + parts[1].information).mean(axis=0), columns @ columns.T
    if not hybrid.has_siblings:
        middle += information - sum(
            (own.scores @ own.scores.transpose(0, 2, 1)).mean(axis=0) for own in parts
        )
    inverse = np.linalg.inv(information)
    return np.asarray(inverse @ middle @ inverse, float)


def _refer_combined(hybrid: Hybrid, tests: dict[str, Statistic]) -> None:
    covariance = cache(lambda model: _combined_covariance(hybrid, model))
    for name, (model, first) in wald_tests(hybrid.widths["main"] - hybrid.first_tested).items():
        if name in tests and tests[name].status == OK:
            x, own = np.asarray(hybrid.solve("combined", model)), slice(hybrid.first_tested + first, None)
            tests[name] = tests[name].referred_to(
                wald(np.mean(x, axis=0)[own], covariance(model)[own, own]).value
            )


def heterogeneity(hybrid: Hybrid) -> Statistic:
    """Whether the parts would move the tested coefficients of the largest combined model apart.

    Each part takes one Newton step from the combined estimate. The variance of the difference sums
    over families, which allows for the cases that are in both parts.
    """
    model, tested = hybrid.largest, slice(hybrid.first_tested, None)
    if not (hybrid.unrelated and hybrid.transmission):
        return Statistic(NO_TRIADS if hybrid.unrelated else NO_CONTROLS)
    if isinstance(status := hybrid.solve("combined", model), str):
        return Statistic(status)
    try:
        between, within = (
            own.inverse(hybrid.fitted(method, model))[:, tested] @ own.scores
            for own, method in zip(
                hybrid.at_estimate("combined", model), ("unrelated", "transmission"), strict=True
            )
        )
    except np.linalg.LinAlgError:
        return Statistic(SINGULAR)
    influence = within - between
    difference = rubin(influence.sum(axis=2), influence @ influence.transpose(0, 2, 1))
    total, columns = pool(influence, hybrid.imputations)
    share = _residual_share(hybrid, influence[0], len(total))
    return wald(difference.beta, difference.covariance).referred_to(
        wald(total, columns @ columns.T).value * share
    )


def hybrid_result(hybrid: Hybrid, method: str) -> Result:
    """The tests and effects of `method`."""
    whole = {model: hybrid.estimate(method, model) for model in hybrid.widths}
    fits = {
        model: fit if isinstance(fit, str) else fit.tail(hybrid.first_tested) for model, fit in whole.items()
    }
    result = wald_result(fits, hybrid.widths["main"] - hybrid.first_tested)
    result.notes += hybrid.family_notes * (method != "unrelated")
    tests, fitted = result.tests, [name for name, test in result.tests.items() if test.status == OK]
    if hybrid.uses_score_tests:
        tests |= _score_tests(hybrid, method, fitted)
    elif method == "transmission" or not hybrid.unrelated:
        # Few triads are informative, and with few the tail of a Wald test is too light.
        for name, score in _score_tests(hybrid, method, fitted).items():
            tests[name] = tests[name].referred_to(score.value) if score.status == OK else score
    elif method == "combined" and hybrid.transmission:
        _refer_combined(hybrid, tests)
    if method == "combined":
        tests["heterogeneity"] = heterogeneity(hybrid)
        result.notes += [NO_CONTROLS] * (not hybrid.unrelated) + [NO_TRIADS] * (not hybrid.transmission)
    return result
