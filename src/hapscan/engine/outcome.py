"""Outcome models: the log-density of an outcome as a function of its linear predictor η."""

from typing import NamedTuple

import numpy as np

from hapscan.arrays import Floats
from hapscan.engine.jit import kernel, loop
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
def add_log_density(law: Law, y: Floats, eta: Floats, cell: Floats, entry: int, width: int) -> None:
    """Add the log-density to `cell[0, entry]`, and put its two derivatives in `cell[1:, entry]`."""
    if law.kind == RARE:
        for i in range(width):
            cell[0, entry, i] += y[i] * eta[i]
            cell[1, entry, i] = y[i]
            cell[2, entry, i] = 0.0
    elif law.kind == GAUSSIAN:
        for i in range(width):
            cell[0, entry, i] -= 0.5 * eta[i] * eta[i]
            cell[1, entry, i] = -eta[i]
            cell[2, entry, i] = -1.0
    elif law.kind == POISSON or (law.kind == SURVIVAL and law.r == 0):
        for i in range(width):
            mean = exp(eta[i])
            cell[0, entry, i] += y[i] * eta[i] - mean
            cell[1, entry, i] = y[i] - mean
            cell[2, entry, i] = -mean
    else:
        # All three are s y η - (a + b y) log(1 + c exp(η)).
        s, a, b, log_c = 1.0, 1.0, 0.0, 0.0
        if law.kind == SURVIVAL:
            a, b, log_c = 1 / law.r, 1.0, np.log(law.r)
        elif law.kind == EITHER_STATUS:
            s, a = 0.0, -1.0
        for i in range(width):
            shifted = eta[i] + log_c
            small = exp(-abs(shifted))
            inverse = 1 / (1 + small)
            power = a + b * y[i]
            softplus = log(1 + small) + (shifted if shifted > 0 else 0.0)
            cell[0, entry, i] += s * y[i] * eta[i] - power * softplus
            cell[1, entry, i] = s * y[i] - power * (inverse if shifted > 0 else small * inverse)
            cell[2, entry, i] = -power * small * inverse * inverse


@kernel
def log_density(law: Law, y: Floats, eta: Floats) -> Floats:
    """The log-density and its first two derivatives in η, as three rows."""
    cell = np.zeros((3, 1, len(y)))
    add_log_density(law, y, eta, cell, 0, len(y))
    return cell.reshape(3, len(y))
