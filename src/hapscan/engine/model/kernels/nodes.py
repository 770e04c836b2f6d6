"""The normaliser, Σ log D_i, without a sum over classes for every subject.

For a rare disease and for the prospective designs, D_i = a(m_i) + exp(α'x_i) b(m_i), where m_i
holds just the tilted and interacting covariates. So a and b, which sum over the classes, are
evaluated at a few *nodes*: the distinct values of m or, along one continuous covariate, Chebyshev
points. a and b are sums of exponentials, and so polynomials to within 1e-9, given more points the steeper
they are. Nothing is discretised, and a slope that is too steep for that bound gets no nodes.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.engine.model.kernels.cells import Loadings, Profiles, SubjectRows
from hapscan.engine.model.kernels.density import EXP_Y_ETA
from hapscan.engine.numerics.grouping import distinct_columns
from hapscan.engine.numerics.jit import inlined, kernel
from hapscan.engine.numerics.lanes import WIDTH, padded

FEWEST_POINTS, MOST_POINTS = 8, 24
_ERROR = 1e-9
_CURVATURE_ERROR = 1e-6  # A loose bound: the Hessian's error is under 1e-8.
_VECTOR_SPAN = 0.5  # In standard deviations. Stretches end between vectors, so none may reach further.


class Chebyshev(NamedTuple):
    """Tables by the number of points."""

    position: Floats  # [points, k], between -1 and 1.
    transform: Floats  # [points, j, k] takes the value at point k to the coefficient of T_j.
    reach: Floats  # The largest s for which they interpolate exp(s × position) to the relative error.


class Levels(NamedTuple):
    """Level l has the rows `rows[l]:rows[l + 1]`, in whole vectors. Diploid subjects come first.

    A level's rows differ only in the interpolated covariate, and are in its order.
    """

    rows: Ints
    diploid: int
    features: Floats  # [feature, level]
    continuous: Bools  # The features that are that covariate.
    position: Floats  # Its value in each row.
    covariates: Floats  # Empty where b is absent.
    counts: Floats
    most: int  # More nodes than this would save nothing.
    chebyshev: Chebyshev


class Nodes(NamedTuple):
    """Stretch s has the rows `rows[s]:rows[s + 1]` of a level, and the nodes `start[s]:start[s + 1]`."""

    rows: Ints
    start: Ints
    profiles: Profiles
    subjects: SubjectRows  # A row for a, and one for b, at each node.
    row: Ints  # [0 for a and 1 for b, node]


@cache
def _chebyshev() -> Chebyshev:
    size = MOST_POINTS + 1
    table = Chebyshev(np.zeros((size, size)), np.zeros((size, size, size)), np.zeros(size))
    for points in range(1, size):
        angle = np.pi * (np.arange(points) + 0.5) / points
        table.position[points, :points] = np.cos(angle)
        table.transform[points, :points, :points] = np.cos(np.outer(np.arange(points), angle)) * 2 / points
        table.transform[points, 0] /= 2
        # The error is below 2 (s/2)^points / points! times the largest value of the remainder's factor.
        slopes = np.linspace(0.01, 12, 1200)
        error = 2 * (slopes / 2) ** points / math.factorial(points) * np.exp(slopes + slopes**2 / points / 2)
        # The Hessian's terms are twice as steep, and have two more factors of the covariate.
        curvature_error = 2 * slopes ** (points - 2.0) / math.factorial(max(points - 2, 0))
        table.reach[points] = slopes[(error < _ERROR) & (curvature_error < _CURVATURE_ERROR)].max(initial=0.0)
    return table


@kernel
def _place_rows(level: Ints, position: Floats) -> Ints:
    """Give sorted profiles their rows, with gaps so that each vector is short and within one level."""
    row, first = np.zeros(len(level), np.int64), 0
    for k in range(1, len(level)):
        row[k] = row[k - 1] + 1
        if level[k] != level[first] or position[k] - position[first] > _VECTOR_SPAN:
            row[k] = padded(row[k])
        if row[k] % WIDTH == 0:
            first = k
    return row


def find_levels(features: Floats, covariates: Floats, haploid: Bools, count: Floats) -> tuple[Levels, Ints]:
    """The levels of these profiles, and each one's row. There are none if nodes would save nothing.

    `features` and `covariates` are [column, profile], and the others [profile].
    """
    values = [len(np.unique(feature)) for feature in features]
    continuous, position = np.zeros(len(features), dtype=bool), np.zeros(len(count))
    if max(values, default=0) > FEWEST_POINTS:
        position = features[np.argmax(values)]
        continuous = (features == position).all(axis=1)
    keys, level = distinct_columns(np.vstack([haploid, features * ~continuous[:, None]]))
    table, which = distinct_columns(np.vstack([level, position, covariates]))
    level, most = table[0].astype(np.int64), max(table.shape[1] // 3, 64)
    row = _place_rows(level, table[1].copy())
    size = math.ceil((row[-1] + 1) / WIDTH) * WIDTH
    source = np.searchsorted(row, np.arange(size), side="right") - 1  # A gap repeats the row before it.
    start = np.append(row[np.searchsorted(level, np.arange(keys.shape[1]))], size)
    rows = start if keys.shape[1] <= most else start[:1]
    counts = np.bincount(row[which], count, size).astype(float)
    of_levels = (int(np.sum(keys[0] == 0)), keys[1:].copy(), continuous)
    of_rows = (table[1, source], table[2:, source].copy())
    levels = Levels(rows, *of_levels, *of_rows, counts, most, _chebyshev())
    return levels, row[which]


@inlined
def _steepest(continuous: Bools, loadings: Loadings, x: Floats) -> float:
    """The largest slope of a class along the interpolated covariate, with or without the outcome."""
    steepest = 0.0
    for c in range(loadings.load.shape[0]):
        slope = 0.0
        for f in range(len(continuous)):
            if continuous[f]:
                for k in range(loadings.load.shape[2]):
                    slope += loadings.load[c, f, k] * x[loadings.parameter[c, f, k]]
            if f + 1 == loadings.tilts or f + 1 == len(continuous):
                steepest = max(steepest, abs(slope))
    return steepest


@inlined
def span(levels: Levels, first: int, stop: int) -> tuple[float, float]:
    """The middle of these rows' positions, and half their range."""
    lowest, highest = levels.position[first], levels.position[stop - 1]
    return (highest + lowest) / 2, (highest - lowest) / 2


