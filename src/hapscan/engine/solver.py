"""The safeguarded Newton solver that every likelihood is given to."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine import progress
from hapscan.engine.derivatives import Derivatives
from hapscan.engine.newton import Free, Step, newton_step
from hapscan.engine.progress import ITERATIONS, RUNAWAY_STEP, Point

__all__ = ["Compiled", "Free", "Objective", "Solution", "maximise"]

OK, SEPARATED, SINGULAR, NOT_CONVERGED = "ok", "separated", "singular", "not_converged"

Objective = Callable[[Floats], tuple[float, Derivatives]]

_HALVINGS = 25
_HUGE = 10.0
_LATE = 10  # The last steps, which show whether a coefficient is still on its way.
_CREEPING = 1e-3
_FLAT = 1e-9
_NEWTON = np.empty(0)


class Compiled(ABC):
    """An objective that can take the steps that need no safeguard by itself, without Python between them."""

    @abstractmethod
    def __call__(self, x: Floats) -> tuple[float, Derivatives]:
        """The value and its derivatives."""

    @abstractmethod
    def climb(
        self, free: Free, start: Floats | Point, most: int, needs_information: bool
    ) -> tuple[Point, int]:
        """The point after at most that many steps, and how many there were."""


class Solution(NamedTuple):
    """A maximum, or the last point reached and why it is none."""

    status: str
    x: Floats
    value: float
    information: Floats  # Of the outer parameters, with all others accounted for.
    last: Point | None = None  # Before the last step.
    infinite: tuple[int, ...] = ()  # Coefficients that run away while the objective rises to `value`.


def _if_valid(point: Point) -> Point | None:
    return point if progress.is_valid(point.value, point.step) else None


def _examine(objective: Objective, free: Free, x: Floats) -> Point | None:
    if isinstance(objective, Compiled):
        return _if_valid(objective.climb(free, x, 0, False)[0])
    value, derivatives = objective(x)
    return _if_valid(Point(x, value, derivatives, newton_step(derivatives, free, _NEWTON)))


def _settle(objective: Objective, free: Free, point: Point | None, limit: float, tries: int) -> Point | None:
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


def _repair(point: Point, free: Free) -> Step | None:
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


def _search(objective: Objective, free: Free, point: Point, step: Step) -> Point | None:
    length = progress.first_length(step)
    for _ in range(_HALVINGS):
        trial = _examine(objective, free, point.x + length * step.step)
        trial = _settle(objective, free, trial, progress.trusted_residual(step, length), 2)
        if trial is not None and progress.is_better(point.value, point.step, step, trial.value, trial.step):
            return trial
        length /= 2
    return None


def _running_away(change: Floats, free: Free) -> tuple[int, ...]:
    slopes = free.outer[: free.slopes]
    return tuple(slopes[np.abs(change[slopes]) > RUNAWAY_STEP].tolist())


def _failure(status: str, start: Floats, x: Floats, free: Free) -> Solution:
    slopes = free.outer[: free.slopes]
    ran_away = len(slopes) > 0 and np.abs(x[slopes] - start[slopes]).max() > _HUGE
    return Solution(SEPARATED if ran_away else status, x, math.nan, np.empty((0, 0)))


def maximise(
    objective: Objective, free: Free, start: Floats | Point, needs_information: bool = True
) -> Solution:
    """Maximise over the outer parameters, with the inner ones and the hazards at their solution.

    The information is that of the point before the last step. The maximum and its value are more
    accurate than that by a power of the step, so a caller that needs only those can stop sooner.
    A point to `start` from must be of the same objective, with any free parameters.
    """
    x = first = start.x if isinstance(start, Point) else start
    if isinstance(objective, Compiled):
        reached, taken = objective.climb(free, start, ITERATIONS - _LATE, needs_information)
        point = _if_valid(reached)
    else:
        point, taken = _examine(objective, free, first), 0
    if not taken:
        point = _settle(objective, free, point, progress.FIRST_RESIDUAL, 30)
    earlier = None
    for count in range(taken, ITERATIONS):
        if point is None:
            break
        x, step = point.x, point.step if point.step.definite else _repair(point, free)
        if step is None:
            break
        if progress.is_last(step, needs_information):
            if not step.definite:
                return _failure(SINGULAR, first, x, free)
            if step.longest > RUNAWAY_STEP and (infinite := _running_away(step.step, free)):
                # What is left to gain falls exponentially, and so is twice what a parabola promises.
                limit = point.value + step.gain + step.decrement
                return Solution(SEPARATED, x + step.step, limit, step.information, infinite=infinite)
            return Solution(
                OK, x + step.step, point.value + step.gain + step.decrement / 2, step.information, point
            )
        if count == ITERATIONS - _LATE:
            earlier = x
        # If a frequency falls to zero as its coefficients rise, the path curves and the steps stay short.
        is_creeping = count == ITERATIONS - 1 and step.definite and step.decrement < _CREEPING
        if is_creeping and earlier is not None and (infinite := _running_away(x - earlier, free)):
            return Solution(SEPARATED, x, point.value + step.gain, step.information, infinite=infinite)
        point = _search(objective, free, point, step)
    return _failure(NOT_CONVERGED, first, x, free)
