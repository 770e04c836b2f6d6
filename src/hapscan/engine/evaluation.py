"""The kernel that adds up the parts of a `Likelihood`."""

import math
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine import mixture, progress
from hapscan.engine.cells import Entries, Loadings
from hapscan.engine.chart import Chart, from_chart, to_chart
from hapscan.engine.derivatives import Derivatives, zero_derivatives
from hapscan.engine.hazard import add_jumps
from hapscan.engine.jit import Box, as_bool, as_int, inlined, kernel
from hapscan.engine.mixture import add_mixture
from hapscan.engine.newton import Free, Step, newton_step
from hapscan.engine.normaliser import Normaliser, add_normaliser
from hapscan.engine.polynomial import Polynomials, add_logarithms
from hapscan.engine.progress import Point
from hapscan.engine.rows import Rows
from hapscan.engine.solver import Compiled
from hapscan.engine.vector_math import dot

NO_LOGARITHMS = (
    Polynomials(np.zeros(1, dtype=np.int64), np.empty(0), np.empty((0, 1), dtype=np.int64)),
    np.empty(0),
)


class Parts(NamedTuple):
    """What a log-likelihood consists of, whatever the model and whoever has which genotype."""

    chart: Chart
    entries: Entries
    node_entries: Entries  # Those of the normaliser, at nodes and then subject by subject.
    subject_entries: Entries
    linear: Floats  # The coefficients of the terms that are linear in the dense parameters.
    logarithms: Polynomials
    logarithm_counts: Floats
    events: Floats


class Design(NamedTuple):
    """What a model adds to them."""

    loadings: Loadings
    normaliser: Normaliser


@inlined
def _evaluate(parts: Parts, design: Design, rows: Rows, x: Floats, pairs: int) -> tuple[float, Derivatives]:
    """The log-likelihood and its derivatives, which are factored if that helps to solve for `pairs`."""
    profiles, runs = rows.content
    dense, natural, no_rows = len(parts.linear), from_chart(parts.chart, x), np.empty((0, 0))
    out = Derivatives(
        parts.linear.copy(), np.zeros((dense, dense)), np.zeros((len(parts.events), dense + 3)), no_rows
    )
    task = as_int(mixture.LOGARITHM)
    value = add_mixture(out, natural, profiles, runs, parts.entries, design.loadings, task, no_rows)
    own, nodes = add_normaliser(
        out, natural, design.normaliser, parts.node_entries, parts.subject_entries, design.loadings, pairs
    )
    whole = Derivatives(out.gradient, out.half, out.hazard, nodes)
    value += own + add_jumps(whole, parts.events, x) + dot(x, parts.linear)
    if len(parts.logarithm_counts):
        value += add_logarithms(whole, parts.logarithms, parts.logarithm_counts, natural)
    to_chart(whole, parts.chart, x, no_rows)
    return value, whole


@kernel
def _climb(
    parts: Box[Parts],
    design: Box[Design],
    rows: Rows,
    pairs: int,
    free: Free,
    x: Floats,
    value: float,
    out: Derivatives,
    most: int,
    needs_information: bool,
) -> tuple[Point, int]:
    """Take whole steps while they are uphill. `value` and `out` are those at `x`, or `value` is NaN."""
    none, taken, trial = np.empty(0), 0, x
    step = Step(none, 0.0, 0.0, 0.0, 0.0, as_bool(False), none, np.empty((0, 0)))
    for count in range(most + 1):
        new_value, new_out = value, out
        if count or math.isnan(value):
            new_value, new_out = _evaluate(parts.content, design.content, rows, trial, pairs)
        new = newton_step(new_out, free, none)
        if count and not (
            progress.is_valid(new_value, new)
            and new.residual <= progress.trusted_residual(step, progress.first_length(step))
            and progress.is_better(value, step, step, new_value, new)
        ):
            break
        x, value, out, step, taken = trial, new_value, new_out, new, count
        is_trusted = progress.is_valid(value, step) and (
            count > 0 or step.residual <= progress.FIRST_RESIDUAL
        )
        if not (is_trusted and step.definite) or progress.is_last(step, needs_information):
            break
        trial, length = x.copy(), progress.first_length(step)
        for parameter in range(len(x)):
            trial[parameter] += length * step.step[parameter]
    return Point(x, value, out, step), taken


_UNKNOWN = math.nan, zero_derivatives(0)
_NOTHING = Free(np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64), 0, 0.0)


class CompiledLikelihood(Compiled):
    """The log-likelihood of one model and unit. Its derivatives are factored if it has `pairs`."""

    def __init__(self, parts: Box[Parts], design: Box[Design], rows: Rows, pairs: int) -> None:
        self._problem = parts, design, rows, pairs

    def __call__(self, x: Floats) -> tuple[float, Derivatives]:
        point = self.climb(_NOTHING, x, 0, False)[0]
        return point.value, point.derivatives

    def climb(
        self, free: Free, start: Floats | Point, most: int, needs_information: bool
    ) -> tuple[Point, int]:
        known = start[:3] if isinstance(start, Point) else (start, *_UNKNOWN)
        return _climb(*self._problem, free, *known, most, needs_information)
