"""The baseline hazard of a cohort, a step function with one jump at each distinct event time."""

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.derivatives import HAZARD_BEFORE, HAZARD_DIAGONAL, HAZARD_GRADIENT, Derivatives
from hapscan.engine.jit import loop
from hapscan.engine.sample import Sample


def starting_hazard(sample: Sample) -> Floats:
    """log Λ at the event times, from the Nelson-Aalen estimate."""
    size = len(sample.events) + 1

    def reached(index: Ints) -> Floats:
        return np.cumsum(np.bincount(index + 1, sample.count, size)[::-1], dtype=float)[::-1][1:]

    at_risk = reached(sample.hazard) - (reached(sample.entry) if len(sample.entry) else 0)
    cumulative, r = np.cumsum(sample.events / at_risk), sample.model.r
    return np.log(cumulative) if r == 0 else r * cumulative + np.log(-np.expm1(-r * cumulative) / r)


@loop
def add_jumps(out: Derivatives, events: Floats, x: Floats) -> float:
    """Add Σ events × log(jump of Λ / Λ). The outcome's density supplies the factor Λ that remains."""
    dense, value = len(out.gradient), 0.0
    for j in range(1, len(events)):
        growth = np.expm1(x[dense + j] - x[dense + j - 1])
        if not growth > 0:
            return np.nan
        value += events[j] * np.log(growth / (1 + growth))
        slope = events[j] / growth
        curve = slope * (1 + growth) / growth
        out.hazard[j, HAZARD_GRADIENT] += slope
        out.hazard[j - 1, HAZARD_GRADIENT] -= slope
        out.hazard[j, HAZARD_DIAGONAL] -= curve
        out.hazard[j - 1, HAZARD_DIAGONAL] -= curve
        out.hazard[j, HAZARD_BEFORE] += curve
    return value
