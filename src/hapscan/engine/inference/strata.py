"""Strata of subjects who weigh alike in a score test.

The variance of Σ_i a_i T_i is Σ_i a_i² Var(T_i). One Var(T) serves for all unless both factors go with the
covariates, as when an allele is common only in an ancestry whose trait varies more (Sofer et al. 2021, Nat
Commun 12:3506). A regression tree of a² on the covariates finds the groups that need a Var(T) of their own.
It sees no genotype, so any tree gives a valid test.
"""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints

_FEWEST_SUBJECTS = 30
_STRATA_PER_PASS = 4  # Each costs time in every unit.
_LEAST_GAIN = 0.01  # The variance of a² that a cut must explain, where a² has a mean of 1.
_BEYOND_CHANCE = 20.0  # As χ², for the best of some hundreds of cuts.
_STEPS = 8  # Cuts tried in each standard deviation near a covariate's mean.


class _Cut(NamedTuple):
    gain: float
    above: Ints  # The subjects on one side.


def _best_cut(levels: Ints, weights: Floats, rows: Ints) -> _Cut:
    """Among the subjects `rows`, given `levels` [covariate, subject] and `weights` [k, subject]."""
    centred, best = weights.take(rows, axis=1), _Cut(0.0, rows[:0])
    centred -= centred.mean(axis=1, keepdims=True)
    least = max(_BEYOND_CHANCE * centred.var(axis=1).max(), _LEAST_GAIN * weights.shape[1])
    for level in levels.take(rows, axis=1):
        below = np.bincount(level).cumsum()
        squares = sum(np.bincount(level, weight).cumsum() ** 2 for weight in centred)
        sizes = below * (len(rows) - below) / len(rows)
        gains = squares / np.maximum(sizes, 1) * (np.minimum(below, len(rows) - below) >= _FEWEST_SUBJECTS)
        if gains.max() > max(best.gain, least):
            best = _Cut(float(gains.max()), rows[level > gains.argmax()])
    return best


def find_strata(first: Ints, covariates: Floats, tested: Floats, outcomes: int = 1) -> Ints:
    """[subject]: the `first` strata, cut by the standardised `covariates` [subject, k].

    The main test's columns of `tested` [subject, k], one for each of the `outcomes`, have the first pass,
    and the interactions' the second.
    """
    levels = np.rint(_STEPS * np.arcsinh(covariates.T)).astype(np.int64, order="C")
    levels -= levels.min(initial=0)
    stratum, a = first.copy(), tested.T / np.maximum(tested.std(axis=0), 1e-300)[:, None]
    main, others = a[:outcomes], a[outcomes:].reshape(-1, outcomes, len(first))
    passes = [main**2]
    if len(others):  # The products with the main columns part an interaction from the main effect.
        passes.append(np.vstack([np.mean(others**2, axis=0), *(main * others)]))
    for weights in passes:
        cuts = [_best_cut(levels, weights, np.flatnonzero(stratum == s)) for s in range(stratum.max() + 1)]
        for _ in range(_STRATA_PER_PASS):
            parent = int(np.argmax([cut.gain for cut in cuts]))
            if not cuts[parent].gain:
                break
            stratum[cuts[parent].above] = len(cuts)
            cuts[parent], new = (
                _best_cut(levels, weights, np.flatnonzero(stratum == s)) for s in (parent, len(cuts))
            )
            cuts.append(new)
    return stratum
