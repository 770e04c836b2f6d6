"""The log-density of an outcome as a function of its linear predictor η, in the one form that all share."""

import math
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.numerics.jit import inlined, kernel
from hapscan.engine.numerics.lanes import WIDTH, Lanes, fma, if_less, load, splat, store
from hapscan.engine.numerics.vector_math import exp, log

# The cumulant function b(η): none, η² / 2, exp(η) or log(1 + exp(η)).
LINEAR, QUADRATIC, EXPONENTIAL, SOFTPLUS = range(4)


class Density(NamedTuple):
    """log f(y | η) = slope × y η - (weight + weight_per_y × y) × b(η + shift)."""

    cumulant: int
    slope: float = 1.0
    weight: float = 1.0
    weight_per_y: float = 0.0
    shift: float = 0.0


EXP_Y_ETA = Density(LINEAR)


@inlined
def log_density_lanes(density: Density, y: Lanes, eta: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The log-density and its first two derivatives in η."""
    shifted = eta + density.shift
    cumulant = mean = variance = splat(0.0)
    if density.cumulant == QUADRATIC:
        cumulant, mean, variance = 0.5 * shifted * shifted, shifted, splat(1.0)
    elif density.cumulant == EXPONENTIAL:
        cumulant = mean = variance = exp(shifted)
    elif density.cumulant == SOFTPLUS:
        small = exp(if_less(shifted, 0.0, shifted, -1.0 * shifted))
        inverse = 1.0 / (1.0 + small)
        cumulant = log(1.0 + small) + if_less(shifted, 0.0, 0.0, shifted)
        mean, variance = if_less(shifted, 0.0, small * inverse, inverse), small * inverse * inverse
    slope, weight = density.slope * y, fma(-density.weight_per_y, y, -density.weight)
    return fma(weight, cumulant, slope * eta), fma(weight, mean, slope), weight * variance


@kernel
def _log_density(density: Density, rows: Floats) -> None:
    for i in range(0, rows.shape[1], WIDTH):
        value, slope, curve = log_density_lanes(density, load(rows, 0, i), load(rows, 1, i))
        store(rows, 0, i, value)
        store(rows, 1, i, slope)
        store(rows, 2, i, curve)


def log_density(density: Density, y: Floats, eta: Floats) -> Floats:
    """The log-density and its first two derivatives in η, as [3, observation]."""
    rows = np.zeros((3, math.ceil(len(y) / WIDTH) * WIDTH))
    rows[0, : len(y)], rows[1, : len(y)] = y, eta
    _log_density(density, rows)
    return rows[:, : len(y)]
