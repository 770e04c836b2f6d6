"""The tests of a hybrid fit, and p-values for them that hold in small samples and after imputation."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.base.statuses import OK, Note, Status
from hapscan.engine.genetics.transmissions import Imputation
from hapscan.engine.inference.estimates import Estimates, Statistic
from hapscan.engine.inference.small_samples import effective_size, sign_flipped
from hapscan.engine.inference.triads.combine import Hybrid, Measured, rubin
from hapscan.engine.inference.wald import Equivalent, wald, wald_estimates

# A variance with this share from the null model, and the rest from the observed scores, has no skew term.
_MODEL_SHARE = 2 / 3


def _pool(scores: Floats, imputations: Sequence[Imputation]) -> tuple[Floats, Floats]:
    """The mean total of `scores` [copy, coefficient, family], and columns that square to its variance.

    A missing parent is drawn without regard to the exposure. That is right, since risk depends on the child
    alone, but the analysis does not know it, so Rubin's rules overstate the variance of an interaction. The
    mean over copies is instead taken as an estimating equation, with estimated frequencies of the triads.
    """
    copies, mean = len(scores), scores.mean(axis=0)
    if copies == 1:
        return mean.sum(axis=1), mean
    through_frequencies = np.zeros(mean.shape)
    for drawn, family, influence in imputations:
        deviations = scores[:, :, family] - mean[:, family]
        through_frequencies += (deviations @ drawn).sum(axis=0) / (copies - 1) @ influence
    # Each copy also draws its own frequencies.
    return mean.sum(axis=1), np.hstack([mean + through_frequencies, through_frequencies / np.sqrt(copies)])


def _residual_share(hybrid: Hybrid, scores: Floats, fitted: int) -> float:
    """What fitting that many genetic coefficients leaves of the variance of `scores` (HC1).

    Further controls than cases do little to pin those down.
    """
    families = min(int(np.any(scores != 0, axis=0).sum()), 2 * hybrid.people.cases)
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
    total, columns = _pool(efficient @ measured.scores, hybrid.imputations)
    variance = columns @ columns.T
    if (statistic := wald(total, variance)).status != OK:
        return statistic
    if test != "interaction" and method != "transmission" and hybrid.subject_scores:
        change = efficient @ _toward_model(hybrid.subject_scores(x)) @ efficient.T
        return statistic.referred_to(wald(total, variance + change).value)
    share = _residual_share(hybrid, columns[:, : hybrid.people.families], first - hybrid.first_tested)
    return statistic.referred_to(sign_flipped(statistic.value * share, len(total), effective_size(columns.T)))


def _score_tests(hybrid: Hybrid, method: str, names: list[str]) -> dict[str, Statistic]:
    @cache
    def under(model: str) -> tuple[Floats, Measured] | Status:
        x = hybrid.without_effects(method) if model == "null" else hybrid.solve(method, model)
        if isinstance(x, Status):
            return x
        x = hybrid.widened(method, x, hybrid.largest)
        return x, hybrid.measure(hybrid.parts(method), x)

    fits = {name: under("main" if name == "interaction" else "null") for name in names}
    return {
        name: Statistic(fit) if isinstance(fit, Status) else _score_test(hybrid, method, name, *fit)
        for name, fit in fits.items()
    }


def _combined_covariance(hybrid: Hybrid, model: str) -> Floats:
    """The sandwich for tests. Each part is a likelihood, so its information is steadier than its squares."""
    parts = hybrid.at_estimate("combined", model)
    _, columns = _pool(parts[0].scores + parts[1].scores, hybrid.imputations)
    information, middle = (parts[0].information + parts[1].information).mean(axis=0), columns @ columns.T
    if not hybrid.people.has_siblings:
        middle += information - sum(
            (part.scores @ part.scores.transpose(0, 2, 1)).mean(axis=0) for part in parts
        )
    inverse = np.linalg.inv(information)
    return np.asarray(inverse @ middle @ inverse, float)


def _combined_equivalent(hybrid: Hybrid) -> Equivalent:
    covariance = cache(lambda model: _combined_covariance(hybrid, model))

    def equivalent(model: str, chosen: Ints) -> float:
        x, places = np.asarray(hybrid.solve("combined", model)), hybrid.first_tested + chosen
        return wald(np.mean(x, axis=0)[places], covariance(model)[places[:, None], places]).value

    return equivalent


def heterogeneity(hybrid: Hybrid) -> Statistic:
    """Whether the parts would move the tested coefficients of the largest combined model apart.

    Each part takes one Newton step from the combined estimate. The variance of the difference sums
    over families, which allows for the cases that are in both parts.
    """
    model, tested = hybrid.largest, slice(hybrid.first_tested, None)
    if not (hybrid.unrelated and hybrid.transmission):
        return Statistic(Status.NO_TRIADS if hybrid.unrelated else Status.NO_CONTROLS)
    if isinstance(status := hybrid.solve("combined", model), Status):
        return Statistic(status)
    try:
        parts = zip(hybrid.at_estimate("combined", model), ("unrelated", "transmission"), strict=True)
        between, within = (
            part.inverse(hybrid.fitted(name, model))[:, tested] @ part.scores for part, name in parts
        )
    except np.linalg.LinAlgError:
        return Statistic(Status.SINGULAR)
    influence = within - between
    difference = rubin(influence.sum(axis=2), influence @ influence.transpose(0, 2, 1))
    total, columns = _pool(influence, hybrid.imputations)
    share = _residual_share(hybrid, influence[0], len(total))
    return wald(difference.beta, difference.covariance).referred_to(
        wald(total, columns @ columns.T).value * share
    )


def hybrid_estimates(hybrid: Hybrid, method: str) -> Estimates:
    whole = {model: hybrid.estimate(method, model) for model in hybrid.widths}
    fits = {
        model: fit if isinstance(fit, Status) else fit.tail(hybrid.first_tested)
        for model, fit in whole.items()
    }
    has_both = method == "combined" and hybrid.unrelated and hybrid.transmission
    equivalent = _combined_equivalent(hybrid) if has_both and not hybrid.uses_score_tests else None
    estimates = wald_estimates(
        fits, np.ones(hybrid.widths["main"] - hybrid.first_tested, dtype=bool), equivalent
    )
    tests, notes = dict(estimates.tests), [] if method == "unrelated" else list(hybrid.family_notes)
    fitted = [name for name, test in tests.items() if test.status == OK]
    if hybrid.uses_score_tests:
        tests |= _score_tests(hybrid, method, fitted)
    elif hybrid.is_within_families(method):
        # Few triads are informative, and with few the tail of a Wald test is too light.
        for name, score in _score_tests(hybrid, method, fitted).items():
            tests[name] = tests[name].referred_to(score.value) if score.status == OK else score
    if method == "combined":
        tests["heterogeneity"] = heterogeneity(hybrid)
        sides = {Note.NO_CONTROLS: hybrid.unrelated, Note.NO_TRIADS: hybrid.transmission}
        notes += [note for note, parts in sides.items() if not parts]
    subjects = (hybrid.people.triads,) * 2 if hybrid.is_within_families(method) else hybrid.people.unrelated
    return estimates._replace(tests=tests, notes=tuple(notes), subjects=subjects)
