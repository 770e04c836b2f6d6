"""Cells written out one by one, for the estimators that `mixture` does not cover."""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.model.kernels.cells import Entries, Loadings, SubjectRows
from hapscan.engine.numerics.derivatives import Derivatives
from hapscan.engine.numerics.polynomial import add_chain_rule, dense_slopes, differentiate


class Spread(NamedTuple):
    """Owner k has the items `start[k]` onward."""

    start: Ints
    owner: Ints
    item: Ints

    def total(self, values: Floats) -> Floats:
        """The sum of `values` (first axis) over each owner's items."""
        return np.add.reduceat(values, self.start)


def spread(first: Ints, count: Ints) -> Spread:
    """Give owner k the `count[k]` items from `first[k]` on. No count may be zero."""
    start = np.cumsum(count) - count
    owner = np.repeat(np.arange(len(count)), count)
    return Spread(start, owner, np.arange(len(owner)) + (first - start)[owner])


def list_cells(subjects: SubjectRows, entries: Entries, rows: slice = slice(None)) -> Spread:
    pattern = np.repeat(np.arange(len(subjects.start) - 1), np.diff(subjects.start))[rows]
    return spread(entries.start[pattern], np.diff(entries.start)[pattern])


def class_design(loadings: Loadings, klass: Ints, features: Floats, chosen: range, parameters: int) -> Floats:
    """[cell, parameter]: the gradient of the part of τ or η that the `chosen` features make.

    `klass` is [cell], and `features` is [feature, cell].
    """
    design, cells = np.zeros((len(klass), parameters)), np.arange(len(klass))
    for f in chosen:
        for k in range(loadings.load.shape[2]):
            design[cells, loadings.parameter[klass, f, k]] += loadings.load[klass, f, k] * features[f]
    return design


def row_logs(probability: Floats, cells: Spread, logs: Floats) -> Floats:
    """[row]: log Σ Q exp(log) over its cells, from each cell's `probability` Q and its `logs`."""
    largest = np.maximum.reduceat(logs, cells.start)
    return np.log(cells.total(probability * np.exp(logs - largest[cells.owner]))) + largest


def add_cells(
    out: Derivatives,
    x: Floats,
    entries: Entries,
    cells: Spread,
    counts: Floats,
    logs: Floats,
    gradients: Floats,
    scores: Floats,
) -> tuple[float, Floats]:
    """Add the derivatives of Σ count × `row_logs`, but for the logs' Hessians.

    `logs` are [cell] and their `gradients` [cell, dense]. Any `scores` [row, dense] get the rows' gradients.
    Returns the sum or NaN, and the subjects expected in each cell, which weigh those Hessians.
    """
    slopes = differentiate(entries.probability, x)
    probability = slopes.value[cells.item]
    if not np.isfinite(totals := row_logs(probability, cells, logs)).all():
        return np.nan, 0 * logs
    share = np.exp(logs - totals[cells.owner])
    count = counts[cells.owner]
    subjects = count * share * probability
    out.gradient[:] += subjects @ gradients
    of_entry = np.bincount(cells.item, count * share, len(slopes.value)).astype(float)
    add_chain_rule(out, entries.probability, x, slopes, of_entry)

    of_entries = dense_slopes(slopes, len(out.gradient))
    in_q = np.flatnonzero(of_entries.any(axis=0))
    through_q = share[:, None] * of_entries[:, in_q][cells.item]
    of_rows = cells.total(through_q)
    out.half[np.ix_(in_q, in_q)] -= of_rows.T * counts @ of_rows / 2
    unsure = np.flatnonzero(np.bincount(cells.owner)[cells.owner] > 1)  # A row's only cell is its mean.
    means = cells.total((share * probability)[:, None] * gradients)
    deviations = gradients[unsure] - means[cells.owner[unsure]]
    if len(scores):
        scores += means
        scores[:, in_q] += of_rows
    out.half[in_q] += through_q[unsure].T * count[unsure] @ deviations
    out.half[:] += deviations.T * subjects[unsure] @ deviations / 2
    return float(counts @ totals), subjects
