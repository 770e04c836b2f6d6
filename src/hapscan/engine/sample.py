"""The subjects of an analysis, prepared once for all its units."""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.engine import outcome
from hapscan.engine.cells import Runs
from hapscan.engine.jit import kernel
from hapscan.engine.model import Model, Observations
from hapscan.engine.outcome import Law
from hapscan.engine.rows import distinct_columns
from hapscan.engine.vector_math import at

_FAMILIES = {"gaussian": outcome.GAUSSIAN, "binomial": outcome.BINOMIAL, "poisson": outcome.POISSON}


class Standardised(NamedTuple):
    """Columns with mean 0 and variance 1, and the way back."""

    values: Floats
    mean: Floats
    scale: Floats


def standardise(columns: Floats) -> Standardised:
    """Centre and scale each column. A constant one becomes zeros."""
    mean, spread = columns.mean(axis=0), columns.std(axis=0)
    varies = np.ptp(columns, axis=0) > 0
    scale = np.where(varies, spread, 1.0)
    return Standardised((columns - mean) / scale * varies, mean, scale)


def _independent_columns(base: Floats, columns: Floats) -> list[int]:
    """The columns that `base` and the columns before them do not already span."""
    kept: list[int] = []
    for index in range(columns.shape[1]):
        spanned = np.column_stack([base, columns[:, kept]])
        residual = columns[:, index] - spanned @ np.linalg.lstsq(spanned, columns[:, index])[0]
        if residual @ residual > 1e-12 * len(columns):
            kept.append(index)
    return kept


