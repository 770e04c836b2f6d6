"""Finding equal columns."""

import numpy as np

from hapscan.base.arrays import Floats, Ints


def distinct_columns(table: Floats) -> tuple[Floats, Ints]:
    """The distinct columns of `table` [row, column] in order, and which of them each column is."""
    which, example = (
        np.zeros(table.shape[1], dtype=np.int64),
        np.zeros(min(table.shape[1], 1), dtype=np.int64),
    )
    for row in table:
        if np.array_equal(row[example][which], row):  # It tells no more columns apart.
            continue
        values, rank = np.unique(row, return_inverse=True)
        if len(example) > 1:
            values, rank = np.unique(which * len(values) + rank, return_inverse=True)
        which, example = rank, np.zeros(len(values), dtype=np.int64)
        example[which] = np.arange(len(which))
    return table[:, example], which
