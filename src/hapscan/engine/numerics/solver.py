"""The safeguarded Newton solver that every likelihood is given to."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from hapscan.base.arrays import Floats, Ints
from hapscan.base.statuses import OK, Note, Status
from hapscan.engine.numerics.derivatives import Derivatives
from hapscan.engine.numerics.large_step import Reduced, large_step, reduced
from hapscan.engine.numerics.newton import Step, newton_step
from hapscan.engine.numerics.quasi_newton import Ascent, climb
from hapscan.engine.numerics.reduction import FreeParameters

# From the parameters to the value and its derivatives. The value is NaN outside the domain.
Objective = Callable[[Floats], tuple[float, Derivatives]]

ITERATIONS = 80
_HALVINGS = 25
_LATE = 10  # The last steps, which show whether a coefficient is still on its way.

_TOLERANCE = 1e-8  # On the squared length of the last step, in standard errors. That step is still taken.
_CLOSE = 1e-4  # The same, where only the maximum's value is wanted.
_LENIENT = 1e-6  # The same, where the information need only have three digits.
_SURE = 1e-5  # A shorter step is not checked: rounding and quadrature blur what it gains.
_CREEPING = 1e-3
_FLAT = 1e-9
_FIRST_RESIDUAL = 1.0  # The most that a start may have.

_LONGEST_STEP = 2.0  # Covariates are standardised, so this is a large change in any parameter.
_RUNAWAY_STEP = 0.01  # A step this long that gains nothing has a standard error above 100.
_HUGE = 10.0
_LARGE = 120  # Parameters from which LAPACK is worth its calls.

_LENIENT_ITERATIONS = 20
_CLIMBS = 4  # More do not pay: something is running away.
_MOST_GRADIENTS = 100
_FEW_GRADIENTS = 25  # If BFGS needs no more, the objective is near a parabola, and has one peak there.
_MARGIN = 10.0  # BFGS can underrate its decrement.
_NEAR = 0.3  # A decrement under which the peak is already decided.
_NEWTON = np.empty(0)


class CheapGradient(ABC):
    """An objective without hazards whose gradient costs a small part of its Hessian.

    The solver climbs it by BFGS, and forms the Hessian to judge the top and for the information. Rare terms
    can give a likelihood several peaks. A `strict` fit keeps to the one that Newton's steps lead to. Any
    other takes the first that it reaches, gives up sooner, and its information has three digits.
    It is climbed in single precision, and its last step is taken from a gradient in double.
    """

    strict: bool

    @abstractmethod
    def __call__(self, x: Floats) -> tuple[float, Derivatives]:
        """As any `Objective`."""

    @abstractmethod
    def ascent(self, start: Floats, outer: Ints) -> Ascent:
        """The profile likelihood of the `outer` parameters, from `start`."""

    @abstractmethod
    def rough_information(self, start: Floats, outer: Ints) -> Floats:
        """[outer, outer]: a cheap and positive definite guess at it, near `start`."""


class Point(NamedTuple):
    """An objective at one point, and the step from there."""

    x: Floats
    value: float
    derivatives: Derivatives | Reduced
    step: Step


class Solution(NamedTuple):
    """A maximum, or the last point reached and why it is none."""

    status: Status
    x: Floats
    value: float
    free: FreeParameters
    information: Floats  # [outer, outer], with all other parameters accounted for.
    last: Point | None = None  # Before the last step.
    infinite: tuple[int, ...] = ()  # Coefficients that run away while the objective rises to `value`.
    notes: tuple[Note, ...] = ()


Solver = Callable[[Objective, FreeParameters, Floats | Point, bool], Solution]  # As `maximise` is.


def _step(out: Derivatives | Reduced, free: FreeParameters, direction: Floats) -> Step:
    return large_step(out, free, direction) if isinstance(out, Reduced) else newton_step(out, free, direction)


def _is_large(out: Derivatives, free: FreeParameters) -> bool:
    return len(free.outer) + len(free.inner) > _LARGE and not (len(out.hazard) or len(out.nodes))


def _point(free: FreeParameters, x: Floats, value: float, derivatives: Derivatives | Reduced) -> Point | None:
    """None outside the objective's domain."""
    if isinstance(derivatives, Derivatives) and _is_large(derivatives, free):
        derivatives = reduced(derivatives, free.inner)
    step = _step(derivatives, free, _NEWTON)
    is_valid = math.isfinite(value + step.gain + step.residual + step.decrement)
    return Point(x, value, derivatives, step) if is_valid else None


