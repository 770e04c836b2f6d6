"""The equations of a Newton step, without the unknowns that their structure lets one solve for.

The matrix is the Hessian bordered by the gradient, so the last unknown is the number 1.

A window has a multiplier μ_c and a normaliser u_c for each of about a hundred classes. The multipliers meet
each other only in the values of a at a few nodes. With the changes in those values, and multipliers y that
tie them to the parameters, as new unknowns, μ_c's equation gives u_c and u_c's equation gives μ_c.
"""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.numerics.derivatives import HAZARD_BEFORE, HAZARD_DIAGONAL, HAZARD_GRADIENT, Derivatives
from hapscan.engine.numerics.jit import inlined, kernel, unsigned
from hapscan.engine.numerics.lanes import padded
from hapscan.engine.numerics.vector_math import dot, used_columns


class FreeParameters(NamedTuple):
    """The parameters to fit."""

    outer: Ints  # Indices of those in which the profile likelihood has a maximum.
    inner: Ints  # Indices of the multipliers and what they determine.
    slopes: int  # The first of `outer` are regression coefficients, which separation sends to infinity.
    ridge: float = 0.0  # Added to the information of the other outer parameters.
    pairs: int = 0  # `inner` starts with that many multipliers, and then their normalisers.


class System(NamedTuple):
    """The unknowns are a and y at each node, the inner parameters that remain, the outer ones and 1."""

    matrix: Floats
    chosen: Ints  # The inner and outer parameters, without any paired multipliers.
    inner_gradient: Floats
    hazard_gain: float  # Twice what the hazards gain alone.
    white: Floats  # With LL' minus the hazards' block: L⁻¹ [mixed derivatives of `chosen`, gradient].
    root: Floats  # The inverse of L's diagonal, and the diagonal below.
    # For each pair: its mixed derivative, and its normaliser's equation in the normalisers and the unknowns.
    pair_slope: Floats
    by_normalisers: Floats
    by_unknowns: Floats
    normalisers: Floats  # Their changes, by the unknowns.


@kernel
def _whiten_hazards(hazard: Floats, chosen: Ints) -> tuple[Floats, Floats]:
    """`System.white` [event time, chosen + 1] and `System.root` [event time, 2]."""
    size = len(chosen)
    white, root = np.zeros((len(hazard), size + 1)), np.empty((len(hazard), 2))
    pivot = 1.0
    for j in range(len(hazard)):
        pivot = -hazard[j, HAZARD_DIAGONAL] - (hazard[j, HAZARD_BEFORE] ** 2 / pivot if j else 0.0)
        root[j, 0] = 1 / np.sqrt(pivot)
    for j in range(len(hazard)):
        before, inverse = unsigned(max(j - 1, 0)), root[j, 0]
        below = root[j, 1] = -hazard[j, HAZARD_BEFORE] * root[before, 0] if j else 0.0
        for a in range(size):
            white[j, a] = (hazard[j, unsigned(chosen[a])] - below * white[before, a]) * inverse
        white[j, size] = (hazard[j, HAZARD_GRADIENT] - below * white[before, size]) * inverse
    return white, root


@inlined
def _add_bordered(square: Floats, out: Derivatives, chosen: Ints) -> None:
    size = len(chosen)
    for a in range(size):
        one = unsigned(chosen[a])
        for b in range(a + 1):
            other = unsigned(chosen[b])
            square[a, b] = square[b, a] = square[a, b] + (out.half[one, other] + out.half[other, one])
        square[a, size] = square[size, a] = square[a, size] + out.gradient[one]


@inlined
def _fill_equation(row: Floats, out: Derivatives, parameter: int, rest: Floats) -> None:
    """A parameter's equation, given the part `rest` that is not at the nodes."""
    nodes = len(out.nodes) // 2
    for k in range(nodes):
        row[k], row[nodes + k] = out.nodes[nodes + k, parameter], out.nodes[k, parameter]
    for b in range(len(rest)):
        row[unsigned(2 * nodes + b)] = rest[b]


