"""The linear algebra of one Newton step.

The cumulative hazards are eliminated first, in linear time, and then the *inner* parameters: the
constraints' multipliers and what they determine, in which the likelihood has a saddle. What is left
is the quadratic model of the profile likelihood of the *outer* parameters, which has a maximum.
"""

from typing import NamedTuple

import numpy as np

from hapscan.arrays import Floats
from hapscan.engine.derivatives import Derivatives
from hapscan.engine.elimination import back_substitute, eliminate
from hapscan.engine.jit import as_bool, as_int, kernel
from hapscan.engine.lanes import padded
from hapscan.engine.newton_system import Free, assemble, expand

__all__ = ["Free", "Step", "full_information", "newton_step"]


class Step(NamedTuple):
    """A Newton step and the quadratic model that it came from."""

    step: Floats
    gain: float  # Add it to the likelihood to get the profile likelihood.
    residual: float  # How far the eliminated parameters are from their solution, in log-likelihood.
    decrement: float  # Twice the rise that the step promises in the profile likelihood.
    longest: float  # The largest change in an outer parameter.
    definite: bool  # If not, and no direction was given, the outer parameters do not move.
    score: Floats
    information: Floats


@kernel
def newton_step(out: Derivatives, free: Free, direction: Floats) -> Step:
    """The step for these derivatives. The outer parameters follow `direction`, if it is not empty."""
    system, outer = assemble(out, free), len(free.outer)
    matrix, inner = system.matrix, len(system.matrix) - outer - 1
    eliminate(matrix, inner, as_bool(True))

    score, information = np.empty(outer), np.empty((outer, outer))
    profile = np.zeros((outer + 1, padded(outer + 1)))
    for a in range(outer):
        score[a] = profile[a, outer] = matrix[inner + a, inner + outer]
        for b in range(outer):
            information[a, b] = -0.5 * (matrix[inner + a, inner + b] + matrix[inner + b, inner + a])
        information[a, a] += free.ridge if a >= free.slopes else 0.0
        for b in range(outer):
            profile[a, b] = -information[a, b]
    definite = eliminate(profile, outer, as_bool(False))
    solution = np.zeros(len(matrix))
    solution[-1] = 1.0
    back_substitute(matrix, inner, solution)
    settling = expand(out, free, system, solution, as_int(0))
    residual = system.hazard_gain
    for k in range(len(free.inner)):
        residual += abs(system.inner_gradient[k] * settling[free.inner[k]])

    move = solution[inner:]
    if definite:
        back_substitute(profile, outer, move)
    decrement = longest = 0.0
    for a in range(outer):
        move[a] = direction[a] if len(direction) else move[a]
        decrement += move[a] * score[a]
        longest = max(longest, abs(move[a]))
    back_substitute(matrix, inner, solution)
    step = expand(out, free, system, solution, len(out.hazard))
    gain = 0.5 * matrix[inner + outer, inner + outer]
    return Step(step, gain, residual, decrement, longest, definite, score, information)


def full_information(out: Derivatives, free: Free) -> Floats:
    """Minus the Hessian of the inner and then the outer parameters, with the hazards accounted for."""
    every = Free(
        np.concatenate((free.inner, free.outer)), free.inner[:0], len(free.inner) + free.slopes, free.ridge
    )
    return newton_step(out, every, np.empty(0)).information
