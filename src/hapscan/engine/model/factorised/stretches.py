"""The profiles in stretches of one length, each of which fits the processor's cache."""

import math

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.model.sample import MergedSubjects
from hapscan.engine.numerics.lanes import WIDTH, Reals
from hapscan.engine.numerics.memory import remembering

_LONGEST = 400
_WHOLE = 4 * WIDTH  # Two vectors in single precision.
_VECTOR_BYTES = 8 * WIDTH


def _aligned(array: Reals, precision: type) -> Reals:
    """A copy none of whose vectors straddles two lines of the cache."""
    room: Reals = np.empty(array.size + _WHOLE, precision)
    copy = room[-room.ctypes.data % _VECTOR_BYTES // room.itemsize :][: array.size].reshape(array.shape)
    copy[...] = array
    return copy


class Stretches:
    """The features of one model. Copies of a profile, which count for nothing, fill the last stretch."""

    def __init__(self, merged: MergedSubjects, features: list[Floats]) -> None:
        """`features` has x, m and w, each [column, profile]. A column that they share is one feature."""
        size = len(merged.subjects)
        count = math.ceil(size / _LONGEST)
        self.length = _WHOLE * math.ceil(size / count / _WHOLE)
        place = np.arange(count * self.length).reshape(count, -1)
        profile = np.minimum(place, size - 1)
        self.counts = merged.subjects[profile] * (place < size)  # [stretch, profile], as are the next two.
        self.status, self.haploid = merged.outcome[profile], merged.haploid[profile]

        outcome, genetic, tilted = features  # In the order below, those of m and those of w lie together.
        distinct = {row.tobytes(): row for row in (*genetic, *tilted, *outcome)}
        number = {key: k for k, key in enumerate(distinct)}
        self.depth = len(distinct)
        # The feature of each column of x, of m and of w.
        self.sets = [np.array([number[row.tobytes()] for row in own], np.int64) for own in features]
        spare = np.zeros((WIDTH - 1, size))  # Products take whole vectors of rows.
        # [stretch, feature, profile]
        self.features = _aligned(
            np.vstack([*distinct.values(), spare])[:, profile].transpose(1, 0, 2), np.float64
        )
        self.rounded, self.grams = remembering(self._rounded), remembering(self._grams, 8)

    def _rounded(self, precision: type) -> tuple[Reals, Reals]:
        """The features and the counts."""
        if precision is np.float64:
            return self.features, self.counts
        return _aligned(self.features, precision), _aligned(self.counts, precision)

    def _grams(self, *alpha: float) -> tuple[Floats, Floats]:
        """Two sums of products [column, column] of x, m and w. See `kronecker.py`.

        They are those of the genotype's regression on w, and on m in cases, and of the status's on x and m.
        """
        features, columns = self.features[:, : self.depth], np.concatenate(self.sets)
        risk = 1 / (1 + np.exp(-np.array(alpha) @ features[:, self.sets[0]]))
        within, of_cases, between = (
            ((features * (weights * self.counts)[:, None]) @ features.transpose(0, 2, 1)).sum(axis=0)[
                np.ix_(columns, columns)
            ]
            for weights in (1.0, self.status, risk * (1 - risk))
        )
        kind = np.repeat(range(3), [len(own) for own in self.sets])
        larger, has_modifier = np.maximum.outer(kind, kind), np.logical_or.outer(kind == 1, kind == 1)
        return np.where(has_modifier, of_cases, within), between * (larger < 2)
