"""The coordinates of the frequencies, and derivatives in them."""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.derivatives import Derivatives
from hapscan.engine.jit import kernel, loop


class Chart(NamedTuple):
    """The coordinates in which frequencies are fitted.

    Each frequency but the first is floor + s², and the first is what remains. A frequency of zero is
    then an ordinary stationary point, not a border. Under inbreeding the floor is max(0, -ε), the
    least frequency whose homozygote has a valid probability. Under niu, ε is a square too.
    """

    first: int
    stop: int
    inbreeding: int  # The index of ε under that model, else -1.
    niu: int


@kernel
def from_chart(chart: Chart, x: Floats) -> Floats:
    """The parameters that the monomials use. The first frequency is NaN if it is not valid."""
    natural = x.copy()
    floor = max(0.0, -x[chart.inbreeding]) if chart.inbreeding >= 0 else 0.0
    rest = 1.0
    for k in range(chart.first + 1, chart.stop):
        natural[k] = floor + natural[k] ** 2
        rest -= natural[k]
    natural[chart.first] = rest if rest > floor else np.nan
    if chart.niu >= 0:
        natural[chart.niu] = x[chart.niu] ** 2
    return natural


@loop
def _chart_row(chart: Chart, x: Floats, row: Floats) -> None:
    total = 0.0
    for k in range(chart.first + 1, chart.stop):
        total += row[k] - row[chart.first]
        row[k] = 2 * x[k] * (row[k] - row[chart.first])
    if chart.inbreeding >= 0 and x[chart.inbreeding] < 0:
        row[chart.inbreeding] -= total
    if chart.niu >= 0:
        row[chart.niu] *= 2 * x[chart.niu]


@loop
def _chart_columns(chart: Chart, x: Floats, matrix: Floats) -> None:
    """`_chart_row` on every column."""
    has_floor = chart.inbreeding >= 0 and x[chart.inbreeding] < 0
    for k in range(chart.first + 1, chart.stop):
        row, first, slope = matrix[k], matrix[chart.first], 2 * x[k]
        for a in range(len(row) if has_floor else 0):
            matrix[chart.inbreeding, a] -= row[a] - first[a]
        for a in range(len(row)):
            row[a] = slope * (row[a] - first[a])
    for a in range(len(matrix) if chart.niu >= 0 else 0):
        matrix[chart.niu, a] *= 2 * x[chart.niu]


@kernel
def to_chart(out: Derivatives, chart: Chart, x: Floats, by_row: Floats) -> None:
    """Turn derivatives in the natural parameters, and any gradients `by_row`, into those in `x`."""
    dense = len(out.gradient)
    for a in range(dense):
        _chart_row(chart, x, out.half[a])
    _chart_columns(chart, x, out.half)
    for k in range(chart.first + 1, chart.stop):
        out.half[k, k] += out.gradient[k] - out.gradient[chart.first]
    if chart.niu >= 0:
        out.half[chart.niu, chart.niu] += out.gradient[chart.niu]
    _chart_row(chart, x, out.gradient)
    for rows in (out.hazard, out.nodes, by_row):
        for index in range(len(rows)):
            _chart_row(chart, x, rows[index])
