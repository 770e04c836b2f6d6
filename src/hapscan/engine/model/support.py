"""The values that a missing covariate may have had: those that were observed (Hu §5).

Where they are many, a few points of Gauss's quadrature of their distribution stand for them. The subjects
whose value is known keep it, so nothing is discretised.
"""

import math
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.engine.model.cell_table import spread
from hapscan.engine.numerics.grouping import distinct_columns

_KNOTS = (0.05, 0.275, 0.5, 0.725, 0.95)  # Quantiles, as Harrell (2015) places five knots.
_MANY = 0.05  # The share of the observations that makes the least value a class of its own: never-smokers.
_MOST_VALUES = 32  # With no more, each value is a point.
_POINTS, _TAIL_POINTS = 2, 3  # Between two knots, where they are exact for a spline, and beyond the knots.
_MOST_COMBINATIONS = 100  # Of several covariates' points, for one subject.


def spike_and_knots(x: Floats) -> tuple[Bools, Floats]:
    """Which of `x` have its least value, if many do, and the knots of a spline through the others."""
    is_least = x == x.min()
    is_least &= _MANY <= is_least.mean() < 1
    return is_least, np.unique(np.quantile(x[~is_least], _KNOTS))


class Support(NamedTuple):
    """That of one incomplete covariate."""

    columns: Ints  # Those that code it. Any that bend it into a curve follow its own.
    points: Floats  # [point, column]
    counts: Floats  # [point]: the subjects who were seen to have it.


class Completions(NamedTuple):
    """Profiles without gaps. One that had gaps is now a run of profiles, one for each way to fill them."""

    start: Ints  # [original profile]: the first of its run.
    original: Ints  # [profile]
    values: Floats  # [column, profile]: the standardised covariates.
    point: Ints  # [support, profile]: the one that was filled in, or -1.
    log_weight: Floats  # [profile]: of how often those points were seen, unless they were drawn that often.


def _gauss(values: Floats, counts: Floats, size: int) -> tuple[Floats, Floats]:
    """Points and counts that sum a polynomial of degree 2 × size - 1 in the first column as `values` do.

    This is Golub and Welsch's rule. The other columns are projected, which keeps their totals.
    """
    if len(counts) <= size:
        return values, counts
    x, root = (values[:, 0] - values[:, 0].mean()) / np.ptp(values[:, 0]), np.sqrt(counts)
    basis = np.linalg.qr(root[:, None] * np.vander(x, size, increasing=True))[0]
    lagrange = root[:, None] * basis @ np.linalg.eigh(basis.T * x @ basis)[1]
    totals = lagrange.sum(axis=0)
    return lagrange.T @ values / totals[:, None], totals**2


def find_support(columns: Ints, observed: Floats) -> Support:
    """From the `observed` values [subject, column] of those columns."""
    x = observed[:, 0]
    is_numeric = len(np.unique(x)) > _MOST_VALUES
    distinct, which = distinct_columns(x[None] if is_numeric else observed.round(9).T)
    example, counts = np.unique(which, return_index=True, return_counts=True)[1:]
    if not is_numeric:
        return Support(columns, observed[example], counts.astype(float))
    is_least, knots = spike_and_knots(x)
    piece = np.where(is_least[example], -1, np.searchsorted(knots, distinct[0]))
    rules = [
        _gauss(
            observed[example[piece == k]],
            counts[piece == k].astype(float),
            _TAIL_POINTS if k in (0, len(knots)) else _POINTS,
        )
        for k in np.unique(piece)
    ]
    return Support(columns, *map(np.concatenate, zip(*rules, strict=True)))


def _combinations(supports: list[Support], profiles: int) -> tuple[Ints, Floats]:
    """Points [support, profile, combination] for those who lack all `supports`, and their log weights.

    Too many combinations are sampled, each profile with a Latin hypercube of its own.
    """
    sizes = [len(support.counts) for support in supports]
    if len(sizes) < 2 or math.prod(sizes) <= _MOST_COMBINATIONS:
        grid = np.indices(sizes).reshape(len(sizes), -1)
        weights = sum(np.log(support.counts[own]) for support, own in zip(supports, grid, strict=True))
        return np.repeat(grid[:, None], profiles, axis=1), np.asarray(weights)
    random, drawn = np.random.default_rng(0), []
    for support in supports:
        places = (np.arange(_MOST_COMBINATIONS) + random.random((profiles, 1))) / _MOST_COMBINATIONS
        shares = support.counts.cumsum()[:-1] / support.counts.sum()
        drawn.append(random.permuted(np.searchsorted(shares, places), axis=1))
    return np.array(drawn), np.zeros(_MOST_COMBINATIONS)


def complete(values: Floats, is_missing: Bools, supports: list[Support]) -> Completions:
    """Fill the gaps in `values` [column, original profile], which `is_missing` marks."""
    gaps, which = distinct_columns(is_missing[[support.columns[0] for support in supports]].astype(float))
    runs, sizes = [], np.ones(len(which), dtype=np.int64)
    for k, gap in enumerate(gaps.T):
        if len(lacking := np.flatnonzero(gap)):
            profiles = np.flatnonzero(which == k)
            points, weights = _combinations([supports[j] for j in lacking], len(profiles))
            runs.append((lacking, profiles, points, weights))
            sizes[profiles] = len(weights)
    start, original, _ = spread(sizes, sizes)
    point, log_weight = np.full((len(supports), len(original)), -1), np.zeros(len(original))
    for lacking, profiles, points, weights in runs:
        places = start[profiles, None] + np.arange(len(weights))
        point[lacking[:, None, None], places], log_weight[places] = points, weights
    filled = values.take(original, axis=1)
    for support, own in zip(supports, point, strict=True):
        filled[np.ix_(support.columns, own >= 0)] = support.points[own[own >= 0]].T
    return Completions(start, original, filled, point, log_weight)
