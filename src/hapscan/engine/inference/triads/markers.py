"""Unlinked markers in triads and controls, with their interactions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Calls, Floats, Ints
from hapscan.base.statuses import Note
from hapscan.engine.genetics.transmissions import Trios, impute_parents
from hapscan.engine.inference.triads.combine import Comparison, Hybrid, People
from hapscan.engine.model.kernels.comparisons import Comparisons
from hapscan.engine.model.sample import standardise

_FEWEST_COMPLETE = 10

Code = tuple[int, tuple[float, ...]]  # A marker, and its value at 0, 1 and 2 copies.


class Column(NamedTuple):
    """A product of coded markers and at most one covariate. The intercept has neither."""

    codes: tuple[Code, ...] = ()
    covariate: int | None = None


@dataclass(frozen=True)
class PseudoSiblings:
    """Which of the genotypes that a case might have inherited it is compared with."""

    kind: str = "all"  # Or `counter-matched` or `random`.
    count: int = 1

    def draw(self, markers: int, cases: int, random: Callable[[], np.random.Generator]) -> Ints:
        """[alternative, case]: bit 2m (2m + 1) means the father's (mother's) other allele at marker m."""
        opposite = 4**markers - 1
        if self.kind == "all" or self.count >= opposite:
            return np.arange(1, opposite + 1)[:, None]
        # Of two opposites, the smaller number stands for the pair.
        pool, needed = (opposite, self.count) if self.kind == "random" else (opposite // 2, self.count // 2)
        drawn = 1 + _distinct(pool, needed, cases, random())
        return (
            drawn if self.kind == "random" else np.vstack([np.full(cases, opposite), drawn, opposite ^ drawn])
        )


def _distinct(pool: int, count: int, cases: int, random: np.random.Generator) -> Ints:
    """[draw, case]: for each case a random subset of `range(pool)`, by Floyd's algorithm."""
    drawn = np.empty((count, cases), dtype=np.int64)
    for k, last in enumerate(range(pool - count, pool)):
        candidate = random.integers(last + 1, size=cases)
        drawn[k] = np.where((drawn[:k] == candidate).any(axis=0), last, candidate)
    return drawn


class MarkerModel:
    """The subjects and the columns of a model. `columns` ends with the tested ones, main effects first.

    `status` and `family` are [subject], and `covariates` is [subject, column].
    """

    def __init__(
        self,
        status: Floats,
        covariates: Floats,
        family: Ints,
        columns: list[Column],
        first_tested: int,
        main_width: int,
    ) -> None:
        self.status, self.columns, self.first_tested = status, columns, first_tested
        self.cases = np.flatnonzero(status == 1)
        self.family = np.unique(family, return_inverse=True)[1]
        self.families = int(self.family.max()) + 1
        standardised = standardise(covariates)
        self.covariates = standardised.values.T.copy()
        self.widths = {"main": main_width} | (
            {"interaction": len(columns)} if main_width < len(columns) else {}
        )
        scaling = np.eye(len(columns))
        for index, column in enumerate(columns):
            if column.covariate is not None:
                scaling[index, index] = 1 / standardised.scale[column.covariate]
                scaling[columns.index(Column(column.codes)), index] = (
                    -standardised.mean[column.covariate] * scaling[index, index]
                )
        self.scaling = {model: scaling[:width, :width] for model, width in self.widths.items()}
        self._genetic = np.array([index for index, column in enumerate(columns) if column.codes])
        self._values = {code: np.array(code[1]) for column in columns for code in column.codes}

    def _design(self, chosen: Ints, calls: Ints, subjects: Ints) -> Floats:
        """[..., column, subject], for calls [marker, ..., subject]."""
        coded = {code: values.take(calls[code[0]]) for code, values in self._values.items()}
        design = np.empty((*calls.shape[1:-1], len(chosen), len(subjects)))
        for place, index in enumerate(chosen.tolist()):
            codes, covariate = self.columns[index]
            product = 1.0 if covariate is None else self.covariates[covariate].take(subjects)
            for code in codes:
                product = product * coded[code]
            design[..., place, :] = product
        return design

    def _against_siblings(self, child: Calls, swaps: Ints, bits: Ints, subjects: Ints) -> Comparisons:
        """`swaps` is [parent, marker, copy, case]."""
        taken = bits >> np.arange(2 * len(child)).reshape(-1, 2).T[:, :, None, None] & 1
        moved = swaps[:, :, :, None, :] * taken[:, :, None, :, :]
        siblings = child[:, None, None, :] + moved[0] + moved[1]
        differences = self._design(self._genetic, siblings, subjects) - self._design(
            self._genetic, child, subjects
        )
        return Comparisons(differences, self._genetic, self.family[subjects])

    def hybrid(
        self,
        calls: Calls,
        trios: Trios,
        imputable: Bools,
        imputations: int,
        siblings: PseudoSiblings,
        random: Callable[[], np.random.Generator],
    ) -> Hybrid:
        """Both parts, for `calls` [marker, subject] and the cases' `trios` [marker, case]."""
        is_called = calls.min(axis=0) >= 0
        called = np.flatnonzero(is_called)
        status = self.status[called]
        unrelated: list[Comparison] = []
        if 0 < status.sum() < len(status):
            everything = np.arange(len(self.columns))
            design = self._design(everything, calls[:, called], called) * (1 - 2 * status)
            unrelated = [Comparisons(design[None, None], everything, self.family[called])]

        is_usable = is_called[self.cases]
        dyads = trios.dyads() & imputable[:, None] & is_usable & (imputations > 0)
        # Dyads alone do not identify the frequencies of the triads' configurations.
        is_identified = (trios.resolved().sum(axis=1) >= _FEWEST_COMPLETE)[:, None]
        notes = (Note.DYADS_NOT_IMPUTED,) if np.any(dyads & ~is_identified) else ()
        dyads &= is_identified
        swaps, has_dyad = trios.swaps(), dyads.any(axis=0)
        groups, draws = [], []
        if len(complete := np.flatnonzero(is_usable & ~has_dyad & swaps.any(axis=(0, 1)))):
            groups.append((complete, swaps[:, :, None, complete]))
        if len(partial := np.flatnonzero(has_dyad)):
            imputed = np.repeat(swaps[:, :, None, partial], imputations, axis=2)
            for marker in np.flatnonzero(dyads.any(axis=1)):
                at_marker = Trios(*(part[marker] for part in trios))
                imputed[:, marker][:, :, dyads[marker, partial]], drawn = impute_parents(
                    at_marker, dyads[marker], imputations, random(), self.family[self.cases], self.families
                )
                draws.append(drawn)
            groups.append((partial, imputed))
        within = [
            self._against_siblings(
                trios.child[:, cases],
                swapped,
                siblings.draw(len(calls), len(cases), random),
                self.cases[cases],
            )
            for cases, swapped in groups
        ]
        varies = self._genetic >= self.first_tested
        if not varies.all():
            for part in within:
                varies = varies | part.differences.any(axis=(0, 1, 3))
        start = np.zeros(self.first_tested)
        start[0] = np.log(status.sum() / (1 - status).sum()) if unrelated else 0.0
        triads = int(np.sum(is_usable & (has_dyad | trios.resolved().any(axis=0))))
        counts = (len(status), int(status.sum()))
        people = People(self.families, len(self.cases), self.families < len(self.status), counts, triads)
        copies = imputations if len(partial) else 1
        return Hybrid(
            unrelated, list(within), self.scaling, start, self._genetic[varies], people, copies, notes, draws
        )
