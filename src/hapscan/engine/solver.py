"""The safeguarded Newton solver that every likelihood is given to."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hapscan.arrays import Floats
from hapscan.engine.derivatives import Derivatives
from hapscan.engine.newton import Free, Step, newton_step

__all__ = ["Free", "Objective", "Solution", "maximise"]

OK, SEPARATED, SINGULAR, NOT_CONVERGED = "ok", "separated", "singular", "not_converged"

Objective = Callable[[Floats], tuple[float, Derivatives]]

_TOLERANCE = 1e-8  # On the squared length of the last step, in standard errors. That step is still taken.
_CLOSE = 1e-4
_SURE = 1e-5  # A shorter step is not checked: rounding and quadrature blur what it gains.
_ITERATIONS = 80
_HALVINGS = 25
_LONGEST_STEP = 2.0  # Covariates are standardised, so this is a large change in any parameter.
_RUNAWAY_STEP = 0.01  # A step this long that gains nothing has a standard error above 100.
_HUGE = 10.0
_FLAT = 1e-9
_NEWTON = np.empty(0)


class Solution(NamedTuple):
    """A maximum, or the last point reached and why it is none."""

    status: str
    x: Floats
    value: float
    information: Floats  # Of the outer parameters, with all others accounted for.


class _Point(NamedTuple):
    x: Floats
    profile: float
    derivatives: Derivatives
    step: Step


def _examine(objective: Objective, free: Free, x: Floats) -> _Point | None:
    value, derivatives = objective(x)
    if not math.isfinite(value):
        return None
    step = newton_step(derivatives, free, _NEWTON)
    if not math.isfinite(step.gain + step.residual + step.decrement):
        return None
    return _Point(x, value + step.gain, derivatives, step)


def _settle(
    objective: Objective, free: Free, point: _Point | None, limit: float, tries: int
) -> _Point | None:
    """Move the eliminated parameters alone until the profile likelihood can be trusted."""
    while point is not None and point.step.residual > limit:
        step, length = newton_step(point.derivatives, free, np.zeros(len(free.outer))).step, 1.0
        while True:
            if (tries := tries - 1) < 0:
                return None
            trial = _examine(objective, free, point.x + length * step)
            if trial is not None and trial.step.residual < point.step.residual:
                break
            length /= 2
        point = trial
    return point


def _repair(point: _Point, free: Free) -> Step | None:
    """A step uphill where the information is not positive definite."""
    information, score = point.step.information, point.step.score
    if not np.isfinite(information).all():
        return None
    diagonal = np.abs(np.diag(information))
    scale = np.sqrt(np.maximum(diagonal, 1e-12 * max(diagonal.max(), 1.0)))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    slopes = vectors.T @ (score / scale)
    moves = slopes / np.maximum(np.abs(values), _FLAT) * (np.abs(values) > _FLAT)
    is_saddle = values[0] < -1e3 * _FLAT
    if is_saddle:  # The score may vanish here, so leave along the direction that curves upward.
        moves[0] = math.copysign(max(abs(moves[0]), 0.3 / math.sqrt(-values[0])), slopes[0])
    step = newton_step(point.derivatives, free, vectors @ moves / scale)
    return step._replace(decrement=max(step.decrement, 1e-3)) if is_saddle else step


def _search(objective: Objective, free: Free, point: _Point, step: Step) -> _Point | None:
    length = min(1.0, _LONGEST_STEP / max(step.longest, 1e-300))
    for _ in range(_HALVINGS):
        limit = max(0.25 * length * step.decrement, step.residual, 1e-4)
        trial = _settle(objective, free, _examine(objective, free, point.x + length * step.step), limit, 2)
        if trial is not None:
            doubt = 1e-11 * abs(point.profile) + 0.25 * (step.residual + trial.step.residual)
            if trial.profile >= point.profile - doubt or (step.definite and step.decrement < _SURE):
                return trial
        length /= 2
    return None


def _failure(status: str, start: Floats, x: Floats, free: Free) -> Solution:
    slopes = free.outer[: free.slopes]
    ran_away = len(slopes) > 0 and np.abs(x[slopes] - start[slopes]).max() > _HUGE
    return Solution(SEPARATED if ran_away else status, x, math.nan, np.empty((0, 0)))


def maximise(objective: Objective, free: Free, start: Floats, needs_information: bool = True) -> Solution:
    """Maximise over the outer parameters, with the inner ones and the hazards at their solution.

    The information is that of the point before the last step. The maximum and its value are more
    accurate than that by a power of the step, so a caller that needs only those can stop sooner.
    """
    point = _settle(objective, free, _examine(objective, free, start), 1.0, 30)
    x = start
    for _ in range(_ITERATIONS):
        if point is None:
            break
        x, step = point.x, point.step if point.step.definite else _repair(point, free)
        if step is None:
            break
        is_close = not needs_information and step.definite and step.longest < _RUNAWAY_STEP
        if step.decrement + step.residual < (_CLOSE if is_close else _TOLERANCE):
            if not step.definite:
                return _failure(SINGULAR, start, x, free)
            if step.longest > _RUNAWAY_STEP and np.any(
                np.abs(step.step[free.outer[: free.slopes]]) > _RUNAWAY_STEP
            ):
                return _failure(SEPARATED, start, x, free)
            return Solution(OK, x + step.step, point.profile + step.decrement / 2, step.information)
        point = _search(objective, free, point, step)
    return _failure(NOT_CONVERGED, start, x, free)
