"""What a score test regresses a unit's terms on: a few columns, which are fixed for the analysis."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.engine.inference.strata import find_strata
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.designs.traits import TraitsRegression
from hapscan.engine.model.null import NullModel
from hapscan.engine.model.outcomes import Gaussian
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import ModelSettings
from hapscan.engine.numerics.orthogonal import given, orthonormal

# A trait's residual is pulled in if it is beyond both, and among the largest hundredth.
_FARTHEST, _LARGEST_SHARE = 4.0, 0.01  # In standard deviations, and of the sum of squares.


class Scores(NamedTuple):
    """Each subject's score at β = 0, for a term of ones. The modifiers are 1, and then each exposure.

    With several traits, each modifier has a column for each.
    """

    tested: Floats  # [subject, modifier]
    plain: Floats  # The same with no outlier pulled in.
    information: Callable[[Bools], Floats]  # [modifier, modifier], from the subjects marked.
    is_signal: Bools  # [modifier]: whether its information is the slope of the column on the signal.
    is_fitted: bool


class ScoreColumns(NamedTuple):
    """Each array is [genotyped subject, k]. A missing covariate has its mean given all that is known."""

    scores: Scores
    adjusted: Floats
    stratum: Ints  # [subject]. Each has its own variance of the terms, and frequencies in the far tail.
    dependent: Floats  # Those of the test of dependence, the principal components first.
    components: int
    signal: Floats  # A term with an effect goes with these, even where it goes with no covariate.
    # For the test `exposure`: the exposures, less what the other covariates explain.
    exposures: Floats | None = None
    parts: Ints | None = None  # [subject]: they divide the strata, for the variance alone.


def prospective_model(null: NullModel) -> NullModel:
    """The regression of the status on the covariates, which lets them go with genotype in any way."""
    if not null.design.is_retrospective:
        return null
    return NullModel(null.sample, choose_design(ModelSettings("cross-sectional", "binomial")))


def _dependent(null: NullModel, assumption: str | None) -> tuple[Floats, int]:
    sample = null.sample
    if assumption in (None, "independent"):
        return np.empty((sample.genotyped.size, 0)), 0
    covariates, values = sample.dependent_columns
    exposures = [sample.sources[k] for k in sample.interacting]
    is_first = np.array(
        [k in sample.components and sample.sources[k] not in exposures for k in covariates], bool
    )
    return null.expected(np.vstack([values[is_first], values[~is_first]])), int(is_first.sum())


def _ploidy(sample: Sample) -> Ints:
    return np.unique(sample.genotyped.haploid, return_inverse=True)[1]


def model_columns(null: NullModel, assumption: str | None) -> ScoreColumns:
    """Those that approximate a likelihood's tests, or without an `assumption` a logistic regression's."""
    null, sample = null if assumption else prospective_model(null), null.sample
    dependent, components = _dependent(null, assumption)
    adjusted = dependent if assumption else null.expected(null.regression.columns[1:])
    signal = null.genetic_scores(given_entry=not assumption)
    is_signal = np.full(signal.shape[1], null.design.is_retrospective or sample.ungenotyped > 0)
    scores = Scores(
        signal, signal, null.genetic_information(given_entry=not assumption), is_signal, null.is_fitted
    )
    return ScoreColumns(scores, adjusted, _ploidy(sample), dependent, components, signal)


def _pulled_in(residuals: Floats) -> Floats:
    """[subject]: Huber's weights. No approximation holds for a test that rests on a handful of outliers."""
    sizes, limit = np.abs(residuals), np.inf
    least, factor = np.quantile(sizes, 0.99), max(_FARTHEST**2 / len(sizes), _LARGEST_SHARE)
    while (lower := max(np.sqrt(factor * np.sum(np.minimum(sizes, limit) ** 2)), least)) < 0.99 * limit:
        limit = lower
    return limit / np.maximum(sizes, limit) if limit > 0 else np.ones(len(sizes))


