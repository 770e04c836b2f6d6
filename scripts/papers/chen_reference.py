"""Four of Chen's estimators of the recessive model, from tables of counts and without hapscan.

A homozygote's phase is never in doubt, so each estimate is a contrast of the log odds of being one.
"""

from functools import cache

import numpy as np
from scipy.special import expit, logit

from hapscan.base.arrays import Floats, Ints
from papers import chen

STUDIES = 10_000

_STEPS = 20
_X, _IS_HOMOZYGOUS = chen.STATES[:, 0], 1 * (chen.COPIES == 2)
_PAIRS, _CAUSAL = chen.STATES[_X == 0, 1:], chen.HAPLOTYPES.names.index(chen.CAUSAL)
_COPIES = np.eye(len(chen.HAPLOTYPES.names))[_PAIRS].sum(axis=1)
_KINDS = np.unique(chen.HAPLOTYPES.genotypes(_PAIRS), axis=0, return_inverse=True)[1]
_SAME_CALLS = 1.0 * (_KINDS[:, None] == _KINDS)
_AT_RISK, _IS_PAIR = _COPIES[:, _CAUSAL] == 2, _PAIRS[:, 0] == _PAIRS[:, 1]


def given_status(joint: Floats, at_risk: Ints) -> Floats:
    """P(X, H) in the controls and in the cases."""
    risk = expit(-3 + chen.EFFECT * (at_risk + _X + at_risk * _X))
    both = joint * np.array([1 - risk, risk])
    return both / both.sum(axis=1, keepdims=True)


def _fitted_log_odds(controls: Ints, cases: Ints, is_inbred: bool) -> Floats:
    """Those of a control's being homozygous: EM for the frequencies, and scoring for the f of (12).

    The cases who are not homozygous are more controls, from whom the homozygotes are missing.
    """
    others = cases * ~_AT_RISK
    seen = (controls + others) @ _SAME_CALLS
    frequency, fixation = np.tile(chen.HAPLOTYPES.frequency, (len(seen), 1)), np.zeros((len(seen), 1))
    for _ in range(_STEPS):
        first, second = frequency[:, _PAIRS[:, 0]], frequency[:, _PAIRS[:, 1]]
        slope = first * (_IS_PAIR - second)
        chance = first * second + fixation * slope
        homozygous = chance[:, _AT_RISK]
        weight = seen / (chance @ _SAME_CALLS)
        weight[:, _AT_RISK] += others.sum(axis=1, keepdims=True) / (1 - homozygous)
        alleles = (weight * (chance - fixation * first * _IS_PAIR / 2)) @ _COPIES
        frequency = alleles / alleles.sum(axis=1, keepdims=True)
        if is_inbred:
            information = (weight * chance).sum(axis=1) * (slope**2 / chance).sum(axis=1)
            fixation += ((weight * slope).sum(axis=1) / information)[:, None] / 2  # Whole steps overshoot.
            # f may be negative, until the rarest homozygote's frequency reaches 0.
            fixation = np.maximum(fixation, -frequency.min(axis=1, keepdims=True))
    return logit(homozygous[:, 0])


@cache
def recessive_errors(fixation: float, gamma: float, n: int) -> dict[str, Floats]:
    """For each method, the errors of H and of H:X in the studies where they are finite."""
    shares = given_status(chen.joint_distribution(fixation, gamma), _IS_HOMOZYGOUS)
    counts = np.random.default_rng(1).multinomial(n, shares, (STUDIES, 2))
    counts = np.moveaxis(counts.reshape(STUDIES, 2, 2, -1), 0, 2)  # Status, exposure, study, diplotype.
    counts = counts[:, :, (counts[1] @ _AT_RISK > 0).all(axis=0)]
    at_risk, others = counts @ _AT_RISK, counts @ ~_AT_RISK
    in_cases, pooled = np.log(at_risk[1] / others[1]), counts.sum(axis=1)
    fitted = {"independent": _fitted_log_odds(*pooled, False), "inbreeding": _fitted_log_odds(*pooled, True)}
    errors = {
        method: np.array([in_cases[0] - own, in_cases[1] - in_cases[0]]) - chen.EFFECT
        for method, own in fitted.items()
    }
    is_finite = (at_risk[0] > 0).all(axis=0)
    at_risk, others = at_risk[0][:, is_finite], others[0][:, is_finite]
    ratios = in_cases[:, is_finite] - np.log(at_risk / others)
    free = np.array([ratios[0], ratios[1] - ratios[0]]) - chen.EFFECT
    # The cases cancel in the difference, which leaves Woolf's variance in the controls less the model's.
    woolf, difference = 1 / at_risk + 1 / others, errors["independent"][:, is_finite] - free
    variance = np.array([woolf[0] - fitted["independent"].var(), woolf.sum(axis=0)])
    return errors | {"model-free": free, "eb": free + difference * variance / (variance + difference**2)}
