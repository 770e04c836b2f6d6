"""How far the model misjudges the variance of a covariate's own effect.

Robust tests mend the genetic coefficients alone. A table of genotype by exposure also has the exposure's.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.engine.inference.score_columns import prospective_model
from hapscan.engine.model.designs.base import Design
from hapscan.engine.model.null import NullModel
from hapscan.engine.model.sample import Sample
from hapscan.engine.numerics.orthogonal import orthonormal


def _is_empirical(sample: Sample, design: Design) -> bool:
    is_robust = design.settings.p_values == "robust" and design.status(sample) is None
    return is_robust or sample.related is not None


def variance_ratios(sample: Sample, design: Design, columns: Sequence[int], observations: Ints) -> Floats:
    """The sandwich variance over the model's, in the regression of the outcome on the covariates.

    Each is of the effect of moving `columns` from the first of `observations` to another. It is 1 where the
    user asked for the model's variance, and where that cannot be wrong: for unrelated subjects' statuses.
    Borrowed covariates add to it either way. With several traits it is the largest of theirs.
    """
    if not design.has_score_tests or not (_is_empirical(sample, design) or sample.borrowed):
        return np.ones(len(observations))
    values = sample.standardised.values
    moves = np.zeros((1 + values.shape[1], len(observations)))
    moves[1 + np.array(columns)] = (values[observations] - values[observations[0]])[:, columns].T
    if not sample.traits:
        return _ratios(sample, design, moves)
    alone = Design(replace(design.settings, has_traits=False), design.trait)
    return np.max(
        [_ratios(replace(sample, outcome=trait, traits=()), alone, moves) for trait in sample.outcome.T],
        axis=0,
    )


def _ratios(sample: Sample, design: Design, moves: Floats) -> Floats:
    """From the complete observations. `moves` [1 and covariate, k] is on the standardised scale."""
    rows = np.flatnonzero(~np.isnan(sample.outcome + sample.covariates.sum(axis=1)))
    if design.settings.repeated or not len(rows):  # The random intercept is there to absorb what is left.
        return np.ones(moves.shape[1])
    complete = Sample(
        sample.outcome[rows],
        sample.standardised.values[rows],
        sample.haploid[rows],
        names=sample.names,
        sources=sample.sources,
        time=None if sample.time is None else sample.time[rows],
        entry=None if sample.entry is None else sample.entry[rows],
    )
    null = prospective_model(NullModel(complete, design))
    slope, weight = (part[complete.merged.of_subject] for part in null.residuals)
    covariates = np.column_stack([np.ones(len(rows)), complete.covariates])
    inverse = np.linalg.lstsq(covariates.T * weight @ covariates, moves)[0]
    leverage = covariates @ inverse
    actual = modelled = weight @ leverage**2
    if _is_empirical(sample, design):
        influence = np.zeros((sample.size, moves.shape[1]))
        influence[rows] = leverage * slope[:, None]
        actual = np.sum(influence**2, axis=0)
        if (
            related := sample.related
        ) is not None:  # Relatives share more than genes, so pairs count in full.
            actual += 2 * np.sum(influence[related.first] * influence[related.second], axis=0)
    if sample.borrowed:
        own, first = np.flatnonzero(np.isin(sample.sources, sample.borrowed)), int(null.design.has_intercept)
        effects = null.start.coefficients[first + own] / complete.standardised.scale[own]
        slopes = (
            slope[:, None, None] * inverse[1 + own].T - (weight[:, None] * leverage)[:, :, None] * effects
        )
        actual = actual + _of_borrowing(complete, own, rows < sample.genotyped.size, slopes)
    return np.divide(actual, modelled, out=np.ones(len(actual)), where=modelled > 0)


def _of_borrowing(sample: Sample, borrowed: Ints, is_genotyped: Bools, slopes: Floats) -> Floats:
    """[k]: the variance of some estimates that the `borrowed` columns add, by `slopes` [subject, k, column].

    Those are the slopes of each subject's influence in its values. The donors' model, here taken as linear,
    has the error of a fit to the genotyped, and each draw has its own.
    """
    others = np.delete(sample.covariates, borrowed, axis=1)
    known = orthonormal(np.column_stack([np.ones(sample.size), sample.outcome, others]))
    values, slopes = sample.covariates[np.ix_(is_genotyped, borrowed)], slopes[~is_genotyped]
    fit = np.linalg.pinv(known[is_genotyped])
    left = values - known[is_genotyped] @ (fit @ values)
    of_genotyped = np.tensordot(fit.T, np.tensordot(known[~is_genotyped].T, slopes, 1), 1)
    both = np.concatenate([of_genotyped, slopes])
    return np.asarray(np.sum(both @ (left.T @ left / max(len(left), 1)) * both, axis=(0, 2)))
