"""The linear algebra of one Newton step.

The cumulative hazards are eliminated first, in linear time, and then the *inner* parameters: the
constraints' multipliers and what they determine, in which the likelihood has a saddle. What is left
is the quadratic model of the profile likelihood of the *outer* parameters, which has a maximum.
"""

from typing import NamedTuple

import numpy as np

from hapscan.arrays import Floats, Ints
from hapscan.engine.derivatives import HAZARD_BEFORE, HAZARD_DIAGONAL, HAZARD_GRADIENT, Derivatives
from hapscan.engine.jit import kernel, loop

_SMALLEST_PIVOT = 1e-10  # Relative to its diagonal element.
_LAPACK_FROM = 40  # Smaller systems are quicker to eliminate in place.


class Free(NamedTuple):
    """The parameters to fit."""

    outer: Ints
    inner: Ints
    slopes: int  # The first of `outer` are regression coefficients, which separation sends to infinity.
    ridge: float  # Added to the information of the other outer parameters.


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


@loop
def _whiten_hazards(hazard: Floats, chosen: Ints, white: Floats, factor: Floats) -> bool:
    """With LL' minus the hazards' own block, put L⁻¹ [mixed derivatives, gradient] into `white`."""
    size = len(chosen)
    for j in range(len(hazard)):
        below = -hazard[j, HAZARD_BEFORE] / factor[j - 1, 0] if j else 0.0
        pivot = -hazard[j, HAZARD_DIAGONAL] - below * below
        if not pivot > 0:
            return False
        factor[j, 0], factor[j, 1] = np.sqrt(pivot), below
        for a in range(size):
            white[j, a] = hazard[j, chosen[a]]
        white[j, size] = hazard[j, HAZARD_GRADIENT]
        before, inverse = max(j - 1, 0), 1 / factor[j, 0]
        for a in range(size + 1):
            white[j, a] = (white[j, a] - below * white[before, a]) * inverse
    return True


@loop
def _eliminate(system: Floats, size: int) -> None:
    """Gauss-Jordan elimination, with row exchanges, of the first `size` rows and columns."""
    for k in range(size):
        best = k
        for row in range(k + 1, size):
            best = row if abs(system[row, k]) > abs(system[best, k]) else best
        inverse = 1 / system[best, k]
        for b in range(system.shape[1]):
            system[best, b], system[k, b] = system[k, b], system[best, b] * inverse
        for row in range(size):
            factor = system[row, k]
            for b in range(system.shape[1] if row != k else 0):
                system[row, b] -= factor * system[k, b]


@loop
def _solve_definite(matrix: Floats, root: Floats, vector: Floats) -> bool:
    """Overwrite `vector` with matrix⁻¹ vector by Cholesky's method. False if that is not possible."""
    size = len(vector)
    for a in range(size):
        for b in range(a + 1):
            total = matrix[a, b]
            for k in range(b):
                total -= root[a, k] * root[b, k]
            if a == b and not total > _SMALLEST_PIVOT * abs(matrix[a, a]):
                return False
            root[a, b] = np.sqrt(total) if a == b else total / root[b, b]
    for a in range(size):
        for k in range(a):
            vector[a] -= root[a, k] * vector[k]
        vector[a] /= root[a, a]
    for a in range(size - 1, -1, -1):
        vector[a] /= root[a, a]
        for k in range(a):
            vector[k] -= root[a, k] * vector[a]
    return True


@kernel
def _bordered_hessian(out: Derivatives, chosen: Ints) -> tuple[Floats, Floats, Floats]:
    """The Hessian of `chosen` with the gradient as a last column, the hazards eliminated."""
    size, hazards = len(chosen), len(out.hazard)
    white, factor = np.zeros((hazards, size + 1)), np.empty((hazards, 2))
    if hazards and not _whiten_hazards(out.hazard, chosen, white, factor):
        white[0, size] = np.nan
    system = np.dot(white.T, white) if hazards else np.zeros((size + 1, size + 1))
    for a in range(size):
        for b in range(a + 1):
            system[a, b] += out.half[chosen[a], chosen[b]] + out.half[chosen[b], chosen[a]]
            system[b, a] = system[a, b]
        system[a, size] += out.gradient[chosen[a]]
        system[size, a] = system[a, size]
    return system, white, factor


