"""Steps by BFGS, for the solver to take between Hessians where a gradient costs far less."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from hapscan.base.arrays import Floats
from hapscan.engine.numerics.lanes import Reals

_HALVINGS = 8
_LONGEST_STEP = 0.6  # As Newton's, before it is damped.
_SUFFICIENT = 1e-4  # Of the gain that the slope promises.


class Ascent(NamedTuple):
    """A function with the objective's maximum, of the outer parameters and then any further ones."""

    slopes: Callable[[Floats], tuple[float, Floats]]  # Its value, or NaN, and its gradient.
    start: Floats
    further: Floats  # The information of each further parameter, roughly.
    parameters: Callable[[], Floats]  # The objective's x, where `slopes` was last called.
    precision: type  # That of its gradient, and so of the steps.
    rounding: float  # The error in its value.


class _Inverse:
    """The inverse of an information, updated by every step (Byrd, Nocedal and Schnabel's compact form)."""

    def __init__(self, root: Floats, further: Floats, most: int, precision: type) -> None:
        self._root: Reals = root.astype(precision)
        self._further: Reals = further.astype(precision)
        self._steps: Reals = np.empty((most, len(root) + len(further)), precision)
        self._falls = np.empty_like(self._steps)
        self._products: Reals = np.zeros((most, most), precision)
        self._solve, self._count = blas.get_blas_funcs("trsv", (self._root,)), 0

    def _first(self, gradient: Reals) -> Reals:
        root, outer = self._root, len(self._root)
        solved = self._solve(root, self._solve(root, gradient[:outer], lower=1), lower=1, trans=1)
        return np.concatenate([solved, gradient[outer:] / self._further])

    def times(self, slopes: Floats) -> Floats:
        gradient = slopes.astype(self._root.dtype)
        if not (count := self._count):
            return self._first(gradient).astype(float)
        steps, falls, products = self._steps[:count], self._falls[:count], self._products[:count, :count]
        along = self._solve(products, steps.dot(gradient))
        step = self._first(gradient - along.dot(falls))
        step += self._solve(products, products.diagonal() * along - falls.dot(step), trans=1).dot(steps)
        return step.astype(float)

    def update(self, step: Floats, fall: Floats) -> None:
        """The gradient fell by `fall` along `step`."""
        if step.dot(fall) > 0:
            k = self._count
            self._steps[k], self._falls[k], self._count = step, fall, k + 1
            self._products[: k + 1, k] = self._steps[: k + 1].dot(self._falls[k])


def climb(
    ascent: Ascent,
    root: Floats,
    is_last: Callable[[float, float], bool],
    most: int,
    first: Floats | None = None,
) -> tuple[Floats | None, bool]:
    """The objective's x after at most that many steps, or None if none gained, and whether it is the top.

    `root` is the lower Cholesky factor of a rough information [outer, outer]. `is_last` is given a step's
    decrement and its longest change in an outer parameter. Any `first` step [outer] leads off a saddle.
    """
    inverse, z, best = _Inverse(root, ascent.further, most, ascent.precision), ascent.start, None
    value, gradient = ascent.slopes(z)
    for count in range(most):
        is_given = count == 0 and first is not None
        step = np.r_[first, np.zeros(len(ascent.further))] if is_given else inverse.times(gradient)
        decrement, longest = step.dot(gradient), np.abs(step[: len(root)]).max()
        if not is_given and is_last(decrement, longest):
            return best, True
        length = _LONGEST_STEP / max(longest, _LONGEST_STEP)
        for _ in range(_HALVINGS):
            taken = length * step
            reached, slopes = ascent.slopes(moved := z + taken)
            gain = reached - value
            if abs(gain) < ascent.rounding:  # The slopes at the two ends tell it better.
                gain = length * (decrement + step.dot(slopes)) / 2
            if gain > _SUFFICIENT * length * decrement:
                break
            length /= 2
        else:
            break
        inverse.update(taken, gradient - slopes)
        z, value, gradient, best = moved, reached, slopes, ascent.parameters()
    return best, False
