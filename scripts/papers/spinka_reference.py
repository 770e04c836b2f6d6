"""The biases that theory gives in Spinka's set-ups, without hapscan."""

from functools import cache
from itertools import product

import numpy as np
from scipy.optimize import fsolve
from scipy.special import expit, logit, ndtri, softmax

from hapscan.base.arrays import Floats
from papers import chen, spinka
from papers.sampling import case_control

_LARGER, _NODES = 50, 400


@cache
def first_order_bias(has_strata: bool) -> float:
    """Cox and Snell's bias of the causal haplotype's interaction with X, in logistic regression."""
    population, each = spinka.two_strata if has_strata else spinka.one_population, _LARGER * spinka.EACH
    study = case_control(np.random.default_rng(1), population, each, each)
    if has_strata:
        copies, covariates = [spinka.STRATA[0].copies(study["pairs"], "01")], study["x"].T
    else:
        names = sorted(chen.HAPLOTYPES.names[1:], key=lambda name: name != chen.CAUSAL)
        copies, covariates = [chen.HAPLOTYPES.copies(study["pairs"], name) for name in names], [study["x"]]
    design = np.array([h * x for h, x in product([*copies, 1], [*covariates, np.ones(2 * each)])])
    risk = expit(study["logit"] - logit(spinka.prevalence(population)))
    weighted = design * risk * (1 - risk)
    covariance = np.linalg.inv(weighted @ design.T)
    leverage = np.sum(covariance @ design * weighted, axis=0)
    return float(_LARGER * covariance[0] @ design @ (leverage * (risk - 0.5)))


@cache
def pooled_phases_bias() -> float:
    """That of S in §4.2, at the root of (19) and of the retrospective score for one set of frequencies."""
    haplotypes, pairs = spinka.STRATA[0], np.array(list(product(range(4), repeat=2)))
    calls, alleles = haplotypes.genotypes(pairs), np.eye(4)[pairs].sum(axis=1)
    same = 1.0 * (calls[:, None] == calls).all(axis=2)
    # The axes are status, stratum, quantile of the exposure and diplotype.
    status, s, node, h = np.meshgrid(
        (0, 1), (0, 1), ndtri((np.arange(_NODES) + 0.5) / _NODES), alleles[:, 1], indexing="ij"
    )
    x = np.minimum(np.exp(node + 0.67 * (1 - s)), 10)
    design, truth = (
        np.stack([s, x**0, x, h, h * x, h * s], axis=-1),
        np.array([0.69, -3.5, 0.1, 0.15, 0.2, 1.1]),
    )
    strata = np.array(
        [
            share * own.frequency[pairs].prod(axis=1)
            for share, own in zip((0.4, 0.6), spinka.STRATA, strict=True)
        ]
    )
    mass = np.abs(1 - status - expit(design @ truth)) * strata[:, None] / _NODES
    totals = mass.sum(axis=(1, 2, 3), keepdims=True)
    mass, shift = mass / totals, -logit(totals[1].item())

    def scores(p: Floats) -> Floats:
        eta = design @ p[:6]
        joint = np.exp(status * (eta + shift)) * expit(-eta) * softmax(np.r_[0, p[6:]])[pairs].prod(axis=1)
        phased = mass @ same * joint / (joint @ same)
        expected = mass.sum(axis=(0, 3), keepdims=True) * joint / joint.sum(axis=(0, 3), keepdims=True)
        prospective = np.tensordot(phased * (status - expit(eta + shift)), design, axes=4)
        return np.r_[prospective, (phased - expected).sum(axis=(0, 1, 2)) @ alleles[:, 1:]]

    return float(fsolve(scores, np.r_[truth, 0, 0, 0])[0] - truth[0])
