"""When a Newton step is good, and when it is the last. `solver` and `evaluation` share these rules."""

import math
from typing import NamedTuple

from hapscan.base.arrays import Floats
from hapscan.engine.derivatives import Derivatives
from hapscan.engine.jit import either
from hapscan.engine.newton import Step

RUNAWAY_STEP = 0.01  # A step this long that gains nothing has a standard error above 100.
ITERATIONS = 80
FIRST_RESIDUAL = 1.0  # The most that a start may have.

_TOLERANCE = 1e-8  # On the squared length of the last step, in standard errors. That step is still taken.
_CLOSE = 1e-4
_SURE = 1e-5  # A shorter step is not checked: rounding and quadrature blur what it gains.
_LONGEST_STEP = 2.0  # Covariates are standardised, so this is a large change in any parameter.


class Point(NamedTuple):
    """An objective at one point, and the step from there."""

    x: Floats
    value: float
    derivatives: Derivatives
    step: Step


@either
def is_valid(value: float, step: Step) -> bool:
    """Whether a point is in the objective's domain."""
    return math.isfinite(value + step.gain + step.residual + step.decrement)


@either
def is_last(step: Step, needs_information: bool) -> bool:
    """Whether `step` is so short that its end is the maximum, or gains too little for its length."""
    is_close = not needs_information and step.definite and step.longest < RUNAWAY_STEP
    # A longer step shows sooner that its standard error is above 100.
    stretch = max(step.longest / RUNAWAY_STEP, 1.0) if step.definite else 1.0
    return step.decrement + step.residual < (_CLOSE if is_close else min(_TOLERANCE * stretch**2, _CLOSE))


@either
def first_length(step: Step) -> float:
    """The share of `step` to try first."""
    return min(1.0, _LONGEST_STEP / max(step.longest, 1e-300))


@either
def trusted_residual(step: Step, length: float) -> float:
    """The largest residual at which the profile likelihood can judge that share of `step`."""
    return max(0.25 * length * step.decrement, step.residual, 1e-4)


@either
def is_better(value: float, own: Step, taken: Step, new_value: float, new: Step) -> bool:
    """Whether the step `taken`, from a point with that value and its `own` step, was uphill."""
    profile = value + own.gain
    doubt = 1e-11 * abs(profile) + 0.25 * (taken.residual + new.residual)
    return new_value + new.gain >= profile - doubt or (taken.definite and taken.decrement < _SURE)