@kernel
def _substitute_pairs(out: Derivatives, free: FreeParameters, system: System, square: Floats) -> None:
    """Fill in `system` from `square`, the bordered Hessian of its chosen parameters."""
    matrix, chosen, nodes = system.matrix, system.chosen, len(out.nodes) // 2
    pairs, size = len(system.pair_slope), len(matrix)
    for a in range(pairs, len(chosen)):
        row = matrix[2 * nodes + a - pairs]
        _fill_equation(row, out, chosen[a], square[a, pairs:])
        for k in range(2 * nodes):
            matrix[k, 2 * nodes + a - pairs] = row[k]
    for b in range(size - 2 * nodes):
        matrix[size - 1, 2 * nodes + b] = square[len(chosen), pairs + b]
    for k in range(nodes):
        matrix[k, k] = out.nodes[nodes + k, -1]
        matrix[k, nodes + k] = matrix[nodes + k, k] = -1.0

    rest = np.empty(size - 2 * nodes)
    for c in range(pairs):
        multiplier, normaliser = unsigned(free.inner[c]), unsigned(chosen[c])
        _fill_equation(system.by_unknowns[c], out, chosen[c], square[c, pairs:])
        for d in range(pairs):
            system.by_normalisers[c, d] = square[c, d]
        for b in range(len(rest) - 1):
            other = unsigned(chosen[unsigned(pairs + b)])
            rest[b] = out.half[multiplier, other] + out.half[other, multiplier]
        rest[-1] = out.gradient[multiplier]
        _fill_equation(system.normalisers[c], out, free.inner[c], rest)
        system.pair_slope[c] = out.half[multiplier, normaliser] + out.half[normaliser, multiplier]
        inverse = -1 / system.pair_slope[c]
        for b in range(size):
            system.normalisers[c, b] *= inverse
    used, moves = used_columns(system.normalisers)
    change, both = np.dot(moves.T, system.by_unknowns), np.dot(moves.T, np.dot(system.by_normalisers, moves))
    for a in range(len(used)):
        for b in range(size):
            matrix[used[a], b] += change[a, b]
            matrix[b, used[a]] += change[a, b]
        for b in range(len(used)):
            matrix[used[a], used[b]] += both[a, b]


@kernel
def assemble(out: Derivatives, free: FreeParameters) -> System:
    """The equations at `out`. Pairs are solved for if it is factored."""
    pairs = free.pairs if len(out.nodes) else 0
    inner, chosen = len(free.inner) - pairs, np.empty(len(free.inner) - pairs + len(free.outer), np.int64)
    for a in range(len(chosen)):
        chosen[a] = free.inner[pairs + a] if a < inner else free.outer[a - inner]
    size, (white, root) = len(chosen) + 1, _whiten_hazards(out.hazard, chosen)
    square = np.zeros((size, padded(size)))
    if len(white):
        product = np.dot(white.T, white)
        for a in range(size):
            for b in range(size):
                square[a, b] = product[a, b]
    _add_bordered(square, out, chosen)
    gradient = np.empty(len(free.inner))
    for k in range(len(gradient)):
        gradient[k] = out.gradient[free.inner[k]] if k < pairs else square[k - pairs, size - 1]
    unknowns = size - pairs + len(out.nodes)
    matrix, gain = np.zeros((unknowns, padded(unknowns))) if pairs else square, square[size - 1, size - 1]
    of_pairs = (
        np.empty(pairs),
        np.empty((pairs, pairs)),
        np.empty((pairs, unknowns)),
        np.empty((pairs, unknowns)),
    )
    system = System(matrix, chosen, gradient, gain, white, root, *of_pairs)
    if pairs:
        _substitute_pairs(out, free, system, square)
    return system


@kernel
def expand(out: Derivatives, free: FreeParameters, system: System, solution: Floats, hazards: int) -> Floats:
    """The change in the dense parameters, and in all `hazards` or none, given the system's unknowns."""
    dense, pairs, chosen = len(out.gradient), len(system.pair_slope), system.chosen
    step, moves = np.zeros(dense + hazards), np.ones(len(chosen) + 1)
    for a in range(len(chosen)):
        change = dot(system.normalisers[a], solution) if a < pairs else solution[len(out.nodes) + a - pairs]
        step[chosen[a]] = moves[a] = change
    for c in range(pairs):
        others = dot(system.by_unknowns[c], solution) + dot(system.by_normalisers[c], moves[:pairs])
        step[free.inner[c]] = -others / system.pair_slope[c]
    later = 0.0
    for j in range(hazards - 1, -1, -1):
        step[dense + j] = change = (dot(system.white[j], moves) - later) * system.root[j, 0]
        later = system.root[j, 1] * change
    return step
