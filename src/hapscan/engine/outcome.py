"""Outcome models: the log-density of an outcome as a function of its linear predictor η."""

import math
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.jit import kernel, loop
from hapscan.engine.lanes import WIDTH, Lanes, if_less, load, splat, store
from hapscan.engine.vector_math import exp, log

RARE, BINOMIAL, POISSON, GAUSSIAN, SURVIVAL, EITHER_STATUS = range(6)


class Law(NamedTuple):
    """An outcome model.

    RARE           exp(yη), the rare-disease form of Hu (2.8).
    BINOMIAL       the logistic model, Hu (2.6).
    POISSON        the log-linear model of counts, without log y!.
    GAUSSIAN       exp(-η²/2). The trait enters η as a covariate whose coefficient is -1/σ, which
                   makes the log-density concave and leaves σ no derivatives of its own.
    SURVIVAL       Hu (2.9) with Q(x) = log(1 + rx)/r, where η includes log Λ(t) and y marks an event.
    EITHER_STATUS  1 + exp(η), the sum of RARE over cases and controls, in Chen (5).
    """

    kind: int
    r: float = 0.0


@loop
def log_density_lanes(law: Law, y: Lanes, eta: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The log-density and its first two derivatives in η."""
    if law.kind == RARE:
        return y * eta, y, splat(0.0)
    if law.kind == GAUSSIAN:
        return -0.5 * eta * eta, -1.0 * eta, splat(-1.0)
    if law.kind == POISSON or (law.kind == SURVIVAL and law.r == 0):
        mean = exp(eta)
        return y * eta - mean, y - mean, -1.0 * mean
    # The other three are y η - power × log(1 + exp(shifted)).
    power, shifted = splat(1.0), eta
    if law.kind == SURVIVAL:
        power, shifted = y + 1 / law.r, eta + np.log(law.r)
    elif law.kind == EITHER_STATUS:
        power, y = splat(-1.0), splat(0.0)
    small = exp(if_less(shifted, 0.0, shifted, -1.0 * shifted))
    inverse = 1.0 / (1.0 + small)
    softplus = log(1.0 + small) + if_less(shifted, 0.0, 0.0, shifted)
    risk = if_less(shifted, 0.0, small * inverse, inverse)
    return y * eta - power * softplus, y - power * risk, -1.0 * power * small * inverse * inverse


@kernel
def _log_density(law: Law, rows: Floats) -> None:
    for i in range(0, rows.shape[1], WIDTH):
        value, slope, curve = log_density_lanes(law, load(rows, 0, i), load(rows, 1, i))
        store(rows, 0, i, value)
        store(rows, 1, i, slope)
        store(rows, 2, i, curve)


def log_density(law: Law, y: Floats, eta: Floats) -> Floats:
    """The log-density and its first two derivatives in η, as three rows."""
    rows = np.zeros((3, len(y) + -len(y) % WIDTH))
    rows[0, : len(y)], rows[1, : len(y)] = y, eta
    _log_density(law, rows)
    return rows[:, : len(y)]


def logit(probability: float) -> float:
    """The log odds. Importing scipy's would cost every job a fifth of a second."""
    return math.log(probability / (1 - probability))


def expit(log_odds: float) -> float:
    """The inverse of `logit`."""
    return 1 / (1 + math.exp(-log_odds))