class Sample:
    """Standardised covariates, with identical subjects merged into profiles.

    `design`, `modifiers`, `tilting` and the other arrays have one column for each profile.
    """

    def __init__(self, data: Observations, model: Model) -> None:
        self.data, self.model = data, model
        rows = len(data.outcome)
        subject = np.arange(rows) if data.subject is None else data.subject
        self.size = int(subject[-1]) + 1
        self.haploid: Bools = np.zeros(self.size, dtype=bool) if data.haploid is None else data.haploid
        self.ploidies = tuple(np.unique(self.haploid).tolist())
        self.law = self._choose_law()
        self.covariates = standardise(data.covariates)
        self.trait = standardise(data.outcome[:, None])
        self.has_intercept = model.design != "cohort"

        ones, male = np.ones((rows, 1)), self.haploid[subject][:, None].astype(float)
        # On X the sexes are coded differently, so a difference in risk must not pass for a genetic effect.
        self.adds_sex = bool(_independent_columns(np.hstack([ones, self.covariates.values]), male))
        design = [ones] * self.has_intercept + [self.covariates.values] + [male] * self.adds_sex
        # The random intercept's standard deviation is the coefficient of a column that quadrature fills in.
        self.random_intercept = sum(block.shape[1] for block in design)
        design += [0 * ones] * (data.subject is not None)
        if model.is_gaussian:
            design.append(-self.trait.values)
        modifiers = np.hstack([ones, self.covariates.values[:, data.interacting]])
        tilting = self.covariates.values[:, data.correlated]
        if data.subject is not None:
            totals = np.add.reduceat(tilting, np.flatnonzero(np.diff(subject, prepend=-1)))
            tilting = (totals / np.bincount(subject)[:, None])[subject]
        kept = _independent_columns(np.hstack([ones, male]), tilting)
        self.correlated = tuple(data.correlated[index] for index in kept)

        self.event_times, self.events = np.empty(0), np.empty(0)
        hazard = entry = np.zeros(rows, dtype=np.int64)
        if data.time is not None:
            self.event_times, events = np.unique(data.time[data.outcome == 1], return_counts=True)
            self.events = events.astype(float)
            hazard = np.searchsorted(self.event_times, data.time, side="right") - 1
            if data.entry is not None:
                entry = np.searchsorted(self.event_times, data.entry, side="right") - 1

        if data.subject is None:
            table = np.column_stack([male, data.outcome, hazard, entry, self.covariates.values])
            self.profile = distinct_columns(table.T)[1]
            first = np.unique(self.profile, return_index=True)[1]
        else:
            first, self.profile = np.arange(rows), np.flatnonzero(np.diff(subject, prepend=-1))
        self.order = np.argsort(self.profile, kind="stable")
        self.count = np.bincount(self.profile).astype(float) if data.subject is None else np.ones(rows)
        self.design = np.hstack(design)[first].T.copy()
        self.modifiers = modifiers[first].T.copy()
        self.tilting = tilting[first][:, kept].T.copy()
        self.outcome = data.outcome[first].astype(float)
        self.is_haploid = male[first, 0] == 1
        self.hazard = hazard[first] if data.time is not None else np.empty(0, dtype=np.int64)
        self.entry = entry[first] if data.entry is not None else np.empty(0, dtype=np.int64)
        self.to_user_scale, self.genetic_scaling = cache(self._to_user_scale), cache(self._genetic_scaling)
        self.cases = float(self.count @ self.outcome)

    @cached_property
    def natural_units(self) -> Floats:
        """For each covariate, the gap between its two values, or else its standard deviation."""
        columns = self.data.covariates
        is_binary = np.array([len(np.unique(column)) == 2 for column in columns.T], dtype=bool)
        return np.where(is_binary, np.ptp(columns, axis=0), self.covariates.scale)

    def _choose_law(self) -> Law:
        if self.model.design == "cohort":
            return Law(outcome.SURVIVAL, float(self.model.r))
        if self.model.design == "cross-sectional":
            return Law(_FAMILIES[self.model.family])
        return Law(outcome.RARE if self.model.is_rare else outcome.BINOMIAL)

    def runs(self, pattern: Ints, patterns: int) -> Runs:
        """Group the subjects by genotype pattern, merging those with the same profile."""
        return _sort_rows(pattern, patterns, self.profile, self.order)

    def _uncentre(self, columns: Sequence[int]) -> Floats:
        """Takes the coefficients of 1 and of these standardised covariates to the user's scale."""
        mean, scale = self.covariates.mean[list(columns)], self.covariates.scale[list(columns)]
        matrix = np.diag(np.r_[1.0, 1 / scale])
        matrix[0, 1:] = -mean / scale
        return matrix

    def _genetic_scaling(self, modifiers: int, columns: int) -> Floats:
        """The matrix that undoes the standardising of the genetic coefficients."""
        return np.kron(self._uncentre(self.data.interacting[: modifiers - 1]), np.eye(columns)).astype(float)

    def _to_user_scale(self, modifiers: int, columns: int) -> Floats:
        """The same for the design's and then the genetic coefficients."""
        first, count = len(self.design), len(self.covariates.mean)
        matrix, own = np.eye(first + modifiers * columns), count + self.has_intercept
        matrix[:own, :own] = self._uncentre(range(count))[-own:, -own:] if own else 0
        if modifiers:
            matrix[first:, first:] = self.genetic_scaling(modifiers, columns)
        return matrix


@kernel
def _sort_rows(pattern: Ints, patterns: int, profile: Ints, order: Ints) -> Runs:
    start, ordered = np.zeros(patterns + 2, np.int64), np.empty(len(order), np.int64)
    for own in pattern:
        start[at(own, 2)] += 1
    for p in range(patterns):
        start[p + 2] += start[p + 1]
    for subject in order:
        slot = at(pattern[at(subject, 0)], 1)
        ordered[at(start[slot], 0)] = profile[at(subject, 0)]
        start[slot] += 1
    counts, size, first = np.empty(len(order)), 0, 0
    for p in range(patterns):
        last, count, stop = -1, 0, start[p + 1]
        for place in range(first, stop):
            own = ordered[at(place, 0)]
            size, count = size + (own != last), 1 + count * (own == last)
            ordered[at(size, -1)], counts[at(size, -1)], last = own, count, own
        start[p + 1], first = size, stop
    return Runs(start[:-1], ordered[:size], counts[:size])
