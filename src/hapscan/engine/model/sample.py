"""The people of an analysis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.engine.genetics.kinship import RelatedPairs
from hapscan.engine.model.kernels.cells import SubjectRows
from hapscan.engine.model.support import Completions, Support, complete, find_support
from hapscan.engine.numerics.grouping import distinct_columns
from hapscan.engine.numerics.jit import kernel, unsigned
from hapscan.engine.numerics.orthogonal import orthonormal


class Standardised(NamedTuple):
    """Columns with mean 0 and variance 1, and the way back."""

    values: Floats
    mean: Floats
    scale: Floats


def standardise(columns: Floats) -> Standardised:
    """Centre and scale each of `columns` [row, column]. A constant one becomes zeros, as does NaN."""
    if np.isnan(columns).any():
        mean, spread = np.nanmean(columns, axis=0), np.nanstd(columns, axis=0)
        scale = np.where(spread > 1e-12 * np.abs(mean), spread, 1.0)
        return Standardised(np.nan_to_num((columns - mean) / scale), mean, scale)
    mean, spread = columns.mean(axis=0), columns.std(axis=0)
    varies = np.ptp(columns, axis=0) > 0
    scale = np.where(varies, spread, 1.0)
    return Standardised((columns - mean) / scale * varies, mean, scale)


def _independent_columns(base: Floats, columns: Floats) -> list[int]:
    """The columns that `base` and the columns before them do not already span."""
    basis = orthonormal(np.column_stack([base, columns]), 1e-12)[:, base.shape[1] :]
    return np.flatnonzero(basis.any(axis=0) & (np.mean(columns**2, axis=0) > 1e-12)).tolist()


class MergedSubjects(NamedTuple):
    """The distinct *profiles* of outcome and covariates. With repeated measurements each visit is one.

    A subject who lacks covariates has a run of profiles, its *completions*, and is counted at the first.
    """

    first: Ints  # [profile]: an observation that has it.
    of_subject: Ints  # [subject]: its profile, or that of its first visit.
    order: Ints  # The subjects, by profile.
    observations: Floats  # [profile], as are the next five.
    subjects: Floats
    outcome: Floats
    haploid: Bools
    exit: Ints  # The last event time up to the end of follow-up, or -1. Empty outside a cohort.
    entry: Ints  # The same at a delayed entry.
    completions: Completions | None


@dataclass(frozen=True, eq=False)
class Sample:
    """Outcomes and covariates on the user's scale, without an intercept."""

    outcome: Floats  # [observation], or [observation, trait] with NaN for those that a subject lacks.
    covariates: Floats  # [observation, column]: NaN where one is missing.
    haploid: Bools  # [subject]: a male, on X.
    interacting: tuple[int, ...] = ()  # Columns that multiply the genetic terms.
    correlated: tuple[int, ...] = ()  # Columns that may depend on genotype.
    names: Sequence[str] = ()  # [column]
    sources: Sequence[str] = ()  # [column]: the covariate that it codes, as `centre` for `centre[Leeds]`.
    time: Floats | None = None  # [observation]
    entry: Floats | None = None
    subject: Ints | None = None  # [observation], ascending from 0, where subjects have several.
    family: Ints | None = None  # [genotyped subject]: equal for relatives.
    related: RelatedPairs | None = None  # Pairs of subjects that the tests allow for.
    conditions: int = 0  # The last columns are that many SNPs.
    components: tuple[int, ...] = ()  # Columns that are principal components of the genotypes.
    bends: tuple[int, ...] = ()  # Columns that make a curve of an exposure.
    traits: Sequence[str] = ()  # The names of the outcome's columns, if it has several.
    ungenotyped: int = 0  # The last subjects are that many without genotypes. A unit has only the others.
    borrowed: Sequence[str] = ()  # Sources whose values the ungenotyped have from donors.
    weights: Floats | None = None  # [subject]: how many an ungenotyped one stands for. The others have 1.

    @property
    def size(self) -> int:
        """Subjects."""
        return len(self.haploid)

    @property
    def genotyped(self) -> "Sample":
        """The subjects that a unit has."""
        return self._without_ungenotyped if self.ungenotyped else self

    @cached_property
    def _without_ungenotyped(self) -> "Sample":
        return self.among(np.arange(self.size) < self.size - self.ungenotyped)

    def with_ungenotyped(self, kept: Ints, weights: Floats) -> "Sample":
        """With only those of the ungenotyped, which are counted from 0, and with `weights` for them."""
        size = self.size - self.ungenotyped
        is_kept = np.isin(np.arange(self.size), np.r_[:size, size + kept])
        return replace(self.among(is_kept), weights=np.r_[np.ones(size), weights])

    def among(self, is_kept: Bools) -> "Sample":
        """The subjects marked, with their observations and their relatives."""
        rows, (of_genotyped, of_others) = (
            is_kept[self.owner],
            np.split(is_kept, [self.size - self.ungenotyped]),
        )
        related = None if self.related is None else self.related.among(of_genotyped)
        return replace(
            self,
            outcome=self.outcome[rows],
            covariates=self.covariates[rows],
            haploid=self.haploid[is_kept],
            time=None if self.time is None else self.time[rows],
            entry=None if self.entry is None else self.entry[rows],
            subject=None if self.subject is None else (np.cumsum(is_kept) - 1)[self.subject[rows]],
            family=None if self.family is None else self.family[of_genotyped],
            related=related if related is not None and len(related.kinship) else None,
            ungenotyped=int(of_others.sum()),
            borrowed=self.borrowed if of_others.any() else (),
            weights=self.weights[is_kept] if self.weights is not None and of_others.any() else None,
        )

    @cached_property
    def supports(self) -> list[Support]:
        """Those of the incomplete covariates. The ones that fewest subjects lack come first."""
        lacking, sources = np.isnan(self.covariates).sum(axis=0), np.array(self.sources)
        incomplete = sorted(np.flatnonzero(lacking), key=lambda k: lacking[k])
        found = []
        for source in dict.fromkeys(sources[incomplete]):
            columns = np.flatnonzero(sources == source)
            is_seen = ~np.isnan(self.covariates[:, columns[0]])
            found.append(find_support(columns, self.standardised.values[np.ix_(is_seen, columns)]))
        return found

    @cached_property
    def cases(self) -> float:
        return float(self.outcome.sum())

    @property
    def case_share(self) -> float:
        return float(np.average(self.outcome, weights=self.weights))

    @cached_property
    def outcome_moments(self) -> tuple[float, float]:
        """The outcome's mean and standard deviation."""
        return float(self.outcome.mean()), float(self.outcome.std())

    @cached_property
    def ploidies(self) -> tuple[bool, ...]:
        """The values of `haploid` that occur, in order."""
        return tuple(np.unique(self.haploid).tolist())

    @cached_property
    def standardised(self) -> Standardised:
        return standardise(self.covariates)

    @cached_property
    def natural_units(self) -> Floats:
        """[column]: the gap between a covariate's two values, or else its standard deviation."""
        is_binary = np.array([len(np.unique(column)) == 2 for column in self.covariates.T], dtype=bool)
        return np.where(is_binary, np.ptp(self.covariates, axis=0), self.standardised.scale)

    @cached_property
    def owner(self) -> Ints:
        """[observation]: its subject."""
        return np.arange(self.size) if self.subject is None else self.subject

    @cached_property
    def first_visit(self) -> Ints:
        """[subject]: its first observation."""
        return np.flatnonzero(np.diff(self.owner, prepend=-1))

    @cached_property
    def adds_sex(self) -> bool:
        """On X the sexes are coded differently, so a difference in risk could pass for a genetic effect."""
        if len(self.ploidies) == 1:
            return False
        spanned = np.column_stack([np.ones(len(self.outcome)), self.standardised.values])
        return bool(_independent_columns(spanned, self.haploid[self.owner, None].astype(float)))

    @cached_property
    def borrowed_products(self) -> list[tuple[int, int]]:
        """The pairs of a borrowed column and an exposure that the outcome's model has too.

        A term's mean follows ancestry, so without them the borrowed values would tell of its interactions.
        """
        borrowed = [k for k in self.correlated if self.borrowed and self.sources[k] in self.borrowed]
        pairs = [(k, exposure) for exposure in self.interacting for k in borrowed]
        if not pairs:
            return []
        values = self.standardised.values[self.owner < self.size - self.ungenotyped]
        products = np.column_stack([values[:, k] * values[:, exposure] for k, exposure in pairs])
        return [
            pairs[k] for k in _independent_columns(np.column_stack([np.ones(len(values)), values]), products)
        ]

    @cached_property
    def dependent_columns(self) -> tuple[list[int], Floats]:
        """Those of `correlated` that add to the others and to sex on X, with their values [column, profile].

        A subject with several visits has their mean.
        """
        values = self.standardised.values[:, self.correlated]
        values = (np.add.reduceat(values, self.first_visit) / np.bincount(self.owner)[:, None])[self.owner]
        kept = _independent_columns(np.column_stack([np.ones(len(values)), self.haploid[self.owner]]), values)
        columns = [self.correlated[k] for k in kept]
        if self.subject is None:
            return columns, self.by_profile(columns)
        return columns, values[:, kept].T.copy()

    def by_profile(self, columns: Sequence[int]) -> Floats:
        """[column, profile]: those of the standardised covariates."""
        if (completions := self.merged.completions) is not None:
            return completions.values[list(columns)]
        return self.standardised.values.T[list(columns)].take(self.merged.first, axis=1)

    @cached_property
    def events(self) -> tuple[Floats, Floats]:
        """A cohort's distinct event times, and the events at each."""
        if self.time is None:
            return np.empty(0), np.empty(0)
        times, which = np.unique(self.time[self.outcome == 1], return_inverse=True)
        weights = None if self.weights is None else self.weights[self.outcome == 1]
        return times, np.bincount(which, weights, len(times)).astype(float)

    @cached_property
    def merged(self) -> MergedSubjects:
        haploid, times = self.haploid[self.owner], [at for at in (self.time, self.entry) if at is not None]
        ranks = [np.searchsorted(self.events[0], at, side="right") - 1 for at in times]
        values, is_missing = self.standardised.values.T, np.isnan(self.covariates).T
        if self.subject is None:
            table = np.vstack([haploid, self.outcome.T, *ranks, values, is_missing[is_missing.any(axis=1)]])
            of_subject = distinct_columns(np.nan_to_num(table, copy=False, nan=np.inf))[1]
            _, first, observations = np.unique(of_subject, return_index=True, return_counts=True)
        else:
            of_subject, first = self.first_visit, np.arange(len(haploid))
            observations = np.ones(len(haploid), int)
        completions = None
        if self.supports:
            completions = complete(values[:, first], is_missing[:, first], self.supports)
            of_subject, first = completions.start[of_subject], first[completions.original]
            observations = np.bincount(of_subject, minlength=len(first))
        subjects = np.bincount(of_subject, self.weights, len(first)).astype(float)
        exit = first[:0] if self.time is None else ranks[0][first]
        entry = first[:0] if self.entry is None else ranks[1][first]
        of_profiles = (
            observations.astype(float),
            subjects,
            self.outcome[first].astype(float),
            haploid[first],
            exit,
            entry,
        )
        return MergedSubjects(
            first, of_subject, np.argsort(of_subject, kind="stable"), *of_profiles, completions
        )

    @cached_property
    def completions(self) -> Ints:
        """[profile]: the length of the run that it is in, or 0 if it had no gap to fill."""
        if (completions := self.merged.completions) is None:
            return np.zeros(len(self.merged.first), dtype=np.int64)
        return np.bincount(completions.original)[completions.original] * (completions.point >= 0).any(axis=0)

    @cached_property
    def complete_subjects(self) -> Floats:
        """[profile]: those who have it and lack no covariate."""
        return self.merged.subjects * (self.completions == 0)

    @cached_property
    def visits(self) -> Floats:
        """[profile]: the observations of each subject who has it."""
        visits = np.zeros(len(self.merged.first))
        visits[self.merged.of_subject] = np.bincount(self.owner)
        return visits

    def with_covariates(self, columns: Floats) -> "Sample":
        """With the nameless `columns` [observation, k] after all others."""
        labels = [""] * columns.shape[1]
        return replace(
            self,
            covariates=np.hstack([self.covariates, columns]),
            names=(*self.names, *labels),
            sources=(*self.sources, *labels),
        )

    def by_pattern(self, pattern: Ints, patterns: int) -> SubjectRows:
        """Group the subjects by `pattern` [subject], merging those with the same profile.

        The ungenotyped have two more patterns: those of anyone diploid and of anyone haploid.
        """
        merged, first = self.merged, len(pattern)
        if not self.ungenotyped:
            return _sort_rows(pattern, patterns, merged.of_subject, merged.order)
        pattern = np.concatenate([pattern, patterns + self.haploid[first:]])
        rows = _sort_rows(pattern, patterns + 2, merged.of_subject, merged.order)
        if self.weights is not None:
            own = slice(rows.start[patterns], None)
            rows.counts[own] = np.bincount(merged.of_subject[first:], self.weights[first:])[rows.profile[own]]
        return rows


@kernel
def _sort_rows(pattern: Ints, patterns: int, profile: Ints, order: Ints) -> SubjectRows:
    start, ordered = np.zeros(patterns + 2, np.int64), np.empty(len(order), np.int64)
    for p in pattern:
        start[unsigned(p + 2)] += 1
    for p in range(patterns):
        start[p + 2] += start[p + 1]
    for subject in order:
        slot = unsigned(pattern[unsigned(subject)] + 1)
        ordered[unsigned(start[slot])] = profile[unsigned(subject)]
        start[slot] += 1
    counts, size, first = np.empty(len(order)), 0, 0
    for p in range(patterns):
        last, count, stop = -1, 0, start[p + 1]
        for place in range(first, stop):  # Without a branch, which would be mispredicted half the time.
            current = ordered[unsigned(place)]
            size, count = size + (current != last), 1 + count * (current == last)
            ordered[unsigned(size - 1)], counts[unsigned(size - 1)], last = current, count, current
        start[p + 1], first = size, stop
    return SubjectRows(start[:-1], ordered[:size], counts[:size])
