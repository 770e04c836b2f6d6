"""What a score test regresses a unit's terms on: a few columns, which are fixed for the analysis."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.engine.inference.strata import find_strata
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.null import NullModel
from hapscan.engine.model.outcomes import Gaussian
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import ModelSettings
from hapscan.engine.numerics.orthogonal import given

# A trait's residual is pulled in if it is beyond both, and among the largest hundredth.
_FARTHEST, _LARGEST_SHARE = 4.0, 0.01  # In standard deviations, and of the sum of squares.


class Scores(NamedTuple):
    """Each subject's score at β = 0, for a term of ones. The modifiers are 1, and then each exposure."""

    tested: Floats  # [subject, modifier]
    plain: Floats  # The same with no outlier pulled in.
    information: Callable[[Bools], Floats]  # [modifier, modifier], from the subjects marked.
    is_signal: (
        Bools  # [modifier]: whether the column is that of the signal, which then gives its information.
    )
    is_fitted: bool


class ScoreColumns(NamedTuple):
    """Each array is [subject, k]."""

    scores: Scores
    adjusted: Floats
    stratum: Ints  # [subject]. The tests compare subjects within these.
    dependent: Floats  # Those of the test of dependence, the principal components first.
    components: int
    signal: Floats  # A term with an effect goes with these, even where it goes with no covariate.
    # For the test `exposure`: the exposures, less what the other covariates explain.
    exposures: Floats | None = None


def _by_subject(sample: Sample, columns: Floats) -> Floats:
    """From [column, profile]. A subject with several visits has their mean."""
    if sample.subject is None:
        return columns.T[sample.merged.of_subject]
    return np.add.reduceat(columns.T, sample.first_visit) / np.bincount(sample.subject)[:, None]


def prospective_model(null: NullModel) -> NullModel:
    """The regression of the status on the covariates, which lets them go with genotype in any way."""
    if not null.design.is_retrospective:
        return null
    return NullModel(null.sample, choose_design(ModelSettings("cross-sectional", "binomial")))


def _dependent(sample: Sample, assumption: str | None) -> tuple[Floats, int]:
    if assumption in (None, "independent"):
        return np.empty((sample.size, 0)), 0
    covariates, values = sample.dependent_columns
    exposures = [sample.sources[k] for k in sample.interacting]
    is_first = np.array(
        [k in sample.components and sample.sources[k] not in exposures for k in covariates], bool
    )
    return _by_subject(sample, np.vstack([values[is_first], values[~is_first]])), int(is_first.sum())


def _ploidy(sample: Sample) -> Ints:
    return np.unique(sample.haploid, return_inverse=True)[1]


def model_columns(null: NullModel, assumption: str | None) -> ScoreColumns:
    """Those that approximate a likelihood's tests, or without an `assumption` a logistic regression's."""
    null, sample = null if assumption else prospective_model(null), null.sample
    dependent, components = _dependent(sample, assumption)
    adjusted = dependent if assumption else _by_subject(sample, null.regression.columns[1:])
    signal = null.genetic_scores
    is_signal = np.full(signal.shape[1], null.design.is_retrospective)
    scores = Scores(signal, signal, null.genetic_information(), is_signal, null.is_fitted)
    return ScoreColumns(scores, adjusted, _ploidy(sample), dependent, components, signal)


def _pulled_in(residuals: Floats) -> Floats:
    """[subject]: Huber's weights. No approximation holds for a test that rests on a handful of outliers."""
    sizes, limit = np.abs(residuals), np.inf
    least, factor = np.quantile(sizes, 0.99), max(_FARTHEST**2 / len(sizes), _LARGEST_SHARE)
    while (lower := max(np.sqrt(factor * np.sum(np.minimum(sizes, limit) ** 2)), least)) < 0.99 * limit:
        limit = lower
    return limit / np.maximum(sizes, limit)


def _independent(null: NullModel, assumption: str | None) -> set[str]:
    """The exposures that are taken as independent of genotype. Only a case-control study gains by that."""
    sample = null.sample
    correlated = () if assumption == "independent" else sample.correlated
    is_used = null.design.is_retrospective and assumption is not None
    return {sample.sources[k] for k in sample.interacting if is_used and k not in correlated}


def robust_scores(null: NullModel, assumption: str | None) -> Scores:
    """The residuals given every covariate. An independent exposure is compared among the cases alone."""
    sample, regression, independent = null.sample, prospective_model(null), _independent(null, assumption)
    plain, trait = regression.genetic_scores, sample.outcome
    is_signal = np.array([False, *(sample.sources[k] in independent for k in sample.interacting)])
    if independent:
        plain[:, is_signal] = null.genetic_scores[:, is_signal]
    tested = plain
    # Where most values are the same, the others are the trait and not its outliers.
    if isinstance(null.design.family, Gaussian) and np.mean(trait == np.median(trait)) < 0.5:
        tested = plain * _pulled_in(plain[:, 0])[:, None]
    return Scores(tested, plain, regression.genetic_information(), is_signal, regression.has_limit)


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
    adjusted = _by_subject(sample, sample.standardised.values[sample.merged.first][:, kept].T)
    stratum = find_strata(_ploidy(sample), adjusted, given(np.ones((sample.size, 1)), scores.tested))
    exposures = None if independent else _exposures(null)
    return ScoreColumns(
        scores, adjusted, stratum, *_dependent(sample, assumption), null.genetic_scores, exposures
    )