@inlined
def _cut(levels: Levels, steepest: float, rows: Ints, start: Ints, level_of: Ints) -> int:
    """Cut the levels into stretches as long as the slope allows. Returns their number, or 0."""
    reach, count = levels.chebyshev.reach, 0
    rows[0] = start[0] = 0
    for level in range(len(levels.rows) - 1):
        while rows[count] < levels.rows[level + 1]:
            first, stop = rows[count], levels.rows[level + 1]
            while stop > first and not steepest * span(levels, first, stop)[1] <= reach[MOST_POINTS]:
                stop -= WIDTH
            if stop == first:
                return 0
            half_width = span(levels, first, stop)[1]
            points = FEWEST_POINTS if half_width else 1
            while reach[points] < steepest * half_width:
                points += 2
            if start[count] + points > levels.most:
                return 0
            rows[count + 1], start[count + 1], level_of[count] = stop, start[count] + points, level
            count += 1
    return count


@kernel
def place_nodes(levels: Levels, loadings: Loadings, x: Floats) -> Nodes:
    """As many nodes as the slopes at `x` need, or none if that is too many."""
    work = np.empty((3, levels.most + 1), np.int64)
    rows, start, level_of = work[0], work[1], work[2]
    count = _cut(levels, _steepest(levels.continuous, loadings, x), rows, start, level_of)
    size, diploid, has_b = start[count], 0, len(levels.covariates) > 0
    features, row = np.empty((len(levels.features), size)), np.empty((2, size), np.int64)
    for s in range(count):
        (middle, half_width), points = span(levels, rows[s], rows[s + 1]), start[s + 1] - start[s]
        diploid += points * (level_of[s] < levels.diploid)
        for k in range(points):
            position = middle + half_width * levels.chebyshev.position[points, k]
            for f in range(len(features)):
                features[f, start[s] + k] = (
                    position if levels.continuous[f] else levels.features[f, level_of[s]]
                )
    subjects = SubjectRows(
        np.zeros(5, np.int64), np.empty((1 + has_b) * size, np.int64), np.empty((1 + has_b) * size)
    )
    for pattern in range(4):  # Of `Normaliser`.
        rows_of_pattern = (diploid if pattern < 2 else size - diploid) * (has_b or pattern % 2 == 0)
        subjects.start[pattern + 1] = subjects.start[pattern] + rows_of_pattern
        for k in range(rows_of_pattern):
            node, place = k + diploid * (pattern >= 2), subjects.start[pattern] + k
            subjects.profile[place], subjects.counts[place], row[pattern % 2, node] = node, 1.0, place
    profiles = Profiles(features, np.empty((0, size)), np.ones(size), np.empty(0, np.int64), EXP_Y_ETA)
    return Nodes(rows[: count + 1], start[: count + 1], profiles, subjects, row)