def _settle(
    objective: Objective, free: FreeParameters, point: Point | None, limit: float, tries: int
) -> Point | None:
    """Move the eliminated parameters alone until the profile likelihood can be trusted."""
    while point is not None and point.step.residual > limit:
        step, length = _step(point.derivatives, free, np.zeros(len(free.outer))).step, 1.0
        while True:
            if (tries := tries - 1) < 0:
                return None
            x = point.x + length * step
            trial = _point(free, x, *objective(x))
            if trial is not None and trial.step.residual < point.step.residual:
                break
            length /= 2
        point = trial
    return point


def _repair(point: Point, free: FreeParameters) -> Step | None:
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
    step = _step(point.derivatives, free, vectors @ moves / scale)
    return step._replace(decrement=max(step.decrement, 1e-3)) if is_saddle else step


def _tolerance(longest: float, usual: float) -> float:
    if longest >= _RUNAWAY_STEP:  # A longer step shows sooner that its standard error is above 100.
        return min(_TOLERANCE * (longest / _RUNAWAY_STEP) ** 2, _CLOSE)
    return usual


def _is_last(step: Step, tolerance: float) -> bool:
    """Whether `step` is so short that its end is the maximum, or gains too little for its length."""
    return step.decrement + step.residual < (
        _tolerance(step.longest, tolerance) if step.definite else _TOLERANCE
    )


class _Climber:
    """Takes steps by BFGS in place of Newton's, where the objective has a cheap gradient."""

    def __init__(self, objective: CheapGradient, free: FreeParameters, tolerance: float) -> None:
        self.objective, self.free, self.tolerance, self.climbs = objective, free, tolerance, 0

    def _is_last(self, decrement: float, longest: float) -> bool:
        return decrement * _MARGIN < _tolerance(longest, self.tolerance)

    def climb(
        self, x: Floats, information: Floats | None = None, first: Floats | None = None
    ) -> Point | None:
        """The point that BFGS reaches from `x`, if it may stand for Newton's."""
        objective, outer, self.climbs = self.objective, self.free.outer, self.climbs + 1
        fault = True
        if information is not None:
            root, fault = lapack.dpotrf(information.T, lower=True, clean=False)
        if fault:
            root, fault = lapack.dpotrf(objective.rough_information(x, outer).T, lower=True, clean=False)
        if fault:
            return None
        most = _FEW_GRADIENTS if objective.strict else _MOST_GRADIENTS
        reached, is_top = climb(objective.ascent(x, outer), root, self._is_last, most, first)
        if reached is None or (objective.strict and not is_top):
            return None
        return _point(self.free, reached, *objective(reached))

    def from_smaller(self, point: Point) -> Point | None:
        """From the maximum of a smaller model. Newton's step from there is not worth solving for."""
        unmoved = _step(point.derivatives, self.free, np.zeros(len(self.free.outer)))
        return self.climb(point.x, unmoved.information)

    def from_point(self, point: Point, step: Step) -> Point | None:
        if not (point.step.definite or self.objective.strict) and self.climbs < _CLIMBS:
            return self.climb(point.x, first=step.step[self.free.outer])
        is_decided = not self.objective.strict or self.climbs == 0 or point.step.decrement < _NEAR
        if point.step.definite and is_decided and self.climbs < _CLIMBS:
            return self.climb(point.x, point.step.information)
        return None


def _is_uphill(point: Point, step: Step, trial: Point) -> bool:
    profile = point.value + point.step.gain
    doubt = 1e-11 * abs(profile) + 0.25 * (step.residual + trial.step.residual)
    return trial.value + trial.step.gain >= profile - doubt or (step.definite and step.decrement < _SURE)


