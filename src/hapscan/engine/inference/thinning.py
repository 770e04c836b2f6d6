"""A few of the ungenotyped subjects, weighted to stand for them all.

They tell of the genes only through the fit of the outcome to the covariates. So the weights are calibrated
(Deville and Särndal 1992, JASA 87:376) to give the same scores in that fit, and the same likelihood to
second order in the genetic effects.
"""

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.base.statuses import OK
from hapscan.engine.inference.score_columns import prospective_model
from hapscan.engine.model.null import NullModel
from hapscan.engine.numerics.derivatives import Derivatives, zero_derivatives
from hapscan.engine.numerics.orthogonal import whitening
from hapscan.engine.numerics.reduction import FreeParameters
from hapscan.engine.numerics.solver import maximise

_KEPT = 4000  # Of the ungenotyped, or as many as are genotyped. Thinning by under a half would not pay.


def _calibrated(weights: Floats, columns: Floats, totals: Floats) -> Floats | None:
    """The nearest to `weights` [row] that give `columns` [row, k] those totals, if any do."""

    def objective(x: Floats) -> tuple[float, Derivatives]:
        tilted = weights * np.exp(columns @ x)
        gradient, half = totals - tilted @ columns, -columns.T * tilted @ columns / 2
        return float(totals @ x - tilted.sum()), zero_derivatives(0)._replace(gradient=gradient, half=half)

    every = np.arange(len(totals))
    fit = maximise(objective, FreeParameters(every, every[:0], len(every)), np.zeros(len(every)))
    return weights * np.exp(columns @ fit.x) if fit.status == OK else None


def thinned(null: NullModel) -> NullModel:
    """The same model with fewer ungenotyped subjects, or `null` itself."""
    sample, first = null.sample, null.sample.genotyped.size
    size, profile = max(_KEPT, first), sample.merged.of_subject[first:]
    is_plain = sample.subject is None and not (sample.supports or sample.traits)
    if not is_plain or len(np.unique(profile)) < 2 * size or not null.is_fitted:
        return null
    score, curvature = (own[profile, None] for own in prospective_model(null).residuals)
    modifiers, outcome = null.regression.modifiers.T[profile], sample.outcome[first:, None]
    given = np.column_stack(
        [np.ones(len(profile)), sample.haploid[first:], sample.standardised.values[first:]]
    )
    wanted = [given, given * outcome]
    for modifier in modifiers.T[:, :, None]:
        wanted += [given * modifier * score, given * modifier * curvature, modifiers * modifier * score**2]
    columns = np.hstack(wanted)
    columns = columns @ whitening(columns)

    # A systematic sample, in the order of outcome and time, that favours those with much influence.
    influence = np.linalg.norm(columns, axis=1)
    chance = np.minimum(size * influence / influence.sum(), 1)
    order = np.lexsort([score[:, 0] if sample.time is None else sample.time[first:], outcome[:, 0]])
    kept = np.sort(order[np.diff(np.floor(chance[order].cumsum() + 0.5), prepend=0) > 0])
    if (weights := _calibrated(1 / chance[kept], columns[kept], columns.sum(axis=0))) is None:
        return null
    return NullModel(sample.with_ungenotyped(kept, weights), null.design)
