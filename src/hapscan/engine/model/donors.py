"""For a subject without genotypes, a genotyped *donor* of the covariates that only the genotyped have.

Being genotyped depends only on z, the outcome and the other covariates. So those covariates w are distributed
given z as they are among the genotyped, whom an odds-ratio function (Hu §5) describes:

    P(w_j | z) ∝ exp(θ_j + z'Γw_j).

For a normal trait or a rare disease this is the form that the outcome's model implies. So it also holds where
nobody was genotyped, as in the middle of a trait. A donor's values keep ancestry's clusters.

Borrowed values say nothing new. They settle the regression of the outcome on the covariates, and near β = 0
the genetic effects do not depend on that, provided that it has the products of w with the exposures.
"""

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.engine.numerics.orthogonal import whitening

# The genotyped are dealt into pools, each with its own θ, so that no matrix has them all on both sides.
_POOL, _MOST_POOLS = 200, 50
_PRECISION = 0.1  # Of a normal prior on Γ, which keeps it finite where a covariate tells the ancestry.


def _whitened(columns: Floats, rows: Bools) -> Floats:
    """`columns` [subject, k] as combinations that are uncorrelated in `rows`, with mean 0 and variance 1."""
    centred = (columns - columns[rows].mean(axis=0))[:, np.ptp(columns[rows], axis=0) > 0]
    return centred @ whitening(centred[rows])


def _chances(slopes: Floats, w: Floats, theta: Floats) -> tuple[Floats, Floats]:
    """Those of the donors `w` [..., donor, k] at `slopes` z'Γ [..., subject, k], and the log of their sum."""
    logits = slopes @ w.swapaxes(-1, -2) + theta[..., None, :]
    largest = logits.max(axis=-1, keepdims=True)
    chances = np.exp(logits - largest)
    total = chances.sum(axis=-1, keepdims=True)
    return chances / total, np.log(total) + largest


def _fit(z: Floats, w: Floats) -> tuple[Floats, Floats]:
    """Γ and θ [pool, donor], from `z` and `w` [pool, donor, k]."""
    from scipy.optimize import minimize

    products, size = np.tensordot(z, w, ((0, 1), (0, 1))), z.shape[2] * w.shape[2]
    scale = 1 / np.sqrt(z.shape[0] * z.shape[1])  # Then each parameter has an information near 1.

    def parameters(x: Floats) -> tuple[Floats, Floats]:
        return scale * x[:size].reshape(products.shape), x[size:].reshape(z.shape[:2])

    def loss(x: Floats) -> tuple[float, Floats]:
        gamma, theta = parameters(x)
        chances, logs = _chances(z @ gamma, w, theta)
        value = logs.sum() - theta.sum() - np.sum(gamma * (products - _PRECISION / 2 * gamma))
        in_gamma = np.tensordot(z, chances @ w, ((0, 1), (0, 1))) - products + _PRECISION * gamma
        return float(value), np.r_[scale * in_gamma.ravel(), chances.sum(axis=1).ravel() - 1]

    start = np.zeros(size + z.shape[0] * z.shape[1])
    return parameters(minimize(loss, start, jac=True, method="L-BFGS-B", options={"gtol": 0.02}).x)


def draw_donors(known: Floats, lacked: Floats, is_genotyped: Bools, seed: int) -> Ints:
    """[subject]: its donor, which for a genotyped one is itself.

    `known` [subject, k] is z, with NaN for gaps. `lacked` [subject, k] is w, and is read for the genotyped.
    """
    random, is_gap = np.random.default_rng(seed), np.isnan(known)
    means = np.nansum(known, axis=0) / np.maximum(np.sum(~is_gap, axis=0), 1)
    z = _whitened(np.hstack([np.where(is_gap, means, known), is_gap]), is_genotyped)
    w = _whitened(np.where(is_genotyped[:, None], lacked, 0.0), is_genotyped)
    genotyped = random.permutation(np.flatnonzero(is_genotyped))[: _POOL * _MOST_POOLS]
    count = -(-len(genotyped) // _POOL)
    pools = genotyped[: len(genotyped) // count * count].reshape(count, -1)
    gamma, thetas = _fit(z[pools], w[pools])

    donors, others = np.arange(len(known)), random.permutation(np.flatnonzero(~is_genotyped))
    for pool, theta, own in zip(pools, thetas, np.array_split(others, count), strict=True):
        for batch in np.array_split(own, 1 + len(own) // _POOL):
            below = _chances(z[batch] @ gamma, w[pool], theta)[0][:, :-1].cumsum(axis=1)
            donors[batch] = pool[np.sum(below < random.random((len(batch), 1)), axis=1)]
    return donors