@kernel
def _finish(
    out: Derivatives,
    free: Free,
    chosen: Ints,
    system: Floats,
    coupling: Floats,
    white: Floats,
    factor: Floats,
    direction: Floats,
) -> Step:
    inner, outer, dense = len(free.inner), len(free.outer), len(out.gradient)
    size = inner + outer
    reduced = np.empty((outer + 1, outer + 1))
    for a in range(outer + 1):
        for b in range(outer + 1):
            reduced[a, b] = system[inner + a, inner + b]
        for k in range(inner):
            weight = system[inner + a, k]
            for b in range(outer + 1):
                reduced[a, b] -= weight * coupling[k, b]
    score, information, move = np.empty(outer), np.empty((outer, outer)), np.empty(outer)
    for a in range(outer):
        score[a] = move[a] = reduced[a, outer]
        for b in range(outer):
            information[a, b] = -0.5 * (reduced[a, b] + reduced[b, a])
        information[a, a] += free.ridge if a >= free.slopes else 0.0
    definite = _solve_definite(information, np.empty((outer, outer)), move)

    step = np.zeros(dense + len(white))
    decrement = longest = 0.0
    for a in range(outer):
        step[free.outer[a]] = move[a] = direction[a] if len(direction) else move[a] if definite else 0.0
        decrement += move[a] * score[a]
        longest = max(longest, abs(move[a]))
    residual = system[size, size]
    for k in range(inner):
        residual += abs(system[k, size] * coupling[k, outer])
        step[free.inner[k]] = -coupling[k, outer]
        for a in range(outer):
            step[free.inner[k]] -= coupling[k, a] * move[a]
    for j in range(len(white) - 1, -1, -1):
        total = white[j, size]
        for a in range(size):
            total += white[j, a] * step[chosen[a]]
        if j + 1 < len(white):
            total -= factor[j + 1, 1] * step[dense + j + 1]
        step[dense + j] = total / factor[j, 0]
    return Step(step, 0.5 * reduced[outer, outer], residual, decrement, longest, definite, score, information)


@kernel
def _small_step(out: Derivatives, free: Free, direction: Floats) -> Step:
    inner = len(free.inner)
    chosen = np.concatenate((free.inner, free.outer))
    system, white, factor = _bordered_hessian(out, chosen)
    solved = system[:inner].copy()
    _eliminate(solved, inner)
    return _finish(out, free, chosen, system, solved[:, inner:].copy(), white, factor, direction)


def newton_step(out: Derivatives, free: Free, direction: Floats) -> Step:
    """The step for these derivatives. The outer parameters follow `direction`, if it is not empty."""
    inner = len(free.inner)
    if inner < _LAPACK_FROM:
        return _small_step(out, free, direction)
    from scipy.linalg.lapack import dgesv

    chosen = np.concatenate((free.inner, free.outer))
    system, white, factor = _bordered_hessian(out, chosen)
    # The system is symmetric, so its transpose serves as the column-major array that LAPACK wants.
    _, _, coupling, failed = dgesv(system[:inner, :inner].T, system[inner:, :inner].T)
    coupling = np.ascontiguousarray(coupling) * (np.nan if failed else 1.0)
    return _finish(out, free, chosen, system, coupling, white, factor, direction)


def full_information(out: Derivatives, free: Free) -> Floats:
    """Minus the Hessian of the inner and then the outer parameters, with the hazards accounted for."""
    information = -_bordered_hessian(out, np.concatenate((free.inner, free.outer)))[0][:-1, :-1]
    return information + np.diag(free.ridge * (np.arange(len(information)) >= len(free.inner) + free.slopes))
