"""The standard errors of a large effect on a measured trait, whose spread may change with its mean.

A score test pools the residuals' variance over the genotypes, which is right only where there is no effect.
"""

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.inference.screen import ScoreTests
from hapscan.engine.model.null import NullModel

_MOST_LEVERAGE = 0.9


def has_free_spread(null: NullModel) -> bool:
    """Whether each subject has one count or measurement, and all that an ordinary regression needs."""
    sample = null.sample
    is_single = sample.subject is None and not null.design.settings.has_traits
    return is_single and null.design.status(sample) is None and not (sample.supports or sample.ungenotyped)


def sandwich_ratios(screen: ScoreTests, unit: Unit, model: str) -> Floats:
    """[genetic coefficient]: its sandwich variance (HC2) over its modelled one, in an ordinary regression."""
    null, sample, (terms, count) = screen.null, screen.null.sample, screen.terms(unit)
    modifiers = null.expected(null.regression.modifiers[: null.regression.modifiers_in(model)])
    genetic = np.hstack([terms[unit.pattern, :count] * modifier[:, None] for modifier in modifiers.T])
    wider, size = NullModel(sample.with_covariates(genetic), null.design), genetic.shape[1]
    if not wider.is_fitted:
        return np.ones(size)
    residuals, weights = wider.expected(np.array(wider.residuals)).T
    columns = np.column_stack([np.ones(len(genetic)), sample.standardised.values, sample.haploid, genetic])
    slopes = columns @ np.linalg.pinv(columns.T * weights @ columns, hermitian=True)
    leverage = np.minimum(weights * np.vecdot(slopes, columns), _MOST_LEVERAGE)
    squares = (slopes[:, -size:] @ null.regression.scaling(model, count)[-size:, -size:].T) ** 2
    return residuals**2 / (1 - leverage) @ squares / (weights @ squares)
