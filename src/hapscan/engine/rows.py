"""The rows of one unit's likelihood: as few as give the same sums."""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.cells import Profiles, Runs
from hapscan.engine.jit import Box, kernel
from hapscan.engine.outcome import RARE, Law
from hapscan.engine.vector_math import at

Rows = Box[tuple[Profiles, Runs]]


class Kinds(NamedTuple):
    """For a rare disease, all that tells profiles apart: the features in use, the outcome's times y."""

    of_profile: Ints
    features: Floats  # [kind, feature]


def distinct_columns(table: Floats) -> tuple[Floats, Ints]:
    """The distinct columns in order, and which of them each column is."""
    order = np.lexsort(table[::-1]) if len(table) else np.arange(table.shape[1])
    is_new = np.ones(len(order), dtype=bool)
    is_new[1:] = (table[:, order[1:]] != table[:, order[:-1]]).any(axis=0)
    which = np.empty(len(order), dtype=np.int64)
    which[order] = np.cumsum(is_new) - 1
    return table[:, order[is_new]], which


def find_kinds(profiles: Profiles, tilts: int, used: int) -> Kinds:
    """The kinds of profile, in a model that uses that many features."""
    features = np.vstack([profiles.features[:tilts], profiles.features[tilts:used] * profiles.outcome])
    distinct, which = distinct_columns(features)
    return Kinds(which, distinct.T.copy())


@kernel
def merge_rows(runs: Runs, kinds: Kinds, first_entry: Ints) -> Rows:
    """Merge a pattern's rows of the same kind.

    Where a pattern has a single entry, the log-likelihood is linear in the features, and their means suffice.
    """
    room, used = len(runs.profile), kinds.features.shape[1]
    start, counts, features = np.zeros(len(runs.start), np.int64), np.zeros(room), np.empty((used, room))
    row_of, size = np.zeros(len(kinds.features), np.int64), 0  # One more than the last row of each kind.
    for pattern in range(len(start) - 1):
        low, high = runs.start[pattern], runs.start[pattern + 1]
        if first_entry[pattern + 1] - first_entry[pattern] == 1 and low < high:
            subjects = 0.0
            for row in range(low, high):
                subjects += runs.counts[at(row, 0)]
            for f in range(used):
                whole = 0.0
                for row in range(low, high):
                    kind = kinds.of_profile[at(runs.profile[at(row, 0)], 0)]
                    whole += runs.counts[at(row, 0)] * kinds.features[at(kind, 0), f]
                features[f, size] = whole / subjects
            counts[size] = subjects
            size += 1
        else:
            for row in range(low, high):
                kind = at(kinds.of_profile[at(runs.profile[at(row, 0)], 0)], 0)
                if row_of[kind] <= start[pattern]:
                    for f in range(used):
                        features[f, at(size, 0)] = kinds.features[kind, f]
                    size += 1
                    row_of[kind] = size
                counts[at(row_of[kind], -1)] += runs.counts[at(row, 0)]
        start[pattern + 1] = size
    profiles = Profiles(features, np.empty((0, size)), np.ones(size), np.empty(0, np.int64), Law(RARE, 0.0))
    return Box((profiles, Runs(start, np.arange(size), counts[:size])))
