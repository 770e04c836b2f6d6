"""The square-root scale on which frequencies are fitted, and derivatives on it."""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.numerics.derivatives import Derivatives, zero_derivatives
from hapscan.engine.numerics.jit import inlined, kernel


class RootScale(NamedTuple):
    """Which parameters are fitted as square roots: the frequencies `first:stop`, and perhaps ε.

    Each frequency but the first is floor + s², and the first is what remains. A frequency of zero is
    then an ordinary stationary point, not a border. Under inbreeding the floor is max(0, -ε), the
    least frequency whose homozygote has a valid probability. Under niu, ε is a square too.
    """

    first: int
    stop: int
    inbreeding: int = -1  # The index of ε under that model.
    niu: int = -1


@kernel
def from_root_scale(roots: RootScale, x: Floats) -> Floats:
    """The parameters that the monomials use. The first frequency is NaN if it is not valid."""
    natural = x.copy()
    floor = max(0.0, -x[roots.inbreeding]) if roots.inbreeding >= 0 else 0.0
    rest = 1.0
    for k in range(roots.first + 1, roots.stop):
        natural[k] = floor + natural[k] ** 2
        rest -= natural[k]
    natural[roots.first] = rest if rest > floor else np.nan
    if roots.niu >= 0:
        natural[roots.niu] = x[roots.niu] ** 2
    return natural


@inlined
def _rescale_row(roots: RootScale, x: Floats, row: Floats) -> None:
    total = 0.0
    for k in range(roots.first + 1, roots.stop):
        total += row[k] - row[roots.first]
        row[k] = 2 * x[k] * (row[k] - row[roots.first])
    if roots.inbreeding >= 0 and x[roots.inbreeding] < 0:
        row[roots.inbreeding] -= total
    if roots.niu >= 0:
        row[roots.niu] *= 2 * x[roots.niu]


@kernel
def to_root_scale(out: Derivatives, roots: RootScale, x: Floats, by_row: Floats) -> None:
    """Turn derivatives in the natural parameters, and gradients `by_row` [row, dense], into those in `x`."""
    dense = len(out.gradient)
    for a in range(dense):
        _rescale_row(roots, x, out.half[a])
    for a in range(dense):
        _rescale_row(roots, x, out.half[:, a])
    for k in range(roots.first + 1, roots.stop):
        out.half[k, k] += out.gradient[k] - out.gradient[roots.first]
    if roots.niu >= 0:
        out.half[roots.niu, roots.niu] += out.gradient[roots.niu]
    _rescale_row(roots, x, out.gradient)
    for rows in (out.hazard, out.nodes, by_row):
        for index in range(len(rows)):
            _rescale_row(roots, x, rows[index])


def rescale_gradients(roots: RootScale, x: Floats, gradients: Floats) -> Floats:
    """`gradients` [row, dense] in the natural parameters, overwritten by those in `x`."""
    to_root_scale(zero_derivatives(gradients.shape[1]), roots, x, gradients)
    return gradients
