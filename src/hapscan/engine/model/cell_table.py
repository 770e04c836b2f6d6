"""Cells written out one by one, for the estimators that `mixture` does not cover."""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.model.kernels.cells import Entries, Loadings, SubjectRows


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
