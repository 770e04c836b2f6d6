"""A Newton step of hundreds of dense parameters, by LAPACK. `newton.py` explains the step."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.numerics.derivatives import Derivatives
from hapscan.engine.numerics.elimination import SMALLEST_PIVOT
from hapscan.engine.numerics.newton import Step, damped_move
from hapscan.engine.numerics.reduction import FreeParameters


def _solve(move: Floats, score: Floats, information: Floats, slopes: int, damping: float) -> float:
    """Put the step into `move`. Returns its longest change: infinity if it has none."""
    damped = information.copy()
    damped.flat[: slopes * (len(score) + 1) : len(score) + 1] += damping
    diagonal = damped.diagonal().copy()
    root, fault = lapack.dpotrf(damped.T, lower=True, clean=False, overwrite_a=True)
    if fault or not (root.diagonal() ** 2 > SMALLEST_PIVOT * diagonal).all():
        return math.inf
    move[: len(score)] = lapack.dpotrs(root, score, lower=True)[0]
    return float(np.abs(move[: len(score)]).max())


_choose_move = damped_move(_solve)


class Reduced(NamedTuple):
    """Derivatives with the inner parameters solved for. They serve every choice of outer ones."""

    place: Ints  # [dense]: each parameter's among the *rest*, which are not inner.
    score: Floats  # [rest]
    information: Floats  # [rest, rest]
    settling: Floats  # [inner]: their step if nothing else moves.
    response: Floats  # [inner, rest]: minus their change with each other parameter.
    inner_gradient: Floats


def reduced(out: Derivatives, inner: Ints) -> Reduced:
    """For derivatives without hazards or nodes."""
    is_rest = np.ones(len(out.gradient), bool)
    is_rest[inner] = False
    rest, hessian = is_rest.nonzero()[0], out.half + out.half.T
    gradient, of_inner = out.gradient[inner], hessian.take(inner, axis=0)
    score, information = out.gradient[rest], -hessian.take(rest, axis=0).take(rest, axis=1)
    response, settling = np.empty((0, len(rest))), np.empty(0)
    if len(inner):
        factors, pivots, _ = lapack.dgetrf(of_inner.take(inner, axis=1).T, overwrite_a=True)
        mixed = of_inner.take(rest, axis=1)
        response, settling = (
            lapack.dgetrs(factors, pivots, mixed)[0],
            -lapack.dgetrs(factors, pivots, gradient)[0],
        )
        score += settling @ mixed
        information += mixed.T @ response
    return Reduced(is_rest.cumsum() - 1, score, information, settling, response, gradient)


def large_step(out: Reduced, free: FreeParameters, direction: Floats) -> Step:
    """As `newton_step`."""
    outer = out.place[free.outer]
    score, information = out.score[outer], out.information.take(outer, axis=0).take(outer, axis=1)
    information.flat[free.slopes * (len(score) + 1) :: len(score) + 1] += free.ridge
    move = direction if len(direction) else np.zeros(len(score))
    definite = len(direction) == 0 and _choose_move(move, score, information, free.slopes)

    step, of_rest, gains = (
        np.zeros(len(out.place)),
        np.zeros(len(out.score)),
        out.inner_gradient * out.settling,
    )
    step[free.outer] = of_rest[outer] = move
    step[free.inner] = out.settling - out.response @ of_rest
    decrement, longest = float(move @ score), float(np.abs(move).max())
    return Step(
        step,
        float(gains.sum()) / 2,
        float(np.abs(gains).sum()),
        decrement,
        longest,
        definite,
        score,
        information,
    )