def _search(objective: Objective, free: FreeParameters, point: Point, step: Step) -> Point | None:
    """Halve `step` until it raises the profile likelihood."""
    length = min(1.0, _LONGEST_STEP / max(step.longest, 1e-300))
    for _ in range(_HALVINGS):
        trusted_residual = max(0.25 * length * step.decrement, step.residual, 1e-4)
        x = point.x + length * step.step
        trial = _point(free, x, *objective(x))
        trial = _settle(objective, free, trial, trusted_residual, 2)
        if trial is not None and _is_uphill(point, step, trial):
            return trial
        length /= 2
    return None


def _running_away(change: Floats, free: FreeParameters) -> tuple[int, ...]:
    slopes = free.outer[: free.slopes]
    return tuple(slopes[np.abs(change[slopes]) > _RUNAWAY_STEP].tolist())


def _moved(start: Floats, x: Floats, free: FreeParameters) -> float:
    return float(np.abs(x - start)[free.outer[: free.slopes]].max(initial=0))


def _failure(status: Status, start: Floats, x: Floats, free: FreeParameters) -> Solution:
    ran_away = _moved(start, x, free) > _HUGE
    return Solution(Status.SEPARATED if ran_away else status, x, math.nan, free, np.empty((0, 0)))


def maximise(
    objective: Objective, free: FreeParameters, start: Floats | Point, needs_information: bool = True
) -> Solution:
    """Maximise over the outer parameters, with the inner ones and the hazards at their solution.

    The information is that of the point before the last step. The maximum and its value are more
    accurate than that by a power of the step, so a caller that needs only those can stop sooner.
    A point to `start` from must be of the same objective, with the same inner parameters.
    """
    tolerance, climber, iterations = _TOLERANCE if needs_information else _CLOSE, None, ITERATIONS
    is_quick = isinstance(objective, CheapGradient) and not objective.strict
    if isinstance(objective, CheapGradient):
        if is_quick:
            tolerance, iterations = max(tolerance, _LENIENT), _LENIENT_ITERATIONS
        climber = _Climber(objective, free, tolerance)
    if isinstance(start, Point):
        first, climbed = start.x, climber.from_smaller(start) if climber and is_quick else None
        point = climbed or _point(free, start.x, start.value, start.derivatives)
    else:
        first, climbed = start, climber.climb(start) if climber else None
        point = climbed or _point(free, start, *objective(start))
    x, point = first, _settle(objective, free, point, _FIRST_RESIDUAL, 30)
    earlier, creeping = first, None
    for count in range(iterations):
        if point is None:
            break
        x, step = point.x, point.step if point.step.definite else _repair(point, free)
        if step is None:
            break
        if _is_last(step, tolerance):
            if not step.definite:
                return _failure(Status.SINGULAR, first, x, free)
            if step.longest > _RUNAWAY_STEP and (infinite := _running_away(step.step, free)):
                # What is left to gain falls exponentially, and so is twice what a parabola promises.
                limit = point.value + step.gain + step.decrement
                return Solution(
                    Status.SEPARATED, x + step.step, limit, free, step.information, infinite=infinite
                )
            return Solution(
                OK, x + step.step, point.value + step.gain + step.decrement / 2, free, step.information, point
            )
        if is_quick and _moved(first, x, free) > _HUGE:
            break
        if count == ITERATIONS - _LATE:
            earlier = x
        # If a frequency falls to zero as its coefficients rise, the path curves and the steps stay short.
        if count >= ITERATIONS - _LATE and step.definite and step.decrement < _CREEPING:
            creeping = Solution(Status.SEPARATED, x, point.value + step.gain, free, step.information)
        climbed = climber.from_point(point, step) if climber else None
        point = climbed or _search(objective, free, point, step)
    if creeping and (infinite := _running_away(x - earlier, free)):
        return creeping._replace(infinite=infinite)
    return _failure(Status.NOT_CONVERGED, first, x, free)
