"""Finding equal columns."""

import numpy as np

from hapscan.base.arrays import Floats, Ints


def distinct_columns(table: Floats) -> tuple[Floats, Ints]:
    """The distinct columns of `table` [row, column] in order, and which of them each column is."""
    order = np.lexsort(table[::-1]) if len(table) else np.arange(table.shape[1])
    is_new = np.ones(len(order), dtype=bool)
    is_new[1:] = (table[:, order[1:]] != table[:, order[:-1]]).any(axis=0)
    which = np.empty(len(order), dtype=np.int64)
    which[order] = np.cumsum(is_new) - 1
    return table[:, order[is_new]], which
