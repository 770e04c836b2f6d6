"""The running totals that each part of a likelihood adds to."""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats


class Derivatives(NamedTuple):
    """The gradient and Hessian of a log-likelihood.

    The Hessian is `half + half.T`: a part adds each mixed derivative once, on either side, and half
    of each pure one. In a cohort the log cumulative hazards follow the dense parameters. Their
    block is tridiagonal, so each has one row of `hazard`: its mixed derivatives with the dense
    parameters, then its gradient, its second derivative and that with the hazard before it.

    Derivatives may be *factored*: the Hessian then lacks the curvature that comes through the normaliser's a
    at the `nodes`. The first half of those rows are the gradients of a. The second are the mixed derivatives
    in a and each parameter, followed by the second derivative in a.
    """

    gradient: Floats  # [dense]
    half: Floats  # [dense, dense]
    hazard: Floats  # [event time, dense + 3]
    nodes: Floats  # [2 × node, dense + 1]


HAZARD_GRADIENT, HAZARD_DIAGONAL, HAZARD_BEFORE = -3, -2, -1
NO_ROWS = np.empty((0, 0))


def zero_derivatives(dense: int, hazards: int = 0) -> Derivatives:
    return Derivatives(np.zeros(dense), np.zeros((dense, dense)), np.zeros((hazards, dense + 3)), NO_ROWS)