def _outlier_weights(null: NullModel, plain: Floats) -> Floats:
    """[subject]: the least of those for each trait. With several, for each given the others too."""
    regression, traits = null.regression, null.sample.outcome.reshape(len(null.sample.outcome), -1).T
    # Where most values are the same, the others are the trait and not its outliers.
    at_median = np.sum(traits == np.nanmedian(traits, axis=1, keepdims=True), axis=1)
    varied = np.flatnonzero(2 * at_median < np.isfinite(traits).sum(axis=1))
    residuals = [*plain.T[varied]] if isinstance(null.design.family, Gaussian) else []
    if isinstance(regression, TraitsRegression):
        residuals += [*null.expected(regression.residuals(null.start.coefficients).T).T[varied]]
    return np.min([np.ones(len(plain)), *map(_pulled_in, residuals)], axis=0)


def _independent(null: NullModel, assumption: str | None) -> set[str]:
    """The exposures that are taken as independent of genotype. Only a case-control study gains by that."""
    sample = null.sample
    correlated = () if assumption == "independent" else sample.correlated
    is_used = null.design.is_retrospective and assumption is not None
    return {sample.sources[k] for k in sample.interacting if is_used and k not in correlated}


def robust_scores(null: NullModel, assumption: str | None) -> Scores:
    """The residuals given every covariate. An independent exposure is compared among the cases alone."""
    sample, regression, independent = null.sample, prospective_model(null), _independent(null, assumption)
    plain = regression.genetic_scores(given_entry=True)
    is_independent = [False, *(sample.sources[k] in independent for k in sample.interacting)]
    is_signal = np.repeat(is_independent, null.regression.outcomes)
    if independent:
        plain[:, is_signal] = null.genetic_scores()[:, is_signal]
    # The model's information is that of a random sample, which the genotyped need not be.
    is_signal |= sample.ungenotyped > 0 or (null.design.is_retrospective and len(sample.supports) > 0)
    tested = plain * _outlier_weights(null, plain)[:, None]
    return Scores(
        tested, plain, regression.genetic_information(given_entry=True), is_signal, regression.has_limit
    )


def _exposures(null: NullModel) -> Floats | None:
    """Where cases are oversampled, an interaction makes a term go with the exposure (Murcray 2009).

    The tested columns are adjusted for these, so their tests are independent of this one.
    """
    sample = null.sample
    if not (null.design.settings.two_step and null.design.is_retrospective):
        return None
    own, values = {sample.sources[k] for k in sample.interacting}, sample.standardised.values
    others = values[:, [source not in own for source in sample.sources]]
    return given(np.column_stack([np.ones(sample.size), others]), values[:, sample.interacting])


def robust_columns(null: NullModel, assumption: str | None) -> ScoreColumns:
    """Those whose tests are adjusted for every covariate, and ask nothing of the outcome's distribution."""
    sample, scores, independent = null.sample, robust_scores(null, assumption), _independent(null, assumption)
    kept = [k for k, source in enumerate(sample.sources) if source not in independent]
    adjusted = (prospective_model(null) if sample.supports else null).expected(sample.by_profile(kept))
    centred = orthonormal(np.hstack([np.ones((len(adjusted), 1)), scores.tested]))[:, 1:]
    # Strata of an incomplete covariate would leave its slope to those who lack it, whose expected values
    # follow the outcome. They would then tell nothing.
    is_complete, outcomes = ~np.isnan(sample.covariates[:, kept]).any(axis=0), null.regression.outcomes
    stratum, parts = find_strata(_ploidy(sample), adjusted[:, is_complete], centred, outcomes), None
    if not is_complete.all():
        parts = find_strata(stratum, adjusted, centred, outcomes)
    exposures = None if independent else _exposures(null)
    return ScoreColumns(
        scores, adjusted, stratum, *_dependent(null, assumption), null.genetic_scores(), exposures, parts
    )
